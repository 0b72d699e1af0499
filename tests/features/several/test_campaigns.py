import csv

import numpy as np
import pytest
from reference import quick_pair

import pixonbayes as pb
from pixonbayes.simulation.responses import normal

OPTIONS = {"lags": (0, 45), "step": 3, "sample": False, "quiet": True, "jobs": 1}


def test_disc_law_is_recovered_and_awkward_labels_stay_plain(tmp_path):
    wavelengths, lags = np.array([4000, 6000, 8000]), np.linspace(0, 45, 200)
    centres = 15 * ((wavelengths[1:] / 4000) ** (4 / 3) - 1)
    pairs = [quick_pair(shape=(lags, normal(lags, centre, 3))) for centre in centres]
    lines = {"=r": pairs[0][1], "../z": pairs[1][1]}
    results = pb.fit_many(pairs[0][0], lines, wavelengths=wavelengths, **OPTIONS)
    assert results.disc_lag == pytest.approx(15, abs=1.5)
    assert pb.load(results.save(tmp_path / "run")).summary() == results.summary()
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    rows = list(csv.DictReader((tmp_path / "run" / "lags.csv").read_text().splitlines()))
    assert not rows[0]["name"].startswith("=")
    assert float(rows[1]["centroid_best_fit"]) == pytest.approx(centres[1], abs=2)


def test_seasons_are_fitted_apart():
    made = pb.simulate(span=1000, cadence=(2, 3), gap=130)
    results = pb.fit_many(made.continuum, [made.line], seasons=True, **OPTIONS)
    assert list(results) == ["season-01", "season-02", "season-03"]
    assert sum(len(fit.line.time) for fit in results.values()) == len(made.line)
    assert [fit.lag["half_response"].value for fit in results.values()] == pytest.approx(
        [20] * 3, abs=2
    )


def test_lines_of_one_name_get_distinct_labels():
    continuum, line = quick_pair()
    lines = [
        pb.LightCurve(line.time, line.flux, line.error, name=name) for name in ("a", "a", "a-2")
    ]
    assert list(pb.fit_many(continuum, lines, **OPTIONS)) == ["a", "a-2", "a-2-3"]


def test_wavelengths_must_match_the_lines():
    continuum, line = quick_pair()
    with pytest.raises(pb.InputError, match="Give 2"):
        pb.fit_many(continuum, [line], wavelengths=[5000])
