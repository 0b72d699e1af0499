import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from pixonbayes.inference.diagnostics import diagnose, measure


def chains(memory, length=301, count=5):
    noise = np.random.default_rng(0).normal(size=(8, length, count))
    return lfilter([1], [1, -memory], noise, axis=1)


def judge(pixels, tilt=0.0):
    statistics = dict(
        zip(("centroid", "response", "peak"), chains(0.0).transpose(2, 0, 1), strict=False)
    )
    return diagnose(pixels, statistics, 301, 1.0, tilt * statistics["centroid"])


@pytest.mark.parametrize("memory", [-0.5, 0.0, 0.6, 0.97])
def test_values_are_those_of_arviz(memory):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    draws = np.exp(chains(memory)).round(2)
    ess, rhat = measure(draws)
    each = np.moveaxis(draws, -1, 0)
    assert ess == pytest.approx([float(arviz.ess(one)) for one in each], rel=0.02)
    assert rhat == pytest.approx([float(arviz.rhat(one)) for one in each])


def test_independent_draws_pass():
    assert judge(chains(0.0)).converged


def test_shift_is_how_far_the_weights_would_move_a_mean():
    assert judge(chains(0.0)).linearisation_shift == 0
    assert judge(chains(0.0), tilt=0.6).linearisation_shift == pytest.approx(0.6, abs=0.07)


@pytest.mark.parametrize("spoil", ["stuck", "shifted", "nan", "constant"])
def test_one_bad_pixel_fails(spoil):
    pixels = chains(0.0)
    where, value = {
        "stuck": (np.s_[0, :, 2], 0.0),
        "shifted": (np.s_[0, :, 2], pixels[0, :, 2] + 2),
        "nan": (np.s_[0, 5, 2], np.nan),
        "constant": (np.s_[:, :, 2], 1.0),
    }[spoil]
    pixels[where] = value
    assert not judge(pixels).converged
