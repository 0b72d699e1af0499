"""Results as the rows and columns of CSV files."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from pixonbayes._runtime.labels import csv_text
from pixonbayes._runtime.messages import Notice, codes_of


class _Copied(float):
    """A number from the user's own table, such as a coordinate, which keeps all its digits."""


def to_csv(table: Mapping[str, Any]) -> str:
    """Return columns as CSV text with a header. None becomes an empty cell."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return csv_text(value)
        if isinstance(value, _Copied):
            return float(value)
        return f"{value:.10g}" if isinstance(value, float) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_text, table))
    writer.writerows(map(cell, values) for values in zip(*table.values(), strict=True))
    return text.getvalue()


def columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Turn rows, which may lack some keys, into columns."""
    names = dict.fromkeys(name for one in sorted(rows, key=len, reverse=True) for name in one)
    return {name: [one.get(name) for one in rows] for name in names}


def rows(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(table, one, strict=True)) for one in zip(*table.values(), strict=True)]


def with_catalogue(
    table: Mapping[str, Any], catalogue: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """Add each row's other columns. One whose heading is taken gets `catalogue_` before it."""
    joined = dict(table)
    for heading, values in columns(catalogue).items():
        while heading.lower() in map(str.lower, joined):
            heading = f"catalogue_{heading}"
        joined[heading] = [_Copied(one) if isinstance(one, float) else one for one in values]
    return joined


def row(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten a fit's summary into one row of a table."""
    notices = [Notice(one["code"], one["message"]) for one in summary["warnings"]]
    intervals = {
        "centroid": summary["lag"]["centroid"],
        "half_response": summary["lag"]["half_response"],
        "response": summary["response"],
        "iccf": (summary["cross_correlation"] or {}).get("centroid", {}),
        "detrended_iccf": (summary.get("detrended_cross_correlation") or {}).get("centroid", {}),
        "rest_frame_centroid": summary.get("rest_frame_lag", {}).get("centroid", {}),
        "virial_product": summary.get("virial_product", {}),
        "mass": summary.get("mass", {}),
    }
    return {
        **{f"{name}_{key}": value for name, one in intervals.items() for key, value in one.items()},
        "n_pixon": summary["n_pixon"],
        "chi2": summary["chi2"],
        "n_line": summary["n_points"]["line"],
        "converged": summary["diagnostics"]["converged"],
        "warnings": codes_of(notices),
        "iccf_failed_share": (summary["cross_correlation"] or {}).get("failed_share"),
        "doubt": any(notice.severity == "doubt" for notice in notices),
        "ln_bayes_factor_echo": summary.get("ln_bayes_factor_echo"),
        "ln_bayes_factor_echo_error": summary.get("ln_bayes_factor_echo_error"),
        # A batch may hold summaries of formats 1 and 2, which give it only with a lag.
        "r_max": summary.get("r_max", (summary["cross_correlation"] or {}).get("r_max")),
        "window_low": summary["settings"]["lags"][0],
        "window_high": summary["settings"]["lags"][1],
    }
