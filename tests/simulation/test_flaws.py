import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.simulation.variability import vary, walk_at


def correlation(values, shift):
    return np.corrcoef(values[shift:], values[:-shift])[0, 1]


@pytest.mark.parametrize(
    ("shape", "options", "continuum", "line"),
    [
        ("gaussian", {}, 1.024527158401954, 1.0409182475473664),
        ("disc", {"bins": 5, "span": 40}, 1.018807209775076, 0.2687313368877364),
        (
            "tail",
            {"span": 730, "cadence": (2, 5), "gap": 100, "spectrum": "power-law", "seed": 3},
            0.881461359252409,
            0.8868956200642132,
        ),
    ],
)
def test_without_flaws_a_seed_gives_the_data_of_the_first_release(shape, options, continuum, line):
    made = pb.simulate(shape, **options)
    assert made.continuum.flux[7] == pytest.approx(continuum, rel=1e-9)
    assert made.line.flux.ravel()[-3] == pytest.approx(line, rel=1e-9)


def test_a_walk_at_uneven_times_has_the_stated_covariance():
    rng, time = np.random.default_rng(0), np.array([0, 1, 1, 4, 15])
    found = np.cov([walk_at(time, 5, rng) for _ in range(5000)], rowvar=False)
    assert found == pytest.approx(np.exp(-np.abs(time - time[:, None]) / 5), abs=0.06)


def test_timescale_and_smoothing():
    slow = vary("drw", 400_000, 4.0, np.random.default_rng(0), timescale=200)
    assert slow.std() == pytest.approx(0.15, rel=0.03)
    assert correlation(slow, 50) == pytest.approx(np.exp(-1), abs=0.03)
    # Two dampings a and b give the correlation (a exp(−t/a) − b exp(−t/b)) / (a − b).
    smooth = vary("drw", 400_000, 1.0, np.random.default_rng(0), smoothing=5)
    expected = (50 * np.exp(-2 / 50) - 5 * np.exp(-2 / 5)) / 45
    assert 1 - correlation(smooth, 2) == pytest.approx(1 - expected, rel=0.08)


def test_drift_has_its_size_and_memory_and_changes_nothing_else():
    pure = pb.simulate(span=8000, snr=1e6)
    made = pb.simulate(span=8000, snr=1e6, drift=0.3, drift_timescale=4)
    assert np.array_equal(made.continuum.flux, pure.continuum.flux)
    assert made.line.flux - pure.line.flux == pytest.approx(made.drift, abs=1e-12)
    assert made.drift.std() / pure.line.flux.std() == pytest.approx(0.3, rel=0.05)
    assert correlation(made.drift, 4) == pytest.approx(np.exp(-1), abs=0.05)


def test_outliers_strike_their_share_of_both_curves():
    pure, made = (pb.simulate(span=2000, outliers=share) for share in (0, 0.1))
    for before, after in (pure.continuum, made.continuum), (pure.line, made.line):
        moves = np.abs(after.flux - before.flux) / after.error
        assert (moves > 0).mean() == pytest.approx(0.1, abs=0.02)
        assert 4 <= moves[moves > 0].min() < moves.max() <= 10
