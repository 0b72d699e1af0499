import re
from dataclasses import replace

import numpy as np
import pytest
from reference import QUICK, SAVED, quick_pair

import pixonbayes as pb


def test_lags_are_computed_draw_by_draw(fitted):
    weights = fitted.draws["psi"] * np.r_[0.5, np.ones(len(fitted.lags) - 2), 0.5]
    centroids = weights @ fitted.lags / weights.sum(axis=-1)
    assert fitted.lag["centroid"].upper95 == pytest.approx(np.quantile(centroids, 0.975))
    assert fitted.response.median == pytest.approx(np.median(3 * weights.sum(axis=-1)))


def test_band_holds_its_share_of_the_draws(fitted):
    lower, upper = fitted.band(0.8)
    inside = (fitted.draws["psi"] >= lower) & (fitted.draws["psi"] <= upper)
    # Far from the response many draws are exactly zero, and tie with the bound.
    assert inside[..., lower > 0].mean() == pytest.approx(0.8, abs=0.01)
    with pytest.raises(pb.InputError, match="fraction"):
        fitted.band(95)


def test_rest_frame_and_virial_product(fitted):
    rest = fitted.rest_frame_lag["centroid"]
    assert rest.lower68 == pytest.approx(fitted.lag["centroid"].lower68 / 1.5)
    product = fitted.virial_product
    assert product.median == pytest.approx(1.9518e5 * rest.median * 2**2, rel=0.01)
    lag_error = (rest.upper68 - rest.lower68) / 2 / rest.median
    error = (product.upper68 - product.lower68) / 2 / product.median
    assert error == pytest.approx(np.hypot(lag_error, 0.1), rel=0.1)


def test_virial_product_says_when_it_had_no_redshift(fitted):
    assert "z = 0" not in str(fitted)
    assert "z = 0" in str(replace(fitted, settings=replace(fitted.settings, redshift=None)))


def test_reported_parts_add_up_to_the_line_model(fitted):
    """Ψ, the background and the continuum are in units that need no further factor."""
    continuum, line = fitted.continuum, fitted.line
    lagged = np.interp(line.time[:, None] - fitted.lags, continuum.model_time, continuum.model)
    product = lagged * fitted.best_fit
    echo = 3 * (product[:, 1:] + product[:, :-1]).sum(axis=1) / 2
    smooth, drift = (np.interp(line.time, line.model_time, one) for one in (line.model, line.drift))
    assert smooth - drift == pytest.approx(echo + fitted.best["background"][0])
    # The epochs of one cell share a value of the drift, which is drawn as a line between cells.
    assert line.predicted == pytest.approx(smooth, abs=0.3 * line.error.min())
    variance = line.error**2 + fitted.best["line_scatter"] ** 2
    assert fitted.chi2 == pytest.approx(((line.flux - line.predicted) ** 2 / variance).sum())


def test_reconstructed_bands_follow_the_data_and_widen_away_from_them(fitted):
    for curve in (fitted.continuum, fitted.line):
        median = np.interp(curve.time, curve.model_time, curve.bands["median"])
        assert np.std((curve.flux - median) / curve.total_error) < 1.3
    width = fitted.continuum.bands["upper95"] - fitted.continuum.bands["lower95"]
    assert width[0] > 3 * np.median(width)


def test_arviz_gets_named_variables(fitted):
    posterior = fitted.to_arviz().posterior
    assert posterior["psi"].dims == ("chain", "draw", "lag")
    assert np.array_equal(posterior["lag"], fitted.lags)
    assert np.array_equal(posterior["xi_s"], fitted.draws["xi_s"])


def test_results_are_immutable(fitted):
    with pytest.raises(AttributeError):
        fitted.lags = None
    with pytest.raises(ValueError, match="read-only"):
        fitted.best_fit[0] = 1


def test_printed_table_has_the_interval(fitted):
    row = next(line for line in str(fitted).splitlines() if line.startswith("Centroid"))
    median, above, below, low, high = map(float, re.findall(r"[\d.]+", row))
    bounds = [median, median - below, median + above, low, high]
    assert bounds == pytest.approx(list(fitted.lag["centroid"].as_dict().values())[1:], abs=0.051)


def test_a_best_fit_says_how_to_get_bands():
    with pytest.raises(pb.InputError, match=r"pixonbayes\.sample"):
        pb.fit(*quick_pair(), sample=False, **QUICK).band(0.95)


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("fit", pb.Result, "<Result simulated line: centroid "),
        ("map", pb.MapResult, "warnings: not-converged"),
        ("set", pb.ResultSet, "<ResultSet of 1 centroids: r "),
        ("comparison", pb.Comparison, "weights triangle 1.00; ln B 2.5"),
    ],
)
def test_each_kind_is_exported_and_has_a_short_repr(name, kind, words):
    result = pb.load(SAVED / "format_1" / name)
    assert type(result) is kind
    assert words in repr(result)
    assert len(repr(result)) < 200


def test_best_is_still_a_mapping_of_what_applies(fitted):
    best = dict(fitted.best)
    assert best["tau_d"] is fitted.best.tau_d
    assert len(best) == len(fitted.best)
    assert "psi_map" not in fitted.best
    assert fitted.best.get("keys") is None
