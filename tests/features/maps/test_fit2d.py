from dataclasses import replace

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


def test_outflow_has_the_other_sign_and_tilt(inflow):
    made = simulate("outflow")
    outflow = pb.fit2d(made.continuum, made.line, sample=False, **OPTIONS)
    assert outflow.blue_minus_red.best_fit < -5
    falling, rising = (
        np.average(one.best["pixon_tilt"], weights=one.best["psi_map"].ravel())
        for one in (inflow[1], outflow)
    )
    assert falling < -0.3 < 0.3 < rising


@pytest.mark.parametrize("sharp", ["lag", "velocity"])
def test_pixons_narrow_only_across_a_ridge(sharp):
    lags, velocity = np.linspace(0, 30, 301), 100.0 * np.arange(15)
    spread = {"lag": 12.0, "velocity": 900.0} | {sharp: {"lag": 1.2, "velocity": 60.0}[sharp]}
    psi = np.exp(-0.5 * ((lags - 14) / spread["lag"]) ** 2)
    made = pb.simulate((lags, psi / (0.1 * psi.sum())), snr=1e4, span=150, seed=3)
    flux = np.outer(made.line.flux, np.exp(-0.5 * ((velocity - 700) / spread["velocity"]) ** 2))
    error = np.full(flux.shape, 0.01)
    spectra = made.line.time, velocity, np.random.default_rng(0).normal(flux, error), error
    options = {"lags": (0, 28), "step": 2, "optimiser": "newton", "sample": False, "quiet": True}
    best = pb.fit2d(made.continuum, spectra, **options).best
    pixels = {
        "lag": best["pixon_size_map"][7, 7] / 2,
        "velocity": best["pixon_velocity_size_map"][7, 7] / 100,
    }
    assert pixels.pop(sharp) < 0.6 * pixels.popitem()[1]


def test_sums_over_velocity_agree(inflow):
    made, result = inflow
    whole = result.between(-1e4, 1e4, level=0.95)
    assert whole.band.upper == pytest.approx(result.band(0.95).upper)
    assert result.between(-1e4, 0).best_fit + result.between(0, 1e4).best_fit == pytest.approx(
        result.best_fit
    )
    line = pb.fit(made.continuum, made.line.total(), **OPTIONS)
    centroid = line.lag["centroid"]
    assert centroid.lower95 < whole.centroid.median < centroid.upper95
    assert centroid.lower68 < result.summed_line_centroid.median < centroid.upper68
    assert result.ln_bayes_factor_echo > 3
    with pytest.raises(pb.InputError, match="No bin"):
        result.between(1e4, 2e4)


def test_saves_and_loads(inflow, tmp_path):
    result = inflow[1]
    loaded = pb.load(result.save(tmp_path))
    assert np.array_equal(loaded.map_error, result.map_error)
    assert loaded.summed_line_centroid == result.summed_line_centroid
    assert loaded.summary() == result.summary()
    assert loaded.to_arviz().posterior["psi_map"].dims == ("chain", "draw", "velocity", "lag")
    header = (tmp_path / "lag_by_velocity.csv").read_text().splitlines()[0]
    assert header == "velocity,response,median,lower68,upper68,lower95,upper95"


def test_a_map_far_from_its_summed_line_is_doubted(inflow):
    result = inflow[1]
    far = replace(result, summed_line_centroid=result.summed_line_centroid.scaled(0.4))
    assert "map-disagrees" in [one.code for one in far.warnings]
    assert "map-disagrees" not in [one.code for one in result.warnings]


def test_spectra_of_another_object_show_no_echo():
    other = pb.simulate(span=150, cadence=(1.5, 3), seed=7).continuum
    result = pb.fit2d(other, simulate("disc").line.rebin(2), max_steps=10, **OPTIONS)
    assert result.warnings[0].code == "no-echo"
