"""When evidence settles a question, such as whether there is an echo at all."""

# A difference in ln Z below this, odds of 20 to 1, decides nothing.
DECISIVE = 3.0


def echo_in_doubt(ln_bayes_factor: float | None) -> bool:
    """Whether an echo was tested for and not established. A test that gave NaN established none."""
    return ln_bayes_factor is not None and not ln_bayes_factor >= DECISIVE
