"""The benchmarks' own references: the true statistics of the studies, the peer and the solvers."""

import importlib
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from scipy import integrate, optimize


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples" / "benchmarks")
    return importlib.import_module


@pytest.mark.parametrize("seed", range(6))
def test_the_statistics_of_a_study_are_those_of_its_model(load, seed):
    study = load("studies").Study(seed)
    truth, (a, b) = study.truth, np.split(study.draw(80_000)[0], 2)
    ya, yb = ((study.model(x) - truth.mean) / truth.std for x in (a, b))
    estimates = [(ya, 0.0), (ya**2, 1.0)]
    for i in range(a.shape[1]):
        mixed = (study.model(np.where(np.arange(a.shape[1]) == i, b, a)) - truth.mean) / truth.std
        estimates += [(yb * (mixed - ya), truth.first[i]), (0.5 * (mixed - ya) ** 2, truth.total[i])]
    for terms, value in estimates:
        assert abs(terms.mean() - value) <= 5 * terms.std() / len(terms) ** 0.5


@pytest.mark.parametrize("kernel", ["matern_32", "matern_52", "squared_exponential"])
def test_the_gradient_of_the_kriging_peer(load, kernel):
    kriging, rng = load("kriging"), np.random.default_rng(0)
    u, y = rng.normal(size=(25, 3)), rng.random(25)
    process, at = kriging.Process(u, y, kriging.Scale(0, y), getattr(kriging, kernel)), rng.normal(size=5)
    differences = optimize.approx_fprime(at, lambda parameters: process.cost(parameters)[0], 1e-6)
    np.testing.assert_allclose(process.cost(at)[1], differences, atol=1e-4)


def test_the_kriging_peer_finds_the_scale_of_an_exponential(load):
    x = np.random.default_rng(0).normal(size=(60, 3))
    y = -np.exp(x @ [1.0, 0.5, 0.2])
    np.testing.assert_allclose(load("kriging").Kriging(x[:30], y[:30])(x[30:]), y[30:], rtol=1e-3)


def test_the_diffusion_solver_matches_a_collocation(load):
    def slopes(s, state):
        return np.array([state[1] * np.exp(-0.4 * 0.5), 6 * state[0] / (0.2 + state[0])])

    grid = np.linspace(0, 1, 20)
    solution = integrate.solve_bvp(slopes, lambda a, b: [a[0] - 1, b[0] - 1], grid, np.ones((2, 20)))
    value = load("simulators").diffusion(np.array([[6, 0.2, 0.5]]))[0]
    assert value == pytest.approx(solution.sol(0.5)[0], rel=2e-3)


def test_a_run_of_a_numerical_model_does_not_depend_on_the_others(load):
    ot.RandomGenerator.SetSeed(0)
    for _, model, laws, _ in load("simulators").SIMULATORS[1:]:  # the plates have their own tests
        x = np.array(ot.JointDistribution(laws).getSample(20))
        np.testing.assert_allclose(model(x)[:3], model(x[:3]), rtol=1e-8)


def test_the_gradient_kriging_peer_has_the_values_and_the_gradients_of_its_runs(load):
    def model(x):
        return x[:, 0] * np.exp(np.sin(np.log(x[:, 0] * x[:, 1])))

    x, steps = np.random.default_rng(0).lognormal(0, 0.6, (12, 2)), 1e-5 * np.eye(2)
    gradients = np.column_stack([model(x + 1j * step).imag / 1e-5 for step in steps])
    peer = load("extra_data").GradientKriging(x, model(x), gradients)
    np.testing.assert_allclose(peer(x), model(x), rtol=1e-3)
    differences = np.column_stack([(peer(x + step) - peer(x - step)) / 2e-5 for step in steps])
    np.testing.assert_allclose(differences, gradients, atol=1e-2)


def test_the_co_kriging_peer_finds_the_factor(load):
    x, cheap = np.split(np.random.default_rng(0).random((50, 2)), [10])
    y, low = np.sin(x @ [4, 2]), 0.5 * np.sin(cheap @ [4, 2]) + cheap[:, 0]
    assert load("extra_data").CoKriging(x, y, cheap, low).factor == pytest.approx(2, rel=0.02)
