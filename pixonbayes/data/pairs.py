"""A continuum and its echo, as two series that can be compared."""

from collections.abc import Sequence
from typing import cast

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.clocks import Sampled, explain_offset, on_clock_of, overlap
from pixonbayes.data.light_curve import LightCurve, span_of
from pixonbayes.data.spectra import Series


def paired(
    continuum: LightCurve, line: Series, time_range: Sequence[float] | None = None
) -> tuple[LightCurve, Series]:
    """Return both series on the continuum's clock, within any `time_range`. They must overlap."""
    line = on_clock_of(continuum, line)
    check_pair(continuum, line)
    if time_range:
        continuum, line = continuum.between(*time_range), cast(Series, line.between(*time_range))
        check_pair(continuum, line)
    return continuum, line


def check_pair(continuum: Sampled, line: Sampled) -> None:
    """Raise InputError unless the two series overlap in time."""
    if overlap(continuum, line) > 0:
        return
    raise InputError(
        f"The continuum ({continuum.name}, times {span_of(continuum)}) and the line ({line.name}, "
        f"times {span_of(line)}) do not overlap in time. {explain_offset(continuum, line)}"
    )
