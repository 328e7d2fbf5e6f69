"""The default's error on each design, over its error on a Monte Carlo sample of the same size.

The models are those of problems.py up to dimension 10, at twice their smaller size. Errors are floored at
1e-6, and models that Monte Carlo brings to that floor are left out of the means. The last column is the
sequential algorithm's true error over the one that it reports. Run it with OMP_NUM_THREADS=1.
"""

import argparse
import warnings

import numpy as np
import openturns as ot
from problems import suite

import otslra

FLOOR = 1e-6
COLUMNS = ("Monte Carlo", "optimised LHS", "experiment", "sequential", "true/reported")


def optimised_hypercube(distribution, size):
    hypercube = ot.LHSExperiment(distribution, size, True, True)
    return ot.SimulatedAnnealingLHS(hypercube, ot.SpaceFillingC2(), ot.GeometricProfile()).generate()


def errors(problem, test, seed, folds):
    """The true error on each design, then the error that the sequential algorithm reports."""
    law, size = problem.distribution, 2 * problem.sizes[0]
    x_test, y_test = test

    def model(x):
        return problem.model(np.array(x))

    def finish(algo):
        algo.setFoldsNumber(folds)
        algo.run()
        misfit = np.ravel(algo.getResult().getMetaModel()(x_test)) - y_test
        return np.sqrt(np.mean(misfit**2) / y_test.var())

    designs = [problem.draw(size, seed)[0]]
    ot.RandomGenerator.SetSeed(seed)
    designs += [optimised_hypercube(law, size), otslra.LowRankExperiment(law, size).generate()]
    row = [finish(otslra.SparseLowRankAlgorithm(x, model(x), law)) for x in designs]
    sequential = otslra.SequentialLowRankAlgorithm(model, law)
    sequential.setMaximumCallsNumber(size)
    row.append(finish(sequential))
    return [*row, sequential.getResult().getCrossValidationError()[0] if folds else np.nan]


def main(problems):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--folds", type=int, default=5, help="0 is ten times faster, and reports no error")
    parser.add_argument("--only", nargs="+", metavar="MODEL")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", otslra.OtslraWarning)
    print(f"{'':20}{'runs':>5}" + "".join(f"{name:>15}" for name in COLUMNS))
    kept = []
    for problem in problems:
        if problem.distribution.getDimension() > 10 or problem.name not in (arguments.only or [problem.name]):
            continue
        test = problem.draw(5000, 999)
        rows = [errors(problem, test, seed, arguments.folds) for seed in range(arguments.seeds)]
        table = np.maximum(rows, FLOOR)
        logs = np.log(table / table[:, :1])[:, 1:]
        logs[:, -1] = np.log(table[:, -2] / table[:, -1])
        reference = np.exp(np.log(table[:, 0]).mean())
        print(f"{problem.name:20}{2 * problem.sizes[0]:5}{reference:15.1e}{cells(logs)}", flush=True)
        if table[:, 0].max() > FLOOR:
            kept.append(logs)
    if kept:
        logs = np.vstack(kept)
        print(f"{'geometric mean':40}{cells(logs)}")
        if arguments.folds:
            print(f"The true error is at most {np.exp(logs[:, -1].max()):.2f} times the reported one.")


def cells(logs):
    return "".join(f"{value:15.2f}" for value in np.exp(logs.mean(axis=0)))


if __name__ == "__main__":
    main(suite())
