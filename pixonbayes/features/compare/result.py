"""The evidence for each of several pixon bases or set shapes, and for any echo at all."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, Unpack

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice, ranked
from pixonbayes._runtime.records import record
from pixonbayes.features.check.text import Checkable
from pixonbayes.features.fit import text
from pixonbayes.features.fit.figures import transfer_of
from pixonbayes.features.fit.result import Result
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.evidence import Evidence
from pixonbayes.model.responses.shapes import FORMS, FREE
from pixonbayes.output.figures import Axes, Figure
from pixonbayes.output.figures.pieces import Entries, draw_bands, draw_psi
from pixonbayes.output.figures.sheet import About, Look, Sheet
from pixonbayes.output.figures.style import GREY, PAGE, pen, series_style
from pixonbayes.output.figures.text import title
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Reported, json_of, rounded
from pixonbayes.output.result import Saved
from pixonbayes.output.tables import ResultTable, TableRow, doubts_of
from pixonbayes.output.verdict import DECISIVE, cautions, echo_in_doubt, echo_verdict, ln_b, no_echo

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
    # One command compares bases or shapes, so each may replace the other.
    _KIND = "comparison"
    # What a model is called, what several are, and whose evidence rests on a pixon map.
    _ONE: ClassVar[str]
    _SEVERAL: ClassVar[str]
    _MAPS: ClassVar[str]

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
            "conditional_on": f"{self._MAPS} pixon map and best fit, chosen from the same data",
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
        (row,), (found,) = quoted.main.rows, self._quantities()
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
            verdict=[*echo, *quoted.verdict[1:], self.verdict, *failed],
            warnings=own.warnings,
            tables={**quoted.tables, **tables},
            remarks=[conditional, none, *quoted.remarks],
            figures={**own.figures, **quoted.figures},
            methods=[*quoted.methods, *[compared] * (not self._quoted.averaged_bases)],
        )

    def _draw_ranking(self, sheet: Sheet, ranking: Axes) -> Entries:
        found, weights = self.evidence, self.weights
        count, best = len(found), max(one.ln_z for one in found.values())
        differences = [found[k].ln_z - best for k in weights]
        errors = [found[k].ln_z_error for k in weights]
        points = ranking.errorbar(
            differences, range(count), xerr=errors, fmt="o", color=pen(), capsize=2
        )
        ranking.axvline(0, color=GREY, lw=0.6)
        limit = ranking.axvline(-DECISIVE, color=GREY, ls=":")
        names = [f"{name}\nweight {weights[name]:.2f}" for name in weights]
        ranking.set_yticks(range(count), names)
        ranking.set(ylim=(count - 0.5, -0.5), xlabel=f"ln Z − ln Z of the best {self._ONE}")
        verdict = echo_verdict(self.ln_bayes_factor_echo)
        sheet.heading(ranking, verdict.replace(": ", ":\n").replace("-", "−"))

        return {"Evidence, with its error": points, f"Δ ln Z = −{DECISIVE:g}": limit}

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

    _ONE, _SEVERAL, _MAPS = "basis", "bases", "each basis's"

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
        sheet, fits, count = self._sheet(look), self.fits, len(self.fits)
        figure = sheet.new_figure(PAGE, 1.7 + max(0.7 * count, 2.2))
        grid = figure.add_gridspec(count, 2, width_ratios=[1, 1.25], hspace=0)
        ranking = figure.add_subplot(grid[:, 0], label="ranking")
        entries = self._draw_ranking(sheet, ranking)
        shared = None
        for row, (name, fit) in enumerate(fits.items()):
            axes = shared = figure.add_subplot(
                grid[row, 1], sharex=shared, sharey=shared, label=name
            )
            entries |= draw_psi(axes, transfer_of(fit, sheet.stretch))
            axes.tick_params(labelbottom=row == count - 1)
        sheet.label(axes.xaxis, "lag", "Lag")
        axes.locator_params("y", nbins=3, steps=[1, 2, 5, 10], prune="upper")
        sheet.label(axes.yaxis, "psi", "Ψ", 45)
        sheet.legend(entries, 3)
        sheet.finish()
        # One label serves the whole column, whose panels are each too short for it.
        title(figure.axes[1], axes.get_ylabel(), maths=True)
        axes.set_ylabel("")
        for panel in figure.axes[1:]:
            panel.yaxis.get_offset_text().set_visible(False)
        return figure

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


_DASHES = ("-", "--", "-.", ":")
_SYMMETRIC = ("delay", "gaussian", "top-hat")
# Ψ has two peaks if it dips between them to under this share of the lower.
_DIP = 0.5
# It goes negative if the negative part's area is over this share of the positive part's.
_NEGATIVE = 0.05


def _has_two_peaks(psi: Array) -> Array:
    before = np.maximum.accumulate(psi, axis=-1)
    after = np.maximum.accumulate(psi[..., ::-1], axis=-1)[..., ::-1]
    return (psi < _DIP * np.minimum(before, after)).any(axis=-1)


def _goes_negative(psi: Array) -> Array:
    return np.maximum(-psi, 0).sum(axis=-1) > _NEGATIVE * np.maximum(psi, 0).sum(axis=-1)


@record("shape comparison")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShapeComparison(Ranking):
    """Set shapes and the free form, fitted to one line on the same lags.

    Attributes:
        fits: The fit of each shape, and of "free", from the highest evidence down.
        evidence: `ln_z` and `ln_z_error` of each, in the line's own flux units.
        no_echo: The same for a line that only drifts on its own.
        failures: The reason for each shape that could not be fitted.
    """

    _ONE, _SEVERAL, _MAPS = "shape", "shapes", "the free form's"

    @property
    def verdict(self) -> str:
        """What the evidence says of the shape of Ψ, in one sentence."""
        ln_z = {name: one.ln_z for name, one in self.evidence.items()}
        leader = next(iter(self.fits))
        if echo_in_doubt(self.ln_bayes_factor_echo):
            return "With no echo established, the data say nothing of its shape."
        lead = ln_z[leader] - max((ln_z[k] for k in ln_z if k != leader), default=ln_z[leader])
        if leader == FREE and lead >= DECISIVE:
            return f"No set shape will do: the free form leads them all by {ln_b(lead)} in ln Z."
        if self._negative_lead >= DECISIVE:
            lead = self._negative_lead
            return f"The response goes negative: a trough leads by {ln_b(lead)} in ln Z."
        one = max(ln_z.get(name, -np.inf) for name in _SYMMETRIC)
        if one == -np.inf or (leader not in (FREE, *FORMS) and lead >= DECISIVE):
            return super().verdict
        # Two Gaussians that blend are one skewed peak.
        skewed = max(
            ln_z.get("gamma", -np.inf),
            self._ln_z_of("two-gaussians", lambda psi: ~_has_two_peaks(psi)),
        )
        if (lead := self._ln_z_of("two-gaussians", _has_two_peaks) - max(one, skewed)) >= DECISIVE:
            if "gamma" not in ln_z:
                return "Two Gaussians fit best, as they would a lopsided peak. Add the shape gamma."
            return f"A second peak is needed: it leads any single one by {ln_b(lead)} in ln Z."
        if (lead := skewed - one) >= DECISIVE:
            return f"The peak is skewed: that leads any symmetric one by {ln_b(lead)} in ln Z."
        if (lead := ln_z[leader] - one) >= DECISIVE:
            return f"A symmetric peak falls short by {ln_b(lead)} in ln Z, but how is unclear."
        return f"One peak is enough: no other shape leads it by {DECISIVE:g} in ln Z."

    def plot_evidence(self, **look: Unpack[Look]) -> Figure:
        """Draw the differences in ln Z, beside each shape's median Ψ over the free form's bands."""
        sheet, fits, weights = self._sheet(look), self.fits, self.weights
        figure = sheet.new_figure(PAGE, 2.2 + max(0.3 * len(fits), 2.0))
        grid = figure.add_gridspec(1, 2, width_ratios=[1, 1.7])
        ranking = figure.add_subplot(grid[0], label="ranking")
        axes = figure.add_subplot(grid[1], label="psi")
        entries, heights = self._draw_ranking(sheet, ranking), []
        for number, name in enumerate(sorted(fits, key=lambda name: (name != FREE, name))):
            one = transfer_of(fits[name], sheet.stretch)
            psi, style = one.bounds.get("median", one.best_fit), series_style(number - 1)
            if name == FREE:
                entries |= draw_bands(axes, one.lags, one.bounds)
            dashed = {"color": style["color"], "ls": _DASHES[1 + number % (len(_DASHES) - 1)]}
            style = dashed if number else {"color": pen(), "ls": _DASHES[0]}
            entries[name] = axes.plot(one.lags, psi, lw=1.2, label=name, **style)[0]
            if name == FREE or weights[name] > max(weights.values()) * np.exp(-DECISIVE):
                top = one.bounds.get("upper95", psi) if name == FREE else psi
                heights += [psi.min(), top.max()]
        # A rejected spike would flatten the shapes that matter.
        axes.set(xlim=one.lags[[0, -1]], ylim=(1.1 * min(0, *heights), 1.1 * max(heights)))
        sheet.label(axes.xaxis, "lag", "Lag")
        sheet.label(axes.yaxis, "psi", "Ψ", 36)
        sheet.legend(entries, 4)
        return sheet.finish()

    @cached_property
    def _negative_lead(self) -> float:
        """How far in ln Z a trough that goes negative leads every shape that cannot."""
        others = [self.evidence[name].ln_z for name, fit in self.fits.items() if not fit._signed]
        return self._ln_z_of("trough", _goes_negative) - max(others, default=np.inf)

    @property
    def _quoted(self) -> Result:
        """The free form assumes least, so it is quoted unless the response goes negative."""
        name = "trough" if self._negative_lead >= DECISIVE else FREE
        return self.fits.get(name) or next(iter(self.fits.values()))

    @property
    def _caption(self) -> str:
        shape = self._quoted.settings.shape
        return "The free form" if shape == FREE else f"The shape {shape}"

    def _ln_z_of(self, name: str, holds: Callable[[Array], Array]) -> float:
        """Return the part of a shape's evidence from those Ψ of which something holds."""
        if not (fit := self.fits.get(name)):
            return -np.inf
        share = holds(fit.draws.get("psi", fit.best_fit)).mean()
        return self.evidence[name].ln_z + float(np.log(share)) if share else -np.inf

    def _figures(self) -> dict[str, str]:
        return {"evidence": "The evidence for each shape, and its median Ψ over the free form's."}
