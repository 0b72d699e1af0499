"""Every figure, by the name that results and files know it by."""

from collections.abc import Callable

from matplotlib.figure import Figure

from pixonbayes.plots import chains, evidence, fit, maps, sets
from pixonbayes.plots.style import house_style

_DRAWINGS: dict[str, Callable[..., Figure]] = {
    "overview": fit.overview,
    "bands": fit.bands,
    "corner": chains.corner,
    "trace": chains.trace,
    "evidence": evidence.evidence,
    "lag_by_time": sets.lag_by_time,
    "lag_by_wavelength": sets.lag_by_wavelength,
    "map": maps.velocity_delay_map,
    "signal_to_noise": maps.signal_to_noise,
    "lag_by_velocity": maps.lag_by_velocity,
    "spectra": maps.spectra,
}

FIGURES: dict[str, Callable[..., Figure]] = {
    name: house_style()(drawing) for name, drawing in _DRAWINGS.items()
}
