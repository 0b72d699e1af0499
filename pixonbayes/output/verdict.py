"""When evidence settles a question, such as whether there is an echo, and how that is said."""

from collections.abc import Collection, Iterator, Mapping

from pixonbayes._runtime.messages import Notice, listing
from pixonbayes.inference.diagnostics import MIN_ESS, Diagnostics
from pixonbayes.output.quantities import Reported

# A difference in ln Z below this, odds of 20 to 1, decides nothing.
DECISIVE = 3.0


def ln_b(
    value: float | None, error: float | None = None, name: str = "ln_bayes_factor_echo"
) -> Reported:
    """Declare a log Bayes factor. In a sentence it is never rounded across `DECISIVE`."""
    return Reported(name, "ln B", value, error=error, decimals=1, threshold=DECISIVE)


def echo_in_doubt(ln_bayes_factor: float | None) -> bool:
    """Whether an echo was tested for and not established. A test that gave NaN established none."""
    return ln_bayes_factor is not None and not ln_bayes_factor >= DECISIVE


def tolerated_error(ln_bayes_factor: float) -> float:
    """Return the Monte Carlo error that leaves the verdict clear: least near the threshold."""
    return max(0.35, abs(ln_bayes_factor - DECISIVE) / 5)


def echo_verdict(value: float, error: float | None = None) -> str:
    found = f"ln B = {str(ln_b(value, error)) or 'NaN'}"
    if echo_in_doubt(value):
        return f"No echo is established: {found}, under {DECISIVE:g}."
    return f"An echo is favoured: {found}."


def no_echo_among(ln_bayes_factors: Mapping[str, float | None]) -> list[str]:
    """Return the sentence that heads several fits, if any of them has no sure echo."""
    labels = [label for label, one in ln_bayes_factors.items() if echo_in_doubt(one)]
    words = f"No echo is established for {listing(labels, 6)}: ln B is under {DECISIVE:g}."
    return [words] if labels else []


def convergence(found: Diagnostics | None) -> str:
    if found is None:
        return "Posterior not sampled."
    return (
        f"{'Converged' if found.converged else 'NOT CONVERGED'}: smallest effective sample "
        f"{found._least_ess:.0f}, largest R-hat {found.max_rhat:.3f}."
    )


def cautions(
    ln_bayes_factor: float | None = None,
    found: Diagnostics | None = None,
    failures: Collection[str] = (),
) -> Iterator[str]:
    """Yield the lines that head a figure whose result is not to be trusted."""
    if echo_in_doubt(ln_bayes_factor):
        yield f"No echo is established: ln B = {ln_b(ln_bayes_factor)}"
    if found and not found.converged:
        yield f"Not converged: R-hat {found.max_rhat:.3f}, effective sample {found._least_ess:.0f}"
    if failures:
        yield f"Fits that failed, and are not shown: {len(failures)}"


def no_echo(ln_bayes_factor: float) -> Iterator[Notice]:
    if echo_in_doubt(ln_bayes_factor):
        yield Notice(
            "no-echo",
            f"The echo is not established (ln B = {ln_b(ln_bayes_factor)}): a line unrelated to "
            "the continuum does about as well or better. Doubt the lags.",
        )


def trend_only(ln_bayes_factor: float, with_trend: float | None) -> Iterator[Notice]:
    if echo_in_doubt(with_trend):
        yield Notice(
            "trend-only",
            f"The echo rests on a slope that both curves share: ln B falls from "
            f"{ln_b(ln_bayes_factor)} to {ln_b(with_trend)} if the line may have a linear trend of "
            "its own. Unrelated curves that both rise or fall do that too. Doubt the lags, and "
            "compare them with those of --trend 1.",
        )


def not_converged(
    found: Diagnostics | None, wanted_rhat: str, remedy: str, wanted: int = MIN_ESS
) -> Iterator[Notice]:
    if found and not found.converged:
        yield Notice(
            "not-converged",
            f"The chain has not converged after {found.steps} steps: the smallest effective sample "
            f"is {found._least_ess:.0f} (wanted {wanted}) and the largest R-hat "
            f"{found.max_rhat:.3f} (wanted {wanted_rhat}). Do not quote these intervals. {remedy}",
        )
