"""What the set shapes, the parts of Ψ and the test for a trough find, where the truth is known."""

from collections.abc import Callable
from typing import Any

import numpy as np
from harness import WINDOW, area, judge, mean, parser, print_table, resumable, rms, where
from regimes import DRIFT, response

import pixonbayes as pb

FIRST_SEED = 70_000
LAGS = np.linspace(*WINDOW, 1201)
DENSE = {"span": 250, "cadence": (1.0, 2.0), "snr": 100}
# Where a verdict is all that is wanted, the chains are cut at this many steps.
STEPS = 40


def bell(centre: float, width: float) -> np.ndarray:
    psi = np.exp(-(((LAGS - centre) / width) ** 2) / 2)
    return psi / area(LAGS, psi)


def two_parts(rng: np.random.Generator, sign: float) -> tuple[np.ndarray, float]:
    """Return a peak, with a second one or a trough 15 to 30 d later; and the lag between them."""
    first, apart, size = rng.uniform(6, 18), rng.uniform(15, 30), rng.uniform(0.25, 0.5)
    early, late = (
        bell(first, rng.uniform(1.5, 3)),
        bell(first + apart, rng.uniform(1.5, 3) * (2 - sign)),
    )
    psi = (1 - size) * early + size * late if sign > 0 else early - size * late
    return psi, first + apart / 2


def tailed(rng: np.random.Generator, side: int) -> np.ndarray:
    """Return a peak with 10 to 25% of the response in an exponential tail, on one side of it."""
    peak = rng.uniform(10, 22) if side > 0 else rng.uniform(28, 42)
    beyond, share = side * (LAGS - peak), rng.uniform(0.1, 0.25)
    tail = np.exp(-np.abs(beyond) / rng.uniform(6, 12)) * (beyond > 0) * (0.95 * WINDOW[1] > LAGS)
    return (1 - share) * bell(peak, rng.uniform(1.5, 3)) + share * tail / area(LAGS, tail)


def observed(psi: np.ndarray, seed: int, drift: float = DRIFT) -> Any:
    return pb.simulate((LAGS, psi), seed=seed, drift=drift, **DENSE)


def verdict(made: Any, seed: int) -> Any:
    shapes = ["gaussian", "gamma", "two-gaussians"]
    options = {"lags": WINDOW, "step": 2, "max_steps": STEPS, "seed": seed, "jobs": 1}
    return pb.compare_shapes(made.continuum, made.line, shapes=shapes, quiet=True, **options)


def two_peaks(seed: int) -> dict[str, Any]:
    psi, between = two_parts(np.random.default_rng([seed, 1]), 1)
    found = verdict(observed(psi, seed), seed)
    share = found.fits["free"].split(between)[1].share
    held = share.lower95 <= area(LAGS, psi * (between < LAGS)) <= share.upper95
    return {"claimed": "second peak" in found.verdict, "held": held, "verdict": found.verdict}


def one_peak(seed: int) -> dict[str, Any]:
    """Half have a faint tail, early or late. The rest are of five families, mostly skewed."""
    rng = np.random.default_rng([seed, 2])
    plain = np.interp(LAGS, *response(rng, rng.uniform(8, 30), WINDOW[1]))
    found = verdict(observed(plain if seed % 2 else tailed(rng, seed % 4 - 1), seed), seed)
    return {"claimed": "second peak" in found.verdict, "verdict": found.verdict}


def trough(seed: int) -> dict[str, Any]:
    """The simulator makes no negative response, so this line is the difference of two echoes."""
    psi, _ = two_parts(np.random.default_rng([seed, 3]), -1)
    whole = observed(np.maximum(psi, 0), seed)
    cut = pb.simulate((LAGS, np.maximum(-psi, 0)), seed=seed, **DENSE | {"snr": 1e6})
    flux = whole.line.flux - cut.line.flux
    line = pb.LightCurve(whole.line.time, flux, whole.line.error)
    result = pb.fit(whole.continuum, line, lags=WINDOW, max_steps=STEPS, seed=seed, quiet=True)
    return {"claimed": any(one.code == "negative-response" for one in result.warnings)}


def tail(side: int) -> Callable[[int], dict[str, Any]]:
    def measure(seed: int) -> dict[str, Any]:
        made = observed(tailed(np.random.default_rng([seed, 4]), side), seed, drift=0)
        return judge(pb.fit(made.continuum, made.line, lags=WINDOW, seed=seed, quiet=True), made)

    return measure


def quasar(related: bool) -> Callable[[int], dict[str, Any]]:
    """Five half-year seasons: a weekly continuum and a monthly line, with errors of 1% and 10%."""

    def measure(seed: int) -> dict[str, Any]:
        rng, days = np.random.default_rng([seed, 5]), np.arange(-1001, 1700)
        kept, lag = np.exp(-1 / 200), rng.uniform(0, 1000)
        walks = rng.standard_normal((len(days), 2))
        for day in range(1, len(days)):
            walks[day] = kept * walks[day - 1] + np.sqrt(1 - kept**2) * walks[day]
        curves = []
        for cadence, error, delay, walk in ((7, 0.01, 0, 0), (30, 0.1, lag, int(not related))):
            time = np.add.outer(365.0 * np.arange(5), np.arange(0, 181, cadence)).ravel()
            time = time + rng.uniform(0, 3, len(time))
            flux = 10 + np.interp(time - delay, days, walks[:, walk])
            curves.append((time, rng.normal(flux, error), np.full(len(time), error)))
        options = {"lags": (0, 1000), "max_steps": STEPS, "seed": seed, "quiet": True}
        result = pb.fit(*curves, shape="delay", **options)
        off = abs(result.lag["centroid"].median - lag) > 30
        return {"claimed": result.ln_bayes_factor_echo >= np.log(10), "off": off}

    return measure


KINDS = {
    "two peaks": two_peaks,
    "one peak": one_peak,
    "trough": trough,
    "late tail": tail(1),
    "early tail": tail(-1),
    "delayed quasar": quasar(True),
    "unrelated quasar": quasar(False),
}


def measure(kind: str, seed: int) -> dict[str, Any]:
    return KINDS[kind](seed)


def summary(kind: str, rows: list[dict[str, Any]]) -> str:
    if "tail" in kind:
        held = (
            f"centroid in 95%: {mean(rows, 'centroid95'):.0%}; Ψ in 95%: {mean(rows, 'band95'):.0%}"
        )
        return f"{held}; rms error {rms(rows, 'error'):.1%}; mean bias {mean(rows, 'bias'):.1f}σ"
    claimed = where(rows, claimed=True)
    words = f"claimed in {len(claimed)}"
    words += f"; share in 95%: {mean(rows, 'held'):.0%}" if "held" in rows[0] else ""
    if "delayed" in kind:
        words += f"; {len(where(claimed, off=True))} of those over 30 d off"
    return words


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=40, help="simulations of each kind")
    options.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS), metavar="KIND")
    given = options.parse_args()
    cases = [
        {"kind": one, "seed": FIRST_SEED + k} for k in range(given.seeds) for one in given.kinds
    ]
    rows = resumable(measure, cases, given.out / "shapes.jsonl", given.jobs)
    found = {kind: where(rows, kind=kind) for kind in given.kinds}
    print_table(["truth", "fits", "found"], ([k, len(v), summary(k, v)] for k, v in found.items()))


if __name__ == "__main__":
    main()
