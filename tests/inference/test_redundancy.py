import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import pixonbayes as pb
from pixonbayes.inference.pixon_loop.spectra import redundancy

CAMPAIGN = {"span": 150, "cadence": (1, 3), "seed": 4}
BEST = {"lags": (0, 40), "step": 4, "optimiser": "newton", "sample": False, "quiet": True}


def measured(noise, masked=0.0):
    """Give the noise a nightly error and masked bins, and measure its redundancy."""
    rng = np.random.default_rng(1)
    seen = rng.random(noise.shape) >= masked
    profile = seen * np.exp(-(np.linspace(-2, 2, noise.shape[1]) ** 2))
    return redundancy(seen * noise + rng.normal(0, 5, (len(noise), 1)) * profile, profile, seen)


@pytest.mark.parametrize("masked", [0, 0.2])
@pytest.mark.parametrize("smoothing", [0.7, 2])
def test_redundancy_is_the_growth_in_the_variance_of_a_sum(smoothing, masked):
    white = np.random.default_rng(0).standard_normal((4000, 80))
    noise = gaussian_filter1d(white, smoothing, axis=1)[:, 20:60]
    noise /= noise.std()
    expected = noise.sum(axis=1).var() / 40
    assert measured(noise[:150], masked) == pytest.approx(expected, rel=0.15)
    assert measured(white[:150, :40], masked) == 1


def test_errors_that_were_widened_for_the_correlation_are_not_widened_again():
    white = np.random.default_rng(0).standard_normal((150, 40))
    assert measured(gaussian_filter1d(white, 2, axis=1, mode="wrap")) < 1.4


@pytest.mark.parametrize("bins", [2, 3])
def test_the_fewest_bins_can_be_measured(bins):
    assert measured(np.random.default_rng(0).standard_normal((30, bins))) == 1


def test_nightly_errors_are_found_and_explain_the_summed_lines_scatter():
    made = pb.simulate("disc", bins=8, snr=300, nightly_error=0.03, **CAMPAIGN)
    found, blind = (
        pb.fit2d(made.continuum, made.line, shared_errors=choice, drift="none", **BEST)
        for choice in ("auto", "none")
    )
    assert found.nightly_error.best_fit == pytest.approx(0.03, rel=0.25)
    assert np.corrcoef(found.best.nightly_scales, made.nightly_scales)[0, 1] > 0.9
    assert found.line.residuals.std() == pytest.approx(1, abs=0.2)
    assert blind.nightly_error is None
    assert blind.line.residuals.std() > 1.4


def test_a_drift_of_the_profile_is_found():
    def found(share):
        made = pb.simulate("disc", bins=8, snr=200, uneven_drift=share, **CAMPAIGN)
        return pb.fit2d(made.continuum, made.line, **BEST).best.uneven_drift

    assert found(0) < 0.05 < 0.1 < found(0.4) < 0.4


@pytest.mark.slow
def test_oversampled_spectra_claim_no_more_than_the_originals():
    made = pb.simulate("inflow", bins=4, **CAMPAIGN)
    seen = made.line
    velocity = (seen.velocity[:, None] + [-900, -300, 300, 900]).ravel()
    copies = seen.time, velocity, np.repeat(seen.flux, 4, axis=1), np.repeat(seen.error, 4, axis=1)

    def width(spectra, **options):
        best = pb.fit2d(made.continuum, spectra, drift="none", **BEST | {"step": 8}, **options)
        difference = pb.sample(best, max_steps=80, quiet=True).blue_minus_red
        return difference.upper68 - difference.lower68

    original = width(seen)
    assert width(copies) > 0.8 * original
    assert width(copies, shared_errors="none") < 0.7 * original


def test_sampling_later_keeps_the_redundancy(tmp_path):
    made = pb.simulate("inflow", bins=12, bin_correlation=0.6, **CAMPAIGN)
    best = pb.load(pb.fit2d(made.continuum, made.line, **BEST).save(tmp_path))
    assert best._problem(best.settings).echo.redundancy == best.summary()["redundancy"] > 2
    clean = pb.simulate("inflow", bins=12, **CAMPAIGN)
    assert pb.fit2d(clean.continuum, clean.line, **BEST).best.redundancy == 1
