"""The result of fitting a relation to a whole survey."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice
from pixonbayes._runtime.options import check_names
from pixonbayes._runtime.records import record
from pixonbayes.features.fit.methods import of_chains
from pixonbayes.features.survey import figures as plots
from pixonbayes.features.survey.scan_result import scan_methods
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.evidence import Evidence
from pixonbayes.output import tables
from pixonbayes.output.figures import Figure, chains
from pixonbayes.output.figures.sheet import About, Look
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import QUANTILES, Band, Interval, Reported, band, json_of
from pixonbayes.output.result import SavedDraws
from pixonbayes.output.tables import ResultTable, TableRow, doubts_of
from pixonbayes.output.verdict import DECISIVE, cautions, convergence, ln_b

# Each parameter in words, with its unit.
WORDS = {
    "intercept": ("Intercept", "dex(d)"),
    "slope": ("Slope", ""),
    "scatter": ("Intrinsic scatter", "dex"),
    "responsivity": ("Responsivity", ""),
    "responsivity_spread": ("Its spread", "dex"),
    "response_width": ("Width over lag", ""),
    "echoing_share": ("Share that echo", ""),
}
_MAIN = ("intercept", "slope", "scatter", "responsivity")


@record("relation")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Relation(SavedDraws):
    """log₁₀(rest-frame lag in days) = intercept + slope × (column − pivot), with a scatter in dex.

    Attributes:
        against, pivot: The column's name, and its value at which the intercept holds.
        settings: The options used.
        draws: The sampled parameters by name, of shape (chain, draw). A held slope is not there.
        diagnostics: Whether the chain converged.
        mismatched: ln B of the same survey with its pairs mismatched, for each such pairing.
        objects: The rows of objects.csv, in the table's order.
        x, log_lags, profiles: For each object that was used: its value of the column; rest-frame
            log₁₀ lags; and at those its ln L against no echo, for the population's responsivities.
    """

    _SUMMARY: ClassVar[str] = "relation.json"

    against: str
    pivot: float
    settings: Mapping[str, Any]
    draws: Mapping[str, Array]
    mode: Mapping[str, float]
    diagnostics: Diagnostics
    evidence: Evidence
    mismatched: tuple[float, ...]
    objects: tuple[Mapping[str, Any], ...]
    x: Array
    log_lags: Array
    profiles: Array
    notices: tuple[Notice, ...]

    @property
    def intercept(self) -> Interval:
        return self._interval("intercept")

    @property
    def slope(self) -> Interval:
        return self._interval("slope")

    @property
    def scatter(self) -> Interval:
        return self._interval("scatter")

    @property
    def responsivity(self) -> Interval:
        """The median responsivity of the objects that echo."""
        return self._interval("responsivity")

    @property
    def ln_bayes_factor(self) -> float:
        """The evidence for a relation, against no echo in any object."""
        return self.evidence.ln_z

    @property
    def established(self) -> bool:
        """Whether ln B is decisive and clear of the mismatched surveys', at lags that show."""
        return all(notice.code != "no-echo" for notice in self.notices)

    @property
    def failures(self) -> dict[str, str]:
        """Why each object that was left out failed, by name."""
        return {row["name"]: row["error"] for row in self.objects if row["status"] == "failed"}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.notices

    def band(self, x: ArrayLike, level: float = 0.68) -> Band:
        """Return bounds on the relation at these values of the column, in rest-frame days.

        They leave out the intrinsic scatter.
        """
        return Band(*10 ** np.array(band(self._log_lag(x), level)))

    def summary(self) -> dict[str, Any]:
        """Return what relation.json holds."""
        return {
            "against": self.against,
            "pivot": self.pivot,
            **json_of(self._quantities()),
            "ln_bayes_factors_mismatched": list(self.mismatched),
            "established": self.established,
            "failed": self.failures,
            "diagnostics": asdict(self.diagnostics),
            "settings": dict(self.settings),
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def plot_relation(self, **look: Unpack[Look]) -> Figure:
        """Draw the relation over the objects' likelihoods, with those that are detected alone."""
        sheet = self._sheet(look | {"rest_frame": True})
        objects, scatter = (self.x, self.log_lags, self.profiles), self.scatter.value
        return plots.relation(sheet, self.against, self._log_lag, scatter, objects, self._detected)

    def plot_trace(self, quantities: Sequence[str] | None = None, **look: Unpack[Look]) -> Figure:
        """Draw the paths of four walkers, to judge mixing by eye. By default all are shown."""
        few = self._replaced(draws={name: one[:4] for name, one in self.draws.items()})
        every = [name for name in WORDS if name in self.draws]
        return SavedDraws.plot_trace(few, quantities or every, **look)

    def __str__(self) -> str:
        # A terminal has no room for the reason that each object was left out.
        content = self._content()
        return str(replace(content, read=content.read[:1]))

    def __repr__(self) -> str:
        return f"<Relation of {len(self.x)} objects: ln B {ln_b(self.ln_bayes_factor)}>"

    def _sampled(self, name: str) -> Array:
        return self.draws.get(name, np.full((1, 1), self.mode[name]))

    def _interval(self, name: str) -> Interval:
        return Interval.of(self.mode[name], self._sampled(name))

    def _log_lag(self, x: ArrayLike) -> Array:
        offset = np.asarray(x, float) - self.pivot
        level = np.multiply.outer(self.draws["intercept"], np.ones_like(offset))
        return level + np.multiply.outer(self._sampled("slope"), offset)

    @property
    def _detected(self) -> list[Mapping[str, Any]]:
        return [row for row in self.objects if (row["ln_bayes_factor_echo"] or 0) >= DECISIVE]

    def _quantities(self) -> list[Reported]:
        return [
            *(
                Reported(name, label, self._interval(name), unit, of_lag=name in _MAIN[:3])
                for name, (label, unit) in WORDS.items()
            ),
            ln_b(self.ln_bayes_factor, self.evidence.ln_z_error, "ln_bayes_factor"),
            Reported("n_objects", "Objects", len(self.x)),
            Reported("n_detected", "Objects detected alone", len(self._detected)),
        ]

    def _chosen(self, names: Sequence[str] | None, stretch: float) -> list[chains.Chosen]:
        names = names or [name for name in _MAIN if name in self.draws]
        check_names(names, self.draws)
        declared = {one.name: one for one in self._quantities()}
        return [(declared[name], self.draws[name]) for name in names]

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        return {"objects.csv": tables.columns(self.objects)}

    def _content(self) -> Content:
        evidence = ln_b(self.ln_bayes_factor, self.evidence.ln_z_error)
        law = (
            f"log₁₀(rest-frame lag in days) = intercept + slope × ({self.against} "
            f"{'+' if self.pivot < 0 else '−'} {abs(self.pivot):g})."
        )
        wrong = ", ".join(str(ln_b(one)) for one in self.mismatched)
        relation = ResultTable(f"The relation: {law}", [self._row()])
        return replace(
            super()._content(),
            title=f"Lag against {self.against}",
            verdict=[
                f"The relation is {'established' if self.established else 'NOT ESTABLISHED'}: "
                f"ln B = {evidence} against no echoes.",
                *[f"With mismatched pairs it is {wrong}."] * bool(wrong),
            ],
            tables={
                "relation": relation,
                "objects": _table_of(self.objects, self.against, doubts_of(self.warnings)),
            },
            printed=[relation],
            remarks=[convergence(self.diagnostics)],
            read=[
                f"{len(self.x)} objects were used, and {len(self.failures)} left out.",
                *(f"{name} was left out: {why}" for name, why in self.failures.items()),
            ],
            methods=[
                *scan_methods(self.settings, self._origin.version),
                *_methods(self.against, self.settings, self.diagnostics),
                "A row of the catalogue may have set other options for its own object.",
            ],
        )

    def _figures(self) -> dict[str, str]:
        return {
            "relation": "The relation and its bands, over the objects' likelihoods.",
            "corner": "The posterior of the relation's parameters, in pairs.",
            "trace": "The paths of four walkers. They should overlap, with no trend.",
        }

    def _about(self) -> About:
        lines = [f"No relation is established: ln B = {ln_b(self.ln_bayes_factor)}"]
        lines = lines * (not self.established) + [*cautions(None, self.diagnostics, self.failures)]
        # Every lag here is in the rest frame already.
        return About(lines, redshift=0.0)


_LAGS = {"lag_alone": "Lag alone", "lag_given_relation": "Lag given the relation"}


def _table_of(
    objects: Sequence[Mapping[str, Any]], against: str, doubts: Sequence[str]
) -> ResultTable:
    """Return the table of a survey's objects. The relation's `doubts` fall on every one."""

    def lag(row: Mapping[str, Any], name: str) -> Interval:
        return Interval(row[f"{name}_median"], *(row[f"{name}_{key}"] for key in QUANTILES))

    def quantities(row: Mapping[str, Any]) -> list[Reported]:
        return [
            Reported("x", against, row["x"]),
            Reported("redshift", "Redshift", row["redshift"], minor=True),
            ln_b(row["ln_bayes_factor_echo"]),
            *(Reported.lag(name, label, lag(row, name)) for name, label in _LAGS.items()),
            Reported("echo_probability", "P(echo)", row["echo_probability"], decimals=2),
        ]

    rows = [
        TableRow(quantities(row), row["name"], doubts) for row in objects if row["status"] == "ok"
    ]
    note = "Lags are in the rest frame, and hold if the line echoes. Alone, that takes ln B of 3."
    return ResultTable("The objects", rows, [note])


def _methods(against: str, settings: Mapping[str, Any], found: Diagnostics) -> Iterator[str]:
    slope = "" if settings["slope"] is None else f", with its slope held at {settings['slope']:g}"
    yield (
        "To all the objects' likelihoods we fitted a straight line for the logarithm of the "
        f"rest-frame lag against {against}{slope}, with a normal intrinsic scatter."
    )
    if settings["against_error"]:
        yield f"The errors of {against} were allowed for."
    yield (
        "The objects shared a log-normal distribution of responsivity and a typical width of "
        "response, and a fitted share of them had no echo."
    )
    yield "We sampled the posterior with emcee [@foremanmackey2013]."
    yield from of_chains([found])
    yield (
        "B is the Bayes factor for the relation against no echo in any object, where the lines "
        "may vary as echoes do but unrelated to their continua."
    )
    if count := settings["mismatches"]:
        yield f"We held it against surveys whose pairs of curves were mismatched ({count} in all)."
