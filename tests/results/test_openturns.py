"""The metamodel inside OpenTURNS' own algorithms, against the formula that it reproduces exactly."""

from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose

import otslra

LAW = ot.Normal([2.0, 1.0, 0.0], [0.5, 0.3, 1.0])
MODEL = ot.SymbolicFunction(["a", "b", "c"], ["a * b + 0.3 * c^2 + 0.5 * c"])
POINT = [1.5, 0.5, 1.0]


def output(f):
    return ot.CompositeRandomVector(f, ot.RandomVector(LAW))


def event(f):
    return ot.ThresholdEvent(output(f), ot.Greater(), 5.0)


def design_point(kind, f):
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(LAW.getMean())
    old = tuple(map(int, ot.__version__.split(".")[:2])) < (1, 25)
    algorithm = kind(solver, event(f), *[LAW.getMean()] * old)
    algorithm.run()
    return algorithm.getResult()


def simulation(f):
    algorithm = ot.ProbabilitySimulationAlgorithm(event(f), ot.MonteCarloExperiment())
    algorithm.setMaximumOuterSampling(20)
    algorithm.setBlockSize(200)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def optimum(f):
    problem = ot.OptimizationProblem(f)
    problem.setBounds(ot.Interval([1, 1, -2], [3, 2, 2]))
    solver = ot.TNC(problem)
    solver.setStartingPoint([2.0, 1.5, 1.0])
    solver.run()
    return solver.getResult().getOptimalValue()


def everything(f):
    x = LAW.getSample(300)
    point = x[0]
    derivatives = np.ravel(f.gradient(point)), np.ravel(f.hessian(point))
    return np.concatenate([np.ravel(f(x)), *(f(each) for each in x), *derivatives])


USES = {
    "validation": lambda f: ot.MetaModelValidation(MODEL(x := LAW.getSample(50)), f(x)).computeR2Score(),
    "saltelli": lambda f: ot.SaltelliSensitivityAlgorithm(LAW, 300, f).getTotalOrderIndices(),
    "form": lambda f: design_point(ot.FORM, f).getEventProbability(),
    "sorm": lambda f: design_point(ot.SORM, f).getEventProbabilityBreitung(),
    "simulation": simulation,
    "optimiser": optimum,
    "random vector": lambda f: output(f).getSample(300),
    "taylor": lambda f: ot.TaylorExpansionMoments(output(f)).getMeanSecondOrder(),
    "parametric": lambda f: ot.ParametricFunction(f, [0], [2.0]).gradient([1.0, 1.0]),
    "composed": lambda f: everything(ot.ComposedFunction(ot.SymbolicFunction("y", "y^2"), f)),
    "marginal": lambda f: everything(f.getMarginal(0) + MODEL),
    "draw": lambda f: f.draw(2, 0, POINT, -1.0, 1.0, 20).getDrawable(0).getData(),
    "contour": lambda f: f.draw(0, 1, 0, POINT, [0.0, 0.0], [1.0, 1.0], [15, 15]).getDrawable(0).getData(),
    "f + g": lambda f: everything(f + MODEL),
    "g - f * f": lambda f: everything(MODEL - f * f),
    "combination": lambda f: everything(ot.LinearCombinationFunction([f, MODEL] * 8, range(16))),
    "aggregated": lambda f: everything(ot.AggregatedFunction([f, MODEL])),
}


def check(use, result):
    values = []
    for function in (result.getMetaModel(), MODEL):
        ot.RandomGenerator.SetSeed(0)
        values.append(np.array(USES[use](function)))
    assert_allclose(*values, rtol=1e-5, atol=1e-6, err_msg=use)


@pytest.fixture(scope="module")
def result(fit):
    ot.RandomGenerator.SetSeed(0)
    x = LAW.getSample(80)
    return fit(x, MODEL(x), LAW, 2, FoldsNumber=2)


@pytest.mark.parametrize("use", USES)
def test_it_acts_as_the_model(result, use):
    check(use, result)


def test_nothing_crashes_on_two_threads(python, tmp_path):
    """Both algorithms give this polynomial in the same form, so one of them is enough."""
    algorithm = otslra.SparseLowRankAlgorithm(x := LAW.getSample(80), MODEL(x), LAW, 2)
    algorithm.run()
    algorithm.getResult().save(tmp_path / "result")
    script = """
import runpy, sys, openturns, otslra
tests, result = runpy.run_path(sys.argv[1]), otslra.LowRankResult.Load(sys.argv[2])
for use in tests["USES"]:
    tests["check"](use, result)
    print(use, flush=True)
print(openturns.TBB.GetThreadsNumber())
"""
    printed = python(script, Path(__file__), tmp_path / "result", OPENTURNS_NUM_THREADS="2")
    assert printed.splitlines() == [*USES, "2"]


def test_ishigami_from_300_points(fit):
    law = ot.JointDistribution([ot.Uniform(-np.pi, np.pi)] * 3)
    x = law.getSample(300)
    result = fit(x, ot.SymbolicFunction(list("abc"), ["sin(a) * (1 + 0.1 * c^4) + 7 * sin(b)^2"])(x), law)
    first, second, shared = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance = first + second + shared
    assert_allclose([result.getMean()[0], result.getCovariance()[0, 0]], [3.5, variance], rtol=0, atol=1e-3)
    sobol = otslra.LowRankSobolIndices(result)
    found = [sobol.getSobolIndex(u) for u in (0, 1, 2, [0, 1], [0, 2], [1, 2], [0, 1, 2])]
    found += [*map(sobol.getSobolTotalIndex, range(3)), *sobol.getShapleyEffects()]
    parts = [
        first,
        second,
        0,
        0,
        shared,
        0,
        0,
        first + shared,
        second,
        shared,
        first + shared / 2,
        second,
        shared / 2,
    ]
    assert_allclose(found, np.array(parts) / variance, rtol=0, atol=1e-4)
