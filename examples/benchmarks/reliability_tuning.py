"""What each constant of the reliability algorithm earns: change it, and run the same studies again.

The constants are those of otslra/designs/reliability/_tuning.py. NAME moves one down and up, as tuning.py
does. NAME=VALUE sets one, and NAME=VALUE,NAME=VALUE sets several together.

Calls are a geometric mean over those of the algorithm as it is. A change is better if it lowers them by more
than twice their standard error, with no more misses. A study takes seconds, so name the constants or the
problems. The seeds are not those that reliability.py reports on.
"""

from unittest import mock

import numpy as np
from harness import report, run_all
from reliability import Outcome, options_of, selection, study
from tuning import neighbours

from otslra.designs.reliability import _tuning

CONSTANTS = {name: value for name, value in vars(_tuning).items() if name.isupper()}
HEADING = ["change", "calls", "standard error", "median calls", "worst error", "covered", "earlier covered"]


def changed_study(change, problem, seed):
    with mock.patch.dict(vars(_tuning), change):
        return study(problem, seed)


def changes(settings, factor):
    """Each change, as a dictionary of new values."""
    for setting in settings or CONSTANTS:
        given = dict(each.partition("=")[::2] for each in setting.split(","))
        if not set(given) <= set(CONSTANTS):
            raise SystemExit(f"{setting} names a constant that is not one of {', '.join(CONSTANTS)}.")
        if setting in CONSTANTS:
            yield from ({setting: value} for value in neighbours(CONSTANTS[setting], factor))
        else:
            yield {name: type(CONSTANTS[name])(value) for name, value in given.items()}


def compare(new, old):
    logs = np.log(new.calls / old.calls)
    return [
        f"{np.exp(logs.mean()):.2f}",
        f"{logs.std() / max(len(logs) - 1, 1) ** 0.5:.2f}",
        f"{np.median(new.calls):.0f}",
        f"{np.abs(new.error).max():.1%}",
        f"{new.covered.sum():.0f} of {len(logs)}",
        f"{new.holding.sum():.0f} of {new.earlier.sum():.0f}",
    ]


def main():
    parser = options_of(__doc__, seeds=1, first_seed=100)
    parser.add_argument("constants", nargs="*", metavar="NAME[=VALUE]", help="all of them by default")
    parser.add_argument("--factor", type=float, default=1.5)
    options = parser.parse_args()
    (problems, seeds), rows, reference = selection(options), [HEADING], None
    for change in [{}, *changes(options.constants, options.factor)]:
        tasks = [(change, problem, seed) for problem in problems for seed in seeds]
        outcomes = Outcome(*np.transpose(list(run_all(changed_study, tasks, options.jobs))))
        reference = reference or outcomes
        label = ", ".join(f"{name} = {value:.3g}" for name, value in change.items()) or "as it is"
        rows.append([label, *compare(outcomes, reference)])
        print(f"{label}: calls {outcomes.calls.astype(int).tolist()}", flush=True)
    report(rows, options.write, "reliability_tuning")


if __name__ == "__main__":
    main()
