import pytest

import pixonbayes as pb
from pixonbayes.features.check.refits import halves_together

OPTIONS = {"lags": (0, 45), "step": 1.5, "sample": False, "optimiser": "newton", "quiet": True}


def weighed(lag_jump, cadence=(1.5, 2.5)):
    made = pb.simulate(lag=15, span=200, cadence=cadence, snr=60, drift=0.15, lag_jump=lag_jump)
    return halves_together(pb.fit(made.continuum, made.line, **OPTIONS))


@pytest.mark.parametrize(("jump", "lags"), [(2, (10, 20)), (0.5, (20, 10))])
def test_a_jump_is_found_with_its_lags(jump, lags):
    found = weighed(jump)
    assert found.ln_bayes_factor > 3
    assert found[:2] == pytest.approx(lags, rel=0.25)


def test_a_steady_lag_has_no_jump():
    assert weighed(1).ln_bayes_factor < -2


def test_a_dense_campaign_is_left_to_its_halves():
    assert weighed(2, cadence=(1, 1)) is None


@pytest.mark.parametrize("jump", [1, 2])
def test_shared_errors_neither_make_a_jump_nor_hide_one(jump):
    flaws = {"same_epochs": True, "shared_error": 0.03, "lag_jump": jump}
    made = pb.simulate(lag=15, span=200, cadence=(2, 2), seed=2, **flaws)
    found = halves_together(pb.fit(made.continuum, made.line, **OPTIONS))
    assert (found.ln_bayes_factor > 3) == (jump > 1)
