"""How a fit's lag stands up to other choices, and to simulated lines."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any, Unpack

from pixonbayes._runtime import __version__, folders
from pixonbayes._runtime.messages import Notice, ranked
from pixonbayes.features.check import doubts as fragility
from pixonbayes.features.check import printed
from pixonbayes.features.check.doubts import ALONE, Variant
from pixonbayes.features.check.figures import Row, forest
from pixonbayes.features.check.files import CHECK, of_check, refuse_taken
from pixonbayes.features.check.lag_change import LagChange
from pixonbayes.features.check.reported import content_of
from pixonbayes.features.fit.shown import estimate
from pixonbayes.output.figures.files import FORMAT, save_figures
from pixonbayes.output.figures.look import About, Look
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.report import pages
from pixonbayes.output.report.astropy_table import to_astropy
from pixonbayes.output.storage.folder import to_json
from pixonbayes.output.text import codes
from pixonbayes.output.verdict import echo_in_doubt

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = {"centroid": "Centroid", "blue_minus_red": "Blue minus red"}


class _Beside(ABC):
    """It goes in a result's folder as check.json and a figure, and changes no other file there."""

    _about: About

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    @abstractmethod
    def _rows(self, stretch: float) -> list[Row]: ...

    def _by_folder(self) -> Mapping[str, "_Beside"]:
        return {"": self}

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write check.json in `folder`, which may hold the result itself."""
        folder, parts = folders.user_path(folder), self._by_folder()
        refuse_taken([folder / name for name in parts], overwrite)
        for name, part in parts.items():
            with folders.staged_file(folder / name / CHECK) as scratch:
                content = {"pixonbayes_version": __version__} | part.summary()
                scratch.write_text(to_json(content), encoding="utf-8")
            # An earlier check's figures would show other numbers.
            for path in set(of_check(folder / name)) - {folder / name / CHECK}:
                path.unlink()
        return folder

    def save_plots(
        self, folder: str | PathLike[str], *, plot_format: str = "png", **look: Unpack[Look]
    ) -> list[Path]:
        """Draw the forest plot into `folder` as "png", "pdf" or "svg", and return the files."""
        file = Path(CHECK).with_suffix(f".{FORMAT.checked('plot_format', plot_format)}")
        root, parts = folders.user_path(folder), self._by_folder().items()
        return save_figures({root / k / file: partial(one.plot_check, **look) for k, one in parts})

    def to_table(self) -> Any:
        """Return the variants as an Astropy table with units."""
        return to_astropy(content_of(self.summary()).main)

    def _repr_html_(self) -> str:
        return pages.fragment(content_of(self.summary()))

    def plot_check(self, **look: Unpack[Look]) -> "Figure":
        """Draw the centroid under each choice."""
        sheet = Sheet(look, self._about)
        return forest(sheet, self._rows(sheet.stretch))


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
    _about: About

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What the check adds to the fit's own."""
        trials = self.false_alarm, self.recovery
        return ranked(fragility.doubts(self.fit, self._shifts, self.halves_together, *trials))

    @property
    def advice(self) -> str:
        """A sentence that says what to quote."""
        doubts = [one.code for one in (*self._of_fit, *self.warnings) if one.severity == "doubt"]
        return printed.advice(self.fit, self._shifts, self.halves_together, doubts)

    def summary(self) -> dict[str, Any]:
        """Return what check.json holds."""
        shifts = {name: one.sigmas for name, one in self._shifts.items()}
        return {
            "fit": self.fit.summary(),
            "variants": [one.summary() | {"shift": shifts.get(one.name)} for one in self.variants],
            "failures": dict(self.failures),
            "halves_together": self.halves_together and self.halves_together._asdict(),
            "false_alarm": dict(self.false_alarm),
            "recovery": dict(self.recovery),
            "advice": self.advice,
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def __str__(self) -> str:
        joint = ["The variants and trials fit this line alone, and are held against that fit."]
        summed = ["The trials, and each ln B, are of the summed line."]
        return "\n".join(
            [
                self.name,
                printed.table(self.fit, self.variants, self._shifts),
                *joint * any(one.name == ALONE for one in self.variants),
                *summed * ("blue_minus_red" in self.fit.lags),
                *(fill(f"Not fitted, {name}: {why}", 100) for name, why in self.failures.items()),
                "",
                *printed.together(self.halves_together),
                *printed.trials(self.false_alarm, self.recovery),
                f"Warnings: {codes(self.warnings)}.",
                fill(self.advice, 100, break_on_hyphens=False),
            ]
        )

    def __repr__(self) -> str:
        return f"<Check {self.name}: {len(self.variants)} variants; {codes(self.warnings)}>"

    @cached_property
    def _shifts(self) -> dict[str, fragility.Shift]:
        alone = [one for one in self.variants if one.name == ALONE]
        others = [one for one in self.variants if one.name != ALONE]
        return fragility.shifts(self.fit, alone) | fragility.shifts((*alone, self.fit)[0], others)

    def _rows(self, stretch: float) -> list[Row]:
        return [
            Row(
                one.name,
                {_PANELS[k]: estimate(lag, stretch) for k, lag in one.lags.items() if k in _PANELS},
                leads=one is self.fit,
                fragile=one.name in self._shifts and self._shifts[one.name].fragile,
                echo=not echo_in_doubt(one.ln_bayes_factor_echo),
            )
            for one in (self.fit, *self.variants)
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckSet(_Beside, Mapping[str, Check]):
    """Maps the label of each line or season to its `Check`."""

    checks: Mapping[str, Check]
    _folders: Sequence[str]
    _about: About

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

    def __str__(self) -> str:
        return "\n\n".join(str(replace(check, name=label)) for label, check in self.items())

    def __repr__(self) -> str:
        return f"<CheckSet of {len(self)} fits; {codes(self.warnings)}>"

    def _by_folder(self) -> Mapping[str, _Beside]:
        return dict(zip(self._folders, self.values(), strict=True)) | {"": self}

    def _rows(self, stretch: float) -> list[Row]:
        """Each fit, above the variant that lies furthest from it."""
        rows = []
        for label, check in self.items():
            own = {row.name: row for row in check._rows(stretch)}
            furthest = sorted(check._shifts.values(), key=lambda shift: -abs(shift.sigmas))[:1]
            rows.append(own[check.fit.name]._replace(name=label))
            rows += [own[shift.variant.name] for shift in furthest]
        return rows
