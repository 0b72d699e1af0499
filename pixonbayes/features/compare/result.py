"""The evidence for each pixon basis, and for there being an echo at all."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack

import numpy as np

from pixonbayes._runtime.messages import Notice, ranked
from pixonbayes._runtime.records import record
from pixonbayes.features.compare import figures as evidence_plots
from pixonbayes.features.fit import cautions, printed, reported, shown
from pixonbayes.features.fit.result import Result
from pixonbayes.features.fit.values import curves_of
from pixonbayes.features.several import printed as several
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.evidence import Evidence
from pixonbayes.output.figures.look import About, Look
from pixonbayes.output.figures.values import Basis
from pixonbayes.output.report.content import DOUBTS, Content, Measured, Table, doubts_of
from pixonbayes.output.result import Saved
from pixonbayes.output.text import aligned, codes, interval_table
from pixonbayes.output.verdict import DECISIVE, echo_in_doubt, no_echo

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An error in ln Z above this can change the weights by a factor of two.
_NOISY = 0.5
# A basis with less weight than this has no say in whether the average converged.
_NEGLIGIBLE = 0.01


@record("comparison")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Saved):
    """Each evidence is p(line | continuum, basis, map), conditional on a map chosen from the data.

    Attributes:
        fits: The fit of each basis, from the highest evidence down.
        evidence: `ln_z` and `ln_z_error` of each basis, in the line's own flux units.
        no_echo: The same for a line that only drifts on its own.
        failures: The reason for each basis that could not be fitted.
    """

    _SUMMARY: ClassVar[str] = "evidence.json"

    fits: Mapping[str, Result]
    evidence: Mapping[str, Evidence]
    no_echo: Evidence
    failures: Mapping[str, str]

    @property
    def weights(self) -> dict[str, float]:
        """Each basis's probability, given equal odds beforehand."""
        ln_z = np.array([self.evidence[basis].ln_z for basis in self.fits])
        return dict(zip(self.fits, np.exp(ln_z - np.logaddexp.reduce(ln_z)).tolist(), strict=True))

    @property
    def ln_bayes_factor_echo(self) -> float:
        """ln of the bases' mean evidence over that of no echo."""
        ln_z = [one.ln_z for one in self.evidence.values()]
        return float(np.logaddexp.reduce(ln_z) - np.log(len(ln_z)) - self.no_echo.ln_z)

    @property
    def ln_bayes_factor_echo_error(self) -> float:
        """Its standard error, to which each basis adds by its weight."""
        errors = [weight * self.evidence[name].ln_z_error for name, weight in self.weights.items()]
        return float(np.linalg.norm([*errors, self.no_echo.ln_z_error]))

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

    @property
    def verdict(self) -> str:
        """What the differences in evidence between the bases amount to, in one sentence."""
        best, *others = self.fits
        if not others:
            return f"Only the {best} basis was fitted."
        top = self.evidence[best]

        def beaten(one: Evidence) -> bool:
            return top.ln_z - one.ln_z > DECISIVE + np.hypot(top.ln_z_error, one.ln_z_error)

        tied = [best, *(basis for basis in others if not beaten(self.evidence[basis]))]
        if len(tied) == 1:
            lead = top.ln_z - self.evidence[others[0]].ln_z
            return f"The data prefer the {best} basis, by {lead:.1f} in ln Z."
        if len(tied) == len(self.fits):
            return "It is a tie: the data do not tell these bases apart."
        return f"It is a tie between {', '.join(tied)}; the data disfavour the rest."

    @property
    def _echo_verdict(self) -> str:
        in_doubt = echo_in_doubt(self.ln_bayes_factor_echo)
        return "An echo is not established" if in_doubt else "An echo is favoured"

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Every reason found to doubt the comparison or its average."""
        notices = [
            Notice("fit-failed", f"The {basis} basis could not be fitted: {reason}")
            for basis, reason in self.failures.items()
        ]
        notices += no_echo(self.ln_bayes_factor_echo)
        if noisy := [name for name, one in self.evidence.items() if one.ln_z_error > _NOISY]:
            message = (
                f"ln Z is uncertain by more than {_NOISY} for {', '.join(noisy)}, so the weights "
                "are rough. Deal with the other warnings first, or compare several seeds."
            )
            notices.append(Notice("noisy-evidence", message))
        return ranked([*notices, *(one for one in self.average.warnings if one.code != "no-echo")])

    def summary(self) -> dict[str, Any]:
        """Return what evidence.json holds."""
        bases = {
            basis: {
                **asdict(self.evidence[basis]),
                "weight": self.weights[basis],
                "n_pixon": fit.n_pixon,
                "chi2": fit.chi2,
                "centroid": fit.lag["centroid"].as_dict(),
                "converged": fit.diagnostics and fit.diagnostics.converged,
            }
            for basis, fit in self.fits.items()
        }
        return {
            "bases": bases,
            "no_echo": asdict(self.no_echo),
            "ln_bayes_factor_echo": self.ln_bayes_factor_echo,
            "ln_bayes_factor_echo_error": self.ln_bayes_factor_echo_error,
            "verdict": self.verdict,
            "conditional_on": "each basis's pixon map and best fit, chosen from the same data",
            "failures": dict(self.failures),
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def plot_evidence(self, **look: Unpack[Look]) -> "Figure":
        """Draw the differences in ln Z beside each basis's Ψ."""
        sheet = self._sheet(look)
        best = max(one.ln_z for one in self.evidence.values())
        bases = [
            Basis(
                name=name,
                difference=self.evidence[name].ln_z - best,
                error=self.evidence[name].ln_z_error,
                weight=weight,
                transfer=shown.transfer(self.fits[name], sheet.stretch),
            )
            for name, weight in self.weights.items()
        ]
        return evidence_plots.evidence(
            sheet,
            bases,
            decisive=DECISIVE,
            echo_verdict=self._echo_verdict,
            ln_b=self.ln_bayes_factor_echo,
        )

    def __str__(self) -> str:
        none, sampled = self.no_echo, bool(self.average.draws)
        title = "averaged over bases" if sampled else "leading basis"
        lags = {f"{name.replace('_', '-')} (d)": lag for name, lag in self.average.lag.items()}
        return "\n".join(
            [
                *printed.no_echo(self.ln_bayes_factor_echo, self.ln_bayes_factor_echo_error),
                several.bases(self.fits, self.evidence, self.weights, self.failures),
                "",
                self.verdict,
                "Each ln Z is conditional on a pixon map chosen from the same data.",
                f"{self._echo_verdict}: ln B = {self.ln_bayes_factor_echo:.1f} against no "
                f"echo, which has ln Z = {none.ln_z:.2f} +/- {none.ln_z_error:.2f}.",
                "",
                aligned(interval_table(title, lags, sampled)),
                "",
                *self.average._references(),
                *printed.readings(curves_of(self.fits.values())),
                f"Warnings: {codes(self.warnings)}.",
            ]
        )

    def __repr__(self) -> str:
        weights = ", ".join(f"{basis} {weight:.2f}" for basis, weight in self.weights.items())
        return f"<Comparison: weights {weights}; ln B {self.ln_bayes_factor_echo:.1f} for an echo>"

    def _revised(self, changes: Mapping[str, Any]) -> Self:
        return self._replaced(fits={name: fit._revised(changes) for name, fit in self.fits.items()})

    def _content(self) -> Content:
        own, average = super()._content(), self.average._content()
        evidence = Measured(self.ln_bayes_factor_echo, self.ln_bayes_factor_echo_error)
        row = {**self.average._row(), "ln_bayes_factor_echo": evidence}
        rows = [
            {
                "name": name,
                "centroid": fit.lag["centroid"],
                "ln_z": Measured(self.evidence[name].ln_z, self.evidence[name].ln_z_error),
                "weight": self.weights[name],
                DOUBTS: doubts_of(fit.warnings),
            }
            for name, fit in self.fits.items()
        ]
        sampled = bool(self.average.draws)
        caption = "Averaged over the bases" if sampled else "The leading basis"
        tables = {
            "lags": reported.table(caption, [row | {DOUBTS: doubts_of(self.warnings)}]),
            "bases": Table("The bases", rows, ["Each ln Z is conditional on its own pixon map."]),
        }
        echo = average.verdict if sampled else reported.echo(evidence, sampled)
        compared = f"We compared the evidence for the bases {', '.join(self.fits)}."
        return replace(
            average,
            verdict=[*echo, self.verdict],
            warnings=own.warnings,
            tables={**average.tables, **tables},
            figures={**own.figures, **average.figures},
            methods=[*average.methods, *[compared] * (not sampled)],
        )

    def _parts(self) -> Mapping[str, Saved]:
        return {**self.fits, "average": self.average}

    def _figures(self) -> tuple[str, ...]:
        return ("evidence",)

    def _about(self) -> About:
        lines = *cautions.no_echo(self.ln_bayes_factor_echo), *cautions.unconverged_among(self.fits)
        return shown.about(self.fits.values(), [*lines, *cautions.failed(self.failures)])
