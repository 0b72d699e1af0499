import pickle
import warnings

import dynesty
import emcee
import numpy as np
import pytest
from hypothesis import given, settings, strategies
from hypothesis.extra.numpy import arrays
from reference import SAVED

import pixonbayes as pb
from pixonbayes.inference.diagnostics import measure

SMALL = {"lags": (0, 12), "step": 4, "quiet": True}
PLAIN = {"prior": "flat", "refine": 1, "drift": "none"}


def small_pair():
    made = pb.simulate(lag=5, span=50, cadence=(3, 4), snr=12, seed=4)
    return made.continuum, made.line


@pytest.fixture(scope="module")
def small():
    return pb.fit(*small_pair(), **SMALL)


@pytest.fixture(scope="module")
def plain():
    return pb.fit(*small_pair(), **SMALL, **PLAIN)


@pytest.fixture(scope="module")
def joint():
    made = pb.simulate(lag=[3, 6], span=50, cadence=(3, 3), snr=20, seed=1)
    return pb.fit_many(made.continuum, made.lines, joint=True, jobs=1, max_steps=60, **SMALL)


@pytest.fixture(scope="module")
def mapped():
    """A clear echo, so that short chains agree; and the likelihood that `posterior` always has."""
    made = pb.simulate("disc", bins=8, lag=9, span=150, cadence=(2, 3), seed=1)
    options = {"lags": (0, 24), "step": 3, "likelihood": "exact", "max_steps": 20}
    return pb.fit2d(made.continuum, made.line, **options, quiet=True)


def views(psi):
    """ln of the total response, and the centroid in steps."""
    weighted = psi * np.r_[0.5, np.ones(psi.shape[-1] - 2), 0.5]
    total = weighted.sum(axis=-1)
    return np.stack([np.log(total), weighted @ np.arange(psi.shape[-1]) / total], axis=-1)


def distance(result, psi, independent):
    """How far these draws lie from the fit's, in standard errors of the means and the spreads."""
    ours, theirs = views(result.draws["psi"]), views(psi).reshape(-1, 2)
    error = np.sqrt(1 / measure(ours)[0] + 1 / independent)
    ours = ours.reshape(-1, 2)
    of_mean = (theirs.mean(axis=0) - ours.mean(axis=0)) / ours.std(axis=0)
    return np.abs([of_mean / error, np.log(theirs.std(axis=0) / ours.std(axis=0)) / error]).max()


def density(posterior, right):
    """The wrong one has lost a factor of the total response, as from a forgotten Jacobian."""
    if right:
        return posterior.log_prob
    return lambda x: np.nan_to_num(
        posterior.log_prob(x) + 8 * views(posterior.psi(x))[..., 0], nan=-np.inf
    )


@pytest.mark.parametrize("right", [True, False])
@pytest.mark.parametrize("name", ["small", "plain"])
@pytest.mark.slow
def test_differential_evolution_agrees_with_the_fit(name, right, request):
    result = request.getfixturevalue(name)
    posterior, count = result.posterior(marginal=True), 160
    sampler = emcee.EnsembleSampler(
        count, posterior.ndim, density(posterior, right), moves=emcee.moves.DEMove(), vectorize=True
    )
    seeded = np.random.RandomState(0).get_state()
    with np.errstate(all="ignore"):
        sampler.run_mcmc(emcee.State(posterior.start(count), random_state=seeded), 300)
    psi = posterior.psi(sampler.get_chain(discard=200, thin=10))
    assert (distance(result, psi, count) < 4) == right


@pytest.mark.parametrize("right", [True, False])
@pytest.mark.slow
def test_nested_sampling_agrees_with_the_fit(plain, right):
    posterior, rng = plain.posterior(marginal=True), np.random.default_rng(0)
    low, high = np.quantile(posterior.start(200), [0, 1], axis=0)
    nested = dynesty.NestedSampler(
        density(posterior, right),
        lambda cube: low + (high - low) * (1.4 * cube - 0.2),
        posterior.ndim,
        nlive=80,
        bound="single",
        sample="rwalk",
        walks=6,
        rstate=rng,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        nested.run_nested(dlogz=0.5, print_progress=False)
    psi = posterior.psi(nested.results.samples_equal(rng))
    assert (distance(plain, psi, 80) < 4) == right


def test_our_move_runs_in_the_users_own_sampler_beside_another(small):
    import arviz

    posterior = small.posterior()
    moves = [(posterior.move(), 0.8), (emcee.moves.StretchMove(live_dangerously=True), 0.2)]
    sampler = emcee.EnsembleSampler(8, posterior.ndim, posterior.log_prob, moves=moves)
    state = emcee.State(posterior.start(8), random_state=np.random.RandomState(0).get_state())
    sampler.run_mcmc(state, 200, skip_initial_state_check=True)
    chain = sampler.get_chain()
    assert sampler.get_log_prob() == pytest.approx(posterior.log_prob(chain))
    psi = posterior.psi(chain.swapaxes(0, 1))
    assert distance(small, psi, measure(views(psi))[0]) < 4
    data = arviz.from_emcee(sampler, var_names=posterior.names)
    assert dict(data.posterior["xi_q[0]"].sizes) == {"chain": 8, "draw": 200}


def test_our_move_follows_a_prior_that_the_user_adds_and_renews_the_blobs(small):
    posterior, drawn = small.posterior(), small.draws["centroid"].ravel()
    weights = np.r_[0.5, np.ones(len(small.lags) - 2), 0.5]

    def centroid(x):
        light = posterior.psi(x) * weights
        return light @ small.lags / light.sum(axis=-1)

    def log_prob(rows):
        return list(
            zip(
                posterior.log_prob(rows) - centroid(rows) / drawn.std(), centroid(rows), strict=True
            )
        )

    sampler = emcee.EnsembleSampler(
        8, posterior.ndim, log_prob, moves=posterior.move(), vectorize=True
    )
    state = emcee.State(posterior.start(8), random_state=np.random.RandomState(0).get_state())
    sampler.run_mcmc(state, 300, skip_initial_state_check=True)
    blobs = sampler.get_blobs(discard=50)
    assert blobs == pytest.approx(centroid(sampler.get_chain(discard=50)))
    expected = np.average(drawn, weights=np.exp(-drawn / drawn.std()))
    assert blobs.mean() == pytest.approx(expected, abs=0.3 * drawn.std())
    assert drawn.mean() - expected > 0.6 * drawn.std()


def test_the_marginal_is_the_full_density_integrated_over_its_gaussian_part(small):
    full, marginal = small.posterior(), small.posterior(marginal=True)
    assert full.names[: marginal.ndim] == marginal.names

    def integral(x):
        """The density is a Gaussian in these, so differences give its slope and curvature."""
        steps = np.eye(full.ndim)[marginal.ndim :]
        centre, up, down = (full.log_prob(x + one) for one in (0, steps, -steps))
        curvature = up + up[:, None] - full.log_prob(x + steps + steps[:, None]) - centre
        slope = (up - down) / 2
        peak = centre + slope @ np.linalg.solve(curvature, slope) / 2
        return peak - np.linalg.slogdet(curvature)[1] / 2

    rows = full.start(3)
    expected = np.diff([integral(x) for x in rows])
    assert np.diff(marginal.log_prob(rows[:, : marginal.ndim])) == pytest.approx(expected, abs=1e-4)


@pytest.fixture(scope="module")
def both(small):
    return [(one, one.start(1)[0]) for one in map(small.posterior, (False, True))]


@settings(max_examples=60)
@given(arrays(float, 3), strategies.integers(0, 2**32))
def test_the_density_is_never_nan(both, values, seed):
    for posterior, x in both:
        rows = np.array([x, x])
        rows[1, np.random.default_rng(seed).integers(both[1][0].ndim, size=3)] = values
        found = posterior.log_prob(rows)
        assert found[0] == pytest.approx(posterior.log_prob(x))
        assert found[1] < np.inf


@pytest.mark.parametrize(("name", "value"), [("inflation", -0.01), ("timescale", 0.01)])
def test_the_density_is_nothing_outside_the_prior(both, name, value):
    for posterior, x in both:
        assert np.isfinite(posterior.log_prob(x))
        assert posterior.log_prob(np.where(np.array(posterior.names) == name, value, x)) == -np.inf


@pytest.mark.parametrize("name", ["small", "joint", "mapped"])
def test_a_saved_or_pickled_posterior_is_the_fresh_one(name, request, tmp_path):
    result = request.getfixturevalue(name)
    fresh = result.posterior()
    rows = fresh.start(9, seed=2)
    assert len(np.unique(rows, axis=0)) == 9
    assert len(set(fresh.names)) == fresh.ndim == rows.shape[1]
    loaded = pb.load(result.save(tmp_path / "saved")).posterior()
    for log_prob in (loaded.log_prob, pickle.loads(pickle.dumps(fresh.log_prob))):
        assert log_prob(rows) == pytest.approx(fresh.log_prob(rows))
    fits = list(result.values()) if name == "joint" else [result]
    lp = fits[0].draws["lp"]
    assert abs(fresh.log_prob(rows).mean() - lp.mean()) < 2.5 * lp.std()
    for fit, psi in zip(
        fits, fresh.psi(rows).reshape(9, len(fits), -1).swapaxes(0, 1), strict=True
    ):
        ours = views(fit.draws["psi"]).reshape(-1, 2)
        assert (abs(views(psi).mean(axis=0) - ours.mean(axis=0)) < 2.5 * ours.std(axis=0)).all()


def test_a_joint_posterior_holds_xi_once(joint):
    names = joint.posterior().names
    assert sum("xi_s[0]" in name for name in names) == 1
    assert {"line-1:inflation", "line-2:inflation"} < set(names)
    with pytest.raises(pb.InputError, match="their set"):
        joint["line-1"].posterior()


@pytest.mark.parametrize("folder", ["format_1/fit", "format_1/map"])
def test_older_results_give_their_own_posterior(folder):
    posterior = pb.load(SAVED / folder).posterior(marginal=True)
    assert np.isfinite(posterior.log_prob(posterior.start(2))).all()
    assert "roughness" not in posterior.names


def test_misuse_is_explained(small):
    with pytest.raises(pb.InputError, match="marginal=False"):
        small.posterior(marginal=True).move()
    with pytest.raises(pb.InputError, match="values, or rows of them"):
        small.posterior().log_prob([1.0, 2.0])
    with pytest.raises(pb.InputError, match="best fit only"):
        pb.fit(*small_pair(), sample=False, **SMALL).posterior()
