import numpy as np
import pytest
from scipy import stats

from pixonbayes.inference import parametric


def test_a_thin_ridge_in_ten_dimensions_gets_its_evidence_and_a_good_proposal():
    rng = np.random.default_rng(0)
    turn, widths = stats.ortho_group.rvs(10, random_state=rng), np.geomspace(0.003, 1, 10)

    def log_likelihood(points):
        return stats.norm.logpdf(points @ turn, 0.7, widths).sum(axis=1)

    explored = parametric.explore(log_likelihood, 10, rng, count=384, moves=2, tolerance=0.2)
    ln_z = stats.norm.logpdf(0.7, 0, np.hypot(1, widths)).sum()
    assert explored.evidence.ln_z == pytest.approx(ln_z, abs=0.25)
    assert explored.efficiency > 0.1
