"""The result of fitting a relation to a whole survey."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice
from pixonbayes._runtime.options import check_names
from pixonbayes._runtime.records import record
from pixonbayes.features.fit import cautions, shown
from pixonbayes.features.fit.printed import convergence
from pixonbayes.features.survey import figures as plots
from pixonbayes.features.survey import methods as survey
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.evidence import Evidence
from pixonbayes.output import csv as tables
from pixonbayes.output.arviz import Groups, Variable, to_arviz
from pixonbayes.output.figures import chains
from pixonbayes.output.figures.look import About, Look, take_look
from pixonbayes.output.figures.values import Quantity
from pixonbayes.output.intervals import Band, Interval, band
from pixonbayes.output.numbers import rounded
from pixonbayes.output.report.content import DOUBTS, Content, Measured, Table, doubts_of
from pixonbayes.output.result import Saved
from pixonbayes.output.storage.netcdf import write_draws
from pixonbayes.output.storage.state import Node
from pixonbayes.output.text import aligned, codes, interval_table
from pixonbayes.output.verdict import DECISIVE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each parameter in words, with its unit.
WORDS = {
    "intercept": ("Intercept", "log₁₀ days"),
    "slope": ("Slope", ""),
    "scatter": ("Scatter", "dex"),
    "responsivity": ("Responsivity", ""),
    "responsivity_spread": ("Its spread", "dex"),
    "response_width": ("Width over lag", ""),
    "echoing_share": ("Share that echo", ""),
}
_MAIN = ("intercept", "slope", "scatter", "responsivity")


@record("relation")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Relation(Saved):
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
            **{name: self._interval(name).as_dict() for name in WORDS},
            "ln_bayes_factor": self.ln_bayes_factor,
            "ln_bayes_factor_error": self.evidence.ln_z_error,
            "ln_bayes_factors_mismatched": list(self.mismatched),
            "established": self.established,
            "n_objects": len(self.x),
            "n_detected": len(self._detected),
            "failed": self.failures,
            "diagnostics": asdict(self.diagnostics),
            "settings": dict(self.settings),
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ holds them: a DataTree in 1.x, an InferenceData in 0.x."""
        return to_arviz(self._groups)

    def plot_relation(self, **look: Unpack[Look]) -> "Figure":
        """Draw the relation over the objects' likelihoods, with those that are detected alone."""
        sheet = self._sheet(look | {"rest_frame": True})
        margin = np.ptp(self.x) / 25 or 0.5
        along = np.linspace(self.x.min() - margin, self.x.max() + margin, 50)
        line = plots.PowerLaw(
            along=along,
            median=10 ** np.median(self._log_lag(along), axis=(0, 1)),
            bands={level: self.band(along, level / 100) for level in (68, 95)},
            scatter=self.scatter.value,
        )
        keys = "x", "lag_alone_median", "lag_alone_lower68", "lag_alone_upper68"
        detected = np.reshape([[row[key] for key in keys] for row in self._detected], (-1, 4))
        objects = plots.Objects(self.x, self.log_lags, self.profiles, detected)
        return plots.relation(sheet, self.against, line, objects)

    def plot_corner(self, quantities: Sequence[str] | None = None, **keywords: Any) -> "Figure":
        """Draw joint posteriors of names in `draws`. Other keywords are as for a fit's."""
        names = [quantities] if isinstance(quantities, str) else quantities
        chosen = self._quantities(names or [name for name in _MAIN if name in self.draws])
        return chains.corner(self._sheet(take_look(keywords)), chosen, keywords)

    def plot_trace(self, **look: Unpack[Look]) -> "Figure":
        """Draw the paths of four walkers, to judge mixing by eye."""
        chosen = self._quantities([name for name in WORDS if name in self.draws], walkers=4)
        return chains.trace(self._sheet(look), chosen)

    def __str__(self) -> str:
        rows = {
            name.replace("_", " "): self._interval(name) for name in WORDS if name in self.draws
        }
        slope = "slope" if "slope" in self.draws else f"{self.mode['slope']:g}"
        wrong = ", ".join(f"{one:.1f}" for one in self.mismatched) or "not tried"
        lines = [
            f"The relation is {'established' if self.established else 'NOT ESTABLISHED'}: ln B = "
            f"{self.ln_bayes_factor:.1f} against no echoes. With mismatched pairs: {wrong}.",
            f"log10(rest-frame lag in days) = intercept + {slope} x ({self.against} "
            f"{'+' if self.pivot < 0 else '-'} {abs(self.pivot):g}), with a scatter in dex",
            aligned(interval_table("", rows, sampled=True)),
            f"{len(self.x)} objects, of which {len(self._detected)} are detected alone; "
            f"{len(self.failures)} left out.",
            convergence(self.diagnostics),
            f"Warnings: {codes(self.warnings)}",
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Relation of {len(self.x)} objects: ln B {self.ln_bayes_factor:.1f}>"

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

    def _quantities(self, names: Sequence[str], walkers: int | None = None) -> list[Quantity]:
        check_names(names, self.draws)
        return [
            Quantity(*WORDS[name], self.draws[name][:walkers], shown.estimate(self._interval(name)))
            for name in names
        ]

    @property
    def _groups(self) -> Groups:
        sizes = dict(zip(("chain", "draw"), self.draws["scatter"].shape, strict=True))
        axes = {name: Variable((name,), np.arange(size)) for name, size in sizes.items()}
        sampled = {name: Variable(tuple(sizes), values) for name, values in self.draws.items()}
        return {"posterior": sampled | axes}

    def _write_apart(self, folder: Path) -> dict[int, Node]:
        return {id(self.draws): write_draws(folder, self._groups)}

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        return {"objects.csv": tables.columns(self.objects)}

    def _content(self) -> Content:
        own, evidence = super()._content(), Measured(self.ln_bayes_factor, self.evidence.ln_z_error)
        row = {
            **{name: self._interval(name) for name in WORDS},
            "ln_bayes_factor": evidence,
            "n_objects": len(self.x),
            "n_detected": len(self._detected),
            DOUBTS: doubts_of(self.warnings),
        }
        law = (
            f"log₁₀(rest-frame lag in days) = intercept + slope × ({self.against} "
            f"{'+' if self.pivot < 0 else '−'} {abs(self.pivot):g})."
        )
        wrong = ", ".join(f"{one:.1f}" for one in self.mismatched)
        return replace(
            own,
            title=f"Lag against {self.against}",
            verdict=[
                f"The relation is {'established' if self.established else 'not established'}: "
                f"ln B = {rounded(evidence)} against no echoes.",
                *[f"With mismatched pairs it is {wrong}."] * bool(wrong),
            ],
            tables={
                "relation": Table("The relation", [row], [law]),
                "objects": survey.of_objects(self.objects, self.against, doubts_of(self.warnings)),
            },
            read=[
                f"{len(self.x)} objects were used. The methods give the options of the command; "
                "a row of its table may have set others for its own object.",
                *(f"{name} was left out: {why}" for name, why in self.failures.items()),
            ],
            methods=[
                *survey.of_scans(self.settings, self._origin.version),
                *survey.of_relation(self.against, self.settings, self.diagnostics),
            ],
        )

    def _figures(self) -> tuple[str, ...]:
        return ("relation", "corner", "trace")

    def _about(self) -> About:
        lines = [f"No relation is established: ln B = {self.ln_bayes_factor:.1f}"]
        lines = lines * (not self.established) + list(cautions.unconverged(self.diagnostics))
        # Every lag here is in the rest frame already.
        return About([*lines, *cautions.failed(self.failures)], redshift=0.0)
