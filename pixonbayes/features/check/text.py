"""A check in words and tables: on its own, and added to those of the result that it checked.

Both are made from what check.json holds, since that is all that a saved check keeps.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import replace
from math import isclose
from pathlib import Path
from typing import Any

from pixonbayes._runtime.messages import InputError, Notice, ranked
from pixonbayes._runtime.ownership import is_marked
from pixonbayes.features.check.doubts import ALONE, NAMES, Shift, Variant, fragile, jumped
from pixonbayes.features.check.lag_change import LagChange
from pixonbayes.output.figures.files import FORMAT
from pixonbayes.output.page import Appendix, Content
from pixonbayes.output.quantities import Interval, Reported, rounded
from pixonbayes.output.result import Saved
from pixonbayes.output.tables import ResultTable, TableRow, doubts_of
from pixonbayes.output.verdict import DECISIVE, ln_b

_NO_LAG = ("no-echo", "trend-only")
LABELS = {
    "centroid": "Centroid",
    "half_response": "Half-response lag",
    "blue_minus_red": "Blue − red centroid",
}
CHECK = "check.json"
CAPTION = "The centroid under each choice."
_TITLE = "Checks of the lag"

Summary = Mapping[str, Any]


class Checkable(Saved):
    """A result whose tables and page show a check of it, if one lies in its folder."""

    def _later(self) -> list[str]:
        return [*super()._later(), CHECK, *(f"check.{suffix}" for suffix in FORMAT.choices)]

    def _full_content(self, beside: Path | None = None) -> Content:
        content = self._content()
        paths = [folder / CHECK for folder in (self._origin.folder, beside) if folder]
        for path in filter(Path.is_file, paths):
            try:
                found = json.loads(path.read_bytes())
                if _is_of(found, content.main):
                    image = path.with_suffix(".png")
                    return _joined(content, found, image if is_marked(image) else None)
            except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
                raise InputError(
                    f"{path} is damaged ({error!r}). Check again, or remove it."
                ) from error
        return content


def content_of(found: Summary, name: str = "") -> Content:
    """Return what a check of the line `name` says."""
    variants = [found["fit"], *found["variants"]] if "fit" in found else found["variants"]
    caption = f"The lag{f' of {name}' * bool(name)} under other choices"
    remarks = ["A shift is from the fit, or for one half of the campaign from the other half."]
    if any(one["name"] == ALONE for one in variants):
        remarks.append(
            "The variants and trials fit this line alone, and are held against that fit."
        )
    if any("blue_minus_red" in one for one in variants):
        remarks.append("The trials, and each ln B, are of the summed line.")
    remarks += [f"Not fitted, {label}: {why}" for label, why in found.get("failures", {}).items()]
    if halves := found.get("halves_together"):
        jump = ln_b(halves["ln_bayes_factor"])
        remarks.append(f"Halves fitted together: ln B = {jump} for a jump in the lag.")
    return Content(
        title=_TITLE,
        verdict=[found["advice"]] if "advice" in found else [],
        warnings=_warnings(found),
        tables={"check": ResultTable(caption, list(map(_row, variants)))},
        remarks=[*remarks, *_trials(found["false_alarm"], found["recovery"])],
    )


def advice(
    fit: Variant, shifts: Mapping[str, Shift], change: LagChange | None, doubts: Collection[str]
) -> str:
    """Say what to quote, given the codes of the fit's and the check's `doubts`."""
    if reasons := [code for code in _NO_LAG if code in doubts]:
        return f"Quote no lag: the echo is not established ({', '.join(reasons)})."
    words = f"Quote a centroid of {rounded(fit.centroid)} d (68%, observed frame)"
    moved = fragile(shifts)
    alike = [one.variant.centroid.value for one in shifts.values() if not one.variant.counterpart]
    if parts := [shift for shift in moved if shift.variant.counterpart]:
        first, second, lag, _ = parts[0]
        words += (
            f" only as an average, since the {NAMES[lag]} is {rounded(first.lags[lag])} d in "
            f"the {first.name} and {rounded(second.lags[lag])} d in the {second.name}"
        )
    elif jump := jumped(shifts, change):
        words += (
            f" only as an average, since the lag goes from about {jump.first:.3g} d in the first "
            f"half to {jump.second:.3g} d in the second"
        )
    elif moved:
        variant, _, lag, _ = moved[0]
        if lag == "centroid" and _half_response_holds(shifts):
            words = (
                f"Quote the half-response lag, {rounded(fit.lags['half_response'])} d (68%, "
                f"observed frame), which holds under every choice. Beside it give the centroid, "
                f"{rounded(fit.centroid)} d"
            )
        words += (
            f", and say that the variant '{variant.name}' gives a {NAMES[lag]} of "
            f"{rounded(variant.lags[lag])} d"
        )
    elif alike:
        words += f"; {len(alike)} other choices give {min(alike):.3g} to {max(alike):.3g} d"
    if others := [code for code in dict.fromkeys(doubts) if code != "fragile"]:
        return f"First settle the fit's doubts ({', '.join(others)}). Then q{words[1:]}."
    return f"{words}."


def _half_response_holds(shifts: Mapping[str, Shift]) -> bool:
    """Whether it survives every choice. Faint response at long lags hardly moves it."""
    return all(
        "half_response" in one.variant.lags and not one.of("half_response").fragile
        for one in shifts.values()
    )


def _row(variant: Summary) -> TableRow:
    lags = {name: Interval(**variant[name]) for name in LABELS if name in variant}
    quantities = [
        *(Reported.lag(name, LABELS[name], lag) for name, lag in lags.items()),
        ln_b(variant.get("ln_bayes_factor_echo")),
        Reported("shift", "Shift, in σ", variant.get("shift"), decimals=1),
    ]
    return TableRow(quantities, variant["name"], ["fragile"] * variant.get("fragile", False))


def _trials(false_alarm: Summary, recovery: Summary) -> list[str]:
    """A set of checks keeps only the sums of some counts."""
    if not (count := false_alarm["trials"]):
        return []
    as_high = false_alarm.get("as_high")
    own = "" if as_high is None else f", and {as_high} the fit's own"
    lost = [
        f" {one.get('failed')} could not be fitted." * bool(one.get("failed"))
        for one in (false_alarm, recovery)
    ]
    inside68 = f", and {recovery['inside68']} in the 68%" if "inside68" in recovery else ""
    sentences = [
        f"False alarms: of {count} lines with no echo, {false_alarm['passed']} reach ln B "
        f"{DECISIVE:g}{own}.{lost[0]}",
        f"Recovery: of {count} echoes, {recovery['inside95']} have the true centroid in the 95% "
        f"interval{inside68}.{lost[1]}",
    ]
    if recovery.get("bias_error") is not None:
        bias = rounded(recovery["bias"], recovery["bias_error"])
        sentences.append(
            f"Their bias is {bias} d, and their rms error {recovery['rms_error']:.2g} d."
        )
    return sentences


def _is_of(found: Summary, fits: ResultTable) -> bool:
    """Whether every fit that the check names has its centroid, or positive lag, in the table."""
    named = [one["fit"] for one in found.get("fits", {"": found}).values() if "fit" in one]
    lags = [row.get(name) for row in fits.rows for name in ("centroid", "shape_positive_lag")]
    return all(
        any(isclose(lag.value, fit["centroid"]["median"]) for lag in lags if lag) for fit in named
    )


def _joined(content: Content, found: Summary, image: Path | None) -> Content:
    """Add the check to a result's content. Its doubts mark the result's lags."""
    own, parts = content_of(found), found.get("fits", {})

    def doubted(row: TableRow) -> TableRow:
        added = doubts_of(_warnings(parts.get(row.name, found)))
        return row if row.doubts is None else row.doubting(added)

    tables = {
        k: replace(one, rows=list(map(doubted, one.rows))) for k, one in content.tables.items()
    }
    return replace(
        content,
        warnings=ranked([*content.warnings, *own.warnings]),
        tables={**tables, **own.tables},
        appendix=Appendix("check", _TITLE, [*own.verdict, *own.remarks], image, CAPTION),
    )


def _warnings(found: Summary) -> list[Notice]:
    return [Notice(one["code"], one["message"]) for one in found["warnings"]]
