"""Fits as the rows of a table, and their verdict in words."""

from collections.abc import Iterable, Mapping, Sequence

from pixonbayes._runtime.labels import listing
from pixonbayes._runtime.messages import Notice
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.correlate import values as correlation
from pixonbayes.features.fit.shown import name_of
from pixonbayes.features.fit.values import FitValues, Reconstruction
from pixonbayes.output.numbers import rounded
from pixonbayes.output.report.content import (
    DOUBTS,
    Cell,
    Measured,
    Row,
    Table,
    UpperLimit,
    doubts_of,
)
from pixonbayes.output.verdict import DECISIVE, echo_in_doubt

_UNTESTED = "The posterior was not sampled, so there are no intervals and no test for an echo."


def title(fit: FitValues) -> str:
    return f"{name_of(fit._fitted)} against {name_of(fit.continuum)}"


def row(fit: FitValues, warnings: Sequence[Notice]) -> dict[str, Cell]:
    settings = fit.settings
    return {
        "name": name_of(fit._fitted),
        **fit.lag,
        "width": UpperLimit(fit.lag["width"]) if fit._unresolved else fit.lag["width"],
        "rest_frame_centroid": (fit.rest_frame_lag or {}).get("centroid"),
        "iccf": fit._iccf_centroid,
        "detrended_iccf": correlation.centroid(fit._detrended_correlation),
        "r_max": correlation.r_max(fit.cross_correlation),
        "ln_bayes_factor_echo": ln_b(fit),
        "response": fit.response,
        "prompt": fit.prompt,
        "drift_amplitude": (fit.drift or {}).get("amplitude"),
        "redshift": settings.redshift,
        "line_width": settings.line_width and Measured(*settings.line_width),
        "virial_product": fit.virial_product,
        "virial_factor": settings.virial_factor and Measured(*settings.virial_factor),
        "mass": fit._mass,
        DOUBTS: doubts_of(warnings),
    }


def table(caption: str, rows: Sequence[Row]) -> Table:
    """Return the rows of fits, with what a reader must know of their frame."""
    notes = ["Lags are in the observed frame unless they are said to be in the rest frame."]
    if any(one.get("virial_product") and one.get("redshift") is None for one in rows):
        notes.append("Where no redshift was given, virial products and masses are for z = 0.")
    if any(one.get("prompt") and one.get("iccf") for one in rows):
        notes.append("Cross-correlation measures the prompt light, and the other lags the echo.")
    return Table(caption, rows, notes)


def described(curves: Iterable[Reconstruction | LightCurve]) -> list[str]:
    """Say which epochs each curve has, and how its source was read."""
    words = (
        f"{one.name}: {len(one.time)} epochs from {one.time[0]:.2f} to {one.time[-1]:.2f}"
        + (f"; {one.reading}." if one.reading else ".")
        for one in curves
    )
    return list(dict.fromkeys(words))


def ln_b(fit: FitValues) -> Measured | None:
    value, error = fit.ln_bayes_factor_echo, fit.ln_bayes_factor_echo_error
    return None if value is None else Measured(value, error or 0)


def echo(evidence: Measured | None, sampled: bool) -> list[str]:
    """Say whether an echo is established."""
    if evidence is None:
        return ["There was no test for an echo." if sampled else _UNTESTED]
    if echo_in_doubt(evidence.value):
        return [f"No echo is established: ln B = {rounded(evidence, 1)}, under {DECISIVE:g}."]
    return [f"An echo is favoured: ln B = {rounded(evidence, 1)}."]


def verdict(fit: FitValues) -> list[str]:
    words = echo(ln_b(fit), bool(fit.draws))
    if echo_in_doubt(fit.ln_bayes_factor_echo):
        return [*words, "There is no lag to quote."]
    words.append(f"The centroid is {rounded(fit.lag['centroid'])} d in the observed frame.")
    if mass := fit._mass:
        assumed = ", for z = 0" if fit.settings.redshift is None else ""
        words.append(f"The mass is {rounded(mass)} M☉{assumed}.")
    return words


def verdict_among(rows: Sequence[Row], failures: Mapping[str, str]) -> list[str]:
    """Count the echoes in several fits' rows."""
    tests = {str(one["name"]): one.get("ln_bayes_factor_echo") for one in rows}
    tested = {name: one.value for name, one in tests.items() if isinstance(one, Measured)}
    lacking = [name for name, value in tested.items() if echo_in_doubt(value)]
    words = [f"An echo is favoured in {len(tested) - len(lacking)} of {len(rows)} fits."]
    if not tested:
        words = ["There was no test for an echo."]
    elif lacking:
        words.append(f"None is established for {listing(lacking, 6)}: ln B is under {DECISIVE:g}.")
    if doubted := sum(bool(one.get(DOUBTS)) for one in rows):
        words.append(f"{doubted} of the lags {'is' if doubted == 1 else 'are'} in doubt.")
    return words + [f"Not fitted: {listing(list(failures), 6)}."] * bool(failures)
