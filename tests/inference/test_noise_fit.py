import numpy as np
import pytest

import pixonbayes as pb


def best_fit(made, **options):
    return pb.fit(made.continuum, made.line, lags=(0, 60), sample=False, quiet=True, **options)


def test_data_without_a_drift_are_fitted_as_if_none_were_allowed():
    made = pb.simulate("blended", seed=901)
    allowed, denied = best_fit(made), best_fit(made, drift="none")
    assert allowed.best.drift_amplitude < 0.025
    assert np.abs(allowed.best_fit - denied.best_fit).sum() < 0.02 * denied.best_fit.sum()


def test_a_drift_that_the_data_show_is_kept():
    found = best_fit(pb.simulate("blended", seed=901, drift=0.2)).best.drift_amplitude
    assert np.log(found / 0.2) == pytest.approx(0, abs=0.5)
