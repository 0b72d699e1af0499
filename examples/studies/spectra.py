"""From raw spectra to a lag: whether the curves, the width and the lag hold the truth.

With PIXONBAYES_DATA set, it also measures six real spectra of MCG+08-11-011.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
from harness import data_folder, mean, parser, print_table, resumable, where

import pixonbayes as pb

REDSHIFT, DISPERSION, RESOLUTION = 0.03, 1300, 471
CAMPAIGNS: dict[str, dict[str, Any]] = {
    "cloud, seeing and shifts": {},
    "and slit losses of 3%, one exposure a night": {"slit_loss": 0.03},
    "and slit losses of 3%, three exposures": {"slit_loss": 0.03, "repeats": 3},
    "faint [O III], calibrated to 3%": {"pixel_snr": 8, "oiii": 12, "cloud": 0.04},
    "faint [O III], under cloud": {"pixel_snr": 8, "oiii": 12},
}


def misfit(curve: Any, truth: np.ndarray) -> float:
    """Return the reduced χ² about the truth, whose overall scale is free."""
    left = np.linalg.lstsq((truth / curve.error)[:, None], curve.flux / curve.error, None)[1]
    return left[0] / (len(truth) - 1)


def measure(campaign: str, seed: int, with_fit: bool) -> dict[str, Any]:
    lag = np.random.default_rng(seed).uniform(6, 20)
    shape = ("gaussian", "tail")[seed % 2]
    made = pb.simulate_spectra(shape, lag=lag, seed=seed, **CAMPAIGNS[campaign])
    found = pb.extract(
        made.spectra, redshift=REDSHIFT, scale_to="oiii", resolution=RESOLUTION, quiet=True
    )
    nearest = np.abs(made.spectra[0] - found.time[:, None]).argmin(axis=1)
    width = found.line_widths["rms_dispersion"]
    row = {
        "continuum": misfit(found.continuum, made.continuum[nearest]),
        "line": misfit(found.line, made.line[nearest]),
        "width": bool(np.isfinite(width.value) and width.lower95 < DISPERSION < width.upper95),
        "set_aside": len(found.set_aside) / len(made.line),
    }
    if with_fit:
        centroid = pb.fit(found.continuum, found.line, quiet=True).lag["centroid"]
        row["lag"] = bool(centroid.lower95 < made.echo.centroid < centroid.upper95)
    return row


def real_spectra(out: Path) -> None:
    files = sorted((data_folder() / "mcg08-spectra").glob("*.txt"))
    rows = [f'"{one}" 2014-{one.name[2:4]}-{one.name[4:6]}' for one in files]
    (out / "mcg08.txt").write_text("\n".join(rows))
    found = pb.extract(out / "mcg08.txt", redshift=0.0205, scale_to="oiii", quiet=True).exposures
    columns = found["labels"], found["scale"], found["line"] / found["line"].mean() - 1
    print_table(
        ["MCG+08-11-011", "scale", "Hβ, from the mean"],
        ([Path(a).name, f"{b:.2f}", f"{c:+.1%}"] for a, b, c in zip(*columns, strict=True)),
    )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--count", type=int, default=40, help="of each kind (default: 40)")
    options.add_argument("--fitted", type=int, default=2, help="kinds with lags (default: 2)")
    given = options.parse_args()
    cases = [
        {"campaign": name, "seed": 100 + seed, "with_fit": number < given.fitted}
        for number, name in enumerate(CAMPAIGNS)
        for seed in range(given.count)
    ]
    rows, table = resumable(measure, cases, given.out / "spectra.jsonl", given.jobs), []
    for name in CAMPAIGNS:
        own = where(rows, campaign=name)
        misfits = (f"{mean(own, curve):.2f}" for curve in ("continuum", "line"))
        held = (f"{mean(own, one):.0%}" if one in own[0] else "" for one in ("width", "lag"))
        table.append([name, *misfits, f"{mean(own, 'set_aside'):.1%}", *held])
    print_table(["", "χ², continuum", "χ², Hβ", "set aside", "width holds", "lag holds"], table)
    if "PIXONBAYES_DATA" in os.environ:
        real_spectra(given.out)


if __name__ == "__main__":
    main()
