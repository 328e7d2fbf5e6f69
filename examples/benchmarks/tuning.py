"""What each of the default's constants, candidates and moves earns: change one, and fit the same runs again.

The constants are those of otslra/fitting/_tuning.py. NAME moves one down and up, and NAME=VALUE sets it.
An integer moves by 1, a number between 0 and 1 by a factor on its odds, and any other by that factor.
Half the cases are random studies, and the rest formulas and numerical models at their smaller size.

Errors and times are geometric means over those of the default as it is. The few cases of a run on every
constant only show which ones matter: judge one with --cases 60 or more, against the standard error.
"""

import contextlib
from itertools import cycle, islice
from unittest import mock

import numpy as np
import openturns as ot
from harness import common_options, coverage, relative_error, report, run_all, timed
from methods import default
from problems import numerical_models, suite
from studies import Study

from otslra.fitting import _tuning
from otslra.fitting.adaptive import _blend, _fit, _search

TEST_POINTS = 1000
FIRST_STUDY = 10_000  # far from the seeds that the other benchmarks report on
FIRST_SAMPLE = 100
CONSTANTS = {
    name: value for name, value in vars(_tuning).items() if name.isupper() and type(value) in (int, float)
}
PARTS = [*_fit.NAMES, *sorted(_search.MOVES)]


def cases(count, hold_out):
    """Each has a distribution, runs, and test runs."""
    formulas, models = suite(), [] if hold_out else numerical_models()
    order = np.random.default_rng(0).permutation(len(formulas) + len(models))
    problems = cycle(np.array(formulas + models, dtype=object)[order])
    for i, problem in enumerate(islice(problems, count // 2)):
        yield (
            problem.distribution,
            problem.draw(problem.sizes[0], FIRST_SAMPLE + i),
            problem.draw(TEST_POINTS, 1),
        )
    for study in map(Study, range(FIRST_STUDY, FIRST_STUDY + count - count // 2)):
        yield study.distribution, study.draw(study.size), study.draw(TEST_POINTS)


def neighbours(value, factor):
    if isinstance(value, int):
        return value - 1, value + 1
    if 0 < value < 1:
        return tuple(value * each / (1 - value + value * each) for each in (1 / factor, factor))
    return value / factor, value * factor


@contextlib.contextmanager
def changed(name, value):
    """The default with a constant set, or without a candidate or a move."""
    risk, move = _blend.Judge.risk, _search.Search._move

    def prohibitive(judge, candidate):  # it is fitted anyway, as the start of others
        return risk(judge, candidate) * (1e30 if candidate.name == name else 1.0)

    def barred(search, which, *arguments):
        return which != name and move(search, which, *arguments)

    with contextlib.ExitStack() as stack:
        if name in CONSTANTS:
            stack.enter_context(mock.patch.object(_tuning, name, value))
        elif name in _fit.NAMES:
            stack.enter_context(mock.patch.object(_blend.Judge, "risk", prohibitive))
        elif name in _search.MOVES:
            stack.enter_context(mock.patch.object(_search.Search, "_move", barred))
        yield


def measure(name, value, problems):
    """Each case's error, coverage and time; or what went wrong, if the changed default cannot fit."""
    rows = []
    try:
        with changed(name, value):
            for distribution, runs, (x, y) in problems:
                ot.RandomGenerator.SetSeed(0)  # the same folds for every change
                fitted, seconds = timed(default, *runs, distribution)
                rows.append((relative_error(fitted.predict(x), y), coverage(fitted.interval(x), y), seconds))
    except Exception as error:
        if name is None:
            raise
        return f"{type(error).__name__}: {error}"
    return np.transpose(rows)


def compare(new, old):
    logs = np.log(new[0] / old[0])
    return [
        f"{np.exp(logs.mean()):.3f}",
        f"{logs.std(ddof=1) / len(logs) ** 0.5:.3f}",
        f"{np.exp(logs.min()):.2f}",
        f"{np.exp(logs.max()):.2f}",
        np.count_nonzero(np.abs(logs) > 1e-3),
        f"{new[1].mean():.1%}",
        f"{np.exp(np.log(new[2] / old[2]).mean()):.2f}",
    ]


def changes(options, parser):
    """Each one's label, name and value."""
    parts = PARTS if "all" in options.without else options.without
    found = [(f"without {name}", name, None) for name in parts]
    for setting in options.constants or ([] if parts else CONSTANTS):
        name, _, given = setting.partition("=")
        if name not in CONSTANTS:
            parser.error(f"{name} is not one of {', '.join(CONSTANTS)}")
        now = CONSTANTS[name]
        values = [type(now)(given)] if given else neighbours(now, options.factor)
        found += [(f"{name} from {now:.3g} to {value:.3g}", name, value) for value in values]
    return found


def main():
    parser = common_options(__doc__)
    parser.add_argument("constants", nargs="*", metavar="NAME[=VALUE]", help="all of them by default")
    parser.add_argument("--without", nargs="+", action="extend", default=[], choices=[*PARTS, "all"])
    parser.add_argument("--cases", type=int, default=6)
    parser.add_argument("--factor", type=float, default=1.5)
    parser.add_argument("--hold-out", action="store_true", help="leave the numerical models out")
    options = parser.parse_args()
    if options.cases < 2:
        parser.error("--cases must be at least 2")
    wanted = [("as it is", None, None), *changes(options, parser)]
    problems = list(cases(options.cases, options.hold_out))
    results = run_all(measure, [(name, value, problems) for _, name, value in wanted], options.jobs)
    rows = [["change", "error", "standard error", "best", "worst", "cases changed", "coverage", "time"]]
    reference = None
    for (label, *_), result in zip(wanted, results, strict=True):
        reference = result if reference is None else reference
        failed = isinstance(result, str)
        rows.append([label, *(["fails"] + [""] * 6 if failed else compare(result, reference))])
        print(f"{label}: {result if failed else rows[-1][1]}", flush=True)
    report(rows, options.write, "tuning")


if __name__ == "__main__":
    main()
