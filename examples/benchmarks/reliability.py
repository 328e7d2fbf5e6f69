"""Probabilities of failure with LowRankReliabilityAlgorithm's defaults, against known values.

Failure is a margin of 0 or less. In the project's own suite, each reference is a closed form or a
one-dimensional integral. The other suite needs the package otbenchmark.
"""

import warnings
from typing import NamedTuple

import numpy as np
import openturns as ot
from harness import common_options, report, run_all
from scipy import integrate, stats

import otslra

tail = stats.norm.sf
CHECKS = 6  # runs after the first design, before which a warning says not to trust the interval


class Problem(NamedTuple):
    name: str
    distribution: ot.Distribution
    margin: object  # from an array of points to their margins
    probability: float
    tolerance: float = 0.0  # the relative error that the probability may have


def normal_mean(function):
    value, _ = integrate.quad(
        lambda u: stats.norm.pdf(u) * function(u), -9, 9, points=[0], epsabs=0, limit=200
    )
    return value


def correlated_lognormals(dimension, correlation):
    matrix = np.full((dimension, dimension), correlation) + (1 - correlation) * np.eye(dimension)
    copula = ot.NormalCopula(ot.CorrelationMatrix(matrix.tolist()))
    return ot.JointDistribution([ot.LogNormal(0.0, 0.3)] * dimension, copula)


def problems():
    yield Problem(
        "series of three",
        ot.Normal(3),
        lambda x: np.minimum.reduce([3 - x[:, 0], 2 * (3.2 + x[:, 1]), np.exp(1.7) - np.exp(x[:, 2] / 2)]),
        1 - (1 - tail(3)) * (1 - tail(3.2)) * (1 - tail(3.4)),
    )
    yield Problem(
        "parallel of two",
        ot.Normal(3),
        lambda x: np.maximum(2.5 - x[:, 0], 2 - (x[:, 1] + x[:, 2]) / 2**0.5),
        tail(2.5) * tail(2),
    )
    yield Problem(
        "kink",
        ot.Normal(2),
        lambda x: 4 - x[:, 0] - 0.7 * np.abs(x[:, 1] - 0.5),
        normal_mean(lambda u: tail(4 - 0.7 * abs(u - 0.5))),
    )
    yield Problem(
        "island",
        ot.Normal(2),
        lambda x: np.hypot(x[:, 0] - 2, x[:, 1] - 2) - 0.8,
        stats.ncx2.cdf(0.8**2, 2, 8),
    )
    yield Problem(
        "two sides, rare",
        ot.Normal(4),
        lambda x: np.cosh(2.65) - np.cosh(x.sum(axis=1) / 4),
        2 * tail(5.3),
    )
    yield Problem(
        "ripples, rare",
        ot.Normal(2),
        lambda x: np.arctan((5.2 - x[:, 0] + 0.4 * np.sin(2 * x[:, 1])) / 4),
        normal_mean(lambda u: tail(5.2 + 0.4 * np.sin(2 * u))),
    )
    yield Problem(
        "dependent product",
        correlated_lognormals(5, 0.5),
        lambda x: 1 - x.prod(axis=1) / 100,
        tail(np.log(100) / (0.3 * np.sqrt(5 + 20 * 0.5))),
    )
    yield Problem(
        "sphere in 10",
        ot.Normal(10),
        lambda x: 6 - np.linalg.norm(x, axis=1),
        stats.chi2.sf(36, 10),
    )
    yield Problem(
        "bent plane in 25",
        ot.Normal(25),
        lambda x: 3.5 - x[:, 1:].sum(axis=1) / 24**0.5 + 0.3 * x[:, 0] ** 2,
        normal_mean(lambda u: tail(3.5 + 0.3 * u**2)),
    )
    yield Problem(
        "gamma sum in 40",
        ot.JointDistribution([ot.Gamma(2.0, 1.0)] * 40),
        lambda x: 120 - x.sum(axis=1),
        stats.gamma.sf(120, 80),
    )


def clipped_and_jumping():
    yield Problem("clipped plane", ot.Normal(2), lambda x: np.maximum(0, 3 - x.sum(axis=1) / 2**0.5), tail(3))
    yield Problem(
        "clipped ripples",
        ot.Normal(3),
        lambda x: np.clip(3 - x[:, 0] + 0.3 * np.sin(x[:, 1] + x[:, 2]) ** 2, 0, 4),
        normal_mean(lambda u: tail(3 + 0.3 * np.sin(2**0.5 * u) ** 2)),
    )
    yield Problem(
        "different units",
        ot.Normal(3),
        lambda x: np.minimum(3.2 + x[:, 2], 1e4 * (3 - 0.6 * x[:, 0] - 0.8 * x[:, 1])),
        1 - (1 - tail(3.2)) * (1 - tail(3)),
    )
    yield Problem(
        "oblique jump",
        ot.Normal(2),
        lambda x: 4 - (x[:, 0] + x[:, 1]) / 2**0.5 - 2 * (x[:, 0] - x[:, 1] > 2**0.5),
        tail(-1) * tail(4) + tail(1) * tail(2),
    )
    yield Problem(
        "pass or fail",
        ot.Normal(2),
        lambda x: np.sign(2.5 - x[:, 0] + 0.2 * x[:, 1] ** 2),
        normal_mean(lambda u: tail(2.5 + 0.2 * u**2)),
    )


def rp60(distribution):
    """Given the load, which is the last input, the four strengths are independent."""

    def given(u):
        load = distribution.getMarginal(4).computeQuantile(stats.norm.cdf(u))[0]
        half, whole = (
            [distribution.getMarginal(k).computeCDF(x) for k in range(4)] for x in (load / 2, load)
        )
        neither_half, neither = (1 - half[1]) * (1 - half[2]), (1 - whole[1]) * (1 - whole[2])
        bundle = whole[3] * (1 - neither) - (whole[3] - half[3]) * (neither_half - neither)
        return 1 - (1 - whole[0]) * (1 - bundle)

    return normal_mean(given)


def otbenchmark_problems():
    """The 26 problems of otbenchmark 0.2.1, mended where they do not run or their reference is off."""
    ot.ComposedDistribution = ot.JointDistribution  # OpenTURNS 1.27 removed that name
    import otbenchmark

    unparsed = {
        "RP77": lambda x: np.where(x[:, 2] <= 5, x[:, 0] - x[:, 1] - x[:, 2], x[:, 2] - x[:, 1]),
        "RP110": lambda x: np.minimum(
            np.where(x[:, 0] <= 3.5, 0.85 - 0.1 * x[:, 0], 4 - x[:, 0]),
            np.where(x[:, 1] <= 2, 2.3 - x[:, 1], 0.5 - 0.1 * x[:, 1]),
        ),
    }
    references = {
        "RP54": stats.gamma.cdf(8.951, 20),
        "RP60": rp60(otbenchmark.ReliabilityProblem60().getEvent().getAntecedent().getDistribution()),
        "RP77": normal_mean(lambda u: tail((6 - u) / 1.25**0.5) if u <= 1 else tail(4 + u)),
        "RP107": tail(5),
        "RP111": normal_mean(lambda u: 2 * tail(12.5 / abs(u))),
    }
    for problem in otbenchmark.ReliabilityBenchmarkProblemList():
        event, name = problem.getEvent(), problem.getName()
        margin = unparsed.get(name, lambda x, e=event: np.ravel(e.getFunction()(x)) - e.getThreshold())
        # Many of the listed references come from sampling, and have two or three digits.
        reference = (references[name], 0.0) if name in references else (problem.getProbability(), 0.01)
        yield Problem(name, event.getAntecedent().getDistribution(), margin, *reference)


SUITES = {"reliability": lambda: [*problems(), *clipped_and_jumping()], "otbenchmark": otbenchmark_problems}


class Outcome(NamedTuple):
    error: float  # relative to the reference
    covered: bool  # whether the interval holds the reference
    calls: int
    warned: bool
    spent: bool  # whether the whole budget was
    earlier: int  # the intervals that a smaller budget would have left
    holding: int  # those of them that hold the reference


def study(problem, seed):
    distribution = problem.distribution
    model = ot.PythonFunction(
        distribution.getDimension(), 1, func_sample=lambda x: problem.margin(np.array(x))[:, None]
    )
    output = ot.CompositeRandomVector(model, ot.RandomVector(distribution))
    ot.RandomGenerator.SetSeed(seed)
    algo = otslra.LowRankReliabilityAlgorithm(ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", otslra.OtslraWarning)
        algo.run()
    result = algo.getResult()
    error = result.getProbabilityEstimate() / problem.probability - 1
    runs, _, lows, highs = np.array(algo.getProbabilityHistory()).T
    covered = (lows / problem.probability <= 1 + problem.tolerance) & (
        highs / problem.probability >= 1 - problem.tolerance
    )
    earlier = covered[:-1][runs[:-1] >= runs[0] + CHECKS]
    calls = algo.getCallsNumber()
    spent = calls >= algo.getMaximumCallsNumber()
    return Outcome(error, covered[-1], calls, bool(caught), spent, len(earlier), earlier.sum())


def options_of(description, seeds, first_seed):
    parser = common_options(description)
    parser.add_argument("--suite", choices=SUITES, default="reliability")
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--first-seed", type=int, default=first_seed)
    parser.add_argument("--only", nargs="+", metavar="PROBLEM")
    return parser


def selection(options):
    """The problems and the seeds."""
    chosen = [each for each in SUITES[options.suite]() if each.name in (options.only or [each.name])]
    if unknown := set(options.only or ()) - {each.name for each in chosen}:
        raise SystemExit(f"The suite {options.suite} has no problem named {', '.join(sorted(unknown))}.")
    return chosen, range(options.first_seed, options.first_seed + options.seeds)


def main():
    options = options_of(__doc__, seeds=3, first_seed=0).parse_args()
    chosen, seeds = selection(options)
    tasks = [(problem, seed) for problem in chosen for seed in seeds]
    tables = np.reshape(list(run_all(study, tasks, options.jobs)), (len(chosen), options.seeds, -1))
    rows = [["problem", "inputs", "probability", "median calls", "worst error", "covered", "warned"]]
    for problem, table in zip(chosen, tables, strict=True):
        errors, covered, calls, warned, *_ = table.T
        rows.append(
            [
                problem.name,
                problem.distribution.getDimension(),
                f"{problem.probability:.1e}",
                f"{np.median(calls):.0f}",
                f"{np.abs(errors).max():.1%}",
                *(f"{each.sum():.0f} of {options.seeds}" for each in (covered, warned)),
            ]
        )
    report(rows, options.write, options.suite)
    errors, covered, calls, _, spent, earlier, holding = tables.reshape(-1, tables.shape[-1]).T
    print(
        f"\nOf {len(calls)} studies, {np.sum(np.abs(errors) < 0.1)} are within 10% and {covered.sum():.0f} "
        f"are covered, in a median of {np.median(calls):.0f} calls. "
        f"{spent.sum():.0f} spent the whole budget. "
        f"Of their {earlier.sum():.0f} earlier intervals, {holding.sum():.0f} cover."
    )
    right, holds = (each.reshape(len(chosen), -1).all(axis=1) for each in (np.abs(errors) < 0.1, covered))
    print(f"Of {len(chosen)} problems, {right.sum()} are within 10% and {holds.sum()} covered on every seed.")


if __name__ == "__main__":
    main()
