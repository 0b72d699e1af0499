import numpy as np
import pytest
from scipy.stats import ortho_group

from pixonbayes.inference.sampling.surrogate import common_axes


@pytest.mark.parametrize("size", [1, 6, 20])
def test_common_axes_make_commuting_matrices_diagonal(size):
    rng = np.random.default_rng(size)
    true = ortho_group.rvs(size, random_state=rng) if size > 1 else np.eye(1)
    # Every axis has the same sum of squares, so one eigendecomposition cannot tell them apart.
    values = rng.normal(size=(3, size))
    matrices = true * (values / np.linalg.norm(values, axis=0))[:, None] @ true.T
    axes = common_axes(matrices)
    np.testing.assert_allclose(axes.T @ axes, np.eye(size), atol=1e-10)
    assert np.abs(np.triu(axes.T @ matrices @ axes, 1)).max() < 1e-6
    assert size == 1 or np.abs(np.triu(matrices, 1)).max() > 0.1
