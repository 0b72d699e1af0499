"""The one place that chooses how a response is fitted."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.fit import free_form, set_shape
from pixonbayes.features.fit.problem import Best, Problem
from pixonbayes.inference.evidence import Evidence
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.inference.settings import Settings
from pixonbayes.model.posterior import Line
from pixonbayes.model.responses.shapes import FREE


class Method(Protocol):
    """The stages that depend on the kind of response. Each kind has a module that provides them."""

    def best_fit(self, problem: Problem, rng: np.random.Generator) -> Best: ...

    def line(self, problem: Problem, best: Mapping[str, Array], joint: bool = False) -> Line:
        """Return the likelihood and the response, given the values of the `best` fit."""

    def warm_up(
        self, problems: Sequence[Problem], bests: Sequence[Mapping[str, Array]],
        rng: np.random.Generator,
    ) -> Start: ...  # fmt: skip

    def evidence(
        self, problem: Problem, start: Start, rng: np.random.Generator,
        tolerance: Callable[[float], float],
    ) -> Evidence: ...  # fmt: skip


def method_of(settings: Settings) -> Method:
    return free_form if settings.shape == FREE else set_shape
