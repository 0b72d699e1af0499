import importlib
import sys

import numba
import numpy as np
import pytest

from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.compiled import compiled
from pixonbayes._runtime.workers import run_all

SOURCES = {
    "__init__": "",
    "tuning": "import numpy as np\nSHIFT, GAIN, TABLE = 1.0, 2.0, np.array([0.0, 3.0])\n",
    "prior": """
from typing import NamedTuple
from pixonbayes._runtime.compiled import inner
from kernels import tuning
from kernels.tuning import (
    SHIFT,
    TABLE,
)

class Pair(NamedTuple):
    x: float; y: float

@inner
def density(x, power=1):
    return tuning.GAIN * x**power + SHIFT + TABLE[1]
""",
    "figures": "from kernels.move import step\nWIDTH = 3.5\n",
    "move": """
from pixonbayes._runtime.compiled import compiled
from kernels.prior import density

@compiled
def step(pair):
    return density(pair.x)
""",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a small package afresh, and return its kernel's value and whether it was compiled."""
    (tmp_path / "kernels").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "kernels" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run():
        step = importlib.import_module("kernels.move").step
        importlib.import_module("kernels.figures")
        pair = sys.modules["kernels.prior"].Pair(5.0, 7.0)
        with numba.core.event.install_recorder("numba:compile") as compiling:
            value = step(pair)
        for name in [name for name in sys.modules if name.split(".")[0] == "kernels"]:
            del sys.modules[name]
        assert value == step.__wrapped__(pair)
        return value, bool(compiling.buffer)

    return run


def test_a_change_to_anything_in_the_machine_code_is_noticed(run, tmp_path):
    assert [run(), run()] == [(14, True), (14, False)]
    for name, old, new, expected in [
        ("tuning", "1.0", "4.0", (17, True)),
        ("tuning", "2.0", "1.0", (12, True)),
        ("tuning", "3.0", "0.5", (9.5, True)),
        ("prior", "+ SHIFT", "- SHIFT", (1.5, True)),
        ("prior", "power=1", "power=2", (21.5, True)),
        ("prior", "x: float; y: float", "y: float; x: float", (45.5, True)),
        ("figures", "3.5", "7.0", (45.5, False)),
    ]:
        path = tmp_path / "kernels" / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))
        assert run() == expected, new


def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path):
    run()
    for suffix, kept in (("nbi", 0), ("nbc", 0), ("nbc", 200)):
        (path,) = tmp_path.rglob(f"*.{suffix}")
        path.write_bytes(path.read_bytes()[:kept])
        assert [run(), run()] == [(14, True), (14, False)]


@pytest.mark.parametrize("refusing", ["os.replace", "tempfile.TemporaryFile"])
def test_a_cache_that_cannot_be_written_is_gone_without(run, tmp_path, monkeypatch, refusing):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(refusing, full)
    assert run() == (14, True)
    assert not list(tmp_path.rglob("*.nb*"))


def test_each_set_of_argument_types_gets_its_own_code():
    halved = compiled(lambda values: values[0] / 2)
    inputs = [np.array([3]), np.array([3.5]), np.arange(8.0)[5::2], (7, 1)]
    assert [halved(one) for one in inputs * 2] == [1.5, 1.75, 2.5, 3.5] * 2


@pytest.mark.parametrize(("quiet", "jobs"), [(False, 1), (True, 1), (False, 2)])
def test_a_call_says_once_that_it_is_compiling_unless_it_is_quiet(
    run, tmp_path, monkeypatch, capfd, quiet, jobs
):
    def task():
        from kernels.move import step
        from kernels.prior import Pair

        return step(Pair(5.0, 7.0)) + step(Pair(5, 7))

    @public_call
    def call(*, quiet):
        return [one for _, one in run_all([(0, task), (1, task)], 2, jobs)]

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    for said in (not quiet, False):
        assert call(quiet=quiet) == [28, 28]
        assert capfd.readouterr().err.count("Compiling") == said
        for name in [name for name in sys.modules if name.split(".")[0] == "kernels"]:
            del sys.modules[name]
