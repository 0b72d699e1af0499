"""Disks as clusters have them: without locks, and full."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from reference import SAVED

import pixonbayes as pb
from pixonbayes.cli import main

resource = pytest.importorskip("resource")
OLD_FIT = SAVED / "format_2" / "fit"
NO_LOCKS = "#include <errno.h>\nint flock(int file, int kind) { errno = ENOLCK; return -1; }\n"
SAVE_AND_LOAD = """
import sys, h5py, pixonbayes as pb
print(pb.load(pb.load(sys.argv[1]).save("run")).draws["psi"].shape)
h5py.File("run/posterior.nc", locking=True)
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
def test_a_disk_without_locks_takes_a_result_and_gives_it_back(tmp_path):
    (tmp_path / "no_locks.c").write_text(NO_LOCKS)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "a.so", "no_locks.c"], cwd=tmp_path, check=True)
    ended = subprocess.run(
        [sys.executable, "-c", SAVE_AND_LOAD, OLD_FIT],
        cwd=tmp_path,
        env=os.environ | {"LD_PRELOAD": str(tmp_path / "a.so"), "HDF5_USE_FILE_LOCKING": "TRUE"},
        capture_output=True,
        text=True,
    )
    assert ended.stdout.strip() == str(pb.load(OLD_FIT).draws["psi"].shape)
    # The control: HDF5 by itself cannot open the file.
    assert "unable to lock" in ended.stderr


@contextmanager
def room_for(size):
    """Make a write fail partway through any file of more than `size` bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "size"), [("fit", 100), ("fit", 9000), ("calibration", 3000)])
def test_a_disk_that_fills_gets_one_message_and_keeps_what_it_had(kind, size, tmp_path):
    result = pb.load(OLD_FIT.with_name(kind))
    before = {path: path.read_bytes() for path in result.save(tmp_path / "old").iterdir()}
    for name in ("old", "new"):
        with room_for(size), pytest.raises(pb.InputError, match="Free some space"):
            result.save(tmp_path / name, overwrite=True)
    assert set(tmp_path.rglob("*")) == {tmp_path / "old", *before}
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_command_whose_log_is_on_a_full_disk_ends_with_status_2(tmp_path, capsys, monkeypatch):
    with Path("/dev/full").open("w") as log, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", log)
        assert main(["simulate", "--span", "100", "--out", str(tmp_path)]) == 2
    assert capsys.readouterr().err.count("\n") == 1
