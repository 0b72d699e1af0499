"""How many wild points `--robust` finds, and how many good ones it takes for wild.

In both curves, 3% of the points are moved by ten errors, up or down. A real campaign's own
outliers, which are found with no point moved, count as neither wild nor good.
"""

from functools import partial
from typing import Any

import numpy as np
from harness import FIRST_SEASON, parser, print_table, real_pair, resumable, where
from regimes import REGIMES

import pixonbayes as pb

SHARE, SIZE = 0.03, 10
SIMULATED = {
    "Seyfert season, S/N 60": REGIMES["drift"],
    "The same, S/N 100": partial(REGIMES["drift"], snr=100),
    "Continuum bands": REGIMES["continuum bands"],
    "Quasar, six years": REGIMES["six years"],
}
REAL = {"Arp 151": ("arp151", {"lags": (0, 15)}), "NGC 5548, 1989": ("ngc5548", FIRST_SEASON)}
ROLES = ("continuum", "line")


def campaign(name: str, seed: int) -> tuple[list[pb.LightCurve], dict[str, Any]]:
    if name in SIMULATED:
        made, options = SIMULATED[name](seed)
        return [made.continuum, made.line], options
    folder, options = REAL[name]
    span = options.get("time_range", (-np.inf, np.inf))
    return [pb.read_light_curve(path).between(*span) for path in real_pair(folder)], options


def set_aside(curves: list[pb.LightCurve], options: dict[str, Any]) -> list[np.ndarray]:
    result = pb.fit(*curves, robust=True, sample=False, quiet=True, **options)
    return [result.continuum.outlier, result.line.outlier]


def own_outliers(name: str) -> list[np.ndarray]:
    return set_aside(*campaign(name, 0))


def measure(name: str, seed: int, share: float) -> dict[str, Any]:
    (curves, options), rng = campaign(name, seed), np.random.default_rng([seed, 22])
    own = own_outliers(name) if name in REAL else [np.zeros(len(one), bool) for one in curves]
    spoilt, kinds = [], []
    for curve, known in zip(curves, own, strict=True):
        chosen = rng.choice(np.flatnonzero(~known), round(share * len(curve)), replace=False)
        wild = np.isin(np.arange(len(curve)), chosen)
        flux = curve.flux + SIZE * curve.error * wild * rng.choice([-1, 1], len(curve))
        spoilt.append(pb.LightCurve(curve.time, flux, curve.error))
        # A curve sorts the epochs that share a time by their flux.
        order = np.lexsort((curve.error, flux, curve.time))
        assert np.array_equal(spoilt[-1].flux, flux[order])
        kinds.append((wild[order], ~(wild | known)[order]))
    return {
        role: [(found & wild).sum(), wild.sum(), (found & good).sum(), good.sum()]
        for role, found, (wild, good) in zip(ROLES, set_aside(spoilt, options), kinds, strict=True)
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=30, help="fits of each campaign")
    options.add_argument("--first", type=int, default=412_000, help="the first seed")
    arguments = options.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    cases = [{"name": n, "seed": s, "share": SHARE} for n in SIMULATED | REAL for s in seeds]
    cases += [{"name": "Seyfert season, S/N 60", "seed": seed, "share": 0} for seed in seeds]
    rows = resumable(measure, cases, arguments.out / "outliers.jsonl", arguments.jobs)

    def cells(name: str, role: str) -> list[str]:
        found, wild, false, good = np.sum([r[role] for r in where(rows, name=name, share=SHARE)], 0)
        return [f"{found / wild:.0%} of {wild}", f"{false / good:.2%}"]

    counts = ("outliers found", "good points lost")
    print_table(
        ["Campaign", *(f"{role.title()}: {count}" for role in ROLES for count in counts)],
        ([name, *cells(name, "continuum"), *cells(name, "line")] for name in SIMULATED | REAL),
    )
    clean = [row[role][2] > 0 for row in where(rows, share=0) for role in ROLES]
    print(f"With none moved, {sum(clean)} of {len(clean)} simulated curves lose a point.")
    for name in REAL:
        print(name, "has {} and {} outliers of its own.".format(*map(np.sum, own_outliers(name))))


if __name__ == "__main__":
    main()
