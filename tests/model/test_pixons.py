import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import finite_difference

from pixonbayes.model.grid import MAX_NODES, Grid
from pixonbayes.model.responses.pixons import (
    PROFILES,
    PixonMap,
    entropy,
    entropy_with_gradient,
    kernel,
    size_of,
)

HALFWAY = {
    "paraboloid": 0.75,
    "gaussian": 0.32465,
    "modified-gaussian": 0.31707,
    "lorentzian": 0.30769,
    "wendland": 0.1875,
    "triangle": 0.5,
    "top-hat": 1.0,
}


@pytest.mark.parametrize("basis", PROFILES)
def test_kernel_has_the_published_profile_and_the_stated_width(basis):
    width = np.array(400.0)
    heights = kernel(basis, size_of(basis, width) * np.array([0, 0.5, 1.01]), width)
    assert heights == pytest.approx([1, HALFWAY[basis], 0], abs=1e-3)
    assert kernel(basis, np.arange(-1000, 1001), width).sum() == pytest.approx(400, rel=1e-3)


@given(st.sampled_from(list(PROFILES)), st.lists(st.floats(0.01, 100), min_size=4, max_size=30))
def test_smoothing_keeps_a_flat_image_flat(basis, widths):
    pixons = PixonMap(Grid(0, 1, len(widths)), basis, np.array([widths, widths]))
    assert pixons.matrix.min() >= 0
    assert pixons.matrix.sum(axis=1) == pytest.approx(1)
    assert pixons.pool(np.ones(len(widths))) == pytest.approx(1)
    assert 1 - 1e-9 <= pixons.n_pixon <= len(widths) + 1e-9


def test_sparse_nodes_still_carry_a_smooth_map():
    grid = Grid(0, 49, 50, 70)
    pixons = PixonMap.uniform(grid, "gaussian", 1.0)
    channel, lag = np.meshgrid(*grid.nodes, indexing="ij")
    assert pixons.matrix.shape[1] <= MAX_NODES
    image = (pixons.matrix @ (channel + 2 * lag).ravel()).reshape(grid.shape)
    expected = np.add.outer(np.arange(70), 2 * np.arange(50))
    assert image[8:-8, 8:-8] == pytest.approx(expected[8:-8, 8:-8], abs=0.15)


def test_each_axis_is_smoothed_by_its_own_width():
    grid = Grid(0, 10, 21, 21)
    pixons = PixonMap(grid, "top-hat", np.repeat([[3.0], [7.0]], grid.size, axis=1))
    expected = np.zeros(grid.shape)
    expected[9:12, 7:14] = 1 / 21
    assert pixons.matrix[grid.size // 2] == pytest.approx(expected.ravel())
    assert pixons.size[:, 0] == pytest.approx([1.5, 1.75])


@pytest.mark.parametrize(("tilt", "kept"), [(2.0, 1.0), (0.0, 0.2), (-2.0, 0.2)])
def test_tilted_pixons_keep_a_ridge_of_their_own_slope(tilt, kept):
    grid = Grid(0, 10, 31, 11)
    channel, lag = np.indices(grid.shape)
    ridge = (lag == 5 + 2 * channel).astype(float)
    pixons = PixonMap(grid, "top-hat", np.repeat([[5.0], [1.0]], grid.size, axis=1), tilt)
    assert pixons.matrix.sum(axis=1) == pytest.approx(1)
    assert (pixons.matrix @ ridge.ravel()).reshape(grid.shape)[5, 15] == pytest.approx(kept)


def test_entropy_and_its_gradient():
    image = np.random.default_rng(0).uniform(0.1, 2, 9)
    value, gradient = entropy_with_gradient(image, 0.6)
    assert entropy(np.ones(9), 0.6) == pytest.approx(0.6 * np.log(9))
    assert value == pytest.approx(entropy(7 * image, 0.6))
    assert gradient == pytest.approx(finite_difference(lambda x: entropy(x, 0.6), image), abs=1e-8)
