"""The evidence for set shapes beside the free form's, and what it says of the shape of Ψ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Unpack

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.records import record
from pixonbayes.features.compare import figures
from pixonbayes.features.compare.result import Ranking
from pixonbayes.features.fit.result import Result
from pixonbayes.model.responses.shapes import FORMS, FREE
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.sheet import Look
from pixonbayes.output.verdict import DECISIVE, echo_in_doubt, echo_verdict, ln_b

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

    _ONE, _SEVERAL = "shape", "shapes"

    @property
    def verdict(self) -> str:
        """What the evidence says of the shape of Ψ, in one sentence."""
        ln_z, leader = (
            {name: one.ln_z for name, one in self.evidence.items()},
            next(iter(self.fits)),
        )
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
        """Draw the differences in ln Z, beside each shape over the free form's bands."""
        sheet, verdict = self._sheet(look), echo_verdict(self.ln_bayes_factor_echo)
        return figures.shapes(sheet, self.fits, self.evidence, self.weights, verdict)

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
