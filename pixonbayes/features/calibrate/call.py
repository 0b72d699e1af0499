"""Bringing several telescopes to one flux scale, without fitting a lag."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError, Reporter, listing, short_label
from pixonbayes.data.clocks import on_clock_of
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.calibrate.intercalibration import intercalibrate
from pixonbayes.features.calibrate.result import Calibration
from pixonbayes.inference.settings import OPTIONS
from pixonbayes.io.reader import is_path, read_each, read_epochs, read_light_curve
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


@public_call
def calibrate(
    *curves: Any,
    reference: str | None = None,
    columns: Sequence[str | int] | None = None,
    magnitudes: bool | None = None,
    format: str | None = None,
    keep_flagged: bool = False,
    quiet: bool = False,
) -> Calibration:
    """Find each telescope's scale, offset and extra scatter, and merge them into one curve.

    To carry their errors through to a lag, use `fit(..., calibrate=True)` instead.

    Args:
        *curves: One curve with labelled telescopes, or a curve for each telescope: apart, in a
            list, or in a mapping by name. Each is anything that `read_light_curve` reads.
        reference: The telescope whose units to keep; by default, the one with most epochs.
        columns, magnitudes, format, keep_flagged: As for `read_light_curve`.
        quiet: Print no warnings; the result still lists them.

    Example:
        >>> import pixonbayes as pb
        >>> found = pb.calibrate(pb.simulate(telescopes=3).continuum, quiet=True)
        >>> found.reference, list(found.corrections)
        ('A', ['A', 'B', 'C'])
    """
    if reference is not None:
        reference = OPTIONS["reference"].checked("reference", reference)
    sources = _named(curves)
    reading: dict[str, Any] = {"columns": columns, "magnitudes": magnitudes, "calibrate": True}
    reading |= {"format": format, "keep_flagged": keep_flagged}
    reporter = Reporter(quiet)
    if len(sources) == 1:
        curve = read_light_curve(sources[0][1], **reading)
        reporter.read(curve.name, curve.reading)
    else:
        curve = _stacked(sources, reading, reporter)
    with threadpool_limits(1):
        return Calibration.of(intercalibrate(curve, reference))


def _named(curves: Sequence[Any]) -> list[tuple[str | None, Any]]:
    """Return each source, with the telescope's name if one was given."""
    sources: list[tuple[str | None, Any]]
    match curves:
        case [Mapping() as named] if all(map(_is_curve, named.values())):
            sources = [(str(name), one) for name, one in named.items()]
        case [list() | tuple() as several] if all(map(_is_curve, several)):
            sources = [(None, one) for one in several]
        case _:
            sources = [(None, one) for one in curves]
    if not sources:
        raise InputError(
            "No light curve was given. Give a labelled one, or one for each telescope."
        )
    return sources


def _is_curve(item: Any) -> bool:
    """Tell a whole curve from a column or a row of one."""
    if isinstance(item, tuple):
        return all(np.ndim(part) == 1 for part in item)
    table = hasattr(item, "columns") or getattr(item, "ndim", 1) == 2
    return table or is_path(item) or isinstance(item, LightCurve)


def _stacked(
    sources: list[tuple[str | None, Any]], reading: dict[str, Any], reporter: Reporter
) -> LightCurve:
    """Join the sources, each of which may be too short to be a light curve by itself."""
    parts = read_each(read_epochs, [source for _, source in sources], **reading)
    names = [given or short_label(one.name) for (given, _), one in zip(sources, parts, strict=True)]
    labels = []
    for position, (name, part) in enumerate(zip(names, parts, strict=True), start=1):
        if not len(part.time):
            raise InputError(f"{part.name} has no usable epochs. Leave it out.")
        reporter.read(part.name, part.reading)
        name += f"-{position}" * (names.count(name) > 1)
        if part.labels is None or len(set(part.labels)) == 1:
            labels += [name] * len(part.time)
        else:
            labels += [f"{name} {label}" for label in part.labels]
    clock = next((one for one in parts if one.time_origin is not None), parts[0])
    parts = [on_clock_of(clock, one) for one in parts]
    return LightCurve(
        *np.hstack([(one.time, one.flux, one.error) for one in parts]),
        labels=labels,
        name=listing(names, 4),
        notices=[notice for one in parts for notice in one.notices],
        time_origin=clock.time_origin,
    )


def add_calibrate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="one light curve whose rows name their telescope, or a file for each telescope",
    )
    parser.add_argument("--reference", metavar="NAME", help=OPTIONS["reference"].help)
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_calibrate(arguments: Namespace) -> None:
    folder = output_folder(arguments, "calibration", Calibration, tables=["curve.csv"])
    reading = flags.reading(arguments)
    result = calibrate(
        *arguments.files, reference=arguments.reference, quiet=arguments.quiet, **reading
    )
    deliver(result, folder, arguments)
