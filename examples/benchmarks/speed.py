"""The default's CPU times over those of a sparse chaos fitted on the same runs, taken in the same process.

The fit includes the default's folds, and the chaos's search for its degree. A table is a numerical model's
runs with no distribution given to the default; the chaos still gets the true one, which spares it an
inference. "Inside" is through ``ot.Function(metamodel)``, which is what an OpenTURNS algorithm holds.
"""

import numpy as np
import openturns as ot
from harness import common_options, geometric_mean, report, run_all, timed
from methods import default, sparse_chaos
from problems import Problem, numerical_models, suite
from simulators import diffusion, diffusion_laws

FORMULAS = ("Ishigami", "OTLCircuit", "Borehole", "SobolG", "WingWeight", "Welch20D")
CALLS = ("point", "gradient", "sample")
POINTS, SAMPLE, SAMPLE_INSIDE, TURNS = 100, 16_000, 1000, 3


def tables():
    larger = [
        Problem("Random diffusion", ot.JointDistribution(diffusion_laws(dimension)), diffusion, sizes)
        for dimension, sizes in ((35, (120, 300)), (50, (150, 400)))
    ]
    return [each for each in numerical_models() if each.distribution.getDimension() >= 10] + larger


def ratio(task, ours, theirs):
    """The median ratio of CPU times, taken in turns after a first call."""
    turns = [[timed(task, each)[1] for each in (ours, theirs)] for _ in range(1 + TURNS)]
    return np.median([a / b for a, b in turns[1:]])


def measure(problem, size, is_table):
    """The default's seconds, then the ratios of the fit, of the calls from Python and of those inside."""
    x, y = problem.draw(size, 0)
    ours, seconds = timed(default, x, y, None if is_table else problem.distribution)
    chaos, reference = timed(sparse_chaos, x, y, problem.distribution)
    # The law inferred from a table may be narrower than the true one.
    sample = ours.result.getDistribution().getSample(SAMPLE)
    points = [sample[i] for i in range(POINTS)]

    def tasks(x):
        return lambda f: [f(p) for p in points], lambda f: [f.gradient(p) for p in points], lambda f: f(x)

    calls = (ours.predict, sample), (ot.Function(ours.predict), sample[:SAMPLE_INSIDE])
    return [
        seconds,
        seconds / reference,
        *(ratio(task, f, chaos.predict) for f, x in calls for task in tasks(x)),
    ]


def main():
    parser = common_options(__doc__)
    parser.add_argument("--only", choices=["formulas", "tables"])
    parser.add_argument("--small", action="store_true", help="only each model's smaller number of runs")
    parser.add_argument("--most-inputs", type=int, default=50)
    options = parser.parse_args()
    rows = [["model", "inputs", "runs", "fit (s)", "fit", *CALLS, *(f"{call} inside" for call in CALLS)]]
    everything = []

    def add(labels, values):
        rows.append([*labels, *(f"{value:.2f}" for value in values)])

    for title, problems in ("formulas", [p for p in suite() if p.name in FORMULAS]), ("tables", tables()):
        tasks = [
            (problem, size, title == "tables")
            for problem in problems
            for size in problem.sizes[: 1 if options.small else None]
            if options.only in (None, title) and problem.distribution.getDimension() <= options.most_inputs
        ]
        results = list(run_all(measure, tasks, options.jobs))
        for (problem, size, _), values in zip(tasks, results, strict=True):
            add([problem.name, problem.distribution.getDimension(), size], values)
        if results:
            add([f"**{title}: geometric mean**", "", ""], map(geometric_mean, np.transpose(results)))
        everything += results
    if not everything:
        parser.error("these options leave no case to run")
    add(["**all: geometric mean**", "", ""], map(geometric_mean, np.transpose(everything)))
    report(rows, options.write, "speed")


if __name__ == "__main__":
    main()
