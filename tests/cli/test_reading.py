"""Every command and call reads an archive's file, and says what it read."""

import json

import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.cli import main

QUICK = ["--lags", "0", "20", "--step", "2", "--no-sample", "--start-size", "8", "--no-plots"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A ZTF continuum in HJD with two flagged rows, and its echo after 8 days in MJD."""
    monkeypatch.chdir(tmp_path)
    day = np.arange(0.0, 120, 3)
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 40))
    driver, echo = [1 + 0.2 * np.sin(t / 9) + 0.1 * np.sin(t / 4) for t in (day, day - 8)] + noise

    def save(name, header, *columns):
        np.savetxt(name, np.transpose(columns), "%.10g", ",", header=header, comments="")

    error, flags = np.full(40, 0.01), np.isin(day, [30, 60])
    save(
        "ztf.csv",
        "hjd,mag,magerr,catflags",
        day + 2459000.5,
        16 - 2.5 * np.log10(driver),
        error,
        flags,
    )
    save("line.csv", "mjd,flux,error", day + 59000, echo, error)
    long = np.tile([day + 59000, echo, error], 2)
    save("spectra.csv", "mjd,flux,error,velocity", *long, np.repeat([-500, 500], 40))
    (tmp_path / "objects.csv").write_text("name,continuum,line\na,ztf.csv,line.csv\n")
    (tmp_path / "param").write_text("fcont = ztf.csv\nfline = line.csv\n")


COMMANDS = pytest.mark.parametrize(
    ("command", "folder"),
    [
        ("fit ztf.csv line.csv", "."),
        ("fit ztf.csv line.csv line.csv --jobs 1", "line"),
        ("fit2d ztf.csv spectra.csv", "."),
        ("compare ztf.csv line.csv --bases triangle --jobs 1", "triangle"),
        ("batch objects.csv --jobs 1", "a"),
        ("from-pixon param --continuum-model drw", "."),
    ],
)


@COMMANDS
def test_commands(tmp_path, capsys, command, folder):
    assert (
        main([*command.split(), *QUICK, "--format", "ztf", "--keep-flagged", "--out", "out"]) == 0
    )
    printed, progress = capsys.readouterr()
    assert "ztf columns hjd, mag, magerr, as magnitudes; kept 40 of 40 rows" in printed
    assert (printed + progress).count("ztf columns") == 1
    assert "columns mjd, flux, error, as flux" in printed
    summary = json.loads((tmp_path / "out" / folder / "summary.json").read_text())
    assert summary["reading"]["continuum"]["read_as"] == "magnitudes"
    assert summary["lag"]["centroid"]["best_fit"] == pytest.approx(8, abs=1.5)


@COMMANDS
def test_every_command_bins_and_says_so(tmp_path, capsys, command, folder):
    assert main([*command.split(), *QUICK, "--bin", "4", "--out", "out"]) == 0
    assert "epochs-binned" in "".join(capsys.readouterr())
    result = pb.load(tmp_path / "out" / folder)
    assert (result.settings.bin, len(result.line.time)) == (4, 30)
    assert result.lag["centroid"].value == pytest.approx(8, abs=1.5)


@pytest.mark.parametrize(
    ("heading", "stretch", "expected"),
    [("HJD", 1, {"times-shifted"}), ("time", 1, {"origin-assumed"}), ("time", 10, set())],
)
def test_half_a_day_is_mended_or_doubted_where_it_matters(heading, stretch, expected):
    day, echo, error = np.loadtxt("line.csv", delimiter=",", skiprows=1).T
    driver = pb.read_light_curve("ztf.csv")
    continuum = {"MJD": 59000 + stretch * (driver.time - 2459000.5), "flux": driver.flux}
    line = {heading: 59000.5 + stretch * (day - 59000), "flux": echo, "error": error}
    grid = {"lags": (0, 20 * stretch), "step": 2 * stretch, "start_size": 8 * stretch}
    result = pb.fit(continuum | {"error": driver.error}, line, sample=False, quiet=True, **grid)
    assert {one.code for one in result.warnings} & {"times-shifted", "origin-assumed"} == expected
    assert result.line.time[0] == (59000 if heading == "HJD" else 59000.5)


@pytest.mark.parametrize("call", [pb.fit, pb.fit2d, pb.fit_many, pb.compare_bases])
def test_calls_take_the_format(call):
    with pytest.raises(pb.InputError, match=r"ztf\.csv is not in the format atlas"):
        call("ztf.csv", "spectra.csv" if call is pb.fit2d else "line.csv", format="atlas")


def test_the_reading_is_saved_and_loaded(tmp_path):
    quick = {"lags": (0, 20), "step": 2, "start_size": 8, "sample": False, "quiet": True}
    result = pb.load(pb.fit("ztf.csv", "line.csv", **quick).save(tmp_path / "out"))
    assert "kept 38 of 40 rows" in str(result)
    assert pb.fit("ztf.csv", "line.csv", keep_flagged=True, **quick).continuum.reading.kept == 40


def test_a_batchs_row_may_set_them(tmp_path):
    rows = [
        "name,continuum,line,format,keep_flagged",
        "a,ztf.csv,line.csv,ztf,yes",
        "b,ztf.csv,line.csv,gaia,",
    ]
    (tmp_path / "objects.csv").write_text("\n".join(rows))
    first, second = pb.batch(
        "objects.csv", out="out", jobs=1, lags=(0, 20), step=2, start_size=8, sample=False
    )
    assert "kept 40 of 40" in first["continuum_read"]
    assert "not in the format gaia" in second["error"]


def test_a_file_for_each_telescope_may_have_its_own_origin_of_time():
    found = pb.calibrate("ztf.csv", "line.csv", format="ztf", keep_flagged=True, quiet=True)
    assert (len(found.curve), np.ptp(found.curve.time)) == (80, 117)
