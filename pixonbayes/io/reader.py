"""Reading a light curve from a file or a table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.options import Option
from pixonbayes.data.light_curve import LightCurve, RawCurve
from pixonbayes.io.archives import WrongFormatError, archives_named, identify
from pixonbayes.io.columns.groups import IN_MEMORY, telescope_labels
from pixonbayes.io.columns.merges import check_merges
from pixonbayes.io.measurements import measure
from pixonbayes.io.sources import load_table, located

# The options of reading, which commands and a batch's table take by the same names.
READING = ("columns", "magnitudes", "format", "keep_flagged")
_KEEP_FLAGGED = Option("keep the rows that the archive marks as bad", bool)


Read = TypeVar("Read")


@public_call
def read_light_curve(
    source: Any,
    *,
    columns: Sequence[str | int] | None = None,
    magnitudes: bool | None = None,
    format: str | None = None,
    keep_flagged: bool = False,
    calibrate: bool = False,
) -> LightCurve:
    """Read one light curve. docs/input.md lists the formats.

    Args:
        source: A path, a pandas frame, an Astropy table, an array with one row an epoch, or a
            tuple (time, flux, error). "PATH@NAME" picks one curve from a file by its label, its
            column's name, or its position from 1.
        columns: Names, or positions from 1, of the time, the flux, the error and optionally
            the labels. By default they are found by name, or else by order.
        magnitudes: Whether the values are magnitudes, to be converted to flux. By default the
            column's name or unit decides.
        calibrate: The telescopes are yet to be intercalibrated, so let them disagree.
        format: The archive that the source came from, such as "ztf", or "table" for none. By
            default it is recognised from the header.
        keep_flagged: Keep the rows that the archive marks as bad.

    Raises:
        InputError: If the source is unreadable or ambiguous, or is not a usable curve.

    Example:
        >>> import pixonbayes as pb
        >>> _ = pb.simulate(span=100, cadence=(1, 2), regular=True).save("practice")
        >>> curve = pb.read_light_curve("practice/line.txt")
        >>> curve.time[:3].tolist()
        [0.0, 2.0, 4.0]
    """
    epochs = read_epochs(
        source,
        columns=columns,
        magnitudes=magnitudes,
        format=format,
        keep_flagged=keep_flagged,
        calibrate=calibrate,
    )
    return source if isinstance(source, LightCurve) else LightCurve(**vars(epochs))


def read_light_curves(sources: Sequence[Any], **reading: Any) -> list[LightCurve]:
    """Read the curves of one fit, with the options of `read_light_curve`."""
    return read_each(read_light_curve, sources, **reading)


def read_each(
    read: Callable[..., Read], sources: Sequence[Any], *, format: str | None = None, **reading: Any
) -> list[Read]:
    """Read several sources. `format` applies to those with its columns: at least one."""
    found, misfits = [], []
    for source in sources:
        try:
            found.append(read(source, format=format, **reading))
        except WrongFormatError as misfit:
            misfits.append(misfit)
            if len(misfits) == sum(not isinstance(one, LightCurve) for one in sources):
                raise misfits[0] from None
            found.append(read(source, format=None, **reading))
    return found


def read_epochs(
    source: Any,
    *,
    columns: Sequence[str | int] | None,
    magnitudes: bool | None,
    format: str | None,
    keep_flagged: bool,
    calibrate: bool,
) -> RawCurve:
    """Read as `read_light_curve` does, without asking for enough epochs."""
    archives = archives_named(format)
    keep_flagged = _KEEP_FLAGGED.checked("keep_flagged", keep_flagged)
    if isinstance(source, LightCurve):
        return source
    source, name, selectors = located(source, IN_MEMORY["curve"])
    table, selectors = load_table(source, name, selectors)
    table, archive, survey = identify(table, archives)
    found = measure(table, selectors, survey, columns, magnitudes, keep_flagged=keep_flagged)
    time, groupings = found.times.days[found.rows], found.groupings
    compared = [one for one in groupings if not calibrate or one.may_be_bands]
    notices = check_merges((time, found.flux, found.error), compared, name, selectors)
    # The blocks of a packed file are its curves, not telescopes.
    telescopes = telescope_labels(groupings[1:] if table.packed else groupings)
    return RawCurve(
        time,
        found.flux,
        found.error,
        telescopes,
        name,
        (*found.notices, *notices),
        found.times.origin,
        replace(found.reading, format=archive),
    )
