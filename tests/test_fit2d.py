import numpy as np
import pytest

import pixonbayes as pb

OPTIONS = {"lags": (0, 45), "step": 5, "quiet": True}


def simulate(geometry):
    return pb.simulate(geometry, span=150, cadence=(1.5, 3), snr=70, bins=6, seed=1)


@pytest.fixture(scope="module")
def inflow():
    made = simulate("inflow")
    error = made.line.error.copy()
    error[::7, 2] = -1
    flux = np.where(error < 0, 1e9, made.line.flux)
    return made, pb.fit2d(
        made.continuum, (made.line.time, made.line.velocity, flux, error), **OPTIONS
    )


def test_inflow_is_recovered_despite_masked_bins(inflow):
    made, result = inflow
    assert result.diagnostics.converged
    assert result.blue_minus_red.lower95 > 0
    response = made.psi.sum(axis=1)
    bright = response > response.max() / 3
    centroids = (made.psi @ made.lags / response)[bright]
    assert result.lag_by_velocity["median"][bright] == pytest.approx(centroids, abs=3)
    assert result.summary()["n_points"]["line"] == made.line.flux.size - len(made.line.time[::7])


def test_outflow_has_the_other_sign():
    made = simulate("outflow")
    assert pb.fit2d(made.continuum, made.line, sample=False, **OPTIONS).blue_minus_red.best_fit < -5


def test_sums_over_velocity_agree(inflow):
    made, result = inflow
    whole = result.between(-1e4, 1e4, level=0.95)
    assert whole.band.upper == pytest.approx(result.band(0.95).upper)
    assert result.between(-1e4, 0).best_fit + result.between(0, 1e4).best_fit == pytest.approx(
        result.best_fit
    )
    line = pb.fit(made.continuum, made.line.total(), **OPTIONS).lag["centroid"]
    assert line.lower95 < whole.centroid.median < line.upper95
    with pytest.raises(pb.InputError, match="No bin"):
        result.between(1e4, 2e4)


def test_saves_and_loads(inflow, tmp_path):
    result = inflow[1]
    loaded = pb.load(result.save(tmp_path))
    assert np.array_equal(loaded.map_error, result.map_error)
    assert loaded.to_arviz().posterior["psi_map"].dims == ("chain", "draw", "velocity", "lag")
    header = (tmp_path / "lag_by_velocity.csv").read_text().splitlines()[0]
    assert header == "velocity,response,median,lower68,upper68,lower95,upper95"
