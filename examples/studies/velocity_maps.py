"""Velocity-delay maps of a disc, an inflow and an outflow: accuracy and coverage."""

from typing import Any

import numpy as np
from harness import area, mean, parser, print_table, resumable, where

import pixonbayes as pb
from pixonbayes.data.geometries import GEOMETRIES

CAMPAIGN = {"span": 200, "cadence": (1, 2), "regular": True, "snr": 100, "bins": 60}
# Short chains and the faster optimiser keep this study to minutes.
FIT = {"lags": (0, 48), "step": 2, "max_steps": 30, "optimiser": "newton", "quiet": True}
FIRST_SEED = 80_000


def measure(geometry: str, seed: int, baseline: bool) -> dict[str, Any]:
    simulation = pb.simulate(geometry, seed=seed, **CAMPAIGN)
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

    found = {
        "held": ((lags["lower95"] <= centroid) & (centroid <= lags["upper95"]))[responding].mean(),
        "sign": int(difference.lower95 > 0) - int(difference.upper95 < 0),
        "difference": difference.median,
        "true_difference": blue - red,
        "difference_held": difference.lower95 <= blue - red <= difference.upper95,
        "best": error(result.best["psi_map"]),
        "mean": error(result.map),
    }
    if baseline:
        fits = [
            pb.fit(simulation.continuum, pb.LightCurve(spectra.time, flux, sigma), **FIT)
            for flux, sigma in zip(spectra.flux.T, spectra.error.T, strict=True)
        ]
        found["best_by_bin"] = error(np.array([one.best_fit for one in fits]))
        found["mean_by_bin"] = error(np.array([one.draws["psi"].mean(axis=(0, 1)) for one in fits]))
    return found


def against_exact(geometry: str) -> dict[str, Any]:
    """Sample one small map with both likelihoods, and compare every bin's centroid."""
    simulation = pb.simulate(geometry, seed=FIRST_SEED, **CAMPAIGN | {"bins": 10})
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


def main() -> None:
    arguments = parser(__doc__).parse_args()
    cases = [
        {"geometry": geometry, "seed": FIRST_SEED + 3 * repeat + index, "baseline": repeat == 0}
        for repeat in range(7)
        for index, geometry in enumerate(GEOMETRIES)
    ]
    log = arguments.out / "velocity_maps.jsonl"
    rows = resumable(measure, cases, log, arguments.jobs)
    groups = {geometry: where(rows, geometry=geometry) for geometry in GEOMETRIES}
    print_table(
        ["geometry", "fits", "bin lags in 95%",
         "true blue − red (d)", "found", "positive / zero / negative at 95%"],
        (
            [
                name, len(these), f"{mean(these, 'held'):.0%}",
                f"{mean(these, 'true_difference'):+.1f}", f"{mean(these, 'difference'):+.1f}",
                " / ".join(str(len(where(these, sign=sign))) for sign in (1, 0, -1)),
            ]
            for name, these in groups.items()
        ),
    )  # fmt: skip
    kinds = ("best", "best_by_bin", "mean", "mean_by_bin")
    print_table(
        [
            "map error",
            "best fit",
            "best fit, bin by bin",
            "posterior mean",
            "posterior mean, bin by bin",
        ],
        (
            [name, *(f"{mean(where(these, baseline=True), kind):.2f}" for kind in kinds)]
            for name, these in groups.items()
        ),
    )
    print(f"All bins' lags: {mean(rows, 'held'):.1%} inside their 95% intervals.\n")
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
