"""Does a survey's relation hold, and is none established where nothing echoes?

Each survey's quasars have one kind of response, or a mix, and every line drifts. Beside the
relation stands a line through the objects that are detected alone.
"""

import csv
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from harness import data_folder, mean, parser, print_table, resumable, where
from scipy.optimize import minimize

import pixonbayes as pb
from pixonbayes.output.verdict import DECISIVE

SHAPES = ("gaussian", "tail", "clouds", ["gaussian", "tail", "clouds", "blended", "displaced"])
FAINT = {"responsivity": 0.3, "line_error": 0.07}
REGIMES: dict[str, dict[str, Any]] = {
    "bright": {"drift": 0.3},
    "faint": {"drift": 0.3, **FAINT},
    # Twenty spectra of luminous quasars, with much that the model does not hold.
    "distant and flawed": {
        **FAINT, "drift": 0.5, "cadence": (7, 54), "redshifts": (1, 2), "timescale": 700,
        "luminosities": (45, 46), "pivot": 45.5, "intercept": 2.3, "luminosity_error": 0.1,
        "misjudged": 1.5, "outliers": 0.03, "unseen": 0.3, "smoothing": 10, "power": 0.9,
        "telescopes": 2, "miscalibration": 0.02,
    },
}  # fmt: skip
PARAMETERS = ("intercept", "slope", "scatter")
FIRST_SEED, FEWEST_DETECTED = 7000, 5


def through_detections(found: pb.Relation) -> dict[str, Any]:
    """Fit a line with scatter to the detected lags, by maximum likelihood, with its errors."""
    rows = [row for row in found.objects if (row["ln_bayes_factor_echo"] or 0) >= DECISIVE]
    if len(rows) < FEWEST_DETECTED:
        return {"detected": len(rows), "line": None}
    keys = ("lag_alone_median", "lag_alone_lower68", "lag_alone_upper68")
    lag, lower, upper = np.log10([[row[key] for row in rows] for key in keys])
    design = np.array([[1, row["x"] - found.pivot] for row in rows])

    def variance(scatter: float) -> np.ndarray:
        return scatter**2 + ((upper - lower) / 2) ** 2

    def cost(point: np.ndarray) -> float:
        total = variance(point[2])
        return ((lag - design @ point[:2]) ** 2 / total + np.log(total)).sum() / 2

    best = minimize(cost, [lag.mean(), 0.5, 0.2]).x
    errors = np.sqrt(np.linalg.inv(design.T / variance(best[2]) @ design).diagonal())
    return {"detected": len(rows), "line": best[:2], "line_errors": errors}


def measure(regime: str, seed: int, echoes: bool) -> dict[str, Any]:
    options = REGIMES[regime] | ({} if echoes else {"echoing": 0})
    survey = pb.simulate_survey(100, SHAPES[seed % len(SHAPES)], seed=seed, **options)
    truth = survey.population
    with tempfile.TemporaryDirectory() as folder:
        table = survey.save(folder)
        given = {"against": "log_luminosity", "pivot": truth.pivot, "jobs": 1, "quiet": True}
        found = pb.relation(table, mismatches=0, **given)
        # Mismatched pairs change no interval, and can only take a verdict away.
        if found.established and not echoes:
            found = pb.relation(table, **given)
    row = {
        "ln_b": found.ln_bayes_factor,
        "mismatched": found.mismatched,
        "established": found.established,
        "converged": found.diagnostics.converged,
        "warnings": [notice.code for notice in found.warnings],
        "verdict": found.warnings[0].message if not found.established else "",
        "truth": [truth.intercept, truth.slope],
    }
    for name in (*PARAMETERS, "responsivity"):
        interval, true = getattr(found, name), getattr(truth, name)
        row[f"{name}_held"] = interval.lower95 < true < interval.upper95
        row[f"{name}_bias"] = interval.median - true
        row[f"{name}_sigma"] = (interval.upper68 - interval.lower68) / 2
    return row | through_detections(found)


def real_campaigns(folder: Path, jobs: int | None) -> None:
    """Fit the observed lags against the published ones: the slope should be 1."""
    data = data_folder()
    published = list(csv.DictReader((data / "published_lags.csv").read_text("utf-8").splitlines()))
    rows = [
        f"{row['name']},{data / row['continuum']},{data / row['line']},"
        f"{row['from']} {row['to']},0,{np.log10(float(row['lag']))}"
        for row in published
    ]
    header = "name,continuum,line,time_range,redshift,log_published"
    folder.mkdir(parents=True, exist_ok=True)
    (table := folder / "published.csv").write_text("\n".join([header, *rows]), "utf-8")
    found = pb.relation(table, against="log_published", pivot=1.5, jobs=jobs, quiet=True)
    held = sum(
        row["lag_alone_lower95"] < 10 ** row["x"] < row["lag_alone_upper95"]
        for row in found.objects
    )
    print(f"{found}\n{held} of {len(rows)} published lags are in their scan's 95% interval.")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--count", type=int, default=20, help="surveys a regime (default: 20)")
    options.add_argument("--empty", type=int, default=10, help="and with no echoes (default: 10)")
    options.add_argument("--regimes", nargs="+", choices=REGIMES, default=list(REGIMES))
    options.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options.add_argument("--real", action="store_true", help="fit the published campaigns instead")
    given = options.parse_args()
    if given.real:
        return real_campaigns(given.out, given.jobs)
    cases = [
        {
            "regime": regime,
            "seed": given.first_seed + 100 * place + 1000 * empty + n,
            "echoes": not empty,
        }
        for empty, count in enumerate((given.count, given.empty))
        for n in range(count)
        for place, regime in enumerate(REGIMES)
        if regime in given.regimes
    ]
    rows = resumable(measure, cases, given.out / "surveys.jsonl", given.jobs)

    def of_relations(regime: str) -> list[Any]:
        own = where(rows, regime=regime, echoes=True)
        cells = [
            f"{sum(row[f'{name}_held'] for row in own)}; {mean(own, f'{name}_bias'):+.3f}; "
            f"{mean(own, f'{name}_sigma'):.3f}"
            for name in PARAMETERS
        ]
        counts = [sum(row["ln_b"] >= DECISIVE for row in own), sum(row["converged"] for row in own)]
        return [regime, len(own), *cells, *counts]

    def of_detections(regime: str) -> list[Any]:
        every = where(rows, regime=regime, echoes=True)
        own = [row for row in every if row["line"]]
        off = np.reshape([np.subtract(row["line"], row["truth"]) for row in own], (-1, 2))
        errors = np.reshape([row["line_errors"] for row in own], (-1, 2))
        cells = [
            f"{(abs(one) < 1.96 * error).sum()}; {one.mean():+.3f}; {error.mean():.3f}"
            if own
            else ""
            for one, error in zip(off.T, errors.T, strict=True)
        ]
        return [regime, f"{mean(every, 'detected'):.0f}", len(own), *cells]

    def of_empty(regime: str) -> list[Any]:
        own = where(rows, regime=regime, echoes=False)
        decisive = sum(row["ln_b"] >= DECISIVE for row in own)
        return [regime, len(own), decisive, sum(row["established"] for row in own)]

    if given.count:
        print("Each cell: in the 95% interval; mean bias; mean σ.\n")
        header = ["Survey", "Count", *PARAMETERS, "ln B over 3", "Converged"]
        print_table(header, map(of_relations, given.regimes))
        header = ["Detections alone", "Detected", "Surveys with five", *PARAMETERS[:2]]
        print_table(header, map(of_detections, given.regimes))
    if given.empty:
        header = ["No echoes", "Count", "ln B over 3", "Established"]
        print_table(header, map(of_empty, given.regimes))


if __name__ == "__main__":
    main()
