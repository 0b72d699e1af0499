"""When evidence settles a question, such as whether there is an echo at all."""

from collections.abc import Iterator

from pixonbayes._runtime.messages import Notice
from pixonbayes.inference.diagnostics import MIN_ESS, Diagnostics
from pixonbayes.output.intervals import Interval, facing_errors

# A difference in ln Z below this, odds of 20 to 1, decides nothing.
DECISIVE = 3.0
# Two fits of the same data disagree if their centroids lie this many of the larger error apart.
_FAR_APART = 2.0


def echo_in_doubt(ln_bayes_factor: float | None) -> bool:
    """Whether an echo was tested for and not established. A test that gave NaN established none."""
    return ln_bayes_factor is not None and not ln_bayes_factor >= DECISIVE


def no_echo(ln_bayes_factor: float) -> Iterator[Notice]:
    if echo_in_doubt(ln_bayes_factor):
        yield Notice(
            "no-echo",
            f"The echo is not established (ln B = {ln_bayes_factor:.1f}): a line unrelated to the "
            "continuum does about as well or better. Doubt the lags.",
        )


def trend_only(ln_bayes_factor: float, with_trend: float | None) -> Iterator[Notice]:
    if echo_in_doubt(with_trend):
        yield Notice(
            "trend-only",
            f"The echo rests on a slope that both curves share: ln B falls from "
            f"{ln_bayes_factor:.1f} to {with_trend:.1f} if the line may have a linear trend of its "
            "own. Unrelated curves that both rise or fall do that too. Doubt the lags, and compare "
            "them with those of --trend 1.",
        )


def map_disagrees(of_map: Interval, of_line: Interval) -> Iterator[Notice]:
    """Compare a map's centroid with that of its summed line, by the errors that face each other."""
    error = max(facing_errors(of_map, of_line))
    if error and abs(of_map.value - of_line.value) > _FAR_APART * error:
        yield Notice(
            "map-disagrees",
            f"The map's centroid is {of_map.value:.3g} d, but the same spectra, summed, give "
            f"{of_line.value:.3g} d. The map may follow errors that its bins share. Look for "
            "stripes in the spectra's residuals, and try --rebin. If this stays, report both lags.",
        )


def not_converged(found: Diagnostics | None, wanted_rhat: str, remedy: str) -> Iterator[Notice]:
    if found and not found.converged:
        yield Notice(
            "not-converged",
            f"The chain has not converged after {found.steps} steps: the smallest effective sample "
            f"is {found._least_ess:.0f} (wanted {MIN_ESS}) and the largest R-hat "
            f"{found.max_rhat:.3f} (wanted {wanted_rhat}). Do not quote these intervals. {remedy}",
        )


def tolerated_error(ln_bayes_factor: float) -> float:
    """Return the Monte Carlo error that leaves the verdict clear: least near the threshold."""
    return max(0.35, abs(ln_bayes_factor - DECISIVE) / 5)
