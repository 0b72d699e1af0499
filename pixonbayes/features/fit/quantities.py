"""Picking single numbers out of the draws by name, such as "centroid" or "psi[12]"."""

import math
import re
from collections.abc import Sequence

from pixonbayes._runtime.labels import excerpt
from pixonbayes._runtime.messages import InputError
from pixonbayes.features.fit.shown import estimate
from pixonbayes.features.fit.values import FitValues
from pixonbayes.output.figures.values import Quantity
from pixonbayes.output.intervals import Interval

MAIN = ("centroid", "half_response", "peak", "width", "response", "background", "line_scatter")

_REQUEST = re.compile(r"\s*(\w+)\s*(?:\[(\s*-?\d{1,18}\s*(?:,\s*-?\d{1,18}\s*)*)\])?\s*")
# Each name in words, with its unit or with the axis's quantity that has its unit.
_WORDS = {
    "centroid": ("Centroid", "lag"),
    "half_response": ("Half-response lag", "lag"),
    "peak": ("Peak lag", "lag"),
    "width": ("Width", "duration"),
    "response": ("Response", "response"),
    "prompt": ("Prompt light", "response"),
    "prompt_delay": ("Prompt light's delay", "duration"),
    "background": ("Background", "line"),
    "background_map": ("Background", "line"),
    "line_scatter": ("Extra scatter", "line"),
    "drift_amplitude": ("Drift amplitude", "of line's s.d."),
    "drift_timescale": ("Drift timescale", "duration"),
    "uneven_drift": ("Uneven drift", "of a bin's s.d."),
    "nightly_error": ("Nightly error", "of line flux"),
    "psi": ("Ψ", "psi"),
    "psi_map": ("Ψ", "psi"),
    "pseudo_image": ("Pseudo-image", "psi"),
    "xi_q": (r"$\xi_q$", ""),
    "xi_s": (r"$\xi_s$", ""),
    "lp": ("Log posterior", ""),
}


def choose(result: FitValues, requests: Sequence[str], stretch: float) -> list[Quantity]:
    """Return the quantities asked for, or say what there is to ask for."""
    result._sampled("psi")
    requests = [requests] if isinstance(requests, str) else list(requests)
    if not requests:
        raise InputError(f"quantities is empty. {_offer(result)}")
    return [_pick(result, str(request), stretch) for request in requests]


def _pick(result: FitValues, request: str, stretch: float) -> Quantity:
    match = _REQUEST.fullmatch(request)
    if not match or match[1] not in result.draws:
        raise InputError(f"There is no quantity {excerpt(request)!r}. {_offer(result)}")
    key, draws = match[1], result.draws[match[1]]
    index = tuple(map(int, match[2].split(","))) if match[2] else ()
    if key == "background" and not index:
        index = (0,)
    shape = draws.shape[2:]
    if len(index) != len(shape) or not all(0 <= i < n for i, n in zip(index, shape, strict=True)):
        raise InputError(f"{excerpt(request)!r} has a wrong or missing index. {_offer(result)}")
    name, unit = _WORDS.get(key, (key, ""))
    for position in index:
        draws = draws[:, :, position]
    draws = draws * {"lag": 1 / stretch, "duration": 1 / stretch, "psi": stretch}.get(unit, 1)
    name += _place(result, key, index, stretch)
    return Quantity(name, unit, draws, estimate(Interval.of(math.nan, draws)))


def _place(result: FitValues, key: str, index: tuple[int, ...], stretch: float) -> str:
    """Say where in its array an entry lies, in the terms that a reader knows."""
    lags = result.lags / stretch
    match key, index:
        case "psi", (lag,):
            return f" at {lags[lag]:.4g} d"
        case "psi_map", (bin_, lag):
            return f" at {lags[lag]:.4g} d,\n{result._coordinates['velocity'][bin_]:.0f} km/s"
        case "background", (order,):
            return f", order {order}" if order else ""
        case "background_map", (bin_, order):
            return f", order {order},\n{result._coordinates['velocity'][bin_]:.0f} km/s"
        case "xi_s", (kept,):
            return f"[{result._coordinates['xi_index'][kept]}]"
    return str(list(index)) if index else ""


def _offer(result: FitValues) -> str:
    def spelt(key: str) -> str:
        ranges = ", ".join(f"0..{n - 1}" if n > 1 else "0" for n in result.draws[key].shape[2:])
        return f"{key}[{ranges}]" if ranges else key

    return f"Choose from {', '.join(map(spelt, result.draws))}."
