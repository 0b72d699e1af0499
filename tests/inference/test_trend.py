import pytest
from reference import QUICK

import pixonbayes as pb

OPTIONS = QUICK | {"max_steps": 10}


def rising(seed):
    return pb.simulate(span=150, cadence=(3, 3), snr=60, amplitude=0.06, rise=0.6, seed=seed)


def test_unrelated_curves_that_both_rise_are_doubted(tmp_path):
    curves = rising(2).continuum, rising(3).continuum
    result = pb.load(pb.fit(*curves, **OPTIONS).save(tmp_path))
    assert result.ln_bayes_factor_echo > 3
    assert "trend-only" in {notice.code for notice in result.warnings}
    sloping = pb.fit(*curves, trend=1, **OPTIONS)
    assert result.ln_bayes_factor_with_trend == pytest.approx(sloping.ln_bayes_factor_echo, abs=1.5)
    assert sloping.ln_bayes_factor_with_trend is None


def test_a_clear_echo_is_spared_the_second_weighing(fitted):
    assert fitted.summary()["ln_bayes_factor_with_trend"] is None
    assert fitted.ln_bayes_factor_echo > 3
