"""The move that goes with each kind of prior."""

from collections.abc import Callable
from typing import Any

from pixonbayes.inference.sampling.kernel import ImageMove
from pixonbayes.inference.sampling.moves.nodes import NodeMove
from pixonbayes.inference.sampling.moves.points import PointMove
from pixonbayes.model.posterior import Line
from pixonbayes.model.responses.dirichlet import DirichletPrior
from pixonbayes.model.responses.gathered import GatheredPrior

# Each is called with the line's echo and its prior.
MOVES: dict[type, Callable[[Any, Any], ImageMove]] = {
    DirichletPrior: NodeMove.of,
    GatheredPrior: PointMove.of,
}


def move_for(line: Line) -> ImageMove:
    return MOVES[type(line.response)](*line)
