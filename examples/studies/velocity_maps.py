"""Velocity-delay maps of a disc, an inflow and an outflow, from flawed spectra and clean ones.

`--vary` changes a constant of a map's prior, as in `--vary pixon_weight=0.06`.
"""

from typing import Any

import numpy as np
from harness import add_vary, area, mean, parser, print_table, resumable, sample_varied, where

import pixonbayes as pb
from pixonbayes.data.spectra import Spectra
from pixonbayes.inference.settings import KINDS
from pixonbayes.simulation.responses import GEOMETRIES

CAMPAIGN = {"span": 150, "cadence": (1, 2), "snr": 100, "bins": 12}
FLAWED = {"nightly_error": (0.01, 0.03), "drift": (0.1, 0.4), "bin_correlation": (0.3, 0.6)}
FLAWS = {"flawed": FLAWED, "uneven": FLAWED | {"uneven_drift": (0.1, 0.3)}, "clean": {}}
# Small maps, the quicker optimiser and short chains keep this study to minutes.
FIT = {"lags": (0, 48), "step": 2.4, "optimiser": "newton", "max_steps": 50, "quiet": True}
MODELS: dict[str, dict[str, Any]] = {
    "default": {},
    "plain": {"shared_errors": "none", "drift": "none", "prior": "pixon", "refine": 0.45},
}
# How many simulations of each geometry there are, by their flaws and by the model.
REPEATS = {("flawed", "default"): 12, ("uneven", "default"): 4} | {
    ("clean", one): 2 for one in MODELS
}
# The priors were chosen on other seeds.
FIRST_SEED = 84_000


def simulate(geometry: str, seed: int, flaws: str) -> Any:
    rng = np.random.default_rng([seed, 99])
    drawn = {name: rng.uniform(*bounds) for name, bounds in FLAWS[flaws].items()}
    return pb.simulate(geometry, seed=seed, **CAMPAIGN, **drawn)


def sigma(interval: pb.Interval) -> float:
    return (interval.upper68 - interval.lower68) / 2


def fit(continuum: Any, spectra: Any, vary: dict[str, float], **options: Any) -> pb.MapResult:
    best = pb.fit2d(continuum, spectra, sample=False, **options)
    return sample_varied(best, KINDS[Spectra].priors[best.settings.prior], vary)


def measure(
    geometry: str, seed: int, flaws: str, model: str, vary: dict[str, float]
) -> dict[str, Any]:
    made = simulate(geometry, seed, flaws)
    result = fit(made.continuum, made.line, vary, seed=seed, **FIT | MODELS[model])
    truth = np.array([np.interp(result.lags, made.lags, row) for row in made.psi])
    response = area(made.lags, made.psi)
    centroids = area(made.lags, made.psi * made.lags) / response
    blue, red, whole = (
        np.average(centroids[side], weights=response[side])
        for side in (result.velocity < 0, result.velocity > 0, slice(None))
    )
    lags, responding = result.lag_by_velocity, response > response.max() / 10
    inside = (lags["lower95"] <= centroids) & (centroids <= lags["upper95"])
    own, summed = result.lag["centroid"], result.summed_line_centroid
    difference = result.blue_minus_red
    return {
        "centroid": own.lower95 <= whole <= own.upper95,
        "summed": summed.lower95 <= whole <= summed.upper95,
        "bins": inside[responding].mean(),
        "difference": difference.lower95 <= blue - red <= difference.upper95,
        "sign": int(difference.lower95 > 0) - int(difference.upper95 < 0),
        "centroid_error": own.median - whole,
        "summed_error": summed.median - whole,
        "apart": abs(own.median - summed.median) / sigma(summed),
        "sigma": sigma(own),
        "ratio": sigma(own) / sigma(summed),
        "mean_error": area(result.lags, np.abs(result.map - truth)).sum(),
        "best_error": area(result.lags, np.abs(result.best.psi_map - truth)).sum(),
        "uneven": np.median(result.draws.get("uneven_drift", 0)),
        "nightly": result.nightly_error and result.nightly_error.median,
        "true_nightly": made.nightly_scales.std(),
        "warnings": [notice.code for notice in result.warnings],
    }


def described(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Return one column of the main table."""

    def column(name: str) -> np.ndarray:
        return np.array([row[name] for row in rows])

    def warned(code: str) -> int:
        return sum(code in row["warnings"] for row in rows)

    def rms(name: str) -> str:
        return f"{np.sqrt(np.mean(column(name) ** 2)):.2f}"

    signs = {"inflow": 1, "outflow": -1}
    right = [row["sign"] == signs[row["geometry"]] for row in rows if row["geometry"] in signs]
    return {
        "fits": len(rows),
        "true centroid in the map's 95% interval": f"{mean(rows, 'centroid'):.0%}",
        "true lags of the bins in their 95% intervals": f"{mean(rows, 'bins'):.0%}",
        "true blue minus red in its 95% interval": f"{mean(rows, 'difference'):.0%}",
        "inflow and outflow with the right sign at 95%": f"{np.mean(right):.0%}",
        "true centroid in the summed line's 95% interval": f"{mean(rows, 'summed'):.0%}",
        "centroids within 1.5 of the summed line's σ": f"{np.mean(column('apart') < 1.5):.0%}",
        "median ratio of the map's σ to the summed line's": f"{np.median(column('ratio')):.2f}",
        "median σ of the centroid (d)": f"{np.median(column('sigma')):.2f}",
        "mean error of the centroid (d)": f"{mean(rows, 'centroid_error'):+.2f}",
        "rms error of the centroid (d)": rms("centroid_error"),
        "the same for the summed line (d)": rms("summed_error"),
        "error of the posterior mean map": f"{mean(rows, 'mean_error'):.3f}",
        "error of the best-fitting map": f"{mean(rows, 'best_error'):.3f}",
        "median uneven drift found": f"{np.median(column('uneven')):.2f}",
        "`map-disagrees`": warned("map-disagrees"),
        "`linearised`": warned("linearised"),
    }


def main() -> None:
    arguments = add_vary(parser(__doc__), KINDS[Spectra].priors["compact"]).parse_args()
    vary = dict(arguments.vary)
    cases = [
        {
            "geometry": geometry,
            "seed": FIRST_SEED + index,
            "flaws": flaws,
            "model": model,
            "vary": vary,
        }
        for (flaws, model), repeats in REPEATS.items()
        for index, geometry in enumerate(list(GEOMETRIES) * repeats)
    ]
    log = arguments.out / "velocity_maps.jsonl"
    rows = resumable(measure, cases, log, arguments.jobs)
    columns = {
        f"{flaws}, {model}": described(where(rows, flaws=flaws, model=model))
        for flaws, model in REPEATS
    }
    names = columns["flawed, default"]
    print_table(
        ["", *columns], ([name, *(one[name] for one in columns.values())] for name in names)
    )
    flawed = where(rows, flaws="flawed", model="default")
    ratios = np.percentile([row["nightly"] / row["true_nightly"] for row in flawed], [16, 50, 84])
    print(f"Nightly error, found over true (16th, 50th and 84th percentile): {ratios.round(2)}")


if __name__ == "__main__":
    main()
