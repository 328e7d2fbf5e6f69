"""The paper's algorithm against its peers, in CPU time on one thread.

Algorithm 1 is timed against OpenTURNS' LARS with the corrected leave-one-out, and GreedyRankOneAlgorithm,
its five folds included, against tensap's canonical learning with adaptive rank and degree.
Needs the benchmark extra. Run it with OMP_NUM_THREADS=1; it takes two minutes.
"""

import argparse
import contextlib
import io
import time
import warnings

import numpy as np
import openturns as ot

import otslra
from otslra.regression._lars import sparse_fit

TENSAP_DEGREE = 10


def timed(function, *arguments, repeats=1):
    """The function's value, and its mean CPU time."""
    start = time.process_time()
    for _ in range(repeats):
        value = function(*arguments)
    return value, (time.process_time() - start) / repeats


def compare_lars(points=200, size=40):
    print(f"Algorithm 1 on a {points} x {size} matrix")
    names = [f"x{j}" for j in range(size)]
    functions = [ot.SymbolicFunction(names, [name]) for name in names]
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())

    def openturns(x, z):
        algorithm = selection.build(x, z, [1 / points] * points, functions, list(range(size)))
        return timed(algorithm.run)[1], algorithm.getRelativeError()

    for used in (5, 20, size):
        rng = np.random.default_rng(used)
        columns = rng.normal(size=(size, points))
        z = rng.normal(size=used) @ columns[:used] + 0.1 * rng.normal(size=points)
        sparse_fit(columns, z)
        (_, error), ours = timed(sparse_fit, columns, z, repeats=300)
        theirs, their_error = np.median([openturns(columns.T, z[:, None]) for _ in range(15)], axis=0)
        print(
            f"  {used:2d} columns matter: {1e3 * ours:.3f} ms, OpenTURNS {1e3 * theirs:.1f} ms, ratio "
            f"{theirs / ours:.0f}; leave-one-out errors {error / z.var(ddof=1):.2e} and {their_error:.2e}"
        )


def ishigami():
    model = ot.SymbolicFunction(["a", "b", "c"], ["sin(a) * (1 + 0.1 * c^4) + 7 * sin(b)^2"])
    return model, ot.JointDistribution([ot.Uniform(-np.pi, np.pi)] * 3)


def borehole():
    flow = "2 * pi_ * tu * (hu - hl) / log(r / rw) / (1 + 2 * l * tu / (log(r / rw) * rw^2 * kw) + tu / tl)"
    model = ot.SymbolicFunction(["rw", "r", "tu", "hu", "tl", "hl", "l", "kw"], [flow])
    ranges = [(63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045)]
    laws = [ot.Normal(0.1, 0.0161812), ot.LogNormal(7.71, 1.0056), *(ot.Uniform(*ends) for ends in ranges)]
    return model, ot.JointDistribution(laws)


def fit_greedy(x, y, distribution):
    algorithm = otslra.GreedyRankOneAlgorithm(x, y, distribution)
    algorithm.run()
    return algorithm.getResult().getMetaModel()


def fit_tensap(x, y, distribution):
    """tensap gets otslra's bases, so that only the fits differ."""
    import tensap

    dimension, y = x.getDimension(), np.ravel(y)
    bases = [otslra.PolynomialBasis(distribution.getMarginal(k), TENSAP_DEGREE) for k in range(dimension)]

    def values(points):
        return [np.array(basis(points[:, k])) for k, basis in enumerate(bases)]

    learning = tensap.CanonicalTensorLearning(dimension, tensap.SquareLossFunction())
    learning.training_data, learning.bases_eval = [None, y / np.abs(y).max()], values(x)
    learning.bases_adaptation_path = [~np.tri(TENSAP_DEGREE + 1, k=-1, dtype=bool)] * dimension
    learning.rank_adaptation = learning.model_selection = learning.error_estimation = True
    learning.linear_model_learning.basis_adaptation = learning.linear_model_learning.error_estimation = True
    learning.model_selection_options["type"], learning.tolerance["on_error"] = "cv_error", 1e-10
    learning.rank_adaptation_options |= {"max_iterations": 8, "early_stopping": True}
    sweeps = {"max_iterations": 30, "stagnation": 1e-8, "inner_loops": 2, "one_by_one_factor": False}
    learning.alternating_minimization_parameters |= sweeps
    learning.display = False
    np.random.seed(0)
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tensor = learning.solve()[0]
    return lambda points: np.abs(y).max() * np.ravel(tensor.eval_with_bases_evals(values(points)))


def compare_fits(problem, samples, size=200):
    model, distribution = problem()
    ot.RandomGenerator.SetSeed(0)
    test, designs = distribution.getSample(5000), [distribution.getSample(size) for _ in range(samples)]
    truth = np.ravel(model(test))
    fit_greedy(designs[0], model(designs[0]), distribution)  # loads the kernels
    print(f"{problem.__name__.capitalize()}, {size} points")
    ratios = []
    for x in designs:
        fits = [timed(fit, x, model(x), distribution) for fit in (fit_greedy, fit_tensap)]
        errors = [np.sqrt(np.mean((np.ravel(f(test)) - truth) ** 2) / truth.var()) for f, _ in fits]
        ratios.append(fits[1][1] / fits[0][1])
        print(
            f"  {fits[0][1]:.2f} s, tensap {fits[1][1]:.1f} s, ratio {ratios[-1]:.0f}; "
            f"errors {errors[0]:.1e} and {errors[1]:.1e}",
            flush=True,
        )
    print(f"  geometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=3, help="designs per model")
    samples = parser.parse_args().samples
    compare_lars()
    for problem in (ishigami, borehole):
        compare_fits(problem, samples)
