import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pixonbayes.model.grid import lag_statistics


def test_gaussian():
    lags = np.linspace(-10, 50, 61)
    found = lag_statistics(lags, 3 * np.exp(-0.5 * ((lags - 20.3) / 4) ** 2))
    expected = {"centroid": 20.3, "half_response": 20.3, "peak": 20.3, "width": 4}
    assert found == pytest.approx(expected | {"response": 12 * np.sqrt(2 * np.pi)}, abs=0.01)


def test_response_at_full_height_at_zero_lag():
    lags = np.linspace(0, 100, 201)
    found = lag_statistics(lags, np.exp(-lags / 6))
    expected = {"centroid": 6, "half_response": 6 * np.log(2), "peak": 0, "width": 6, "response": 6}
    assert found == pytest.approx(expected, abs=0.02)


@given(st.lists(st.floats(1e-12, 1e3), min_size=4, max_size=20))
def test_lags_lie_in_the_window(values):
    found = lag_statistics(np.linspace(-2, 5, len(values)), np.array(values))
    assert all(
        -2 - 1e-9 <= found[name] <= 5 + 1e-9 for name in ("centroid", "half_response", "peak")
    )
