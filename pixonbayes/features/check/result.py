"""How a fit's lag stands up to other choices, and to simulated lines."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Unpack

from pixonbayes._runtime.messages import Notice, ranked
from pixonbayes.features.check import doubts as fragility
from pixonbayes.features.check import text
from pixonbayes.features.check.doubts import ALONE, Variant
from pixonbayes.features.check.figures import forest
from pixonbayes.features.check.lag_change import LagChange
from pixonbayes.features.check.text import CHECK
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.sheet import About, Look
from pixonbayes.output.page import Content, codes
from pixonbayes.output.result import Saved


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Beside(Saved):
    """It goes in a result's folder as check.json and a figure, and changes no other file there."""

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
