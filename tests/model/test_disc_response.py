import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0, ndtri

from pixonbayes.model.grid import Grid
from pixonbayes.model.responses.disc import DiscResponse, Family

RATIOS = np.array([0.7, 1.2, 2.8])
GRID = Grid(-0.5, 60, 122)
FAMILIES = {free: Family.of(RATIOS, GRID, free) for free in ("", "slope", "edge")}


def at(family, lag, cosine=0.75, form=0.5):
    shares = [(lag / family.largest) ** 0.5, 2 * cosine - 1, form][: len(family.shapes)]
    return np.append(ndtri(shares), np.zeros(len(RATIOS)))


def ring_transform(frequency, wavelength, lag, cosine, slope, edge=np.inf):
    """The transform of one band's own response, with a Bessel function for each ring."""
    radius = np.linspace(0.002, 150, 40_000)

    def weight(ratio):
        x = radius**slope / ratio
        return radius * x * np.exp(-x) / np.expm1(-x) ** 2

    inside = radius < edge * np.average(radius, weights=weight(RATIOS.max()))
    phase = 2 * np.pi * frequency * radius * lag / np.average(radius, weights=weight(1) * inside)
    rings = np.exp(-1j * phase) * j0(phase * np.sqrt(1 - cosine**2))
    return np.average(rings, weights=weight(wavelength) * inside)


@pytest.mark.parametrize(
    ("free", "form", "slope", "edge"),
    [("", 0.5, 0.75, np.inf), ("slope", 0.999, 1.25, np.inf), ("edge", 1e-6, 0.75, 0.75)],
)
def test_a_kernel_is_the_ratio_of_two_discs_transforms(free, form, slope, edge):
    family, frequency = FAMILIES[free], 0.05
    psi, _ = family.components(at(family, 1.5, 0.625, form))
    found = psi @ (GRID.quadrature * np.exp(-2j * np.pi * frequency * GRID.lags))

    def expected(cosine):
        ours = [ring_transform(frequency, one, 1.5, cosine, slope, edge) for one in (1, *RATIOS)]
        return np.array(ours[1:]) / ours[0]

    assert found == pytest.approx(expected(0.625), abs=0.01)
    assert found != pytest.approx(expected(1.0), abs=0.01)


@given(st.floats(1e-3, 0.6), st.floats(0.51, 0.99))
def test_even_a_disc_far_under_the_step_keeps_its_total_and_mean(lag, cosine):
    psi, _ = FAMILIES[""].components(at(FAMILIES[""], lag, cosine))
    assert psi @ GRID.quadrature == pytest.approx(1, abs=1e-3)
    mean = psi @ (GRID.quadrature * GRID.lags)
    assert mean == pytest.approx(lag * (RATIOS ** (4 / 3) - 1), rel=0.01)


def test_a_small_disc_is_not_blurred_by_the_grid():
    family = FAMILIES[""]
    u = at(family, 0.03)
    cubic, shared = (
        family._replace(cubic=one).components(u)[0][-1] @ (GRID.quadrature * GRID.lags**2)
        for one in (True, False)
    )
    fine = Grid(-0.005, 3, 602)
    exact = Family.of(RATIOS, fine)
    second = exact.components(at(exact, 0.03))[0][-1] @ (fine.quadrature * fine.lags**2)
    assert abs(cubic - second) < abs(shared - second) / 2


def test_each_band_has_the_share_and_the_lag_that_are_reported():
    family = FAMILIES[""]._replace(slow=True)
    u = np.random.default_rng(0).normal(0, 0.3, (5, len(family.names)))
    u[:, [0, 2]] -= 1.5
    values, (_, slow) = family.described(u), family.components(u)
    psi = np.stack([DiscResponse(family, band).psi(u) for band in range(3)], axis=1)
    total = psi @ GRID.quadrature
    assert total == pytest.approx(values["response"], rel=1e-3)
    assert slow @ GRID.quadrature / total == pytest.approx(values["share"], rel=1e-3)
    mean = psi @ (GRID.quadrature * GRID.lags) / total
    assert mean == pytest.approx(values["total_lag"], abs=5e-3)
    moved = family.described(u + family.along_typical_odds)
    assert moved["share"] == pytest.approx(values["share"])
