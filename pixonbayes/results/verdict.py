"""When evidence settles a question, such as whether there is an echo at all."""

from collections.abc import Iterator

from pixonbayes._plumbing.messages import Notice

# A difference in ln Z below this, odds of 20 to 1, decides nothing.
DECISIVE = 3.0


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


def tolerated_error(ln_bayes_factor: float) -> float:
    """Return the Monte Carlo error that leaves the verdict clear: least near the threshold."""
    return max(0.35, abs(ln_bayes_factor - DECISIVE) / 5)
