"""Moving every line by one lag step at once.

The lines cannot tell this from the same move of the continuum, so only the continuum's own epochs
resist it. Where those are few, it is far more likely than any linearised likelihood makes it.
"""

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model.joint import JointPosterior

# A node with less than this share of the prior's typical total does not touch the likelihood.
_FAINT = 1e-4


def shift(posterior: JointPosterior, log_image: Array, rng: np.random.Generator) -> Array:
    """Roll each layer of each image by one node, up or down, in a way that keeps the priors.

    A faint node keeps its place in the prior's tail: weight · (ln x − faint) stays the same.
    """
    directions, moved, odds = rng.choice([-1, 1], (len(log_image), 1)), [], 0
    for line, own in zip(
        posterior.lines, np.split(log_image, len(posterior.lines), axis=1), strict=True
    ):
        prior, nodes = line.prior, np.arange(own.shape[1])
        n_nodes, faint = len(nodes) // len(line.pixons.maps), np.log(_FAINT * prior.typical_total)
        source = nodes - nodes % n_nodes + (nodes - directions) % n_nodes
        rolled = np.take_along_axis(own, source, axis=1)
        stretch = np.where(rolled < faint, prior.weights[source] / prior.weights, 1)
        moved.append(faint + stretch * (rolled - faint))
        odds += prior.log_density(moved[-1]) - prior.log_density(own) + np.log(stretch).sum(axis=1)
    taken = rng.exponential(size=len(log_image)) > -odds
    return np.where(taken[:, None], np.hstack(moved), log_image)
