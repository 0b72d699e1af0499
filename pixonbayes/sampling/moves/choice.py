"""The move that goes with each kind of prior."""

from collections.abc import Callable
from typing import Any

from pixonbayes.model.image.dirichlet import DirichletPrior
from pixonbayes.model.image.gathered import GatheredPrior
from pixonbayes.model.posterior import Line
from pixonbayes.sampling.moves.image import ImageMove
from pixonbayes.sampling.moves.nodes import NodeMove
from pixonbayes.sampling.moves.points import PointMove

# Each is called with the line's echo and its prior.
MOVES: dict[type, Callable[[Any, Any], ImageMove]] = {
    DirichletPrior: NodeMove.of,
    GatheredPrior: PointMove.of,
}


def move_for(line: Line) -> ImageMove:
    return MOVES[type(line.prior)](*line)
