"""Testing the draws of format 1, which has no checksum, by what they must agree with.

Ψ, the lag statistics and the line's scatter are tied to each other and to the summary. Nothing
else repeats the other draws, so there only a zeroed block shows.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.fit.values import FitValues
from pixonbayes.model.grid import lag_statistics
from pixonbayes.output.quantities import quantiles

_STATISTICS = ("centroid", "half_response", "peak", "width", "response")
_OTHERS = ("psi", "background", "line_scatter", "pseudo_image", "xi_q", "xi_s", "lp")
# Of an array's largest value: far above any machine's rounding, and far below a draw's scatter.
_TOLERANCE = 1e-7
# A draw of a continuous quantity is hardly ever exactly zero, and never this many in a row.
_ZEROS = 8
# Except these, which can rest on a bound at zero.
_BOUNDED = ("peak", "line_scatter")


def check_draws(result: FitValues, summary: Mapping[str, Any]) -> None:
    """Raise ValueError unless the draws are those that `summary` was made from."""
    with np.errstate(all="ignore"):
        for fault in _faults(result, summary):
            raise ValueError(f"posterior.nc is damaged or belongs to another fit: {fault}")


def _faults(result: FitValues, summary: Mapping[str, Any]) -> Iterator[str]:
    draws, ess = result.draws, summary["diagnostics"]["min_ess"]
    if result.diagnostics and ess is not None and ess != result.diagnostics.min_ess:
        yield "it comes with another fit's summary"
    of_maps = [name for name in ("psi_map", "background_map") if name in result.best]
    if odd := set(draws) ^ {*_STATISTICS, *_OTHERS, *of_maps}:
        yield f"it differs in holding {', '.join(sorted(odd))}"
    for name, interval in {**summary["lag"], **_pick(summary, "response", "line_scatter")}.items():
        bounds = quantiles(draws[name])
        if not _agree(np.array(list(bounds.values())), np.array([interval[k] for k in bounds])):
            yield f"its {name} is not the summary's"
    derived = _pick(lag_statistics(result.lags, draws["psi"]), *_STATISTICS)
    derived |= {name.removesuffix("_map"): draws[name].sum(axis=2) for name in of_maps}
    for name, values in derived.items():
        if not _agree(draws[name], values):
            yield f"its {name} does not follow from its other draws"
    for name, values in draws.items():
        if name not in _BOUNDED and _longest_run(values.ravel() == 0) >= _ZEROS:
            yield f"its {name} has a block of zeros"


def _pick(values: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: values[name] for name in names}


def _agree(found: Array, expected: Array) -> bool:
    limit = _TOLERANCE * np.abs(expected).max()
    return found.shape == expected.shape and bool(np.all(np.abs(found - expected) <= limit))


def _longest_run(marked: Array) -> int:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return int((edges[1::2] - edges[::2]).max(initial=0))
