import numpy as np
import pytest
from reference import Dense, gathered_line, noise_from_cube, prior_tilt, tiny_line, warmed_up
from scipy.special import softmax

import pixonbayes as pb
from pixonbayes.features.fit.problem import Problem, on_shared_grid
from pixonbayes.inference.diagnostics import Diagnostics, with_differences
from pixonbayes.inference.sampling import jumps, sampler, tuning
from pixonbayes.inference.sampling.kernel import accepts
from pixonbayes.inference.settings import PRIORS, Settings
from pixonbayes.model.conditional import given
from pixonbayes.model.posterior import Density, Line
from pixonbayes.model.responses.pixons import PixonMap


def tiny_pair(**options):
    """Two short lines that know the continuum better than its own epochs do."""
    rng, settings = np.random.default_rng(2), Settings(lags=(0, 6), step=2, **options)

    def curve(count, first, lag, error):
        time = np.sort(rng.uniform(first, first + 26, count))
        flux = np.sin((time - lag) / 2.5) + rng.normal(0, error, count)
        return pb.LightCurve(time, flux, np.full(count, error))

    continuum, lines = curve(6, 0, 0, 0.5), [curve(9, 3, 2, 0.3), curve(8, 6, 4, 0.3)]
    problems = on_shared_grid([Problem.build(continuum, one, settings) for one in lines], settings)
    return Density([tiny_line()._replace(echo=one.echo) for one in problems])


def dense_joint(joint, psis, noises):
    """ln L, and the mean and variance of (ξ_q, ξ_s), from the full covariance of both lines."""
    loadings, residuals, owns = [], [], []
    for line, psi, noise in zip(joint.lines, psis, noises, strict=True):
        dense, data = Dense(line.echo), line.echo.line
        design = np.tensordot(psi, dense.shifts, 1)
        loadings.append(design @ dense.root)
        residuals.append(data.flux[0] - design @ line.echo.continuum.mean)
        white = data.variance[0] + np.expm1(2 * noise[:, :1]) * dense.typical
        own = dense.background + white[:, None] * np.eye(len(data.time))
        owns.append(own + (dense.drift(*noise.T[1:]) if noise.shape[1] > 1 else 0))
    loading, residual, first = np.hstack(loadings), np.hstack(residuals), owns[0].shape[1]
    covariance = loading @ loading.swapaxes(1, 2)
    covariance[:, :first, :first] += owns[0]
    covariance[:, first:, first:] += owns[1]
    inverse = np.linalg.inv(covariance)
    weighted = (inverse @ residual[..., None])[..., 0]
    deviance = (residual * weighted).sum(axis=1) + np.linalg.slogdet(2 * np.pi * covariance)[1]
    variance = 1 - (loading * (inverse @ loading)).sum(axis=1)
    return -deviance / 2, np.einsum("nk,nki->ni", weighted, loading), variance


def some_states(joint, rng, count=3):
    psis = [rng.uniform(0, 0.5, (count, 4)) for _ in joint.lines]
    return psis, [line.echo.noise.draw(count, rng) for line in joint.lines]


@pytest.mark.parametrize(
    "options", [{}, {"drift": "none", "trend": 1}, {"continuum_model": "pixon"}]
)
def test_joint_likelihood_is_that_of_the_full_covariance(options):
    joint = tiny_pair(**options)
    psis, noises = some_states(joint, np.random.default_rng(0))
    expected = dense_joint(joint, psis, [noise.values for noise in noises])[0]
    assert joint.echo.given(psis, noises)[1] == pytest.approx(expected, abs=1e-6)
    apart = sum(
        given(*one).log_likelihood for one in zip(joint.echo.echoes, psis, noises, strict=True)
    )
    assert apart != pytest.approx(expected, abs=1e-4)


def test_log_probability_counts_the_continuum_once():
    """Summed over the lines, it is the marginal weight plus the density of what was drawn."""
    joint, rng = tiny_pair(continuum_model="pixon"), np.random.default_rng(0)
    noises = [line.echo.noise.draw(5, rng) for line in joint.lines]
    completed = joint.complete(joint.join(rng.normal(-2, 1, (2, 5, 8)), noises), rng)
    assert joint.log_prob_of(completed) == pytest.approx(joint.log_prob(completed.coords))


def features(psis, noises, xi):
    """Bounded views of each line, of the continuum, and of how the lines vary together."""
    views = []
    for psi, noise in zip(psis, noises, strict=True):
        total = psi.sum(axis=-1, keepdims=True)
        views.append(np.concatenate([np.log(total), psi / total @ np.c_[-1.5:2], noise / 2], -1))
    first, second = views
    return np.tanh(np.concatenate([*views, (first - second) ** 2, first * second, xi, xi**2], -1))


@pytest.fixture(scope="module")
def truth(count=150_000):
    joint, rng, psis, noises, tilt = tiny_pair(), np.random.default_rng(1), [], [], 1
    for line in joint.lines:
        image = rng.dirichlet(line.response.weights, count) * rng.lognormal(0, 1.5, (count, 1))
        psis.append(image @ line.response.pixons.matrix.T)
        noises.append(noise_from_cube(rng.random((count, 3)), line.echo))
        tilt = tilt * prior_tilt(psis[-1], line)
    log_likelihood, mean, variance = dense_joint(joint, psis, noises)
    weights = np.exp(log_likelihood) * tilt
    weights /= weights.sum()
    values = features(psis, noises, rng.normal(mean, np.sqrt(variance)))
    expected = weights @ values
    return expected, weights**2 @ (values - expected) ** 2


def worst_disagreement(truth, monkeypatch, seed=0, jointly=True):
    """Run a chain; return its largest distance from the brute-force means, in standard errors."""
    changed = {"FIRST_CHECK": 10**6, "TRANSFERS": 30, "LEAST_JUMP_RATE": 1, "WINDOWS": (10,)}
    for name, value in changed.items():
        monkeypatch.setattr(tuning, name, value)
    lines, rng = tiny_pair().lines, np.random.default_rng(seed)
    points = [
        chain.draws
        for group in ([lines] if jointly else [lines[:1], lines[1:]])
        for chain in sampler.sample(warmed_up(group, rng, 100), 120, rng)
    ]
    by_chain = features(
        [point.psi for point in points],
        [point.noise.values for point in points],
        np.concatenate([points[1].linear[..., :1], points[1].xi_s], axis=-1),
    ).mean(axis=1)
    expected, variance = truth
    error = np.sqrt(variance + by_chain.var(axis=0) / len(by_chain))
    return np.abs((by_chain.mean(axis=0) - expected) / error).max()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_joint_chain_matches_the_brute_force_posterior(truth, monkeypatch, seed):
    assert worst_disagreement(truth, monkeypatch, seed) < 4.5


@pytest.mark.slow
def test_lines_sampled_apart_do_not(truth, monkeypatch):
    assert worst_disagreement(truth, monkeypatch, jointly=False) > 6


@pytest.mark.slow
def test_nor_does_a_common_move_that_forgets_the_priors(truth, monkeypatch):
    right = jumps.all_moved
    monkeypatch.setattr(jumps, "all_moved", lambda *given: (right(*given)[0], 0.0))
    assert worst_disagreement(truth, monkeypatch) > 6


@pytest.mark.parametrize("line", [tiny_line, gathered_line])
@pytest.mark.parametrize("fair", [True, False])
def test_shifts_keep_the_priors(line, fair):
    prior, rng, count = line().response, np.random.default_rng(0), 6000
    pool, log_weight = prior.draw(20 * count, rng)
    start = u = pool[rng.choice(len(pool), count, p=softmax(log_weight))]
    for _ in range(20):
        moved, odds = prior.shifted(u, rng.uniform(-2, 2, count))
        u = np.where(accepts(odds if fair else odds / 2, rng)[:, None], moved, u)
    assert (u != start).any(axis=1).mean() > 0.1
    after, before = (np.tanh(np.hstack([one, one**2]) / 4) for one in (u, start))
    change = (after - before)[:, (after != before).any(axis=0)]
    assert (np.abs(change.mean(axis=0) / change.std(axis=0)).max() * count**0.5 < 4) == fair


@pytest.mark.parametrize("line", [tiny_line, gathered_line])
def test_two_shifts_make_one(line):
    """A comb of shifts is then the same from whichever tooth it is made."""
    prior = line().response
    u, steps = prior.draw(50, np.random.default_rng(0))[0], np.ones(50)
    halfway, first = prior.shifted(u, -steps)
    (end, second), (direct, odds) = prior.shifted(halfway, 3 * steps), prior.shifted(u, 2 * steps)
    assert end == pytest.approx(direct, abs=1e-6)
    assert first + second == pytest.approx(odds, abs=1e-6)


def test_the_search_finds_the_common_lag_from_afar():
    made = pb.simulate(lag=[4, 6], span=100, cadence=(4, 1), snr=100, seed=1)
    settings, lines = Settings(lags=(-6, 14), step=1), []
    problems = [Problem.build(made.continuum, line, settings) for line in made.lines.values()]
    for problem in on_shared_grid(problems, settings):
        pixons = PixonMap.uniform(problem.echo.grid, "gaussian", 2.0)
        lines.append(Line(problem.echo, PRIORS["pixon"].on(pixons, 1.0, np.ones(21), 1.0)))
    joint, noises = Density(lines), [line.echo.noise.guess[None] for line in lines]
    for off in (-5, 0, 3):
        us = [np.where(lines[0].echo.grid.lags == lag + off, 0.0, -50.0)[None] for lag in (4, 6)]
        assert jumps.best_shifts(joint, joint.join(us, noises)).tolist() == [-off]


@pytest.mark.slow
def test_bands_escape_a_false_shape_that_their_best_fits_share():
    """From their best fits alone, these three settle together on a broad Ψ that is 4.5 d late."""
    size, waves = np.random.default_rng(8019).uniform(1.5, 3), np.array([3500, 4800, 6200, 7600])
    campaign = {"span": 100, "snr": 100, "drift": 0.05, "cadence": (6, 1), "seed": 8019}
    made = pb.simulate(lag=size, wavelengths=waves.tolist(), **campaign)
    options = {"lags": (-3, 12), "max_steps": 20, "jobs": 1, "quiet": True}
    fits = pb.fit_many(made.continuum, made.lines, joint=True, **options)
    found = [fit.lag["centroid"].median for fit in fits.values()]
    assert found == pytest.approx(size * ((waves[1:] / waves[0]) ** (4 / 3) - 1), abs=0.7)


def test_a_difference_that_has_not_mixed_fails_the_chain():
    """A wide common part, which mixes, hides it in each centroid alone."""
    common, first, second = np.random.default_rng(0).normal(size=(3, 8, 400))
    good, stuck = Diagnostics(True, 900, 1.0, 400, 0.5, 0.0, 900), np.arange(8)[:, None]
    centroids = [100 * common + first, 100 * common + second]
    assert with_differences(good, centroids).converged
    assert not with_differences(good, [centroids[0], centroids[1] + stuck]).converged
