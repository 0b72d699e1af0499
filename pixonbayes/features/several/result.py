"""Several fits that belong together: lines against one continuum, or seasons of one line."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._runtime.labels import listing
from pixonbayes._runtime.messages import InputError, Notice, ranked
from pixonbayes._runtime.records import added, record
from pixonbayes.features.fit import cautions, methods, printed, reported, shown
from pixonbayes.features.fit.posterior import Posterior
from pixonbayes.features.fit.result import Result
from pixonbayes.features.fit.values import curves_of
from pixonbayes.features.several import figures as echoes
from pixonbayes.features.several import figures as sets
from pixonbayes.features.several import printed as several
from pixonbayes.features.several import reported as sets_reported
from pixonbayes.features.several.disc_law import Disc, disc_shape
from pixonbayes.features.several.joint import on_shared_grid
from pixonbayes.output import csv as tables
from pixonbayes.output.figures.look import About, Look
from pixonbayes.output.figures.values import Lag
from pixonbayes.output.intervals import Interval
from pixonbayes.output.report.columns import caption
from pixonbayes.output.report.content import Content
from pixonbayes.output.result import Saved
from pixonbayes.output.text import aligned, interval_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A number that stands alone, and so is no part of a name such as line-2.txt.
_NUMBER = re.compile(r"(?<![^\s(])[-−+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?(?![\w/]|\.\w)")


def led_by(labels: Sequence[str], notice: Notice) -> Notice:
    return Notice(notice.code, f"{', '.join(labels)}: {notice.message}")


def once_each(labelled: Iterable[tuple[str, Notice]]) -> Iterator[Notice]:
    """Yield one of all the warnings that differ only in their numbers, naming every fit."""
    alike: dict[Notice, list[tuple[str, Notice]]] = {}
    for label, notice in labelled:
        pattern = Notice(notice.code, _NUMBER.sub("#", notice.message))
        alike.setdefault(pattern, []).append((label, notice))
    for group in alike.values():
        first = group[0][1]
        said = led_by([label for label, notice in group if notice == first], first)
        if others := ", ".join(dict.fromkeys(label for label, one in group if one != first)):
            more = f"Likewise {others}; their own warnings in summary.json give their numbers."
            said = Notice(said.code, f"{said.message} {more}")
        yield said


@record("set")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultSet(Saved, Mapping[str, Result]):
    """Maps each label to its `Result`.

    Attributes:
        fits: The results by label.
        lines: The line that each label belongs to.
        failures: The reason for each label that could not be fitted.
        wavelengths: The wavelength of the "continuum" and of each line, or nothing.
        by_season: Whether each line was fitted season by season.
        left_out_of_disc: The lines that have no say in the disc's law; see `disc_without`.
    """

    fits: Mapping[str, Result]
    lines: Mapping[str, str]
    failures: Mapping[str, str]
    wavelengths: Mapping[str, float]
    by_season: bool
    left_out_of_disc: tuple[str, ...] = added(3, ())

    def __getitem__(self, label: str) -> Result:
        return self.fits[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @cached_property
    def lag_differences(self) -> dict[tuple[str, str], Interval]:
        """For each pair (first, second) in a joint fit, the second's centroid less the first's."""
        return {
            (first, second): Interval.of(
                self[second].lag["centroid"].best_fit - self[first].lag["centroid"].best_fit,
                self[second].draws["centroid"] - self[first].draws["centroid"],
            )
            for group in self._groups
            for first, second in combinations(group, 2)
        }

    @cached_property
    def disc(self) -> Disc | None:
        """The disc's law with its intervals, if lines with wavelengths were fitted jointly."""
        if not (self.wavelengths and self.lag_differences):
            return None
        groups = [[k for k in group if k in self._ratios] for group in self._groups]
        labels = [label for group in groups for label in group]
        if set(self._ratios.values()) <= {1}:
            return None
        return Disc.of(
            np.array([self._ratios[label] for label in labels]),
            np.array([self[label].lag["centroid"].best_fit for label in labels]),
            [np.array([self[k].draws["centroid"].ravel() for k in one]) for one in groups if one],
            self._about().redshift,
        )

    @property
    def disc_lag(self) -> float | None:
        """τ₀ in days, from a weighted fit of centroid = τ₀ ((λ / λ_continuum)^(4/3) − 1)."""
        if not self.wavelengths:
            return None
        if self.disc:
            return self.disc.lag.value
        fits, shape = (
            [self[k] for k in self._ratios],
            disc_shape(np.array([*self._ratios.values()])),
        )
        lags = np.array([fit.lag["centroid"].value for fit in fits])
        spread = [fit.draws["centroid"].std() if fit.draws else 1.0 for fit in fits]
        return float(np.linalg.lstsq((shape / spread)[:, None], lags / spread, rcond=None)[0][0])

    @property
    def rest_frame_disc_lag(self) -> float | None:
        """`disc_lag` divided by 1 + z, if a redshift was given."""
        lag, redshift = self.disc_lag, self._about().redshift
        return None if lag is None or redshift is None else lag / (1 + redshift)

    def disc_without(self, *lines: str) -> Self:
        """Return the same fits, with just these lines left out of the disc's law."""
        known = list(dict.fromkeys(self.lines[label] for label in self))
        if not self.wavelengths:
            raise InputError("These fits have no wavelengths, so no disc. Fit with --wavelengths.")
        if unknown := [str(line) for line in lines if line not in known]:
            raise InputError(f"There is no band {listing(unknown)}. Choose from {listing(known)}.")
        fewer = self._replaced(left_out_of_disc=tuple(line for line in known if line in lines))
        if set(fewer._ratios.values()) <= {1}:
            raise InputError(
                "The disc's law needs a band besides the continuum's. Leave fewer out."
            )
        return fewer

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Every member's warnings, each led by its label, and any about the disc."""
        return self._with_disc(led_by([label], one) for label, one in self._labelled(self.fits))

    def table(self) -> list[dict[str, Any]]:
        """Return one row for each fit, as lags.csv holds them."""
        return [{"name": label, **tables.row(fit.summary())} for label, fit in self.items()]

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds."""
        return {
            "fits": {label: fit.summary() for label, fit in self.items()},
            "failures": dict(self.failures),
            "wavelengths": dict(self.wavelengths),
            "disc_lag": self.disc_lag,
            "rest_frame_disc_lag": self.rest_frame_disc_lag,
            "left_out_of_disc": list(self.left_out_of_disc),
            "disc": self.disc and self.disc.summary(),
            "lag_differences": self._difference_rows(),
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def posterior(self, marginal: bool = False, *, label: str | None = None) -> Posterior:
        """Return the density that a joint fit sampled; `Result.posterior` explains `marginal`.

        With seasons, `label` is any fit of the season that is wanted.
        """
        fits = self._joined(label)
        if label is None and len(fits) < len(self):
            raise InputError(
                f"Each season has its own posterior. Give a label: {listing(list(self))}."
            )
        with threadpool_limits(1):
            problems = [fit._problem(fit.settings) for fit in fits.values()]
            problems = on_shared_grid(problems, problems[0].settings)
            return Posterior(problems, [fit.best for fit in fits.values()], tuple(fits), marginal)

    def plot_lag_by_time(self, **look: Unpack[Look]) -> "Figure":
        """Draw each fit's centroid against the time that it covers."""
        sheet = self._sheet(look)
        return sets.lag_by_time(sheet, self._lags(sheet.stretch))

    def plot_lag_by_wavelength(self, **look: Unpack[Look]) -> "Figure":
        """Draw each centroid against wavelength, with the thin disc's law."""
        sheet = self._sheet(look)
        if (disc_lag := self._disc_interval) is None:
            raise InputError("These fits have no wavelengths. Give `wavelengths` to fit_many.")
        wavelengths = self.wavelengths
        grid = np.linspace(0.95 * min(wavelengths.values()), 1.05 * max(wavelengths.values()), 200)
        law = grid, disc_shape(grid / wavelengths["continuum"])
        lags, size = self._lags(sheet.stretch), shown.estimate(disc_lag, sheet.stretch)
        return sets.lag_by_wavelength(sheet, lags, wavelengths, size, law, self.left_out_of_disc)

    def plot_echoes(self, label: str | None = None, **look: Unpack[Look]) -> "Figure":
        """Draw the curves of a joint fit with their models, beside each Ψ.

        With seasons, `label` is any fit of the season to draw; by default it is the first.
        """
        sheet = self._sheet(look)
        fits = self._joined(label)
        first = next(iter(fits.values()))
        # Each line's best fit has a continuum of its own. The joint draws have only one.
        continuum, *curves = (
            replace(shown.curve(one), model=one.bands["median"])
            for one in (first.continuum, *(fit.line for fit in fits.values()))
        )
        lines = {
            k: (one, shown.transfer(fits[k], sheet.stretch))
            for k, one in zip(fits, curves, strict=True)
        }
        return echoes.echoes(sheet, continuum, lines, robust=first.settings.robust)

    def __str__(self) -> str:
        lines = several.centroids(self.fits, [fit.warnings for fit in self.values()])
        lines += [f"{label}: failed" for label in self.failures]
        lines += [f"{label}: {words}" for label, fit in self.items() for words in fit._references()]
        lines += printed.readings(curves_of(self.values()))
        if self.disc_lag is not None:
            lines.append(
                f"\nThin disc: lag = {self.disc_lag:.3g} d x "
                f"((wavelength / {self.wavelengths['continuum']:g})^(4/3) - 1)."
            )
        if self.rest_frame_disc_lag is not None and not self.disc:
            lines.append(f"In the rest frame that lag is {self.rest_frame_disc_lag:.3g} d.")
        if self.left_out_of_disc:
            lines.append(f"Left out of that law: {listing(list(self.left_out_of_disc))}.")
        lines += several.disc_law(self.disc) if self.disc else []
        steps = {
            f"{second} less {first}": self.lag_differences[first, second]
            for group in self._groups
            for first, second in pairwise(group)
        }
        if steps:
            lines += ["", aligned(interval_table("fitted jointly (d)", steps, sampled=True))]
        return "\n".join(lines)

    def __repr__(self) -> str:
        failed = f"; {len(self.failures)} failed" if self.failures else ""
        lags = [f"{label} {fit.lag['centroid'].value:.4g} d" for label, fit in self.items()]
        return f"<ResultSet of {len(self)} centroids: {listing(lags, 6)}{failed}>"

    @property
    def _groups(self) -> list[tuple[str, ...]]:
        """The labels that share each chain."""
        return list(dict.fromkeys(fit.joint or (label,) for label, fit in self.items()))

    def _joined(self, label: str | None) -> dict[str, Result]:
        """Return the first joint fit, or the one that holds `label`."""
        for group in self._groups:
            if len(group) > 1 and label in (None, *group):
                return {one: self[one] for one in group}
        which = "No lines were" if label is None else f"No fit labelled {label!r} was"
        raise InputError(f"{which} fitted jointly. Give several lines to fit_many, and joint=True.")

    def _difference_rows(self) -> list[dict[str, Any]]:
        pairs = self.lag_differences.items()
        return [
            {"first": first, "second": second, **lag.as_dict()} for (first, second), lag in pairs
        ]

    def _labelled(self, parts: Mapping[str, Result | Content]) -> list[tuple[str, Notice]]:
        """The failures, and then the warnings of each part."""
        failed = [(label, Notice("fit-failed", why)) for label, why in self.failures.items()]
        return failed + [(label, one) for label, part in parts.items() for one in part.warnings]

    def _with_disc(self, notices: Iterable[Notice]) -> tuple[Notice, ...]:
        return ranked([*notices, *(self.disc.warnings if self.disc else ())])

    def _warnings_to_print(self) -> tuple[Notice, ...]:
        """Say once what several fits share, such as a fault of the continuum."""
        return self._with_disc(once_each(self._labelled(self.fits)))

    def _lags(self, stretch: float) -> list[Lag]:
        return [shown.lag(fit, self.lines[label], stretch) for label, fit in self.items()]

    @property
    def _ratios(self) -> dict[str, float]:
        """The wavelength over the continuum's, of each fit that has a say in the disc's law."""
        return {
            label: self.wavelengths[self.lines[label]] / self.wavelengths["continuum"]
            for label in self
            if self.lines[label] not in self.left_out_of_disc
        }

    @property
    def _disc_interval(self) -> Interval | None:
        """τ₀, which has no bounds unless the lines were fitted jointly."""
        if self.disc_lag is None:
            return None
        return self.disc.lag if self.disc else Interval(self.disc_lag)

    def _revised(self, changes: Mapping[str, Any]) -> Self:
        others = dict(changes)
        lines = others.pop("disc_without", None)
        revised = self._replaced(fits={label: fit._revised(others) for label, fit in self.items()})
        return revised if lines is None else revised.disc_without(*np.atleast_1d(lines).tolist())

    def _content(self) -> Content:
        own, fits = super()._content(), list(self.values())
        parts = {label: fit._checked_content() for label, fit in self.items()}
        rows = {label: {**one.main.rows[0], "name": label} for label, one in parts.items()}
        for label, row in rows.items():
            row["wavelength"] = self.wavelengths.get(self.lines[label])
            row["in_disc_law"] = label in self._ratios if self.left_out_of_disc else None
        title = f"Lags against {shown.name_of(fits[0].continuum)}"
        tables = {"lags": reported.table(title, list(rows.values()))}
        verdict = reported.verdict_among(list(rows.values()), self.failures)
        sentences = [*fits[0]._methods(fits), *methods.of_mass(fits[0])]
        sentences += ["Each observing season was fitted apart."] * self.by_season
        if size := self._disc_interval:
            law = sets_reported.Law(
                size,
                self.disc,
                self.wavelengths["continuum"],
                self._about().redshift,
                self.left_out_of_disc,
            )
            tables["disc"] = law.table([rows[label] for label in self._ratios])
            verdict, sentences = [*verdict, law.verdict()], [*sentences, *law.methods()]
        if self.lag_differences:
            tables["lag_differences"] = sets_reported.differences(self.lag_differences, rows)
        overviews = {} if "echoes" in self._figures() and not self.by_season else self.fits
        return replace(
            own,
            title=title,
            verdict=verdict,
            warnings=self._with_disc(once_each(self._labelled(parts))),
            tables=tables,
            figures={
                **own.figures,
                **{
                    f"{k}. {caption('overview')}": fit.plot_overview for k, fit in overviews.items()
                },
            },
            read=reported.described(curves_of(fits)),
            methods=sentences,
        )

    def _parts(self) -> Mapping[str, Saved]:
        return self.fits

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        files = {"lags.csv": self.table(), "lag_differences.csv": self._difference_rows()}
        return {name: tables.columns(rows) for name, rows in files.items() if rows}

    def _figures(self) -> tuple[str, ...]:
        wanted = {"lag_by_time": self.by_season, "lag_by_wavelength": bool(self.wavelengths)}
        wanted["echoes"] = bool(self.lag_differences)
        return tuple(name for name, drawn in wanted.items() if drawn)

    def _about(self) -> About:
        lines = *cautions.no_echo_among(self.fits), *cautions.unconverged_among(self.fits)
        return shown.about(self.fits.values(), [*lines, *cautions.failed(self.failures)])
