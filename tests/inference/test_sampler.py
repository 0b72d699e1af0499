from dataclasses import replace

import numpy as np
import pytest
from reference import brute_force, finite_difference, tiny_line, warmed_up

from pixonbayes.inference.diagnostics import measure
from pixonbayes.inference.sampling import sampler, tuning
from pixonbayes.inference.sampling import sampler as record
from pixonbayes.inference.sampling.gibbs import Gibbs
from pixonbayes.inference.sampling.jumps import CollapsedMove, CommonMove
from pixonbayes.inference.sampling.kernel import Kernel
from pixonbayes.inference.sampling.moves import transfer
from pixonbayes.inference.sampling.moves.nodes import Hamiltonian
from pixonbayes.inference.sampling.sweep import SurrogateTransition
from pixonbayes.model import processes as drift
from pixonbayes.model.conditional import Factorised
from pixonbayes.model.posterior import Density
from pixonbayes.model.responses.dirichlet import DirichletPrior

# Each turns the kernel that the warm-up chose into one that leans on a single transition.
KERNELS = {
    "chosen": lambda start: start.kernel,
    "gibbs": lambda start: replace(start.kernel, jump=None),
    "collapsed": lambda start: replace(start.kernel, jump_rate=1.0),
    "surrogate": lambda start: Kernel(
        start.kernel.posterior, *[SurrogateTransition(start.sweep, 1.0)] * 2
    ),
}


@pytest.fixture(scope="module")
def truth():
    return brute_force(tiny_line())[:4]


def run(line, steps, seed, exactness=1.0, walkers=8, kernel="chosen"):
    rng = np.random.default_rng(seed)
    start = warmed_up([line], rng, walkers, exactness)
    return sampler.sample(replace(start, kernel=KERNELS[kernel](start)), steps, rng)[0]


def features(psi, noise, xi):
    """Bounded views of each parameter's centre and spread, and of how they vary together."""
    total = psi.sum(axis=-1, keepdims=True)
    plain = np.concatenate([np.log(total), psi / total, noise / 2, xi], axis=-1)
    return np.tanh(np.concatenate([plain, plain**2, np.log(total) * plain], axis=-1))


def worst_disagreement(truth, monkeypatch, exactness=1.0, line=None, kernel="chosen"):
    """Run a chain; return its largest distance from the brute-force means, in standard errors."""
    for name, value in {"FIRST_CHECK": 10**6, "TRANSFERS": 40, "WINDOWS": (10,)}.items():
        monkeypatch.setattr(tuning, name, value)
    line = line or tiny_line()
    point = run(line, 120, 3, exactness, 96, kernel).draws
    xi = np.concatenate([point.linear[..., :1], point.xi_s], axis=-1)
    by_chain = features(point.psi, point.noise.values, xi).mean(axis=1)
    values, weights = features(*truth[:3]), truth[3]
    expected = weights @ values
    variance = weights**2 @ (values - expected) ** 2 + by_chain.var(axis=0) / len(by_chain)
    return np.abs((by_chain.mean(axis=0) - expected) / np.sqrt(variance)).max()


@pytest.mark.parametrize("kernel", ["gibbs", "collapsed", "surrogate", "chosen"])
def test_chain_matches_the_brute_force_posterior(truth, monkeypatch, kernel):
    """The chosen kernel is that of a long line, with three kinds of transition."""
    if kernel == "chosen":
        monkeypatch.setattr(tuning, "MOST_DENSE", 0)
    assert worst_disagreement(truth, monkeypatch, kernel=kernel) < 4.5


@pytest.mark.parametrize("kernel", ["gibbs", "surrogate"])
@pytest.mark.slow
def test_trajectories_alone_match_it_too(truth, monkeypatch, kernel):
    monkeypatch.setattr(tuning, "MOST_BRIGHT", 0)
    monkeypatch.setattr(transfer.Transfers, "__call__", lambda _, u, *rest: u)
    monkeypatch.setattr(tuning, "MAX_LEAPFROGS", 20)
    assert worst_disagreement(truth, monkeypatch, kernel=kernel) < 4.5


@pytest.mark.slow
def test_a_collapsed_move_with_a_wrong_prior_on_the_total_fails(truth, monkeypatch):
    right = DirichletPrior.log_total
    monkeypatch.setattr(DirichletPrior, "log_total", lambda prior, u: right(prior, u) + 1)
    assert worst_disagreement(truth, monkeypatch, kernel="collapsed") > 6


def test_gibbs_steps_with_too_narrow_a_continuum_fail(truth, monkeypatch):
    def narrowed(self, current, rng, right=Gibbs.step):
        return right(self, current._replace(curve=(current.curve + current.mean_curve) / 2), rng)

    monkeypatch.setattr(Gibbs, "step", narrowed)
    assert worst_disagreement(truth, monkeypatch, kernel="gibbs") > 6


@pytest.mark.parametrize(
    ("options", "most", "kind"),
    [
        ({}, 12, CollapsedMove),
        ({}, 11, CommonMove),
        ({"continuum_model": "pixon"}, 12, CommonMove),
    ],
)
def test_the_jump_suits_the_line(options, most, kind, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_DENSE", most)
    start = warmed_up([tiny_line(**options)], np.random.default_rng(0))
    assert isinstance(start.kernel.jump, kind)


def test_the_chance_of_a_surrogate_transition_is_foreseen():
    rng = np.random.default_rng(0)
    start = warmed_up([tiny_line()], rng, 64)
    transition, draws = (
        SurrogateTransition(start.sweep, 1.0),
        start.kernel.run(start.walkers, 20, rng),
    )
    accepted = np.mean([transition.step(one, rng).accepted for one in draws])
    assert accepted < 0.85
    assert transition.chance(draws) == pytest.approx(accepted, abs=0.15)


@pytest.mark.parametrize("weighed", [True, False])
def test_gibbs_steps_count_the_entropy_of_a_pixon_continuum(weighed, monkeypatch):
    """It is made far stronger than any real one. A chain without it is then reweighted."""
    monkeypatch.setattr(tuning, "TRANSFERS", 20)
    plain, rng, means = tiny_line(continuum_model="pixon"), np.random.default_rng(0), []
    strong = replace(plain.echo.continuum, entropy_weight=400.0)
    for continuum in (replace(strong, entropy_weight=0.0), strong):
        line = plain._replace(echo=replace(plain.echo, continuum=continuum))
        start, posterior = warmed_up([line], rng, 64), Density([line])
        steps = sampler.run(replace(start, kernel=KERNELS["gibbs"](start)), 60, rng)
        coords = np.vstack([step.walkers.coords for _, step in steps])
        entropy = strong.entropy(line.echo.curve(posterior.hidden(coords)[0]))
        values = np.c_[entropy, np.log(posterior.psis(coords)[0].sum(axis=1))].reshape(60, 64, 2)
        weights = np.exp(entropy - entropy.max()) ** (weighed and continuum is not strong)
        weights = weights.reshape(60, 64, 1) / weights.mean()
        mean = (weights * values).mean(axis=(0, 1))
        means.append((mean, (weights * (values - mean)).mean(axis=0).std(axis=0) / 8))
    (first, error), (second, other) = means
    worst = np.abs((first - second) / np.hypot(error, other)).max()
    assert worst < 4 if weighed else worst > 6


@pytest.mark.slow
def test_a_move_without_the_exact_correction_fails(truth, monkeypatch):
    assert worst_disagreement(truth, monkeypatch, exactness=0.0) > 6


@pytest.mark.slow
def test_a_wrong_volume_for_the_drift_fails(truth, monkeypatch):
    def wrong(*given, right=drift.walk_precision):
        diagonal, beside, log_determinant = right(*given)
        return diagonal, beside, 0.97 * log_determinant

    monkeypatch.setattr(drift, "walk_precision", wrong)
    assert worst_disagreement(truth, monkeypatch, kernel="surrogate") > 6


@pytest.mark.slow
def test_a_prior_without_compactness_fails(truth, monkeypatch):
    line = tiny_line()
    line = line._replace(response=replace(line.response, compactness=0.0))
    assert worst_disagreement(truth, monkeypatch, line=line) > 6


@pytest.mark.parametrize(("power", "right"), [(1.0, True), (0.8, False)])
def test_transfers_keep_a_known_distribution(power, right):
    """Draws from the prior are weighted into a sharp likelihood, and then moved many times."""
    prior, rng = tiny_line().response, np.random.default_rng(0)
    modes, target = rng.uniform(0, 6, (8, 2)), np.array([3.0, 2.5])
    pool, log_weight = prior.draw(400_000, rng)
    misfit = ((np.exp(pool) @ modes - target) ** 2).sum(axis=1)
    weights = np.exp(log_weight - misfit / 2)
    weights /= weights.sum()
    count = 8000
    start, gain = pool[rng.choice(len(pool), count, p=weights)], np.full((count, 2), power**0.5)
    moved = transfer.Transfers(prior, modes)(start, gain, gain * target, 200, rng)

    def views(log_image):
        residual = np.exp(log_image) @ modes - target
        return np.hstack([np.exp(log_image), np.exp(log_image * prior.weights), residual**2])

    error = views(moved).std(axis=0) * np.sqrt(1 / count + weights @ weights)
    worst = np.abs((views(moved).mean(axis=0) - weights @ views(pool)) / error).max()
    assert (worst < 4) == right
    assert np.corrcoef(np.exp(start[:, 2]), np.exp(moved[:, 2]))[0, 1] < 0.1


@pytest.mark.slow
def test_a_move_that_draws_xi_too_narrowly_fails(truth, monkeypatch):
    values = Factorised.values
    monkeypatch.setattr(Factorised, "values", lambda self, noise: values(self, 0.9 * noise))
    assert worst_disagreement(truth, monkeypatch) > 6


def test_equal_seeds_give_equal_chains_whatever_the_global_state():
    def chain(seed):
        return run(tiny_line(), 15, seed).draws.xi_s

    first = chain(1)
    np.random.seed(7)  # noqa: NPY002
    assert np.array_equal(first, chain(1))
    assert not np.array_equal(first, chain(2))


def test_recorded_log_probability_belongs_to_the_recorded_state():
    line, rng = tiny_line(continuum_model="pixon"), np.random.default_rng(0)
    for state, _ in sampler.run(warmed_up([line], rng), 15, rng):
        assert state.log_prob == pytest.approx(Density([line]).log_prob(state.coords))


def test_the_move_weighs_walkers_that_it_did_not_place_as_it_does_its_own():
    line, rng = tiny_line(continuum_model="pixon"), np.random.default_rng(0)
    start = warmed_up([line], rng)
    *_, (state, step) = sampler.run(start, 5, rng)
    found = start.kernel.posterior.walkers_at(state.coords, rng)
    for name in ("log_likelihood", "entropy", "continuum_entropy", "log_density", "mean_curve"):
        assert getattr(found, name) == pytest.approx(getattr(step.walkers, name), abs=1e-8)


@pytest.mark.parametrize("shape", [(8, 3), (1, 8, 3)])
def test_force_is_the_gradient_of_the_potential(shape):
    rng = np.random.default_rng(0)
    modes, (gain, target) = rng.normal(size=shape), rng.uniform(1, 2, (2, 1, 3))
    hamiltonian = Hamiltonian.fitted_to(tiny_line().response, modes, gain, np.zeros((1, 8)))
    position = np.array([-50.0, -2.0, 0.5, 40.0, 1.0, -1.0, 3.0, 0.0])
    slope = finite_difference(
        lambda z: hamiltonian.potential(z[None], gain, target)[0][0], position
    )
    assert hamiltonian.force(position[None], gain, target)[0] == pytest.approx(-slope, rel=1e-4)


@pytest.mark.parametrize("floored", [True, False])
def test_a_false_peak_of_the_surrogate_holds_no_linearised_chain(floored):
    """The surrogate's level is raised by 40 wherever the errors are most inflated."""
    line, rng = tiny_line(), np.random.default_rng(0)
    start = warmed_up([line], rng, exactness=0.0)
    transition, largest = start.kernel.main, line.echo.noise.priors[0].high
    (level,) = start.sweep.surrogate.level
    values = level.values.reshape(level.counts[0], -1, 2).copy()
    values[-1, :, 0] += 40
    false = replace(start.sweep.surrogate, level=(level._replace(values=values.reshape(-1, 2)),))
    floor = transition.floor if floored else -np.inf
    transition = replace(transition, sweep=replace(start.sweep, surrogate=false), floor=floor)
    (chain,) = sampler.sample(
        replace(start, kernel=replace(start.kernel, main=transition)), 60, rng
    )
    assert ((chain.draws.noise.inflation > 0.97 * largest).mean() < 0.2) == floored


def test_long_chains_are_thinned_evenly():
    kept = record._Thinned(10)
    for step in range(45):
        kept.offer(np.array([step]))
    assert kept.by_chain()[0].tolist() == list(range(0, 45, 8))


def test_sampling_stops_once_converged():
    chain = run(tiny_line(), 4000, 0)
    assert chain.diagnostics.converged
    assert chain.diagnostics.steps < 4000
    assert measure(chain.draws.psi.sum(axis=-1, keepdims=True))[0] > 300
