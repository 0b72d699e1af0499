import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pixonbayes as pb
from pixonbayes.features.widths.profiles import Profiles, dispersion, fwhm

VELOCITY = np.linspace(-6000, 6000, 49)
SIGMA, NARROW, GAUSSIAN_FWHM = 1500, 400, 2.35482


def gaussian(sigma, centre=0, velocity=VELOCITY):
    return np.exp(-(((velocity - centre) / sigma) ** 2) / 2)


def spectra(seed, error=0.01, nightly=0.04, lasting=True):
    """A broad line that varies by 15%, under a steady narrow one."""
    rng, time = np.random.default_rng(seed), np.arange(70.0)
    wave = np.sin(time / 9 + rng.uniform(0, 6))
    level = 1 + 0.2 * (wave if lasting else rng.permutation(wave))
    flux = np.outer(level, gaussian(SIGMA)) + 3 * gaussian(NARROW)
    flux *= 1 + nightly * rng.standard_normal((len(time), 1))
    errors = np.full(flux.shape, error)
    return pb.Spectra(time, VELOCITY, rng.normal(flux, errors), errors)


@pytest.mark.parametrize("error", [0.005, 0.05])
def test_the_rms_dispersion_holds_where_the_plain_rms_does_not(error):
    held = plain_held = 0
    for seed in range(20):
        series = spectra(seed, error)
        found = pb.line_widths(series, quiet=True)["rms_dispersion"]
        held += found.lower95 < SIGMA < found.upper95
        plain = dispersion(VELOCITY, series.flux.std(axis=0)[None])[0]
        plain_held += found.lower95 < plain < found.upper95
    assert held >= 17
    assert plain_held <= 12


def test_nightly_errors_leave_the_narrow_line_out_of_the_rms():
    found = [Profiles.of(spectra(seed), None, 0) for seed in range(12)]
    core = len(VELOCITY) // 2
    assert np.mean([one.rms[core] for one in found]) == pytest.approx(0.2 / 2**0.5, rel=0.1)
    assert np.mean([one.raw_rms[core] for one in found]) > 0.2


@settings(max_examples=25)
@given(st.floats(500, 1200), st.floats(-1000, 1000), st.floats(1e-18, 1e6))
def test_a_gaussian_has_its_own_widths_in_any_unit(sigma, centre, height):
    fine = np.linspace(-6000, 6000, 301)
    profile = height * gaussian(sigma, centre, fine)[None]
    assert dispersion(fine, profile)[0] == pytest.approx(sigma, rel=2e-3)
    assert fwhm(fine, profile)[0] == pytest.approx(GAUSSIAN_FWHM * sigma, rel=2e-3)


def test_each_of_two_peaks_sets_its_own_side_and_a_skewed_peak_sets_both():
    two = gaussian(500, -2000) + 0.7 * gaussian(500, 2000)
    assert fwhm(VELOCITY, two[None])[0] == pytest.approx(4000 + GAUSSIAN_FWHM * 500, rel=0.01)
    skewed = np.interp(VELOCITY, [-1000, 0, 5000], [0, 1, 0])
    assert fwhm(VELOCITY, skewed[None])[0] == pytest.approx(3000)


def test_the_resolution_comes_off_in_quadrature():
    series = spectra(0, nightly=0)
    seen, own = pb.line_widths(series), pb.line_widths(series, resolution=900)
    for name, blur in (("rms_fwhm", 900), ("mean_dispersion", 900 / GAUSSIAN_FWHM)):
        assert np.hypot(own[name].best_fit, blur) == pytest.approx(seen[name].best_fit, rel=1e-5)
    with pytest.raises(pb.InputError, match="resolving power"):
        pb.line_widths(series, resolution=5000)


def test_masked_bins_and_a_lost_night_do_not_move_the_width():
    whole = spectra(1, nightly=0)
    flux, error = whole.flux.copy(), whole.error.copy()
    flux[:25, 22:27] = np.nan
    flux[40], error[40] = np.random.default_rng(0).normal(0, 5, len(VELOCITY)), 5
    found = pb.line_widths(pb.Spectra(whole.time, VELOCITY, flux, error))
    assert found["rms_dispersion"].median == pytest.approx(SIGMA, rel=0.02)


def test_variation_that_does_not_last_is_measured_with_a_note(capsys):
    found = pb.line_widths(spectra(0, nightly=0, lasting=False))
    assert found["rms_dispersion"].median == pytest.approx(SIGMA, rel=0.03)
    assert "nightly errors may be in" in capsys.readouterr().err
    pb.line_widths(spectra(0))
    assert not capsys.readouterr().err


def test_a_continuum_left_under_the_line_is_noted_and_gives_no_fwhm(capsys):
    series = spectra(0)
    found = pb.line_widths(pb.Spectra(series.time, VELOCITY, series.flux + 9, series.error))
    assert np.isnan(found["mean_fwhm"].value)
    assert "Subtract the continuum" in capsys.readouterr().err


def test_a_steady_line_has_no_rms_widths_whatever_its_errors_claim(capsys):
    rng, time = np.random.default_rng(0), np.arange(50.0)
    for stated in (0.005, 0.01, 0.02):
        flux = rng.normal(gaussian(SIGMA), 0.01, (len(time), len(VELOCITY)))
        found = pb.line_widths(pb.Spectra(time, VELOCITY, flux, np.full(flux.shape, stated)))
        assert np.isnan([found["rms_dispersion"].value, found["rms_fwhm"].value]).all()
        assert found["mean_dispersion"].value == pytest.approx(SIGMA, rel=0.02)
        assert "no more than their noise" in capsys.readouterr().err


def test_empty_bins_add_little_error_and_a_mean_that_is_no_guide_cuts_nothing():
    whole = spectra(2, error=0.05, nightly=0)
    wider = np.linspace(-18000, 18000, 145)
    flux = np.random.default_rng(0).normal(0, 0.05, (len(whole), len(wider)))
    flux[:, 48:97] = whole.flux
    padded = pb.Spectra(whole.time, wider, flux, np.full(flux.shape, 0.05))
    found = pb.line_widths(padded, quiet=True)["rms_dispersion"]
    assert found.lower95 < SIGMA < found.upper95 < 1.4 * SIGMA
    sharp = spectra(2, error=0.002, nightly=0)
    for flux in (sharp.flux - sharp.flux.mean(axis=0), sharp.flux - 0.1):
        found = pb.line_widths((sharp.time, VELOCITY, flux, sharp.error), quiet=True)
        assert found["rms_dispersion"].median == pytest.approx(SIGMA, rel=0.008)


def test_bins_that_are_not_in_km_per_s_are_refused_unless_they_say_so():
    series = spectra(0)
    wavelength = 4861 * (1 + VELOCITY / 299_792.458)
    expected = pb.line_widths(series)["rms_dispersion"].median
    continuum = pb.LightCurve(series.time, series.flux[:, 20], series.error[:, 0])
    for bins, cause in ((wavelength, "seem to be wavelengths"), (1000 * VELOCITY, "m/s")):
        source = (series.time, bins, series.flux, series.error)
        with pytest.raises(pb.InputError, match=cause):
            pb.line_widths(source)
        with pytest.raises(pb.InputError, match=cause):
            pb.fit2d(continuum, source)
    for bins, centre in ((wavelength * u.AA, 0.4861 * u.um), (1000 * VELOCITY * u.m / u.s, None)):
        found = pb.line_widths((series.time, bins, series.flux, series.error), line_centre=centre)
        assert found["rms_dispersion"].median == pytest.approx(expected)
    # Velocities that still hold the galaxy's own are velocities all the same.
    found = pb.line_widths((series.time, VELOCITY + 9000, series.flux, series.error))
    assert found["rms_dispersion"].median == pytest.approx(expected)


@pytest.mark.parametrize("level", [0.1, 2])
def test_a_varying_continuum_under_the_line_gives_no_width(capsys, level):
    series = spectra(0, nightly=0)
    continuum = level * np.outer(1 + 0.2 * np.sin(series.time / 9), 1 - VELOCITY / 40_000)
    found = pb.line_widths((series.time, VELOCITY, series.flux + continuum, series.error))
    assert np.isnan([one.value for one in found.values()]).all()
    assert "Subtract the continuum" in capsys.readouterr().err


@pytest.mark.parametrize("share", [0.55, 0.45, 0.27, 0.1])
def test_a_weaker_peak_counts_below_half_and_widens_the_interval_as_it_fades(capsys, share):
    time, rng = np.arange(40.0), np.random.default_rng(0)
    flux = np.outer(1 + 0.2 * np.sin(time / 5), gaussian(500, -2000) + share * gaussian(500, 2000))
    source = (time, VELOCITY, rng.normal(flux, 0.003), np.full(flux.shape, 0.003))
    found = pb.line_widths(source)["mean_fwhm"]
    one, both = GAUSSIAN_FWHM * 500, GAUSSIAN_FWHM * 500 + 4000
    assert found.lower95 == pytest.approx(both if share > 0.4 else one, rel=0.04)
    assert found.upper95 == pytest.approx(both if share > 0.2 else one, rel=0.04)
    assert ("second peak" in capsys.readouterr().err) == (share == 0.27)
