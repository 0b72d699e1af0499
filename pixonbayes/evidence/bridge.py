"""The ratio r of two densities' integrals, by bridge sampling (Meng & Wong 1996).

With l the second density over the first, r solves

    mean over draws of the first of l / (l + r) = mean over draws of the second of r / (l + r).

Importance sampling from the first alone would miss wherever only the second is large.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp

from pixonbayes._plumbing.arrays import Array


def bridge(first: Array, second: Array) -> tuple[Array, float]:
    """Return an estimate of ln r for each row of `first`, and the error that all of them share.

    Each holds ln l at draws of its density, in rows that are independent of each other.
    """

    def log_means(log_r: float) -> tuple[Array, Array]:
        forward, back = log_expit(first - log_r), log_expit(log_r - second)
        return logsumexp(forward, 1, 1 / first.shape[1]), logsumexp(back, 1, 1 / second.shape[1])

    def imbalance(log_r: float) -> float:
        forward, back = (logsumexp(one, b=1 / len(one)) for one in log_means(log_r))
        return float(forward - back)

    ends = min(first.min(), second.min()) - 1, max(first.max(), second.max()) + 1
    forward, back = log_means(log_r := brentq(imbalance, *ends, xtol=1e-3))
    mean = logsumexp(back, b=1 / len(back))
    error = np.exp(back - mean).std(ddof=1) / np.sqrt(len(back))
    # If hardly a draw lies where the two overlap, r can be anywhere in the gap between them.
    return log_r + forward - mean, float(max(error, np.logaddexp(0, -mean - np.log(second.size))))
