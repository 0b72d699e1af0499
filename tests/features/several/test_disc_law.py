from dataclasses import replace

import numpy as np
import pytest
from reference import SAVED

import pixonbayes as pb
from pixonbayes.features.several.disc_law import DiscLaw

RATIO = np.array([0.7, 1.4, 1.8, 2.3])
# A shared error, as the continuum leaves, is larger than each band's own.
COVARIANCE = 0.3**2 + 0.05**2 * np.eye(4)


def fitted(lags, ratio=RATIO):
    draws = np.random.default_rng(0).multivariate_normal(lags, COVARIANCE, 4000).T
    return DiscLaw.of(ratio, lags, [draws])


def test_the_lag_has_the_error_of_generalised_least_squares():
    shape = RATIO ** (4 / 3) - 1
    disc, error = fitted(2 * shape), (shape @ np.linalg.solve(COVARIANCE, shape)) ** -0.5
    assert disc.lag.best_fit == pytest.approx(2)
    assert disc.lag.upper95 - disc.lag.lower95 == pytest.approx(2 * 1.96 * error, rel=0.06)
    assert not disc.warnings


def test_another_exponent_is_found_and_the_thin_disc_doubted():
    disc = fitted(1.5 * (RATIO**2.2 - 1))
    assert (disc.free_lag.median, disc.exponent.median) == pytest.approx((1.5, 2.2), abs=0.02)
    assert [notice.code for notice in disc.warnings] == ["disc-misfit"]
    assert not disc._unbounded


def test_an_exponent_needs_two_wavelengths_and_lags_above_their_errors():
    assert fitted(np.ones(4), np.full(4, 1.5)).exponent is None
    assert fitted(0.02 * (RATIO - 1))._unbounded


def test_a_chain_that_never_moved_still_gives_the_law():
    ratio = np.array([1.5, 2.0])
    lags = 3 * (ratio ** (4 / 3) - 1)
    assert DiscLaw.of(ratio, lags, [np.tile(lags[:, None], 20)]).lag.median == pytest.approx(3)


@pytest.fixture(scope="module")
def bands():
    """A joint fit whose bands follow the law with τ₀ = 2 d, but for u, which is 1 d late."""
    old = pb.load(SAVED / "format_2" / "set")
    one, rng = old["r"], np.random.default_rng(0)
    wavelengths = {"continuum": 4000, "u": 3500, "r": 6000, "i": 7500, "z": 9000}
    names = tuple(wavelengths)[1:]
    fits = {}
    for name in names:
        lag = 2 * ((wavelengths[name] / 4000) ** (4 / 3) - 1) + (name == "u")
        draws = {**one.draws, "centroid": rng.normal(lag, 0.05, one.draws["centroid"].shape)}
        fits[name] = replace(
            one, draws=draws, joint=names, settings=replace(one.settings, redshift=1)
        )
    return replace(old, fits=fits, lines={name: name for name in names}, wavelengths=wavelengths)


def test_a_band_left_out_has_no_say_and_is_still_shown(bands, tmp_path):
    fewer = pb.load(bands.disc_without("u").save(tmp_path))
    assert "disc-misfit" in {one.code for one in bands.warnings}
    assert "disc-misfit" not in {one.code for one in fewer.warnings}
    assert fewer.disc.lag.median == pytest.approx(2, abs=0.02)
    assert fewer.disc.rest_frame_lag.upper68 == pytest.approx(fewer.disc.lag.upper68 / 2)
    assert list(fewer.to_table()["in_disc_law"]) == [False, True, True, True]
    assert fewer.to_table("disc")["rest_frame_disc_lag"][0] == pytest.approx(
        fewer.rest_frame_disc_lag
    )
    (axes,) = fewer.plot_lag_by_wavelength(rest_frame=True).axes
    points = [line for line in axes.lines if line.get_label() == "centroid"]
    assert [line.get_markerfacecolor() == "white" for line in points] == [True, False, False, False]
    assert points[0].get_xdata() == [3500]
    (band,) = (one for one in axes.collections if one.get_label() == "disc's band")
    wavelength, lag = band.get_paths()[0].vertices.max(axis=0)
    assert lag == pytest.approx(
        fewer.disc.rest_frame_lag.upper68 * ((wavelength / 4000) ** (4 / 3) - 1)
    )


def test_only_some_known_bands_can_be_left_out(bands):
    with pytest.raises(pb.InputError, match=r"no band U\. Choose from u, r"):
        bands.disc_without("U")
    with pytest.raises(pb.InputError, match="Leave fewer out"):
        bands.disc_without(*bands)


@pytest.mark.parametrize("slip", [{"continuum": 0.4}, {"z": 90_000}, {"u": 350}])
def test_wavelengths_in_different_units_are_doubted(bands, slip):
    def unclear(fits):
        return [one.message for one in fits.warnings if one.code == "units-unclear"]

    ((name, value),) = slip.items()
    (message,) = unclear(replace(bands, wavelengths=bands.wavelengths | slip))
    assert f"{value:g} ({name})" in message
    in_microns = {name: one / 1e4 for name, one in bands.wavelengths.items()}
    assert unclear(bands) == unclear(replace(bands, wavelengths=in_microns)) == []


def test_signed_responses_give_no_law_and_are_still_saved(tmp_path):
    def signed(fit):
        draws = {name: one for name, one in fit.draws.items() if name != "centroid"}
        return replace(fit, joint=(), draws=draws | {"psi": fit.draws["psi"] - fit.median.mean()})

    bands = pb.load(SAVED / "format_3" / "set")
    assert bands.disc_lag > 0
    bands = replace(bands, fits={label: signed(fit) for label, fit in bands.items()})
    assert pb.load(bands.save(tmp_path / "run")).summary()["disc_lag"] is None
    with pytest.raises(pb.InputError, match="no centroid"):
        bands.plot_lag_by_wavelength()
