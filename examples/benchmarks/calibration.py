"""Whether a fit knows how wrong it is, on the random studies of studies.py, whose statistics are known.

Every interval is at 95%. Widths are over the true standard deviation, except those of indices.
A fit is wrong if its error is over 0.05 and three times its estimate, or if an interval misses a true moment
by 5% of the standard deviation, or a true index by 0.05. It is confidently wrong if it also gave no warning.
A false alarm is a warning on a fit that is not wrong and whose error is below 0.2.

--set NAME=VALUE tries another value of a tuned constant of otslra/fitting/_calibration.py.
"""

import warnings
from collections import Counter

import numpy as np
from harness import FLOOR, common_options, coverage, geometric_mean, relative_error, report, run_all, timed
from methods import METHODS
from studies import TOLERANCE, Study

import otslra
from otslra.fitting import _calibration

TEST_POINTS, QUANTILE_POINTS = 3000, 100_000
MATERIAL, UNDERSTATED, GOOD = 0.05, 3.0, 0.2
STATISTICS = ("mean", "standard deviation", "90% quantile", "first-order indices", "total indices")


def assess(seed, method, constants):
    """The figures of one fit."""
    for name, value in (each.split("=") for each in constants):
        setattr(_calibration, name, type(getattr(_calibration, name))(value))
    study = Study(seed)
    runs, (x, y), truth = study.draw(study.size), study.draw(TEST_POINTS), study.truth
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", otslra.OtslraWarning)
        fitted, seconds = timed(METHODS[method], *runs, study.distribution)
        result, sobol = fitted.result, otslra.LowRankSobolIndices(fitted.result)
        intervals = [result.getMeanInterval(), result.getStandardDeviationInterval()]
        intervals += [result.computeQuantileInterval(0.9)]
        intervals += [sobol.getFirstOrderIndicesInterval(), sobol.getTotalOrderIndicesInterval()]
        estimate = max(result.getErrorEstimate()[0], FLOOR)
    bounds, error = np.array(fitted.interval(x)), relative_error(fitted.predict(x), y)
    covered = {"new runs": coverage(bounds, y)}
    widths, misses = {"new runs": np.mean(bounds[1] - bounds[0]) / truth.std}, {}
    quantile = np.quantile(study.model(study.draw(QUANTILE_POINTS)[0]), 0.9)
    values = truth.mean, truth.std, quantile, truth.first, truth.total
    for name, interval, value in zip(STATISTICS, intervals, values, strict=True):
        low, high = np.array(interval.getLowerBound()), np.array(interval.getUpperBound())
        unit = 1.0 if "indices" in name else truth.std
        outside = np.maximum(low - value, value - high) / unit
        # Any interval that starts at 0 holds an index that is 0, so those do not count.
        counted = outside[value > TOLERANCE] if "indices" in name else outside
        covered[name], widths[name] = np.mean(counted <= TOLERANCE), np.mean(high - low) / unit
        misses[name] = outside.max()
    faults = [name for name, miss in misses.items() if not miss <= MATERIAL and "quantile" not in name]
    faults += ["error"] * (not error <= max(MATERIAL, UNDERSTATED * estimate))
    return {
        "seed": seed,
        "error": error,
        "honesty": error / estimate,
        "seconds": seconds,
        "covered": covered,
        "widths": widths,
        "faults": faults,
        "warnings": [str(each.message) for each in caught if issubclass(each.category, otslra.OtslraWarning)],
    }


def summary(fits):
    """The rows of the intervals' table, and those of the error estimate's."""

    def share(condition):
        return f"{np.mean([bool(condition(fit)) for fit in fits]):.1%}"

    intervals = {
        name: [
            f"{np.mean([fit['covered'][name] for fit in fits]):.1%}",
            f"{np.median([fit['widths'][name] for fit in fits]):.3f}",
        ]
        for name in ("new runs", *STATISTICS)
    }
    honesty = np.quantile([fit["honesty"] for fit in fits], [0.1, 0.5, 0.9])
    return intervals, {
        "studies": [len(fits)],
        "error: geometric mean": [f"{geometric_mean([fit['error'] for fit in fits]):.3f}"],
        "true over estimated error: 10%, median, 90%": [", ".join(f"{each:.2f}" for each in honesty)],
        "error over twice its estimate": [share(lambda fit: fit["honesty"] > 2)],
        "fits that cover at least 85% of new runs": [share(lambda fit: fit["covered"]["new runs"] >= 0.85)],
        "wrong, with a warning": [share(lambda fit: fit["faults"] and fit["warnings"])],
        "confidently wrong": [share(lambda fit: fit["faults"] and not fit["warnings"])],
        "false alarms": [share(lambda fit: fit["warnings"] and not fit["faults"] and fit["error"] < GOOD)],
    }


def explain(fits):
    for fit in fits:
        if fit["faults"]:
            print(
                f"seed {fit['seed']}: wrong {', '.join(fit['faults'])}; error {fit['error']:.2g}, "
                f"{fit['honesty']:.1f} times its estimate; {len(fit['warnings'])} warnings"
            )
    for start, count in Counter(text[:90] for fit in fits for text in fit["warnings"]).most_common():
        print(f"{count} x {start}")


def main():
    parser = common_options(__doc__)
    parser.add_argument("--studies", type=int, default=150)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--greedy", action="store_true", help="add GreedyRankOneAlgorithm")
    parser.add_argument("--explain", action="store_true", help="list the wrong fits and the warnings")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    seeds, columns = range(options.first_seed, options.first_seed + options.studies), {}
    for method in ["default"] + ["greedy"] * options.greedy:
        fits = list(run_all(assess, [(seed, method, options.set) for seed in seeds], options.jobs))
        columns[method] = summary(fits)
        if options.explain:
            explain(fits)
    headings = [f"{method}: {what}" for method in columns for what in ("coverage", "median width")], columns
    for t, (name, heading) in enumerate(zip(("intervals", "calibration"), headings, strict=True)):
        tables = [each[t] for each in columns.values()]
        rows = [[key, *(cell for table in tables for cell in table[key])] for key in tables[0]]
        report([["", *heading], *rows], options.write, name)


if __name__ == "__main__":
    main()
