"""Published campaigns, against their published lags."""

import csv

import numpy as np
import pytest

import pixonbayes as pb

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Arp151_2008_Hb", {}),
        ("Arp151_2008_Hb", {"lags": (-5, 45), "continuum_model": "pixon"}),
        ("NGC5548_1989_Hb", {}),
        ("Mrk335_2010_Hb", {}),
    ],
)
def test_published_lag(real_data, name, options):
    """A few of the campaigns in examples/studies/campaigns.py."""
    with (real_data / "published_lags.csv").open() as file:
        (row,) = (one for one in csv.DictReader(file) if one["name"] == name)
    span = (float(row["from"]), float(row["to"])) if row["from"] else None
    files = real_data / row["continuum"], real_data / row["line"]
    result = pb.fit(*files, time_range=span, quiet=True, **options)
    centroid = result.lag["centroid"]
    error = np.hypot(float(row["plus"]), (centroid.upper68 - centroid.lower68) / 2)
    assert centroid.median == pytest.approx(float(row["lag"]), abs=2 * error)
    assert error < 0.4 * centroid.median
    assert result.diagnostics.converged
    assert result.ln_bayes_factor_echo > 3


def test_mica2_mock(real_data):
    path = real_data / "mica2-mock" / "curves.txt"
    result = pb.fit(f"{path}@1", f"{path}@2", lags=(0, 80))
    assert result.lag["centroid"].median == pytest.approx(32.5, abs=1.5)


def test_rm160_runs_as_it_is_and_its_first_season_is_doubted(real_data):
    """Both curves fall through 2014, and the season's lag is far from that of all seven years."""
    files = real_data / "rm160" / "continuum.dat", real_data / "rm160" / "hb.dat"
    result = pb.fit(*files, time_range=(56600, 56900), max_steps=20, quiet=True)
    assert "trend-only" in {one.code for one in result.warnings if one.severity == "doubt"}


def test_mrk335s_cross_correlation_rests_on_its_trend(real_data):
    files = real_data / "mrk335" / "continuum.txt", real_data / "mrk335" / "hbeta.txt"
    (notice,) = pb.cross_correlate(*files, draws=200, quiet=True).warnings
    assert "--detrend 1" in notice.message


def test_brains_mock_summed_over_velocity_is_its_line(real_data):
    folder = real_data / "brains-mock"
    options = {"lags": (0, 12), "step": 0.5, "max_steps": 60, "quiet": True}
    line = pb.fit(folder / "continuum.txt", folder / "line.txt", prior="compact", **options)
    spectra = pb.fit2d(
        folder / "continuum.txt", folder / "spectra.txt", line_centre=4861, rebin=3, **options
    )
    # The two files have different flux units.
    unit = spectra.mean_spectrum.sum() / np.loadtxt(folder / "line.txt")[:, 1].mean()
    summed, band = spectra.map.sum(axis=0) / unit, line.band(0.95)

    def share_inside(psi):
        return np.mean((band.lower <= psi) & (psi <= band.upper))

    assert share_inside(summed) >= 0.95
    assert share_inside(summed[::-1]) < 0.6
