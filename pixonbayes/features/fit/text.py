"""Fits in words and as rows: their names, their verdicts, and the tables that hold their lags."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pixonbayes._runtime.messages import Notice, codes_of, listing, short_label
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.fit.values import FitValues, Reconstruction
from pixonbayes.output.figures.sheet import About
from pixonbayes.output.figures.text import short_name
from pixonbayes.output.quantities import rounded
from pixonbayes.output.tables import ResultTable, TableRow
from pixonbayes.output.verdict import echo_in_doubt, echo_verdict, no_echo_among

_PATH = re.compile(r"^[/~]|\.[a-zA-Z]\w{1,6}(@|$)")


def name_of(curve: Reconstruction | LightCurve) -> str:
    """Name a curve, without the folders and suffix of any file that it came from."""
    return short_label(curve.name) if curve.reading or _PATH.search(curve.name) else curve.name


def unit_of(curve: Reconstruction | LightCurve) -> str:
    """Return the unit of a curve's flux, if its source gave one."""
    read = curve.reading
    return {"flux": read.unit, "magnitudes": "mJy if AB"}.get(read.read_as, "") if read else ""


def readings(curves: Iterable[Reconstruction | LightCurve]) -> list[str]:
    """Say which epochs each curve has, and how its source was read."""
    words = (
        f"{one.name}: {len(one.time)} epochs from {one.time[0]:.2f} to {one.time[-1]:.2f}"
        + (f"; {one.reading}." if one.reading else ".")
        for one in curves
    )
    return list(dict.fromkeys(words))


def window(fits: Collection[FitValues]) -> str:
    """Say which lags the fits allowed."""
    grids = {(one.lags[0], one.lags[-1], one.lags[1] - one.lags[0]) for one in fits}
    if len(grids) == 1:
        return "Lags ran from {:.4g} to {:.4g} d in steps of {:.3g} d.".format(*grids.pop())
    low, high = min(one[0] for one in grids), max(one[1] for one in grids)
    return f"Each fit had its own range of lags, within {low:.4g} to {high:.4g} d."


def verdict(fit: FitValues) -> Iterator[str]:
    """Say whether there is an echo, and if so what to quote."""
    if fit.ln_bayes_factor_echo is not None:
        yield echo_verdict(fit.ln_bayes_factor_echo, fit.ln_bayes_factor_echo_error)
    elif fit.draws:
        yield "There was no test for an echo."
    else:
        yield "The posterior was not sampled, so there are no intervals and no test for an echo."
    if echo_in_doubt(fit.ln_bayes_factor_echo):
        yield "There is no lag to quote."
        return
    if not fit._signed:
        yield f"The centroid is {rounded(fit.lag['centroid'])} d in the observed frame."
    for part in ("positive", "negative") if fit._signed else ():
        if np.isfinite((lag := fit.shape[f"{part}_lag"]).value):
            area = rounded(fit.shape[f"{part}_area"])
            yield f"The {part} part of Ψ has a mean lag of {rounded(lag)} d, and an area of {area}."
    if mass := fit._mass:
        yield f"The mass is {rounded(mass)} M☉{', for z = 0' * (fit.settings.redshift is None)}."


def verdict_among(rows: Sequence[TableRow], failures: Collection[str]) -> list[str]:
    """Count the echoes in several fits' rows."""
    tests = {str(row.name): row.get("ln_bayes_factor_echo") for row in rows}
    sure = [not echo_in_doubt(one) for one in tests.values() if one is not None]
    counted = f"An echo is favoured in {sum(sure)} of {len(rows)} fits."
    words = [*no_echo_among(tests), counted if sure else "There was no test for an echo."]
    if doubted := sum(bool(row.doubts) for row in rows):
        words.append(f"{doubted} of the lags {'is' if doubted == 1 else 'are'} in doubt.")
    return words + [f"Not fitted: {listing(list(failures), 6)}."] * bool(failures)


def lag_table(caption: str, rows: Sequence[TableRow]) -> ResultTable:
    """Return the rows of fits, with what a reader must know of their frame."""
    notes = ["Lags are in the observed frame unless they are said to be in the rest frame."]
    if any(row.get("virial_product") and row.get("redshift") is None for row in rows):
        notes.append("Where no redshift was given, virial products and masses are for z = 0.")
    if any(row.get("prompt") and row.get("iccf") for row in rows):
        notes.append("Cross-correlation measures the prompt light, and the other lags the echo.")
    return ResultTable(caption, rows, notes)


def about(fits: Collection[FitValues], cautions: Iterable[str]) -> About:
    """Return the cautions for a figure, with the units and the redshift that all the fits share."""

    def agreed(values: Iterable[Any]) -> Any:
        return distinct.pop() if len(distinct := set(values)) == 1 else None

    units = {k: agreed(unit_of(getattr(fit, k)) for fit in fits) for k in ("continuum", "line")}
    return About(list(cautions), units, agreed(fit.settings.redshift for fit in fits))


def caution_among(words: str, labels: Sequence[str], count: int) -> list[str]:
    """Return a figure's caution about some of `count` fits, which it names if they are few."""
    names = ", ".join(short_name(label, 20) for label in labels)
    which = names if len(names) <= 40 else f"{len(labels)} of {count} fits"
    return [f"{words}: {which}"] if labels else []


def unconverged(fits: Mapping[str, FitValues]) -> list[str]:
    """Return the labels of the fits whose chains did not converge."""
    return [k for k, fit in fits.items() if fit.diagnostics and not fit.diagnostics.converged]


def csv_row(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten a fit's summary into its row of lags.csv, or of a batch's results.csv."""
    notices = [Notice(one["code"], one["message"]) for one in summary["warnings"]]
    intervals = {
        "centroid": summary["lag"]["centroid"],
        "half_response": summary["lag"]["half_response"],
        "response": summary["response"],
        "iccf": (summary["cross_correlation"] or {}).get("centroid", {}),
        "detrended_iccf": (summary.get("detrended_cross_correlation") or {}).get("centroid", {}),
        "rest_frame_centroid": summary.get("rest_frame_lag", {}).get("centroid", {}),
        "virial_product": summary.get("virial_product", {}),
        "mass": summary.get("mass", {}),
    }
    return {
        **{
            f"{name}_{key}": value
            for name, one in intervals.items()
            for key, value in (one or {}).items()
        },
        "n_pixon": summary["n_pixon"],
        "chi2": summary["chi2"],
        "n_line": summary["n_points"]["line"],
        "converged": summary["diagnostics"]["converged"],
        "warnings": codes_of(notices),
        "iccf_failed_share": (summary["cross_correlation"] or {}).get("failed_share"),
        "doubt": any(notice.severity == "doubt" for notice in notices),
        "ln_bayes_factor_echo": summary.get("ln_bayes_factor_echo"),
        "ln_bayes_factor_echo_error": summary.get("ln_bayes_factor_echo_error"),
        # A batch may hold summaries of formats 1 and 2, which give it only with a lag.
        "r_max": summary.get("r_max", (summary["cross_correlation"] or {}).get("r_max")),
        "window_low": summary["settings"]["lags"][0],
        "window_high": summary["settings"]["lags"][1],
    }
