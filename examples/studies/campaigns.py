"""Our lag against the published one, for real campaigns with default options.

Each campaign of one season is fitted again with a window half as long again.
"""

import csv
from typing import Any

import numpy as np
from harness import data_folder, doubts, parser, print_table, resumable, where
from matplotlib.figure import Figure

import pixonbayes as pb

LONGEST_SEASON = 500


def published() -> dict[str, dict[str, str]]:
    with (data_folder() / "published_lags.csv").open() as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def measure(name: str, lags: list[float] | None) -> dict[str, Any]:
    row = published()[name]
    span = (float(row["from"]), float(row["to"])) if row["from"] else None
    files = (data_folder() / row[role] for role in ("continuum", "line"))
    result = pb.fit(*files, time_range=span, lags=lags, quiet=True)
    centroid, theirs = result.lag["centroid"], float(row["lag"])
    errors = centroid.median - centroid.lower68, centroid.upper68 - centroid.median
    # Each method's error is taken on the side that faces the other's lag.
    facing = (errors[0], row["plus"]) if centroid.median > theirs else (errors[1], row["minus"])
    return {
        "centroid": centroid.median,
        "errors": errors,
        "offset": (centroid.median - theirs) / np.hypot(facing[0], float(facing[1])),
        "window": result.settings.lags,
        "span": np.ptp(result.line.time),
        "ln_b": result.ln_bayes_factor_echo,
        "drift": np.median(result.draws["drift_amplitude"]),
        "steps": result.diagnostics.steps,
        "converged": result.diagnostics.converged,
        "warnings": sorted({notice.code for notice in result.warnings}),
    }


def draw(rows: list[dict[str, Any]]) -> Figure:
    figure, table = Figure(figsize=(5, 5), layout="constrained"), published()
    axes = figure.subplots()
    axes.axline((1, 1), (10, 10), color="0.6", linewidth=0.8)
    for doubted, label, colour in ((False, "no doubt", "C0"), (True, "with a doubt", "C1")):
        these = [row for row in rows if bool(doubts(row)) == doubted]
        lag, *sides = (
            [float(table[one["name"]][key]) for one in these] for key in ("lag", "minus", "plus")
        )
        ours = [one["centroid"] for one in these]
        errors = np.transpose([one["errors"] for one in these])
        axes.errorbar(lag, ours, errors, sides, "o", color=colour, label=label, ms=4, linewidth=0.8)
    axes.set(xscale="log", yscale="log", xlim=(2, 400), ylim=(2, 400), aspect=1)
    axes.set(xlabel="published lag (d)", ylabel="pixonbayes centroid, with its 68% interval (d)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks([3, 10, 30, 100, 300], ["3", "10", "30", "100", "300"])
    axes.legend(frameon=False, loc="upper left")
    return figure


def main() -> None:
    arguments = parser(__doc__).parse_args()
    log, jobs = arguments.out / "campaigns.jsonl", arguments.jobs
    rows = resumable(measure, [{"name": name, "lags": None} for name in published()], log, jobs)
    print_table(
        ["campaign", "published", "centroid", "offset (σ)", "ln B", "steps", "doubts"],
        (
            [
                row["name"],
                published()[row["name"]]["lag"],
                "{:.1f} −{:.1f} +{:.1f}".format(row["centroid"], *row["errors"]),
                f"{row['offset']:+.1f}",
                f"{row['ln_b']:.1f}",
                row["steps"],
                ", ".join(doubts(row)),
            ]
            for row in rows
        ),
    )
    offsets = np.array([row["offset"] for row in rows])
    print(
        f"Of {len(rows)}: {(abs(offsets) <= 2).sum()} within 2σ, offset {offsets.mean():+.2f}σ, "
        f"{len(where(rows, converged=True))} converged, {sum(map(bool, map(doubts, rows)))} with a "
        f"doubt; median drift {np.median([row['drift'] for row in rows]):.2f}."
    )
    draw(rows).savefig(arguments.out / "campaigns.png", dpi=130)

    seasons = [row for row in rows if row["span"] < LONGEST_SEASON]
    cases = [
        {"name": row["name"], "lags": [low, low + 1.5 * (high - low)]}
        for row in seasons
        for low, high in [row["window"]]
    ]
    moves = [
        abs(wider["centroid"] - row["centroid"]) / np.mean(row["errors"])
        for row, wider in zip(seasons, resumable(measure, cases, log, jobs), strict=True)
    ]
    print(f"A longer window moves {np.less(moves, 1).sum()} of {len(moves)} centroids by under 1σ.")


if __name__ == "__main__":
    main()
