"""The lines that head a figure whose result is not to be trusted."""

from collections.abc import Collection, Iterator, Mapping

from pixonbayes.features.fit.values import FitValues
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.output.figures import text
from pixonbayes.output.verdict import echo_in_doubt


def no_echo(ln_bayes_factor: float | None) -> Iterator[str]:
    if echo_in_doubt(ln_bayes_factor):
        yield f"No echo is established: ln B = {ln_bayes_factor:.1f}"


def no_echo_among(fits: Mapping[str, FitValues]) -> Iterator[str]:
    if labels := [label for label, one in fits.items() if echo_in_doubt(one.ln_bayes_factor_echo)]:
        yield f"No echo is established: {text.some_of(labels, len(fits))}"


def unconverged(found: Diagnostics | None) -> Iterator[str]:
    if found and not found.converged:
        yield f"Not converged: R-hat {found.max_rhat:.3f}, effective sample {found._least_ess:.0f}"


def unconverged_among(fits: Mapping[str, FitValues]) -> Iterator[str]:
    if labels := [label for label, one in fits.items() if any(unconverged(one.diagnostics))]:
        yield f"Not converged: {text.some_of(labels, len(fits))}"


def failed(failures: Collection[str]) -> Iterator[str]:
    if failures:
        yield f"Fits that failed, and are not shown: {len(failures)}"
