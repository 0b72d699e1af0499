"""Numbers and tables as plain text."""

import math
from collections.abc import Mapping, Sequence

from pixonbayes._runtime.messages import Notice
from pixonbayes.output.intervals import Interval


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out cells, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    )


def cells(interval: Interval) -> list[str]:
    """Return best fit, median and both intervals, to two figures of the 68% half-width or more."""
    low, high = interval.lower68, interval.upper68
    size = max(abs(value) for value in interval.as_dict().values()) or 1.0
    resolution = (
        (high - low) / 2 if low is not None and high is not None and high > low else size / 30
    )
    decimals = 1 - math.floor(math.log10(resolution))
    if 1e-3 <= size < 1e5:
        spec = f".{max(decimals, 0)}f"
    else:
        spec = f".{max(decimals + math.floor(math.log10(size)), 1)}e"
    best = format(interval.best_fit, spec)
    if interval.median is None:
        return [best, "", "", ""]
    wide = f"{interval.lower95:{spec}} to {interval.upper95:{spec}}"
    return [best, format(interval.median, spec), f"{low:{spec}} to {high:{spec}}", wide]


def interval_table(title: str, rows: Mapping[str, Interval], sampled: bool) -> list[list[str]]:
    table = [[title, "best fit", "median", "68% interval", "95% interval"]]
    table += [[name, *cells(interval)] for name, interval in rows.items()]
    return [row if sampled else row[:2] for row in table]


def codes(warnings: Sequence[Notice]) -> str:
    """List the codes, as in "no-echo, window-edge (doubts); outliers (note)"."""
    found: dict[str, list[str]] = {}
    for code, severity in {notice.code: notice.severity for notice in warnings}.items():
        found.setdefault(severity, []).append(code)
    groups = (f"{', '.join(own)} ({kind}{'s' * (len(own) > 1)})" for kind, own in found.items())
    return "; ".join(groups) or "none"


def with_bounds(interval: Interval) -> str:
    """Write the median with the errors of its 68% interval, as in "4.25 +0.68/-0.66"."""
    value, low, high = interval.value, interval.lower68, interval.upper68
    if low is None or high is None or not high > low:
        return f"{value:.2f}"
    spec = f".{max(1 - math.floor(math.log10((high - low) / 2)), 0)}f"
    return f"{value:{spec}} +{high - value:{spec}}/-{value - low:{spec}}"


def with_error(value: float, error: float) -> str:
    """Write both to two figures of the error."""
    if not error:
        return f"{value:g}"
    power = math.floor(math.log10(max(abs(value), error)))
    decimals = 1 - math.floor(math.log10(error))
    if -4 < power < 5:
        return f"{value:.{max(decimals, 0)}f} +/- {error:.{max(decimals, 0)}f}"
    return f"{value:.{decimals + power}e} +/- {error:.1e}"
