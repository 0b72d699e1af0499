"""How a fit's lag stands up to other choices, and to simulated lines."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Unpack

from pixonbayes._runtime.messages import Notice, ranked
from pixonbayes.features.check import doubts as fragility
from pixonbayes.features.check import text
from pixonbayes.features.check.doubts import ALONE, Variant
from pixonbayes.features.check.lag_change import LagChange
from pixonbayes.features.check.text import CHECK, LABELS
from pixonbayes.output.figures import Axes, Figure
from pixonbayes.output.figures.pieces import Entries
from pixonbayes.output.figures.sheet import About, Look, Sheet
from pixonbayes.output.figures.style import ACCENT, BAND_COLOURS, BLUE, COLUMN, PAGE, ink
from pixonbayes.output.figures.text import short_name
from pixonbayes.output.page import Content, codes
from pixonbayes.output.result import Saved
from pixonbayes.output.verdict import echo_in_doubt


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Beside(Saved):
    """A check goes in a result's folder as check.json and a figure, and changes no other file."""

    _SUMMARY: ClassVar[str] = CHECK
    _BESIDE: ClassVar[bool] = True

    _about_fit: About

    def _content(self) -> Content:
        return replace(text.content_of(self.summary()), figures=super()._content().figures)

    def _figures(self) -> dict[str, str]:
        return {"check": text.CAPTION}

    def _about(self) -> About:
        return self._about_fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Check(_Beside):
    """The check of one fit. Lags are in days, in the observed frame.

    Attributes:
        name: The line's.
        fit, variants: The fit and each other choice, with its `name`, `centroid`, other `lags` and
            `ln_bayes_factor_echo`.
        failures: The reason for each variant that could not be fitted.
        halves_together: The `first` and `second` lag of the likeliest jump halfway, and the
            `ln_bayes_factor` for one; None if the campaign does not suit that test.
        false_alarm: Of `trials` lines with no echo, how many `passed` ln B 3, and how many got
            `as_high` as the fit.
        recovery: Of `trials` echoes, how many have the true centroid `inside95` and `inside68`;
            and the centroid's `bias` and `rms_error`.
    """

    name: str
    fit: Variant
    variants: Sequence[Variant]
    failures: Mapping[str, str]
    halves_together: LagChange | None
    false_alarm: Mapping[str, Any]
    recovery: Mapping[str, Any]
    _of_fit: Sequence[Notice]

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What the check adds to the fit's own."""
        trials = self.false_alarm, self.recovery
        return ranked(fragility.doubts(self.fit, self._shifts, self.halves_together, *trials))

    @property
    def advice(self) -> str:
        """A sentence that says what to quote."""
        doubts = [one.code for one in (*self._of_fit, *self.warnings) if one.severity == "doubt"]
        return text.advice(self.fit, self._shifts, self.halves_together, doubts)

    def summary(self) -> dict[str, Any]:
        """Return what check.json holds."""
        shifts = {name: one.sigmas for name, one in self._shifts.items()}
        return {
            "fit": self.fit.summary(),
            "variants": [
                one.summary() | {"shift": shifts.get(one.name), "fragile": one in self._fragile}
                for one in self.variants
            ],
            "failures": dict(self.failures),
            "halves_together": self.halves_together and self.halves_together._asdict(),
            "false_alarm": dict(self.false_alarm),
            "recovery": dict(self.recovery),
            "advice": self.advice,
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def plot_check(self, **look: Unpack[Look]) -> Figure:
        """Draw the centroid under each choice."""
        return forest(self._sheet(look), [[self.fit, *self.variants]], self._fragile)

    def __str__(self) -> str:
        return str(text.content_of(self.summary(), self.name))

    def __repr__(self) -> str:
        return f"<Check {self.name}: {len(self.variants)} variants; {codes(self.warnings)}>"

    @cached_property
    def _shifts(self) -> dict[str, fragility.Shift]:
        alone = [one for one in self.variants if one.name == ALONE]
        others = [one for one in self.variants if one.name != ALONE]
        return fragility.shifts(self.fit, alone) | fragility.shifts((*alone, self.fit)[0], others)

    @property
    def _fragile(self) -> list[Variant]:
        return [shift.variant for shift in self._shifts.values() if shift.fragile]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckSet(_Beside, Mapping[str, Check]):
    """Maps the label of each line or season to its `Check`."""

    checks: Mapping[str, Check]

    def __getitem__(self, label: str) -> Check:
        return self.checks[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.checks)

    def __len__(self) -> int:
        return len(self.checks)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Every member's, each led by its label."""
        return ranked(
            replace(one, message=f"{label}: {one.message}")
            for label, check in self.items()
            for one in check.warnings
        )

    def summary(self) -> dict[str, Any]:
        """Return what check.json holds: all the variants, the sums of the counts, and `fits`."""
        fits = {label: check.summary() for label, check in self.items()}

        def sums(kind: str, *counts: str) -> dict[str, int]:
            return {name: sum(fit[kind][name] for fit in fits.values()) for name in counts}

        return {
            "variants": [
                one | {"name": f"{label}: {one['name']}"}
                for label, fit in fits.items()
                for one in fit["variants"]
            ],
            "false_alarm": sums("false_alarm", "trials", "passed", "failed"),
            "recovery": sums("recovery", "trials", "inside95", "inside68", "failed"),
            "advice": " ".join(f"{label}: {check.advice}" for label, check in self.items()),
            "warnings": [notice.as_dict() for notice in self.warnings],
            "fits": fits,
        }

    def plot_check(self, **look: Unpack[Look]) -> Figure:
        """Draw each fit's centroid, above that of the variant that lies furthest from it."""
        groups = []
        for label, check in self.items():
            furthest = sorted(check._shifts.values(), key=lambda shift: shift.severity)[-1:]
            groups.append([replace(check.fit, name=label), *(shift.variant for shift in furthest)])
        return forest(self._sheet(look), groups, [one for k in self for one in self[k]._fragile])

    def __str__(self) -> str:
        return "\n\n".join(str(replace(check, name=label)) for label, check in self.items())

    def __repr__(self) -> str:
        return f"<CheckSet of {len(self)} fits; {codes(self.warnings)}>"

    def _parts(self) -> Mapping[str, Check]:
        return self.checks


# Inches.
_ROW, _REST = 0.2, 1.3


def forest(
    sheet: Sheet, groups: Sequence[Sequence[Variant]], fragile: Collection[Variant]
) -> Figure:
    """Draw a panel for each lag. A group starts with its fit, whose interval lies behind it."""
    rows = [one for group in groups for one in group]
    names = [name for name in ("centroid", "blue_minus_red") if name in rows[0].lags]
    height = _REST + _ROW * len(rows)
    if len(names) == 1 or sheet.ax is not None:
        panels = sheet.panels(COLUMN, height)
    else:
        panels = list(sheet.new_figure(PAGE, height).subplots(1, len(names), sharey=True))
    entries: Entries = {}
    for axes, name in zip(panels, names, strict=False):
        entries |= _draw(axes, groups, fragile, name, sheet.stretch)
        sheet.label(axes.xaxis, "lag", LABELS[name])
    labels = [short_name(row.name) for row in rows]
    panels[0].set_yticks(range(len(rows)), labels, parse_math=False)
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    sheet.heading(panels[0], "Medians, with 68% and 95% intervals")
    sheet.legend(entries, 2)
    return sheet.finish()


def _draw(
    axes: Axes,
    groups: Sequence[Sequence[Variant]],
    fragile: Collection[Variant],
    name: str,
    stretch: float,
) -> Entries:
    from matplotlib.lines import Line2D

    entries: Entries = {}
    rows = [(one, group) for group in groups for one in group]
    for place, (row, group) in enumerate(rows):
        if name not in row.lags:
            continue
        lag, leads = row.lags[name].scaled(1 / stretch).as_dict(), row is group[0]
        if leads:
            span = [place - 0.5, place + len(group) - 0.5], lag["lower68"], lag["upper68"]
            band = axes.fill_betweenx(*span, color=BAND_COLOURS[95], lw=0, zorder=0)
            entries["The fit's 68% interval"] = band
        colour, marker = (ACCENT, "D") if row in fragile else (ink() if leads else BLUE, "o")
        for level, width in ((95, 0.6), (68, 1.8)):
            ends = lag[f"lower{level}"], lag[f"upper{level}"]
            axes.hlines(place, *ends, color=colour, lw=width, label=f"{level}%")
        no_echo = echo_in_doubt(row.ln_bayes_factor_echo)
        face = "white" if no_echo else colour
        axes.plot(lag["median"], place, marker, color=colour, mfc=face, ms=5, label=row.name)
        if row in fragile:
            entries["Fragile"] = Line2D([], [], color=ACCENT, marker="D", ms=5, ls="")
        if no_echo:
            hollow = Line2D([], [], color=BLUE, marker="o", ms=5, mfc="white", ls="")
            entries["Open: echo not established"] = hollow
    return entries
