"""Velocity-delay maps of a disc, an inflow and an outflow: accuracy and coverage."""

from itertools import count
from typing import Any

import numpy as np
from harness import area, mean, parser, print_table, resumable, where

import pixonbayes as pb
from pixonbayes.simulation.geometries import GEOMETRIES

CAMPAIGN = {"span": 200, "cadence": (1, 2), "regular": True, "snr": 100}
# Short chains keep this study to minutes.
FIT = {"lags": (0, 48), "step": 2, "max_steps": 60, "quiet": True}
# How many simulations of each geometry there are, by their count of bins.
REPEATS = {20: 4, 60: 3}
FIRST_SEED = 80_000


def measure(geometry: str, seed: int, bins: int) -> dict[str, Any]:
    simulation = pb.simulate(geometry, seed=seed, bins=bins, **CAMPAIGN)
    spectra = simulation.line
    result = pb.fit2d(simulation.continuum, spectra, seed=seed, **FIT)
    truth = np.array([np.interp(result.lags, simulation.lags, row) for row in simulation.psi])
    response = area(simulation.lags, simulation.psi)
    centroid = area(simulation.lags, simulation.psi * simulation.lags) / response
    lags, responding = result.lag_by_velocity, response > response.max() / 10
    blue, red = (
        np.average(centroid[side], weights=response[side])
        for side in (spectra.velocity < 0, spectra.velocity > 0)
    )
    difference = result.blue_minus_red

    def error(psi: np.ndarray) -> float:
        return float(area(result.lags, np.abs(psi - truth)).sum())

    separate = [
        pb.fit(simulation.continuum, pb.LightCurve(spectra.time, flux, sigma), seed=seed, **FIT)
        for flux, sigma in zip(spectra.flux.T, spectra.error.T, strict=True)
    ]
    return {
        "held": ((lags["lower95"] <= centroid) & (centroid <= lags["upper95"]))[responding].mean(),
        "sign": int(difference.lower95 > 0) - int(difference.upper95 < 0),
        "difference": difference.median,
        "true_difference": blue - red,
        "best": error(result.best["psi_map"]),
        "mean": error(result.map),
        "best_by_bin": error(np.array([one.best_fit for one in separate])),
        "mean_by_bin": error(np.array([one.draws["psi"].mean(axis=(0, 1)) for one in separate])),
    }


def against_exact(geometry: str) -> dict[str, Any]:
    """Sample one small map with both likelihoods, and compare every bin's centroid."""
    simulation = pb.simulate(geometry, seed=FIRST_SEED, bins=10, **CAMPAIGN)
    best = pb.fit2d(simulation.continuum, simulation.line, sample=False, **FIT | {"step": 4})
    exact, linearised = (
        pb.sample(best, likelihood=name, max_steps=4000, quiet=True).lag_by_velocity
        for name in ("exact", "linearised")
    )
    sigma, other = ((one["upper68"] - one["lower68"]) / 2 for one in (exact, linearised))
    shifts = (linearised["median"] - exact["median"]) / sigma
    return {
        "rms": np.sqrt(np.mean(shifts**2)),
        "most": np.abs(shifts).max(),
        "width": np.mean(other / sigma),
    }


def gain(rows: list[dict[str, Any]], kind: str) -> list[str]:
    joint, separate = mean(rows, kind), mean(rows, f"{kind}_by_bin")
    return [f"{joint:.2f}", f"{separate:.2f}", f"{1 - joint / separate:.0%}"]


def main() -> None:
    arguments = parser(__doc__).parse_args()
    seeds = count(FIRST_SEED)
    cases = [
        {"geometry": geometry, "seed": next(seeds), "bins": bins}
        for bins, repeats in REPEATS.items()
        for _ in range(repeats)
        for geometry in GEOMETRIES
    ]
    log = arguments.out / "velocity_maps.jsonl"
    rows = resumable(measure, cases, log, arguments.jobs)
    print_table(
        ["geometry", "fits", "bin lags in 95%",
         "true blue − red (d)", "found", "positive / zero / negative at 95%"],
        (
            [
                name, len(these), f"{mean(these, 'held'):.0%}",
                f"{mean(these, 'true_difference'):+.1f}", f"{mean(these, 'difference'):+.1f}",
                " / ".join(str(len(where(these, sign=sign))) for sign in (1, 0, -1)),
            ]
            for name in GEOMETRIES
            if (these := where(rows, geometry=name))
        ),
    )  # fmt: skip
    print(f"All bins' lags: {mean(rows, 'held'):.1%} inside their 95% intervals.\n")
    print_table(
        [
            "geometry",
            "bins",
            "best fit",
            "bin by bin",
            "gain",
            "posterior mean",
            "bin by bin",
            "gain",
        ],
        (
            [name, bins, *gain(these, "best"), *gain(these, "mean")]
            for bins in REPEATS
            for name in GEOMETRIES
            if (these := where(rows, geometry=name, bins=bins))
        ),
    )
    cases = [{"geometry": geometry} for geometry in GEOMETRIES]
    print_table(
        ["linearised less exact", "rms shift (σ)", "largest shift (σ)", "ratio of widths"],
        (
            [row["geometry"], *(f"{row[name]:.2f}" for name in ("rms", "most", "width"))]
            for row in resumable(against_exact, cases, log, arguments.jobs)
        ),
    )


if __name__ == "__main__":
    main()
