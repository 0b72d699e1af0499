import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pixonbayes.features.correlate.iccf import shifted_sums


def plain_sums(time, flux, knots, values, shift):
    knots, values = knots[np.isfinite(values)], values[np.isfinite(values)]
    if len(knots) < 2:
        return np.zeros(6)
    keep = np.isfinite(flux) & (time + shift >= knots[0]) & (time + shift <= knots[-1])
    x, y = flux[keep], np.interp(time[keep] + shift, knots, values)
    return [len(x), x.sum(), y.sum(), x @ x, y @ y, x @ y]


@settings(max_examples=40)
@given(st.integers(0, 999), *2 * [st.sampled_from([2, 9, 80, 3000])], st.sampled_from([1e-3, 300]))
def test_the_sums_are_those_of_plain_interpolation(seed, epochs, knots, night):
    """With a short `night`, epochs come in tight clusters, where running totals lose digits."""
    rng = np.random.default_rng(seed)

    def curve(size):
        time = np.unique((300 * rng.integers(12, size=size) + rng.uniform(0, night, size)).round(6))
        flux = rng.uniform(-0.5, 0.5, (2, len(time)))
        return time, np.where(rng.random(flux.shape) < 0.37, np.nan, flux)

    (time, flux), (knots, values) = curve(epochs), curve(knots)
    shifts = np.array([-9000, -301.7, 2.5e-7, 40.3, 300 + 2.5e-7])
    found = shifted_sums(time, flux, knots, values, shifts)
    for index, version in np.ndindex(len(shifts), 2):
        expected = plain_sums(time, flux[version], knots, values[version], shifts[index])
        np.testing.assert_allclose(found[:, index, version], expected, rtol=1e-5, atol=1e-5)
