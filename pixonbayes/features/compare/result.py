"""The evidence for each of several models, and for there being an echo at all."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, Unpack

import numpy as np

from pixonbayes._runtime.messages import Notice, ranked
from pixonbayes._runtime.records import record
from pixonbayes.features.check.text import Checkable
from pixonbayes.features.compare import figures as evidence_plots
from pixonbayes.features.fit import text
from pixonbayes.features.fit.result import Result
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.evidence import Evidence
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.sheet import About, Look
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Reported, json_of, rounded
from pixonbayes.output.result import Saved
from pixonbayes.output.tables import ResultTable, TableRow, doubts_of
from pixonbayes.output.verdict import DECISIVE, cautions, echo_verdict, ln_b, no_echo

# An error in ln Z above this can change the weights by a factor of two.
_NOISY = 0.5
# A basis with less weight than this has no say in whether the average converged.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ranking(Checkable):
    """Several models of one line, each with its evidence p(line | continuum, model).

    That of a free form is conditional on a pixon map chosen from the same data.
    """

    _SUMMARY: ClassVar[str] = "evidence.json"
    # What a model is called, and several of them.
    _ONE: ClassVar[str]
    _SEVERAL: ClassVar[str]

    fits: Mapping[str, Result]
    evidence: Mapping[str, Evidence]
    no_echo: Evidence
    failures: Mapping[str, str]

    @property
    def weights(self) -> dict[str, float]:
        """Each model's probability, given equal odds beforehand."""
        ln_z = np.array([self.evidence[name].ln_z for name in self.fits])
        return dict(zip(self.fits, np.exp(ln_z - np.logaddexp.reduce(ln_z)).tolist(), strict=True))

    @property
    def ln_bayes_factor_echo(self) -> float:
        """ln of the models' mean evidence over that of no echo."""
        ln_z = [one.ln_z for one in self.evidence.values()]
        return float(np.logaddexp.reduce(ln_z) - np.log(len(ln_z)) - self.no_echo.ln_z)

    @property
    def ln_bayes_factor_echo_error(self) -> float:
        """Its standard error, to which each model adds by its weight."""
        errors = [weight * self.evidence[name].ln_z_error for name, weight in self.weights.items()]
        return float(np.linalg.norm([*errors, self.no_echo.ln_z_error]))

    @property
    @abstractmethod
    def _quoted(self) -> Result:
        """The fit whose lags are reported."""

    @property
    @abstractmethod
    def _caption(self) -> str:
        """What that fit is."""

    @property
    def verdict(self) -> str:
        """What the differences in evidence amount to, in one sentence."""
        best, *others = self.fits
        if not others:
            return f"Only the {best} {self._ONE} was fitted."
        top = self.evidence[best]

        def beaten(one: Evidence) -> bool:
            return top.ln_z - one.ln_z > DECISIVE + np.hypot(top.ln_z_error, one.ln_z_error)

        tied = [best, *(name for name in others if not beaten(self.evidence[name]))]
        if len(tied) == 1:
            lead = top.ln_z - self.evidence[others[0]].ln_z
            return f"The data prefer the {best} {self._ONE}, by {lead:.1f} in ln Z."
        if len(tied) == len(self.fits):
            return f"It is a tie: the data do not tell these {self._SEVERAL} apart."
        return f"It is a tie between {', '.join(tied)}; the data disfavour the rest."

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Every reason found to doubt the comparison or the fit that it quotes."""
        notices = [
            Notice("fit-failed", f"The {name} {self._ONE} could not be fitted: {reason}")
            for name, reason in self.failures.items()
        ]
        notices += no_echo(self.ln_bayes_factor_echo)
        if noisy := [name for name, one in self.evidence.items() if one.ln_z_error > _NOISY]:
            message = (
                f"ln Z is uncertain by more than {_NOISY} for {', '.join(noisy)}, so the weights "
                "are rough. Deal with the other warnings first, or compare several seeds."
            )
            notices.append(Notice("noisy-evidence", message))
        return ranked([*notices, *(one for one in self._quoted.warnings if one.code != "no-echo")])

    def summary(self) -> dict[str, Any]:
        """Return what evidence.json holds."""
        return {
            self._SEVERAL: {name: json_of(self._model(name).quantities) for name in self.fits},
            "no_echo": asdict(self.no_echo),
            **json_of(self._quantities()),
            "verdict": self.verdict,
            "conditional_on": "each pixon map and its best fit, chosen from the same data",
            "failures": dict(self.failures),
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def __repr__(self) -> str:
        weights = ", ".join(f"{name} {weight:.2f}" for name, weight in self.weights.items())
        echo = f"ln B {ln_b(self.ln_bayes_factor_echo)} for an echo"
        return f"<{type(self).__name__}: weights {weights}; {echo}>"

    def _revised(self, changes: Mapping[str, Any]) -> Self:
        return self._replaced(fits={name: fit._revised(changes) for name, fit in self.fits.items()})

    def _quantities(self) -> list[Reported]:
        return [ln_b(self.ln_bayes_factor_echo, self.ln_bayes_factor_echo_error)]

    def _model(self, name: str) -> TableRow:
        fit, found = self.fits[name], self.evidence[name]
        best = max(one.ln_z for one in self.evidence.values())
        converged = fit.diagnostics.converged if fit.diagnostics else None
        quantities = [
            Reported.lag("centroid", "Centroid", fit.lag.get("centroid")),
            Reported("ln_z", "ln Z", found.ln_z, error=found.ln_z_error),
            Reported("from_best", "From the best", found.ln_z - best, decimals=2, key=None),
            Reported("weight", "Weight", self.weights[name], decimals=2),
            Reported("n_pixon", "Pixons", fit.n_pixon, decimals=1),
            Reported("chi2", "χ²", fit.chi2, decimals=1),
            Reported("converged", "Converged", converged, minor=True),
        ]
        return TableRow(quantities, name, doubts_of(fit.warnings))

    def _content(self) -> Content:
        own, quoted = super()._content(), self._quoted._content()
        (row,), (found,), sampled = quoted.main.rows, self._quantities(), bool(self._quoted.draws)
        quantities = [found if one.name == found.name else one for one in row.quantities]
        row = TableRow(quantities, row.name, doubts_of(self.warnings))
        conditional = "A free form's ln Z is conditional on a pixon map chosen from the same data."
        tables = {
            "lags": text.lag_table(self._caption, [row]),
            self._SEVERAL: ResultTable(
                f"The {self._SEVERAL}", list(map(self._model, self.fits)), [conditional]
            ),
        }
        echo = [echo_verdict(self.ln_bayes_factor_echo, self.ln_bayes_factor_echo_error)]
        none = f"With no echo, ln Z is {rounded(self.no_echo.ln_z, self.no_echo.ln_z_error)}."
        failed = [f"The {name} {self._ONE} failed." for name in self.failures]
        compared = f"We compared the evidence for the {self._SEVERAL} {', '.join(self.fits)}."
        return replace(
            quoted,
            verdict=[*(quoted.verdict if sampled else echo), self.verdict, *failed],
            warnings=own.warnings,
            tables={**quoted.tables, **tables},
            remarks=[conditional, none, *quoted.remarks],
            figures={**own.figures, **quoted.figures},
            methods=[*quoted.methods, *[compared] * (not self._quoted.averaged_bases)],
        )

    def _parts(self) -> Mapping[str, Saved]:
        return self.fits

    def _sources(self) -> list[str]:
        return self._quoted._sources()

    def _about(self) -> About:
        lines = [
            *cautions(self.ln_bayes_factor_echo, failures=self.failures),
            *text.caution_among("Not converged", text.unconverged(self.fits), len(self.fits)),
        ]
        return text.about(self.fits.values(), lines)


@record("comparison")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Ranking):
    """The pixon bases of one line. Each evidence is conditional on a map chosen from the data.

    Attributes:
        fits: The fit of each basis, from the highest evidence down.
        evidence: `ln_z` and `ln_z_error` of each basis, in the line's own flux units.
        no_echo: The same for a line that only drifts on its own.
        failures: The reason for each basis that could not be fitted.
    """

    _ONE, _SEVERAL = "basis", "bases"

    @cached_property
    def average(self) -> Result:
        """Draws mixed over the bases by weight, with the leading basis's best fit and curves."""
        fits, weights = list(self.fits.values()), np.array(list(self.weights.values()))
        if not fits[0].draws:
            return fits[0]
        chains, length = np.min([fit.draws["psi"].shape[:2] for fit in fits], axis=0)
        # Shuffled even quantiles give each basis its share of the draws to within one.
        rng = np.random.default_rng(fits[0].settings.seed)
        places = rng.permutation((np.arange(chains * length) + 0.5) / (chains * length))
        source = np.searchsorted(np.cumsum(weights), places).reshape(chains, length)
        chain, step = np.indices(source.shape)
        draws = {
            name: np.stack([fit.draws[name][:, :length] for fit in fits])[source, chain, step]
            for name in fits[0].draws
        }
        counted = [fit.diagnostics for fit, w in zip(fits, weights, strict=True) if w > _NEGLIGIBLE]
        diagnostics = Diagnostics.worst_of([one for one in counted if one])
        return fits[0]._replaced(
            averaged_bases=tuple(self.fits),
            draws=draws,
            diagnostics=diagnostics,
            ln_bayes_factor_echo=self.ln_bayes_factor_echo,
            ln_bayes_factor_echo_error=self.ln_bayes_factor_echo_error,
        )

    def plot_evidence(self, **look: Unpack[Look]) -> Figure:
        """Draw the differences in ln Z beside each basis's Ψ."""
        sheet, verdict = self._sheet(look), echo_verdict(self.ln_bayes_factor_echo)
        return evidence_plots.evidence(sheet, self.fits, self.evidence, self.weights, verdict)

    @property
    def _quoted(self) -> Result:
        return self.average

    @property
    def _caption(self) -> str:
        return "Averaged over the bases" if self.average.draws else "The leading basis"

    def _parts(self) -> Mapping[str, Saved]:
        return {**self.fits, "average": self.average}

    def _figures(self) -> dict[str, str]:
        return {"evidence": "The evidence for each basis, beside its transfer function."}
