"""The default's error on each design, over its error on a Monte Carlo sample of the same size.

The models are those of problems.py up to dimension 10, at twice their smaller size. Errors are floored at
1e-6, and models that Monte Carlo brings to that floor with every seed are left out. The last column is the
sequential algorithm's true error over the one that it reports. All are geometric means over the seeds.
"""

import numpy as np
import openturns as ot
from harness import FLOOR, common_options, relative_error, report, run_all
from problems import suite

import otslra

HEADING = ["model", "runs", "Monte Carlo's error"]
HEADING += ["optimised Latin hypercube", "LowRankExperiment", "sequential", "its true over reported error"]
_TEST_RUNS = {}


def optimised_hypercube(distribution, size):
    hypercube = ot.LHSExperiment(distribution, size, True, True)
    return ot.SimulatedAnnealingLHS(hypercube, ot.SpaceFillingC2(), ot.GeometricProfile()).generate()


def test_runs(problem):
    """The same for every seed. Some models take a minute to run them."""
    if problem.name not in _TEST_RUNS:
        _TEST_RUNS[problem.name] = problem.draw(5000, 999)
    return _TEST_RUNS[problem.name]


def errors(problem, seed, folds):
    """The true error on each design, then the error that the sequential algorithm reports."""
    distribution, size = problem.distribution, 2 * problem.sizes[0]
    x_test, y_test = test_runs(problem)

    def model(x):
        return problem.model(np.array(x))

    def finish(algo):
        algo.setFoldsNumber(folds)
        algo.run()
        return relative_error(algo.getResult().getMetaModel()(x_test), y_test)

    designs = [problem.draw(size, seed)[0]]
    ot.RandomGenerator.SetSeed(seed)
    designs += [
        optimised_hypercube(distribution, size),
        otslra.LowRankExperiment(distribution, size).generate(),
    ]
    row = [finish(otslra.SparseLowRankAlgorithm(x, model(x), distribution)) for x in designs]
    sequential = otslra.SequentialLowRankAlgorithm(model, distribution)
    sequential.setMaximumCallsNumber(size)
    row.append(finish(sequential))
    return [*row, max(sequential.getResult().getErrorEstimate()[0], FLOOR)]


def cells(logs):
    return [f"{value:.2f}" for value in np.exp(np.mean(logs, axis=0))]


def main():
    parser = common_options(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--folds", type=int, default=0, help="they change the reported error alone")
    parser.add_argument("--only", nargs="+", metavar="MODEL")
    options = parser.parse_args()
    problems = [each for each in suite() if each.distribution.getDimension() <= 10]
    problems = [each for each in problems if each.name in (options.only or [each.name])]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    tasks = [(problem, seed, options.folds) for problem in problems for seed in seeds]
    tables = np.log(list(run_all(errors, tasks, options.jobs))).reshape(len(problems), len(seeds), -1)
    rows, kept = [], []
    for problem, table in zip(problems, tables, strict=True):
        if table[:, 0].max() > np.log(FLOOR):
            kept.append(np.column_stack([table[:, 1:4] - table[:, :1], table[:, 3] - table[:, 4]]))
            reference = f"{np.exp(table[:, 0].mean()):.1e}"
            rows.append([problem.name, 2 * problem.sizes[0], reference, *cells(kept[-1])])
    if kept:
        rows.append(["**geometric mean**", "", "", *(f"**{cell}**" for cell in cells(np.vstack(kept)))])
    report([HEADING, *rows], options.write, "designs")


if __name__ == "__main__":
    main()
