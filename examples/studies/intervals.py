"""Whether intervals, verdicts and warnings hold on simulations with the flaws of real campaigns.

Stop and rerun to resume. `--vary` changes a constant of the prior, as in `--vary skew=3`.
"""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from harness import (
    add_vary,
    doubts,
    judge,
    mean,
    parser,
    print_table,
    resumable,
    rms,
    sample_varied,
    where,
)
from regimes import BANDS, REGIMES, UNRELATED

import pixonbayes as pb
from pixonbayes._runtime.messages import SEVERITIES, Reporter
from pixonbayes.features.fit import stages
from pixonbayes.inference.settings import PRIORS, Settings
from pixonbayes.model.grid import lag_statistics
from pixonbayes.output.verdict import DECISIVE

# The defaults were settled on seeds below 1,000.
FIRST_SEED = 60_000
# The two designs of the unrelated pairs, with an echo and a drift.
ECHOES = {"one season": "drift", "six years": "six years"}
# Only the median centroid is wanted of the prior `compact`.
OTHER_STEPS = 50
PRIOR = PRIORS["gathered"]


def measure(regime: str, seed: int, vary: dict[str, float]) -> dict[str, Any]:
    made, options = (REGIMES | BANDS)[regime](seed)
    options |= {"seed": seed, "sample": False, "quiet": True}
    best = pb.fit(made.continuum, made.line, **options)
    result = sample_varied(best, PRIOR, vary)
    found = judge(result, made) | {"limit": result.summary()["width_is_upper_limit"]}
    if regime in BANDS:
        return found
    with stages.linear_algebra(made.continuum, made.line):
        problem = best._problem(replace(best.settings, prior="compact", max_steps=OTHER_STEPS))
        start = stages.warm_up([problem], [best.best])
        (chain,) = stages.draw_chains(problem, start, Reporter(quiet=True))
    other = lag_statistics(best.lags, chain.draws.psi)["centroid"]
    return found | {"compact_error": np.median(other) / made.centroid - 1}


def measure_verdict(design: str, echo: bool, seed: int, vary: dict[str, float]) -> dict[str, Any]:
    if echo or design in BANDS:
        made, options = (REGIMES | BANDS)[ECHOES.get(design, design)](seed)
        curves = [made.continuum, made.line]
    else:
        *curves, options = UNRELATED[design](seed)
    with stages.linear_algebra(*curves):
        posed = stages.pose(*curves, Settings.of(options | {"seed": seed}))
        best = stages.find_best(posed)
        problem = replace(best.problem, hyperparameters=replace(PRIOR, **vary))
        verdict = stages.weigh_both(problem, stages.warm_up([problem], [best.values]))
    return {"ln_b": verdict.ln_b, "ln_b_error": verdict.fields()["ln_bayes_factor_echo_error"]}


def seeds(regime: str, start: int, stop: int) -> range:
    first = FIRST_SEED + 1000 * list(REGIMES | BANDS).index(regime)
    return range(first + start, first + stop)


def print_coverage(groups: dict[str, list[dict[str, Any]]], errors: dict[str, str]) -> None:
    shares = {
        "converged": "converged",
        "centroid95": "centroid in 95%",
        "centroid68": "centroid in 68%",
        "band95": "Ψ in 95%",
        "width95": "width in 95%",
        "limit": "width given as a limit",
        "false_peak": "false peak",
    }
    print_table(
        ["regime", "fits", *shares.values(), *errors.values()],
        (
            [
                name,
                len(these),
                *(f"{mean(these, share):.0%}" for share in shares),
                *(f"{rms(these, error):.1%}" for error in errors),
            ]
            for name, these in groups.items()
        ),
    )


def print_warnings(rows: list[dict[str, Any]]) -> None:
    groups = {"any fit": rows}
    for code in sorted({code for row in rows for code in row["warnings"]}):
        groups[f"`{code}` ({SEVERITIES[code]})"] = [row for row in rows if code in row["warnings"]]
    print_table(
        ["warning", "fits that gave it", "centroid in 95%", "median error of the centroid"],
        (
            [
                name,
                len(these),
                f"{mean(these, 'centroid95'):.0%}",
                f"{np.median([abs(row['error']) for row in these]):.0%}",
            ]
            for name, these in groups.items()
        ),
    )


def verdict_row(label: str, found: list[dict[str, Any]]) -> list[Any]:
    ln_b = np.array([row["ln_b"] for row in found])
    near = [row["ln_b_error"] for row in found if abs(row["ln_b"] - DECISIVE) < 2]
    passed = (ln_b >= DECISIVE).sum()
    return [label, len(ln_b), passed, f"{np.median(ln_b):.1f}", f"{max(near, default=0):.2f}"]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=40, help="fits in each regime")
    options.add_argument("--pairs", type=int, default=100, help="verdicts of each kind")
    options.add_argument("--bands", action="store_true", help="study broad bands instead")
    given = add_vary(options, PRIOR).parse_args()
    vary, log = dict(given.vary), given.out / "intervals.jsonl"
    names = [one for one in BANDS if "no line" not in one] if given.bands else list(REGIMES)

    cases = [
        {"regime": regime, "seed": seed, "vary": vary}
        for regime in names
        for seed in seeds(regime, 0, given.seeds)
    ]
    rows = resumable(measure, sorted(cases, key=lambda case: case["seed"] % 1000), log, given.jobs)
    groups, errors = {name: where(rows, regime=name) for name in names}, {"error": "rms error"}

    def verdicts(design: str, echo: bool, among: range) -> list[dict[str, Any]]:
        cases = [{"design": design, "echo": echo, "seed": seed, "vary": vary} for seed in among]
        return resumable(measure_verdict, cases, log, given.jobs)

    if given.bands:
        print_coverage(groups, errors)
        found = {
            name: groups.get(name) or verdicts(name, False, seeds(name, 0, given.pairs // 2))
            for name in BANDS
        }
    else:
        steady = [row for row in rows if row["regime"] != "breathing"]
        groups |= {"all but breathing": steady}
        groups |= {"of those, with no doubt": [row for row in steady if not doubts(row)]}
        errors |= {"compact_error": "with `compact`", "iccf_error": "by cross-correlation"}
        print_coverage(groups, errors)
        print_warnings(rows)
        sys.stdout.flush()
        found = {}
        for design, regime in ECHOES.items():
            known = groups[regime][: given.pairs]
            found[f"{design}, unrelated"] = verdicts(design, False, seeds(regime, 0, given.pairs))
            rest = verdicts(design, True, seeds(regime, len(known), given.pairs))
            found[f"{design}, an echo with drift"] = known + rest
    header = ["curves", "pairs", "pairs that passed", "median ln B"]
    header += ["largest error of a ln B between 1 and 5"]
    print_table(header, map(verdict_row, found, found.values()))


if __name__ == "__main__":
    main()
