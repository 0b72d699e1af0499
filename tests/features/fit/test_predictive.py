import warnings
from dataclasses import replace

import numpy as np
import pytest
from reference import QUICK, SAVED, quick_pair
from scipy.stats import kstest

import pixonbayes as pb

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az

FORMAT_1 = SAVED / "format_1"
SHORT = QUICK | {"max_steps": 30, "optimiser": "newton"}


def test_the_density_is_that_of_the_predictions_and_fits_the_data(fitted):
    data = fitted.to_arviz()
    predicted, flux = data.posterior_predictive["line"].values, data.observed_data["line"].values
    assert predicted.shape == (*fitted.draws["lp"].shape, len(fitted.line.time))
    mean, spread = predicted.mean(axis=(0, 1)), predicted.std(axis=(0, 1))
    # Averaged over draws, the density is nearly normal, with the predictions' mean and spread.
    surprise = (flux - mean) / spread
    expected = -(surprise**2) / 2 - np.log(np.sqrt(2 * np.pi) * spread)
    found = np.log(np.exp(data.log_likelihood["line"].values).mean(axis=(0, 1)))
    assert np.abs(found - expected).mean() < 0.06
    assert kstest(surprise, "norm").pvalue > 0.01
    assert kstest((flux - np.roll(mean, 5)) / spread, "norm").pvalue < 0.01


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_documented_calls_work_and_prefer_the_better_model(fitted, tmp_path):
    plain = fitted.to_arviz()
    continuum, line = quick_pair()
    noisy = pb.LightCurve(line.time, line.flux, 5 * line.error)
    ranks = az.compare({"noisy": pb.fit(continuum, noisy, **SHORT).to_arviz(), "plain": plain})
    assert ranks.index[0] == "plain"
    assert az.loo(plain, pointwise=True).pareto_k.max() < 0.7
    plain.to_netcdf(tmp_path / "with-loo.nc")
    assert str(az.loo(az.from_netcdf(tmp_path / "with-loo.nc"))) == str(az.loo(plain))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("saved", [None, "map", "set/g"])
def test_the_predictive_checks_run_with_default_arguments(fitted, saved):
    from matplotlib import pyplot

    result = pb.load(FORMAT_1.with_name("format_2") / saved) if saved else fitted
    data = result.to_arviz().isel(draw=slice(0, None, 1 if saved else 4))
    if az.__version__.startswith("0."):
        # There, loo_pit always needs to be told its variable.
        found = az.loo_pit(data, y="line")
        az.plot_ppc(data, num_pp_samples=5)
    else:
        found = az.loo_pit(data)["line"].values
        az.plot_ppc_dist(data, num_samples=5)
    pyplot.close("all")
    assert kstest(found, "uniform").pvalue > 0.01
    assert kstest(found**4, "uniform").pvalue < 0.01
    assert np.array_equal(data.observed_data["continuum_flux"], result.continuum.flux)


def test_a_maps_masked_bins_count_in_neither_the_sum_nor_its_prediction():
    result = pb.load(FORMAT_1.with_name("format_2") / "map")
    error = result.spectra.error.copy()
    error[4, 1] = np.inf
    data = replace(result, spectra=replace(result.spectra, error=error)).to_arviz()
    flux, predicted = data.observed_data["line"].values, data.posterior_predictive["line"].values
    assert flux == pytest.approx(result.spectra.flux.sum(axis=1, where=np.isfinite(error)))
    spread = predicted[..., 4].std()
    assert abs(predicted[..., 4].mean() - flux[4]) < 3 * spread < result.spectra.flux[4, 1] / 2


def test_both_curves_stay_in_the_observed_data(fitted, tmp_path):
    stored = az.from_netcdf(fitted.save(tmp_path) / "posterior.nc")
    for data in (fitted.to_arviz(), fitted.to_arviz(pointwise=False), stored):
        for name in ("continuum_flux", "continuum_error", "continuum_time", "line_flux"):
            role, column = name.split("_")
            expected = getattr(getattr(fitted, role), column)
            assert np.array_equal(data.observed_data[name], expected)


def test_points_set_aside_are_left_out_and_a_saved_fit_gives_the_same(tmp_path):
    continuum, line = quick_pair()
    line = pb.LightCurve(line.time, line.flux + (np.arange(len(line)) == 30), line.error)
    result = pb.fit(continuum, line, robust=True, time_range=(0, 170), **SHORT)
    before, after = result.to_arviz(), pb.load(result.save(tmp_path)).to_arviz()
    assert set(range(len(result.line.time))) - set(after.log_likelihood["epoch"].values) == {30}
    assert np.array_equal(before.log_likelihood["line"], after.log_likelihood["line"])
    assert after.log_likelihood["line"].mean(["chain", "draw"]).min() > -3


def test_draws_of_another_model_are_refused(fitted):
    other = replace(fitted, draws={**fitted.draws, "noise": 1.1 * fitted.draws["noise"]})
    with pytest.raises(pb.InputError, match="another model"):
        other.to_arviz()
    assert not hasattr(other.to_arviz(pointwise=False), "log_likelihood")


@pytest.mark.parametrize("kind", ["fit", "map"])
def test_an_old_fit_gains_the_groups_when_sampled_again(kind):
    old = pb.load(FORMAT_1 / kind)
    assert not hasattr(old.to_arviz(), "log_likelihood")
    again = pb.sample(old, max_steps=10, quiet=True)
    assert np.isfinite(again.to_arviz().log_likelihood["line"]).all()
