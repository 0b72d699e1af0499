import numpy as np
import pytest
from reference import Dense, entropy_tilt, gathered_line, gathered_psi, noise_from_cube, warmed_up
from scipy.stats import chisquare

from pixonbayes.features.fit.posterior import prior_psi
from pixonbayes.inference.sampling import sampler, tuning
from pixonbayes.inference.sampling.moves.points import PointMove
from pixonbayes.model.grid import lag_statistics


@pytest.mark.parametrize(("power", "right"), [(1.0, True), (0.8, False)])
def test_the_move_keeps_a_known_distribution(power, right):
    """Draws from the prior are weighted into a sharp likelihood, and then moved many times."""
    line, rng, count = gathered_line(), np.random.default_rng(0), 8000
    prior, target = line.response, np.array([3.0, 2.5])
    modes = rng.uniform(0, 6, (len(prior.pixons.areas), 2))
    pool, log_weight = prior.draw(200_000, rng)
    weights = np.exp(log_weight - ((prior.image(pool) @ modes - target) ** 2).sum(axis=1) / 2)
    weights /= weights.sum()
    start, gain = pool[rng.choice(len(pool), count, p=weights)], np.full((count, 2), power**0.5)
    moved = PointMove.of(line.echo, prior).on(modes)(start, gain, gain * target, 4.5, rng)[0]

    def views(u):
        bounded = np.tanh(u / 2)
        misfit = (prior.image(u) @ modes - target) ** 2
        return np.hstack([bounded, bounded**2, prior.psi(u), misfit])

    error = views(moved).std(axis=0) * np.sqrt(1 / count + weights @ weights)
    worst = np.abs((views(moved).mean(axis=0) - weights @ views(pool)) / error).max()
    assert (worst < 4) == right
    assert np.abs(np.diag(np.corrcoef(start.T, moved.T), start.shape[1])).max() < 0.3


def from_prior(line, count, rng):
    psi, weight = gathered_psi(line.response, rng.random((count, 3 * line.response.count + 5)))
    psi = psi[rng.random(count) < weight]
    return psi, noise_from_cube(rng.random((len(psi), 3)), line.echo)


def features(psi, noise):
    total = psi.sum(axis=-1, keepdims=True)
    plain = np.concatenate([np.log(total), psi / total, noise / 2], axis=-1)
    return np.tanh(np.concatenate([plain, plain**2], axis=-1))


@pytest.mark.parametrize("exactness", [1.0, 0.0])
@pytest.mark.slow
def test_the_chain_matches_brute_force_if_it_is_corrected(exactness, monkeypatch):
    changed = {"FIRST_CHECK": 10**6, "POINT_MOVES": 40, "WINDOWS": (10,), "LEAST_JUMP_RATE": 1}
    for name, value in changed.items():
        monkeypatch.setattr(tuning, name, value)
    line, rng = gathered_line(), np.random.default_rng(1)
    psi, noise = from_prior(line, 60_000, rng)
    weights = np.exp(Dense(line.echo).solve(psi, noise)[0]) * entropy_tilt(psi, line)
    weights /= weights.sum()
    expected = weights @ features(psi, noise)
    (chain,) = sampler.sample(warmed_up([line], rng, 96, exactness), 120, rng)
    by_chain = features(chain.draws.psi, chain.draws.noise.values).mean(axis=1)
    variance = weights**2 @ (features(psi, noise) - expected) ** 2 + by_chain.var(axis=0) / 96
    worst = np.abs((by_chain.mean(axis=0) - expected) / np.sqrt(variance)).max()
    assert worst < 4.5 if exactness else worst > 6


@pytest.mark.parametrize("entropy", [True, False])
def test_prior_draws_carry_the_entropy(entropy):
    line, rng = gathered_line(), np.random.default_rng(0)
    psi, lags = from_prior(line, 40_000, rng)[0], line.echo.grid.lags
    weights = entropy_tilt(psi, line) ** (1 if entropy else -1)
    theirs, ours = (
        lag_statistics(lags, one)["width"] for one in (psi, prior_psi(line.response, rng))
    )
    edges = np.quantile(theirs, np.linspace(0, 1, 5)) + np.array([-9, 0, 0, 0, 9])
    expected = np.histogram(theirs, edges, weights=weights * len(ours) / weights.sum())[0]
    assert (chisquare(np.histogram(ours, edges)[0], expected).pvalue > 1e-3) == entropy
