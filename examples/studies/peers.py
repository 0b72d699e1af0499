"""JAVELIN, PIXON and MICA2 beside pixonbayes, on the same files. It builds none of them."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from benchmark import FILES, SIMULATED, write_cases
from harness import parser, print_table
from programs import fit_command, program, run

# JAVELIN's two usual stages, with its default chains: the continuum, then a top-hat response.
JAVELIN = """
import sys
from javelin.lcmodel import Cont_Model, Rmap_Model
from javelin.zylc import get_data
continuum = Cont_Model(get_data(["continuum.txt"]))
continuum.do_mcmc()
echo = Rmap_Model(get_data(["continuum.txt", "line.txt"]))
echo.do_mcmc(conthpd=continuum.hpd, laglimit=[[float(end) for end in sys.argv[1:]]])
"""


def time_javelin(python: Path, folder: Path, lags: tuple[float, float]) -> float:
    return run([python, "-I", "-c", JAVELIN, *lags], folder).seconds


def time_pixon(program: Path, folder: Path, lags: tuple[float, float], step: float) -> float:
    """The same model as our default, with the rest of PIXON's settings as it ships them."""
    settings = {
        "pixon_basis_type": 1, "pixon_uniform": "false", "drv_lc_model": 1,
        "fcont": "continuum.txt", "fline": "line.txt",
        "tau_range_low": lags[0], "tau_range_up": lags[1], "tau_interval": step,
        "fix_bg": "false", "bg": 0, "tol": 1e-6, "nfeval_max": 10000,
        "pixon_sub_factor": 1, "pixon_size_factor": 1, "max_pixon_size": 10, "sensitivity": 3,
    }  # fmt: skip
    (folder / "pixon.txt").write_text("".join(f"{k} = {v}\n" for k, v in settings.items()))
    return run([program, "pixon.txt"], folder).seconds


def time_mica2(program: Path, folder: Path, lags: tuple[float, float]) -> float:
    """Two Gaussians with the default 2,000 saves, and extra scatter on both curves."""
    blocks = [(folder / name).read_text() for name in ("continuum.txt", "line.txt")]
    counts = ":".join(str(block.count("\n")) for block in blocks)
    (folder / "data" / "curves.txt").write_text(f"# 1\n# {counts}\n" + "\n".join(blocks))
    settings = {
        "FileDir": "./", "DataFile": "data/curves.txt", "TypeTF": 0, "MaxNumberSaves": 2000,
        "FlagUniformVarParams": 0, "FlagUniformTranFuns": 0, "FlagLongtermTrend": 0,
        "LagLimitLow": lags[0], "LagLimitUpp": lags[1], "NumCompLow": 2, "NumCompUpp": 2,
        "FlagConSysErr": 1, "FlagLineSysErr": 1, "TypeLagPrior": 0,
    }  # fmt: skip
    (folder / "param" / "param").write_text("".join(f"{k} {v}\n" for k, v in settings.items()))
    return run([program, "param/param"], folder).seconds


def peers(root: Path, given: Namespace) -> None:
    """Run each other program once, and ours without figures, all in the same window."""
    if not (given.pixon or given.mica2 or given.javelin):
        return
    rows = []
    for name, (folder, lags, step) in write_cases(root).items():
        words = "fit", *FILES, "--lags", *lags, "--no-plots", "--seed"
        own = np.median([fit_command(folder, *words, seed)[0] for seed in range(given.repeats)])
        programs = {"PIXON": (partial(time_pixon, step=step), given.pixon)}
        if name != SIMULATED:
            programs |= {
                "MICA2": (time_mica2, given.mica2),
                "JAVELIN": (time_javelin, given.javelin),
            }
        for peer, (measure, path) in programs.items():
            if path:
                theirs = measure(path, folder, lags)
                rows.append([name, peer, f"{theirs:.0f}", f"{own:.1f}", f"{theirs / own:.1f}"])
    print_table(["data", "program", "its seconds", "pixonbayes", "ratio"], rows)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=5, help="seeds for each time (default: 5)")
    options.add_argument("--javelin", type=program, help="a Python with JAVELIN")
    options.add_argument("--pixon", type=program, help="the PIXON program")
    options.add_argument("--mica2", type=program, help="the MICA2 program")
    given = options.parse_args()
    peers(given.out.resolve() / "peers", given)


if __name__ == "__main__":
    main()
