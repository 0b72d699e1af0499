"""Several fits that belong together: lines against one continuum, or seasons of one line."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise
from pathlib import PurePath
from typing import Any, Self, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._runtime.messages import InputError, Notice, listing, ranked
from pixonbayes._runtime.records import added, record
from pixonbayes.features.check.text import Checkable
from pixonbayes.features.fit import methods, text
from pixonbayes.features.fit.figures import CAPTIONS as OF_A_FIT
from pixonbayes.features.fit.posterior import Posterior
from pixonbayes.features.fit.problem import on_shared_grid
from pixonbayes.features.fit.result import Result
from pixonbayes.features.fit.values import curves_of
from pixonbayes.features.several import figures
from pixonbayes.features.several.disc_law import DiscLaw, disc_shape, wavelength_doubts
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.output import tables
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.sheet import About, Look
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Interval, Reported, rounded
from pixonbayes.output.result import Saved, renamed
from pixonbayes.output.tables import ResultTable, TableRow, doubts_of
from pixonbayes.output.verdict import cautions, convergence, echo_in_doubt

# Numbers that stand alone or in a list, and so are no part of a name such as line-2.txt.
_NUMBER = r"[-−+]?\d+(\.\d+)?(e[-+]?\d+)?"
_NUMBERS = re.compile(rf"(?<![^\s(]){_NUMBER}(, ?{_NUMBER})*( \.\.\.)?(?![\w/]|\.\w)")
_LAW = "τ = τ₀ ((λ / λ₀)^(4/3) − 1)"


def led_by(labels: Sequence[str], notice: Notice) -> Notice:
    return Notice(notice.code, f"{', '.join(labels)}: {notice.message}")


def once_each(labelled: Iterable[tuple[str, Notice]]) -> Iterator[Notice]:
    """Yield one of all the warnings that differ only in their numbers, naming every fit."""
    alike: dict[Notice, list[tuple[str, Notice]]] = {}
    for label, notice in labelled:
        pattern = Notice(notice.code, _NUMBERS.sub("#", notice.message))
        alike.setdefault(pattern, []).append((label, notice))
    for group in alike.values():
        first = group[0][1]
        said = led_by([label for label, notice in group if notice == first], first)
        if others := ", ".join(dict.fromkeys(label for label, one in group if one != first)):
            said = Notice(said.code, f"{said.message} Likewise {others}; see summary.json.")
        yield said


@record("set")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultSet(Checkable, Mapping[str, Result]):
    """Maps each label to its `Result`.

    Attributes:
        fits: The results by label.
        lines: The line that each label belongs to.
        failures: The reason for each label that could not be fitted.
        wavelengths: The wavelength of the "continuum" and of each line, or nothing.
        by_season: Whether each line was fitted season by season.
        left_out_of_disc: The lines that have no say in the disc's law; see `disc_without`.
    """

    # One command writes both, so each may replace the other.
    _KIND = "fit"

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
    def disc(self) -> DiscLaw | None:
        """The disc's law with its intervals, if lines with wavelengths were fitted jointly."""
        if not (self.wavelengths and self.lag_differences):
            return None
        groups = [[k for k in group if k in self._ratios] for group in self._groups]
        labels = [label for group in groups for label in group]
        if set(self._ratios.values()) <= {1}:
            return None
        return DiscLaw.of(
            np.array([self._ratios[label] for label in labels]),
            np.array([self[label].lag["centroid"].best_fit for label in labels]),
            [np.array([self[k].draws["centroid"].ravel() for k in one]) for one in groups if one],
            self._about().redshift,
        )

    @property
    def disc_lag(self) -> float | None:
        """τ₀ in days, from a weighted fit of centroid = τ₀ ((λ / λ_continuum)^(4/3) − 1)."""
        if not self.wavelengths or any(self[label]._signed for label in self._ratios):
            return None
        if self.disc:
            return self.disc.lag.value
        fits = [self[k] for k in self._ratios]
        shape = disc_shape(np.array([*self._ratios.values()]))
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
        own = {label: fit.warnings for label, fit in self.items()}
        return self._with_disc(led_by([label], one) for label, one in self._labelled(own))

    def table(self) -> list[dict[str, Any]]:
        """Return one row for each fit, as lags.csv holds them."""
        return [{"name": label, **text.csv_row(fit.summary())} for label, fit in self.items()]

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

    def plot_lag_by_time(self, **look: Unpack[Look]) -> Figure:
        """Draw each fit's centroid against the time that it covers."""
        return figures.lag_by_time(self._sheet(look), self._by_line)

    def plot_lag_by_wavelength(self, **look: Unpack[Look]) -> Figure:
        """Draw each centroid against wavelength, with the thin disc's law."""
        sheet = self._sheet(look)
        if not self.wavelengths:
            raise InputError("These fits have no wavelengths. Give `wavelengths` to fit_many.")
        if (disc_lag := self._disc_interval) is None:
            raise InputError("A signed Ψ has no centroid, and so no disc's law. Fit another shape.")
        wavelengths, left_out = self.wavelengths, self.left_out_of_disc
        return figures.lag_by_wavelength(sheet, self._by_line, wavelengths, disc_lag, left_out)

    def plot_echoes(self, label: str | None = None, **look: Unpack[Look]) -> Figure:
        """Draw the curves of a joint fit with their models, beside each Ψ.

        With seasons, `label` is any fit of the season to draw; by default it is the first.
        """
        return figures.echoes(self._sheet(look), self._joined(label))

    def __repr__(self) -> str:
        failed = f"; {len(self.failures)} failed" if self.failures else ""
        lags = [f"{k} {rounded(fit.lag['centroid'])} d" for k, fit in self.items() if fit.lag]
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

    def _labelled(self, warnings: Mapping[str, Iterable[Notice]]) -> list[tuple[str, Notice]]:
        """The failures, and then the `warnings` of each fit."""
        failed = [(label, Notice("fit-failed", why)) for label, why in self.failures.items()]
        return failed + [(label, one) for label, own in warnings.items() for one in own]

    def _with_disc(self, notices: Iterable[Notice]) -> tuple[Notice, ...]:
        return ranked([*notices, *self._disc_warnings])

    @property
    def _disc_warnings(self) -> list[Notice]:
        used = {"continuum", *(self.lines[label] for label in self)} - set(self.left_out_of_disc)
        in_law = {name: one for name, one in self.wavelengths.items() if name in used}
        return [*wavelength_doubts(in_law), *(self.disc.warnings if self.disc else ())]

    def _warnings_to_print(self) -> tuple[Notice, ...]:
        return self._in_short({label: fit._warnings_to_print() for label, fit in self.items()})

    def _in_short(self, warnings: Mapping[str, Iterable[Notice]]) -> tuple[Notice, ...]:
        """Say once what several fits share. A label already says which line is meant."""
        files = {
            k: {PurePath(fit.line.name).name: "the line"} if fit.line.reading else {}
            for k, fit in self.items()
        }
        unnamed = {k: [renamed(one, files[k]) for one in own] for k, own in warnings.items()}
        return self._with_disc(once_each(self._labelled(unnamed)))

    @property
    def _by_line(self) -> figures.ByLine:
        return [(self.lines[label], fit) for label, fit in self.items()]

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
        parts = {label: fit._full_content() for label, fit in self.items()}
        rows = {label: self._band(label, part.main.rows[0]) for label, part in parts.items()}
        title = f"Lags against {text.name_of(fits[0].continuum)}"
        tables = {"lags": text.lag_table(title, list(rows.values()))}
        verdict = text.verdict_among(list(rows.values()), self.failures)
        chains = [fit.diagnostics for fit in fits if fit.diagnostics]
        remarks = [text.window(fits), convergence(Diagnostics.worst_of(chains) if chains else None)]
        remarks += [f"{k}: {words}" for k, fit in self.items() for words in fit._references()]
        sentences = [*fits[0]._methods(fits), *methods.of_mass(fits[0])]
        sentences += ["Each observing season was fitted apart."] * self.by_season
        if size := self._disc_interval:
            tables["disc"] = self._disc_table(size, [rows[label] for label in self._ratios])
            verdict.append(f"A thin disc's law gives τ₀ = {rounded(size)} d in the observed frame.")
            verdict += self._disc_caveats()
            fitted = "the centroids, weighted by their errors, which gives τ₀ no error of its own"
            if self.disc:
                fitted = "each posterior draw of the centroids, weighted by their full covariance"
            sentences += [
                f"We fitted a thin disc's law, {_LAW}, to {fitted}.",
                *self._disc_caveats(),
            ]
        printed = list(tables.values())
        if self.lag_differences:
            tables["lag_differences"] = self._differences(self.lag_differences, rows)
            neighbours = [pair for group in self._groups for pair in pairwise(group)]
            printed.append(self._differences(neighbours, rows))
        overviews = {} if "echoes" in self._figures() and not self.by_season else self.fits
        apart = {f"{k}. {OF_A_FIT['overview']}": fit.plot_overview for k, fit in overviews.items()}
        return Content(
            title=title,
            verdict=verdict,
            warnings=self._in_short({label: part.warnings for label, part in parts.items()}),
            tables=tables,
            printed=printed,
            remarks=remarks,
            figures={**own.figures, **apart},
            read=text.readings(curves_of(fits)),
            methods=sentences,
        )

    def _band(self, label: str, row: TableRow) -> TableRow:
        """Return a fit's own row, with its place in the set."""
        in_law = label in self._ratios if self.left_out_of_disc else None
        wavelength = Reported("wavelength", "Wavelength", self.wavelengths.get(self.lines[label]))
        # Where faint tails drag a centroid, a warning says to quote this lag too.
        own = (
            replace(one, minor=False) if one.name == "half_response" else one
            for one in row.quantities
        )
        quantities = [wavelength, *own, Reported("in_disc_law", "In the law", in_law)]
        return TableRow(quantities, label, row.doubts)

    def _differences(
        self, pairs: Iterable[tuple[str, str]], rows: Mapping[str, TableRow]
    ) -> ResultTable:
        def row(first: str, second: str) -> TableRow:
            lag = Reported.lag("difference", "Second − first", self.lag_differences[first, second])
            names = [
                Reported("first", "First", first, minor=True),
                Reported("second", "Second", second, minor=True),
            ]
            doubts = [*(rows[first].doubts or ()), *(rows[second].doubts or ())]
            return TableRow([*names, lag], f"{second} − {first}").doubting(doubts)

        caption = "Differences of the centroids, in the observed frame"
        return ResultTable(caption, [row(*pair) for pair in pairs])

    def _disc_table(self, size: Interval, bands: Sequence[TableRow]) -> ResultTable:
        """The law shares the doubts of the `bands` that it rests on."""
        wavelength, redshift = self.wavelengths["continuum"], self._about().redshift
        quantities = [Reported.lag("disc_lag", "τ₀ at the exponent 4/3", size)]
        notes = [f"The law is {_LAW}, with λ₀ = {wavelength:g}, taken to be as observed."]
        if redshift is not None:
            rest = size.scaled(1 / (1 + redshift))
            quantities.append(
                Reported.lag("rest_frame_disc_lag", "The same in the rest frame", rest)
            )
            notes.append(f"In the rest frame λ₀ is {wavelength / (1 + redshift):.5g}.")
        if disc := self.disc:
            free, exponent = (None, None) if disc._unbounded else (disc.free_lag, disc.exponent)
            quantities += [
                Reported("chi2", "χ²", disc.chi2, decimals=1),
                Reported("degrees_of_freedom", "Degrees of freedom", disc.degrees_of_freedom),
                Reported.lag("free_disc_lag", "τ₀ at a free exponent", free),
                Reported("exponent", "Free exponent", exponent),
            ]
        doubts = [code for band in bands for code in band.doubts or ()]
        row = TableRow(quantities).doubting([*doubts, *doubts_of(self._disc_warnings)])
        return ResultTable(
            f"The disc, at a wavelength of {wavelength:g}", [row], [*notes, *self._disc_caveats()]
        )

    def _disc_caveats(self) -> list[str]:
        left_out, unbounded = self.left_out_of_disc, bool(self.disc and self.disc._unbounded)
        return [
            *[f"The law leaves out {', '.join(left_out)}."] * bool(left_out),
            *["The data do not bound a free exponent."] * unbounded,
            "A slow echo would inflate this τ₀. The command pixonbayes disc fits the two apart.",
        ]

    def _parts(self) -> Mapping[str, Saved]:
        return self.fits

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        files = {"lags.csv": self.table(), "lag_differences.csv": self._difference_rows()}
        return {name: tables.columns(rows) for name, rows in files.items() if rows}

    def _figures(self) -> dict[str, str]:
        wanted = {"lag_by_time": self.by_season, "lag_by_wavelength": self.disc_lag is not None}
        wanted["echoes"] = bool(self.lag_differences)
        return {name: figures.CAPTIONS[name] for name in wanted if wanted[name]}

    def _about(self) -> About:
        doubted = [label for label, fit in self.items() if echo_in_doubt(fit.ln_bayes_factor_echo)]
        lines = [
            *text.caution_among("No echo is established", doubted, len(self)),
            *text.caution_among("Not converged", text.unconverged(self.fits), len(self)),
            *cautions(failures=self.failures),
        ]
        return text.about(self.fits.values(), lines)
