"""Redraw each test of Li, Xiao & Wang (2021), with bands."""

from pathlib import Path
from typing import Any

import max_entropy
import numpy as np
from harness import WINDOW, area, parser, print_table, resumable, where
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import pixonbayes as pb
from pixonbayes.model.continuum import MODELS
from pixonbayes.model.responses.pixons import PROFILES

SEED = 2021
FOUR_SHAPES = ("blended", "tail", "tail_gaussian", "tophats")
CADENCES = ((0.5, 1), (0.7, 1.3), (1.3, 2.3), (2.3, 5), (5, 10))


def panel(
    title: str, shape: str, fit: Any = (), mem: bool = False, **campaign: Any
) -> dict[str, Any]:
    return {"title": title, "shape": shape, "campaign": campaign, "fit": dict(fit), "mem": mem}


# Each figure is rows of panels.
FIGURES = {
    "bases": [
        [
            panel(
                f"{basis}\n{model} continuum",
                "gaussian",
                {"basis": basis, "continuum_model": model, "sample": False},
            )
            for basis in PROFILES
        ]
        for model in MODELS
    ],
    "shapes": [
        [
            panel(
                f"{basis}\n{shape}",
                shape,
                {"basis": basis, "sample": False},
                mem=basis == "gaussian",
            )
            for basis in PROFILES
        ]
        for shape in FOUR_SHAPES
    ],
    "spectra": [[panel(name, "displaced", spectrum=name) for name in ("drw", "power-law")]],
    "sampling": [
        [panel(f"cadence {a} and {b} d", "displaced", cadence=[a, b]) for a, b in CADENCES],
        [panel(f"S/N {snr}", "displaced", snr=snr) for snr in (100, 40, 20, 13, 10)],
    ],
    "narrow": [[panel("cadence 0.2 d", "narrow", {"step": 0.5}, mem=True, cadence=[0.2, 0.2])]],
}


def measure(title: str, shape: str, campaign: Any, fit: Any, mem: bool) -> dict[str, Any]:
    simulation, options = (
        pb.simulate(shape, seed=SEED, **campaign),
        {"lags": WINDOW, "step": 1} | fit,
    )
    result = pb.fit(simulation.continuum, simulation.line, quiet=True, **options)
    found = {
        "lags": result.lags,
        "truth": np.interp(result.lags, *simulation.truth),
        "best": result.best_fit,
        "size": result.best["pixon_size"],
        "bands": [result.band(level) for level in (0.95, 0.68) if result.draws],
        "centroid": result.lag["centroid"].value,
        "converged": not result.diagnostics or result.diagnostics.converged,
    }
    if mem:
        with threadpool_limits(1):
            found["baseline"] = max_entropy.fit(simulation.continuum, simulation.line, **options)
    return found


def error(row: dict[str, Any], name: str) -> float:
    return float(area(row["lags"], np.abs(np.subtract(row[name], row["truth"]))))


def draw(rows: list[list[dict[str, Any]]], path: Path) -> None:
    alone = len(rows[0]) == 1
    width = 6 if alone else max(1.9 * len(rows[0]), 7)
    figure = Figure((width, 1.9 * (len(rows) + alone) + 0.9), layout="constrained")
    axes = figure.subplots(
        len(rows) + alone, len(rows[0]), sharex=True, sharey="row", squeeze=False
    )
    legend = {}
    for ax, one in zip(axes.flat, (one for row in rows for one in row), strict=False):
        for band, colour, level in zip(
            one["bands"], ("#cfe2f3", "#86b6dd"), (95, 68), strict=False
        ):
            legend[f"{level}% band"] = ax.fill_between(
                one["lags"], *band, color=colour, linewidth=0
            )
        styles = {
            "truth": ("truth", "black", "--"),
            "best": ("best fit", "#d55e00", "-"),
            "baseline": ("maximum entropy", "#009e73", ":"),
        }
        for key, (label, colour, dashes) in styles.items():
            if key in one:
                legend[label] = ax.plot(one["lags"], one[key], dashes, color=colour, linewidth=1.3)[
                    0
                ]
        ax.set_title(one["title"] + " (not converged)" * (not one["converged"]), fontsize=9)
    for ax in axes[:, 0]:
        ax.set(ylabel="Ψ (1/day)", ylim=(0, None), xlim=WINDOW)
    if alone:
        axes[1, 0].plot(rows[0][0]["lags"], rows[0][0]["size"], color="black")
        axes[1, 0].set(ylabel="pixon size (days)", ylim=(0, 1.1 * max(rows[0][0]["size"])))
    figure.supxlabel("lag (days)", fontsize=10)
    figure.legend(
        legend.values(), legend, loc="outside upper center", ncols=5, frameon=False, fontsize=8
    )
    figure.savefig(path, dpi=110)


def main() -> None:
    arguments = parser(__doc__).parse_args()
    found = {}
    for name, rows in FIGURES.items():
        cases = [one for row in rows for one in row]
        found[name] = resumable(measure, cases, arguments.out / "paper.jsonl", arguments.jobs)
        width = len(rows[0])
        draw(
            [found[name][i : i + width] for i in range(0, len(cases), width)],
            arguments.out / f"paper-{name}.png",
        )

    table = []
    for model in MODELS:
        rows = [row for row in found["bases"] if row["fit"]["continuum_model"] == model]
        errors, centroids = [error(row, "best") for row in rows], [row["centroid"] for row in rows]
        table.append(
            [
                model,
                f"{min(errors):.2f}–{max(errors):.2f}",
                f"{min(centroids):.2f}–{max(centroids):.2f}",
            ]
        )
    ranges = ["error of Ψ, over the seven bases", "centroid (d), over the seven bases"]
    print_table(["continuum model", *ranges], table)
    print_table(
        ["shape", "pixon error", "maximum entropy error"],
        (
            [row["shape"], f"{error(row, 'best'):.2f}", f"{error(row, 'baseline'):.2f}"]
            for row in where(found["shapes"] + found["narrow"], mem=True)
        ),
    )


if __name__ == "__main__":
    main()
