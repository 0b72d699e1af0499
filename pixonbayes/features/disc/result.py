"""The result of fitting a disc."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np
from scipy.special import expit

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, ranked
from pixonbayes._runtime.options import check_names
from pixonbayes._runtime.records import record
from pixonbayes.features.disc import figures as plots
from pixonbayes.features.disc import methods, theory
from pixonbayes.features.disc.settings import DiscSettings
from pixonbayes.features.disc.theory import FluxFlux
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.output.arviz import Groups, Variable, posterior_group
from pixonbayes.output.figures import Figure, chains
from pixonbayes.output.figures.sheet import About, Look
from pixonbayes.output.figures.text import short_name
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import QUANTILES, Interval, Reported, json_of
from pixonbayes.output.result import SavedDraws
from pixonbayes.output.tables import ResultTable, TableRow
from pixonbayes.output.verdict import DECISIVE, cautions, convergence, ln_b

# τ₀ is only a limit if its 95% interval reaches down to this share of its median.
_LIMIT = 0.1


@record("disc band")
@dataclass(frozen=True, eq=False)
class DiscBand:
    """One band: its wavelength, its curve's name, and the unit, mean and spread of its flux.

    Attributes:
        free_form: The median and bounds of a free Ψ against the reference, from a short chain.
        free_form_gain: How much higher the band's ln L is under that Ψ than under the disc's model.
    """

    wavelength: float
    source: str
    unit: str
    mean: float
    spread: float
    free_form: Mapping[str, Array]
    free_form_gain: float | None


@record("disc")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiscFit(SavedDraws):
    """A disc's size, with and without a slow echo. Lags are in days, in the observed frame.

    Attributes:
        bands: By name, the reference first.
        lags: The lags of Ψ.
        draws: Of shape (chain, draw, ...). Averaged over the two models are `lag`, `inclination`
            and `slope`; and, for each band after the reference, `disc_lag`, `total_lag`, `share`,
            `response`, `psi` and `disc_psi`. Of one model are `disc_alone_lag`; and
            `with_slow_lag`, `with_slow_share`, `slow_lag` and `slow_width`.
        best: The same values at the most probable draw.
        freed_lags: τ₀ from short chains in which the "slope", or an outer "edge", was free. It is
            empty if the fit itself freed the slope.
        ln_bayes_factor_slow: The evidence for a slow echo, with its Monte Carlo error beside it.
        diagnostics: The worse of the two models' chains.
    """

    settings: DiscSettings
    bands: Mapping[str, DiscBand]
    lags: Array
    draws: Mapping[str, Array]
    best: Mapping[str, Array]
    freed_lags: Mapping[str, Interval]
    ln_bayes_factor_slow: float
    ln_bayes_factor_slow_error: float
    diagnostics: Diagnostics
    _span: float
    _read: tuple[str, ...]
    _notices: tuple[Notice, ...]

    @property
    def lag(self) -> Interval:
        """τ₀, the disc's own mean delay in the reference band, averaged by the models' evidence."""
        return self._interval("lag")

    @property
    def disc_alone_lag(self) -> Interval:
        return self._interval("disc_alone_lag")

    @property
    def with_slow_lag(self) -> Interval:
        """τ₀ if there is a slow echo."""
        return self._interval("with_slow_lag")

    @property
    def slow_lag(self) -> Interval:
        """The slow echo's mean lag behind the reference, if there is one."""
        return self._interval("slow_lag")

    @property
    def shares(self) -> dict[str, Interval]:
        """Its share of the response in each band after the reference, if there is one."""
        return {name: self._interval("with_slow_share", k) for k, name in enumerate(self._echoing)}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return ranked([*self._notices, *self._mixed_units])

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds."""
        found = json_of(self._quantities())
        found["with_slow"]["shares"] = {name: one.as_dict() for name, one in self.shares.items()}
        return found | {
            "lag_is_limit": _is_limit(self.lag),
            "reference": next(iter(self.bands)),
            "bands": {row.name: json_of(row.quantities) for row in self._rows()},
            "diagnostics": asdict(self.diagnostics),
            "settings": asdict(self.settings),
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def plot_lag_by_wavelength(self, **look: Unpack[Look]) -> Figure:
        """Draw each band's whole lag and the disc's own, with the law and any prediction."""
        return plots.lag_by_wavelength(self._sheet(look), self._shown, self._predicted())

    def plot_responses(self, **look: Unpack[Look]) -> Figure:
        """Draw each band's model over the bands of its free form."""
        free = [self.bands[name].free_form for name in self._echoing]
        return plots.responses(self._sheet(look), self._shown, free)

    def plot_slow_share(self, **look: Unpack[Look]) -> Figure:
        """Draw the slow echo's share of each band's response."""
        return plots.slow_share(self._sheet(look), self._shown, self.ln_bayes_factor_slow)

    def plot_lag_by_frequency(self, **look: Unpack[Look]) -> Figure:
        """Draw the phase lag of each band's Ψ against frequency, beside the disc's own."""
        return plots.lag_by_frequency(self._sheet(look), self._shown, self._span)

    def plot_flux_flux(self, **look: Unpack[Look]) -> Figure:
        """Draw the variable and constant flux against wavelength, with a thin disc's spectrum."""
        if not self._flux_flux:
            raise InputError("These fluxes are normalised or in mixed units, so have no spectrum.")
        return plots.flux_flux(self._sheet(look), self._shown, self._flux_flux[1])

    def __repr__(self) -> str:
        slow = ln_b(self.ln_bayes_factor_slow)
        return f"<DiscFit: τ₀ {self._quantities()[0]} d; ln B {slow} for a slow echo>"

    @property
    def _echoing(self) -> list[str]:
        return list(self.bands)[1:]

    @property
    def _shown(self) -> plots.Shown:
        wavelengths = np.array([band.wavelength for band in self.bands.values()])
        return plots.Shown(list(self.bands), wavelengths, self.lags, self.draws)

    def _interval(self, name: str, *band: int) -> Interval:
        place: Any = (..., *band)
        return Interval.of(self.best[name][place], self.draws[name][place])

    def _predicted(self, x: float = theory.RESPONSE_WEIGHTED) -> float | None:
        given, wavelength = self.settings, self._shown.wavelengths[0]
        if not (given.mass and given.eddington_ratio):
            return None
        return theory.predicted_lag(
            wavelength, given.mass, given.eddington_ratio, given.redshift or 0, x
        )

    def _of_bands(self, name: str) -> dict[str, Any]:
        return {label: getattr(band, name) for label, band in self.bands.items()}

    @property
    def _normalised(self) -> bool:
        means, spreads = (np.array([*self._of_bands(k).values()]) for k in ("mean", "spread"))
        return theory.are_normalised(means, spreads)

    @property
    def _mixed_units(self) -> list[Notice]:
        fluxes = map(self._of_bands, ("wavelength", "mean", "unit"))
        return [] if self._normalised else list(theory.mixed_units(*fluxes))

    @cached_property
    def _flux_flux(self) -> list[FluxFlux]:
        """That of the best draw, and that of all; or nothing, if the fluxes hold no spectrum."""
        if self._normalised or self._mixed_units:
            return []
        means = np.array([*self._of_bands("mean").values()])
        return [
            FluxFlux.of(
                self._shown.wavelengths, means,
                np.insert(values["response"], 0, 1, -1), np.insert(values["share"], 0, 0, -1),
            )
            for values in (self.best, self.draws)
        ]  # fmt: skip

    def _of_fluxes(self, name: str, *band: int) -> Interval | None:
        values = [getattr(one, name)[(..., *band)] for one in self._flux_flux]
        return Interval.of(*values) if values else None

    def _quantities(self) -> list[Reported]:
        def size(name: str, label: str, value: Interval | None, key: str = "") -> Reported:
            return Reported.lag(name, label, value, key=key, limit=bool(value and _is_limit(value)))

        lag, z, predicted = size("lag", "τ₀", self.lag), self.settings.redshift, self._predicted()
        rest = None if z is None else self.lag.scaled(1 / (1 + z))
        ratio = self.lag.scaled(1 / predicted) if predicted else None
        slope = self._interval("slope") if self.settings.free_slope else None
        usual, error = self._predicted(theory.FLUX_WEIGHTED), self.ln_bayes_factor_slow_error
        return [
            lag,
            replace(lag, name="rest_frame_lag", label="τ₀, rest frame", value=rest),
            ln_b(self.ln_bayes_factor_slow, error, "ln_bayes_factor_slow"),
            size("disc_alone_lag", "τ₀, disc alone", self.disc_alone_lag, "disc_alone/lag"),
            size("with_slow_lag", "τ₀, with a slow echo", self.with_slow_lag, "with_slow/lag"),
            size("free_slope_lag", "τ₀, slope freed", self.freed_lags.get("slope")),
            size("free_edge_lag", "τ₀, edge freed", self.freed_lags.get("edge")),
            Reported.lag("slow_lag", "Slow echo's lag", self.slow_lag, key="with_slow/slow_lag"),
            Reported("inclination", "Inclination", self._interval("inclination"), "deg"),
            Reported("slope", "Slope of T(r)", slope),
            Reported("predicted_lag", "τ₀ in theory", predicted, "d", decimals=3),
            Reported("flux_weighted_predicted_lag", "The same, X = 2.49", usual, "d", decimals=3),
            Reported("size_ratio", "τ₀ over theory", ratio, of_lag=True, limit=lag.limit),
            Reported("flux_index", "Index of the disc's flux", self._of_fluxes("power")),
        ]

    def _rows(self) -> Iterator[TableRow]:
        for k, (name, band) in enumerate(self.bands.items()):
            whole, own, share, response = (
                self._interval(one, k - 1) if k else None
                for one in ("total_lag", "disc_lag", "with_slow_share", "response")
            )
            gain = band.free_form_gain
            quantities = [
                Reported("wavelength", "Wavelength", band.wavelength),
                Reported.lag("total_lag", "Total lag", whole),
                Reported.lag("disc_lag", "Disc's lag", own),
                Reported("slow_share", "Slow share", share),
                Reported("response", "Response", response, minor=True),
                Reported("free_form_gain", "Free form's gain", gain, decimals=1, minor=True),
                Reported("variable_flux", "Variable flux", self._of_fluxes("variable", k)),
                Reported("disc_flux", "Disc's flux", self._of_fluxes("of_disc", k), minor=True),
                Reported("constant_flux", "Constant flux", self._of_fluxes("constant", k)),
            ]
            yield TableRow(quantities, name)

    def _chosen(self, names: Sequence[str] | None, stretch: float) -> list[chains.Chosen]:
        """By default, those of the slow echo are shown only if it is established."""
        declared = {one.name: one for one in self._quantities() if one.value is not None}
        known = {
            name: (one, self.draws[name]) for name, one in declared.items() if name in self.draws
        }
        for k, (band, share) in enumerate(self.shares.items()):
            label = short_name(band, 8).replace("$", r"\$")
            one = Reported(f"share[{band}]", f"Share in {label}", share)
            known[one.name] = one, self.draws["with_slow_share"][..., k]
        if names is None:
            largest = max(self.shares, key=lambda band: self.shares[band].value)
            slow = ["slow_lag", f"share[{largest}]"] * (self.ln_bayes_factor_slow >= DECISIVE)
            names = ["lag", *slow, "inclination", *["slope"] * self.settings.free_slope]
        check_names(names, known)
        return [known[name] for name in names]

    def _groups(self) -> Groups:
        axes = {name: ("wavelength", "delay")[: one.ndim - 2] for name, one in self.draws.items()}
        places = {"wavelength": self._shown.wavelengths[1:], "delay": self.lags}
        coordinates = {name: Variable((name,), one) for name, one in places.items()}
        return {"posterior": posterior_group(self.draws, axes) | coordinates}

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        columns: dict[str, Any] = {"band": list(self.bands)}
        for column in zip(*(row.quantities for row in self._rows()), strict=True):
            name, values = column[0].name, [one.value for one in column]
            if name in ("wavelength", "free_form_gain"):
                columns[name] = values
            else:
                columns |= {
                    f"{name}_{k}": [getattr(one, k, None) for one in values] for k in QUANTILES
                }
        return {"bands.csv": columns}

    def _revised(self, changes: Mapping[str, Any]) -> Self:
        if "redshift" not in changes:
            return super()._revised(changes)
        moved = self._replaced(settings=replace(self.settings, redshift=changes["redshift"]))
        return moved._revised({k: one for k, one in changes.items() if k != "redshift"})

    def _verdict(self) -> Iterator[str]:
        (name, band), lag = next(iter(self.bands.items())), self._quantities()[0]
        limit = ", a limit at 97.5%" * lag.limit
        yield f"τ₀ is {lag} d{limit}, in {name} at {band.wavelength:g} and in the observed frame."
        value = self.ln_bayes_factor_slow
        found = f"ln B = {ln_b(value, self.ln_bayes_factor_slow_error)}"
        if value >= DECISIVE:
            yield f"A slow echo is favoured: {found}."
        else:
            yield f"No slow echo is established: {found}, under {DECISIVE:g}."
        if abs(value) < DECISIVE:
            yield f"τ₀ is averaged over both models, with {expit(value):.0%} for the slow echo."
        if self.freed_lags:
            yield (
                "That assumes a slope of 3/4 and no outer edge. τ₀ is also given with each of them "
                "freed, from short chains."
            )

    def _content(self) -> Content:
        settings, version = self.settings, self._origin.version
        notes = [
            "Lags are behind the reference. The slow shares hold if there is a slow echo.",
            methods.FLUX_FLUX if self._flux_flux else methods.NO_FLUX_FLUX,
        ]
        return replace(
            super()._content(),
            title=f"A disc in {len(self.bands)} bands",
            verdict=list(self._verdict()),
            tables={
                "disc": ResultTable("The disc", [self._row()], list(methods.assumed(settings))),
                "bands": ResultTable("The bands", list(self._rows()), notes),
            },
            remarks=[notes[1], methods.window(self.lags), convergence(self.diagnostics)],
            read=self._read,
            methods=list(methods.of_disc(settings, self.lags, self.diagnostics, version)),
        )

    def _figures(self) -> dict[str, str]:
        return {k: one for k, one in plots.CAPTIONS.items() if k != "flux_flux" or self._flux_flux}

    def _sources(self) -> list[str]:
        return list(self._of_bands("source").values())

    def _about(self) -> About:
        units = set(self._of_bands("unit").values())
        unit = units.pop() if len(units) == 1 else ""
        fluxes = dict.fromkeys(("continuum", "line", "flux"), unit)
        return About(list(cautions(None, self.diagnostics)), fluxes, self.settings.redshift)


def _is_limit(size: Interval) -> bool:
    return (size.lower95 or 0) < _LIMIT * size.value
