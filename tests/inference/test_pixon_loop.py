import numpy as np
import pytest
from reference import QUICK, finite_difference, quick_pair, tiny_line

import pixonbayes as pb
from pixonbayes.features.fit import free_form
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference.pixon_loop.loop import OPTIMISERS, Objective
from pixonbayes.inference.settings import Settings
from pixonbayes.model.continuum import MODELS
from pixonbayes.model.expansion import expand
from pixonbayes.model.responses.pixons import PROFILES


def best_fit(simulation, **options):
    options = {"lags": (0, 60), "sample": False, "quiet": True} | options
    return pb.fit(simulation.continuum, simulation.line, **options)


def error(result, simulation):
    difference = np.abs(result.best_fit - np.interp(result.lags, *simulation.truth, right=0))
    return difference.sum() * result.settings.step


def test_objective_gradient():
    posterior, image = tiny_line(), np.array([0.2, 0.5, 0.1, 0.3])
    pixons = posterior.response.pixons.maps[0]
    chi2 = expand(posterior.echo, image, posterior.echo.noise.guess).through(pixons.matrix)
    objective = Objective(chi2, pixons)
    assert objective(image)[1] == pytest.approx(
        finite_difference(lambda x: objective(x)[0], image), abs=1e-6
    )


def test_both_optimisers_reach_one_optimum():
    best = free_form.best_fit(Problem.build(*quick_pair(), Settings(lags=(0, 45))))
    pixons = free_form.pixon_map(best.problem, best.values)
    objective = Objective(best.expansion.through(pixons.matrix), pixons)
    start = np.full(pixons.grid.size, 0.02)
    first, second = (objective(run(objective, start))[0] for run in OPTIMISERS.values())
    assert first == pytest.approx(second, abs=0.2)
    assert first < objective(start)[0] - 100


@pytest.mark.slow
def test_gaussian_case_over_eight_seeds():
    simulations = [pb.simulate("gaussian", seed=seed) for seed in range(8)]
    assert np.mean([error(best_fit(one), one) for one in simulations]) <= 0.10


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("basis", PROFILES)
def test_every_basis_and_continuum_model_recovers_the_gaussian(basis, model):
    simulation = pb.simulate("gaussian", seed=11)
    result = best_fit(simulation, basis=basis, continuum_model=model, step=1.5, optimiser="newton")
    assert result.lag["centroid"].best_fit == pytest.approx(20, abs=1)
    assert error(result, simulation) < 0.3


def test_no_stall_in_a_window_far_wider_than_the_response():
    lags = np.linspace(0, 12, 200)
    simulation = pb.simulate((lags, np.exp(-0.5 * ((lags - 5) / 1.2) ** 2) / 3), seed=1)
    result = best_fit(simulation, lags=(0, 80))
    assert result.lag["half_response"].best_fit == pytest.approx(5, abs=0.4)
    assert result.best["line_scatter"] < 0.6 * simulation.line.error[0]


def test_pixons_are_narrow_where_the_response_is_sharp():
    simulation = pb.simulate("narrow", seed=2, snr=200)
    size = best_fit(simulation).best["pixon_size"]
    assert size[10] < size[32] / 2
    assert np.ptp(best_fit(simulation, map="uniform").best["pixon_size"]) < 1e-9


@pytest.mark.parametrize("kind", ["pooled", "paper", "uniform"])
def test_map_does_not_depend_on_the_seed(kind):
    first, second = (pb.fit(*quick_pair(), map=kind, sample=False, seed=s, **QUICK) for s in (1, 2))
    assert np.array_equal(first.best_fit, second.best_fit)


def test_start_size_is_used_and_recorded():
    result = pb.fit(*quick_pair(), start_size=9, sample=False, **QUICK)
    assert result.settings.start_size == pytest.approx(9)
    assert result.best["pixon_size"].max() <= 9 + 1e-9
