"""Continuum models. Each turns the continuum's data and its fitted walk into a `Continuum`."""

from collections.abc import Callable

from pixonbayes.model.continuum.drw import drw_continuum, fixed_continuum
from pixonbayes.model.continuum.gaussian import Continuum, TimeGrid
from pixonbayes.model.continuum.pixon import pixon_continuum
from pixonbayes.model.curves import ScaledCurves
from pixonbayes.model.drw import RandomWalk

MODELS: dict[str, Callable[[ScaledCurves, RandomWalk, TimeGrid], Continuum]] = {
    "drw": drw_continuum,
    "pixon": pixon_continuum,
    "fixed": fixed_continuum,
}
