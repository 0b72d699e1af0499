import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.features.calibrate.intercalibration import corrected, intercalibrate
from pixonbayes.inference.noise_fit import fit_walk
from pixonbayes.model.curves import LEVEL_PRIOR, ScaledCurves


def campaign(seed, **options):
    return pb.simulate(span=200, cadence=(1.5, 2.5), snr=60, seed=seed, **options)


def reported(curve, own, scale, offset):
    """Give the epochs `own` to a telescope B with these faults."""
    flux = np.where(own, scale * curve.flux + offset, curve.flux)
    error = np.where(own, scale, 1) * curve.error
    return pb.LightCurve(curve.time, flux, error, labels=np.where(own, "B", "A"))


ONE = campaign(0).continuum
EVERY_THIRD = np.arange(len(ONE)) % 3 == 0


def test_the_errors_hold_the_truth_and_ignoring_the_faults_does_not():
    sigmas, unmended = [], []
    for seed in range(12):
        made = campaign(seed, telescopes=4, miscalibration=0.12)
        for name, one in list(intercalibrate(made.continuum).corrections.items())[1:]:
            true = made.telescopes["continuum"][name]
            errors = np.array([one.scale_error, one.offset_error])
            sigmas.append((np.array([one.scale, one.offset]) - true[:2]) / errors)
            unmended.append((np.array([1, 0]) - true[:2]) / errors)
            assert not one.weakly_tied
    assert np.sqrt(np.mean(np.square(sigmas), axis=0)) == pytest.approx([1, 1], abs=0.3)
    assert np.sqrt(np.mean(np.square(unmended), axis=0)).min() > 1.5


def test_extra_scatter_is_found_where_it_is():
    noise = np.random.default_rng(0).normal(0, 0.08, len(ONE))
    curve = reported(ONE, EVERY_THIRD, 1, noise)
    found = intercalibrate(curve).corrections
    (notice,) = corrected(curve, found).notices
    assert "doubled the errors of B." in notice.message
    assert found["B"].scatter == pytest.approx(noise[EVERY_THIRD].std(), rel=0.25)
    assert found["A"].scatter < 0.02


@pytest.mark.parametrize(
    ("scale", "offset"),
    [(1e-15, 0), (3631, 0), (1.6, 0), (1, 4), (50, -50), (0.3, 0.7), (0.01, -3)],
)
def test_fluxes_in_quite_different_units(scale, offset):
    curve = reported(ONE, EVERY_THIRD, scale, offset)
    found = intercalibrate(curve).corrections
    assert abs(found["B"].scale - scale) < 2.5 * found["B"].scale_error < 0.2 * scale
    assert corrected(curve, found).flux == pytest.approx(ONE.flux, abs=0.03)


@pytest.mark.parametrize("scale", [1.1, 1000])
@pytest.mark.parametrize("own", [ONE.time == ONE.time[40], ONE.time > 130], ids=["one", "apart"])
def test_a_telescope_with_one_epoch_or_no_dates_in_common_is_weakly_tied(own, scale):
    curve = reported(ONE, own, scale, 0)
    found = intercalibrate(curve).corrections
    assert [one.weakly_tied for one in found.values()] == [False, True]
    assert abs(np.log(found["B"].scale / scale)) < 2.5 * found["B"].scale_error / found["B"].scale
    merged = corrected(curve, found)
    assert merged.flux == pytest.approx(ONE.flux, abs=0.15)
    assert [notice.code for notice in merged.notices] == ["weakly-tied"]


def test_telescopes_that_only_share_dates_with_each_other_are_weakly_tied():
    labels = np.where(ONE.time < 120, "A", np.where(EVERY_THIRD, "B", "C"))
    found = intercalibrate(ONE._replace(labels=labels)).corrections
    assert {name for name, one in found.items() if one.weakly_tied} == {"B", "C"}


@pytest.mark.parametrize(("size", "epochs"), [(30, [60]), (0.25, [18, 42, 60, 93])])
def test_outliers_have_no_say(size, epochs):
    wild = size * np.isin(np.arange(len(ONE)), epochs)
    clean, spoilt = (
        intercalibrate(reported(ONE, EVERY_THIRD, 1.1, offset)).corrections["B"]
        for offset in (0, wild)
    )
    assert spoilt.scale == pytest.approx(clean.scale, abs=clean.scale_error / 2)
    assert spoilt.scatter < 2 * clean.scatter


def test_the_reference_changes_only_the_units():
    curve = reported(ONE, EVERY_THIRD, 20, 3)
    by_a, by_b = intercalibrate(curve), intercalibrate(curve, "B")
    b, a = by_a.corrections["B"], by_b.corrections["A"]
    assert (a.scale, a.offset) == pytest.approx((1 / b.scale, -b.offset / b.scale))
    assert a.scale_error / a.scale == pytest.approx(b.scale_error / b.scale, rel=0.01)
    assert by_b.corrections["B"].scale_error == by_b.corrections["B"].offset_error == 0
    assert by_b.terms.columns == pytest.approx(b.scale * by_a.terms.columns)


def test_the_terms_follow_their_epochs_when_correcting_reorders_them():
    time, flux = ONE.time.repeat(2), ONE.flux.repeat(2)
    flux += np.random.default_rng(1).normal(0, 0.017, len(flux))
    twice = pb.LightCurve(time, flux, ONE.error.repeat(2))
    curve = reported(twice, np.random.default_rng(2).random(len(time)) < 0.4, 1, 0.2)
    found = intercalibrate(curve)
    labels = corrected(curve, found.corrections).labels
    assert not np.array_equal(labels, curve.labels)
    np.testing.assert_array_equal(found.terms.columns[0] != 0, labels == "B")


def test_the_terms_count_the_data_once():
    """Given the same data again, the linear terms must give back the corrections and errors."""
    moves, ratios = [], []
    for seed in range(6):
        curve = campaign(seed, telescopes=3).continuum
        found = intercalibrate(curve)
        merged = corrected(curve, found.corrections)
        scaled = ScaledCurves.of(merged.time, merged.flux, merged.error, 0.0, terms=found.terms)
        walk, time = fit_walk(scaled), scaled.time
        rest = walk.sigma**2 * np.exp(-np.abs(time[:, None] - time) / walk.timescale)
        rest += LEVEL_PRIOR**2 + np.diag(scaled.variance[0])
        weighted = np.linalg.solve(rest, scaled.terms.T).T
        covariance = np.linalg.inv(np.eye(4) + weighted @ scaled.terms.T)
        spread = np.sqrt(np.diag(covariance))
        moves.append((covariance @ weighted @ scaled.flux[0] - found.terms.centre) / spread)
        errors = [one.scale_error / one.scale for one in found.corrections.values()]
        ratios.append(0.15 * spread[2:] / errors[1:])
    assert np.sqrt(np.mean(np.square(moves))) < 0.4
    # Counted twice, the errors would shrink to 0.71.
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("source", ["another quasar", "a star", "the same, noisily"])
def test_a_telescope_that_saw_another_source_raises_a_doubt(source):
    noise = np.random.default_rng(3).normal(0, ONE.error)
    other = pb.simulate(seed=9).continuum
    seen = {
        "another quasar": np.interp(ONE.time, other.time, other.flux) + noise,
        "a star": 1 + noise,
        "the same, noisily": ONE.flux + 4 * noise,
    }
    curve = reported(ONE, EVERY_THIRD, 1, seen[source] - ONE.flux)
    notices = corrected(curve, intercalibrate(curve).corrections).notices
    doubts = [one.message for one in notices if one.severity == "doubt"]
    assert len(doubts) == (source != "the same, noisily")
    assert all("fluxes of B do not" in message for message in doubts)
