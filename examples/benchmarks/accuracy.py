"""The default's accuracy, honesty and CPU time against its peers, all in one run and on one thread.

Needs the benchmark extra. Run it with OMP_NUM_THREADS=1 and OPENTURNS_NUM_THREADS=1. With --write FOLDER it
also writes the manual's table and plot. It takes about twenty minutes, most of them in tensap.
"""

import argparse
import csv
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from greedy_speed import timed
from methods import METHODS
from problems import suite
from scipy.stats import gmean

FLOOR = 1e-6  # errors below this count as equal
OURS = ("default", "no folds", "greedy")


def measure(problem, size, seeds, methods):
    """Each method's mean error and time, and the default's true over reported errors."""
    x_test, y_test = problem.draw(5000, 0)
    rows, honesty = {name: [] for name in methods}, []
    for seed in range(seeds):
        x, y = problem.draw(size, seed)
        for name in methods:
            predict, seconds = timed(METHODS[name], x, y, problem.distribution)
            error = np.sqrt(np.mean((np.ravel(predict(x_test)) - y_test) ** 2) / y_test.var())
            rows[name].append((max(error, FLOOR), seconds))
            if name == "default":
                honesty.append(max(error, FLOOR) / max(predict.reported, FLOOR))
    errors, times = np.transpose([gmean(rows[name]) for name in methods])
    return dict(zip(methods, errors, strict=True)), dict(zip(methods, times, strict=True)), honesty


def summarise(errors, times, honesty):
    print("\nThe default over each method: the median for errors, the geometric mean for times")
    for name in errors[0]:
        ratios = np.array([case["default"] / case[name] for case in errors])
        slower = np.array([case["default"] / case[name] for case in times])
        print(
            f"{name:13} error {np.median(ratios):6.3f}, at worst {ratios.max():5.2f}, "
            f"lower in {sum(ratios < 1)} and higher in {sum(ratios > 1)} of {len(ratios)} cases; "
            f"time {gmean(slower):6.2f}, at worst {slower.max():5.1f}"
        )
    print(
        f"True over reported error: median {np.median(honesty):.2f}, "
        f"at most 2 in {np.mean(np.array(honesty) <= 2):.0%} of {len(honesty)} fits"
    )


def write(folder, labels, errors):
    names = [name for name in errors[0] if name != "no folds"]
    with (folder / "accuracy.csv").open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["model, runs", *names])
        for label, case in zip(labels, errors, strict=True):
            best = min(case[name] for name in names)
            cells = [(f"**{case[n]:.1e}**" if case[n] == best else f"{case[n]:.1e}") for n in names]
            table.writerow([label, *cells])
    figure, axes = plt.subplots(figsize=(7.5, 8.5), layout="constrained")
    ratios = np.array([[case[name] / case["default"] for name in names[1:]] for case in errors])
    order = np.argsort(ratios[:, [name not in OURS for name in names[1:]]].min(axis=1))
    for name, column, marker in zip(names[1:], ratios[order].T, "xos^d", strict=False):
        axes.plot(column, np.array(labels)[order], marker, label=name, fillstyle="none")
    axes.axvline(1.0, color="black")
    axes.set(xscale="log", xlabel="error over the default's: right of the line, the default wins")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(folder / "accuracy.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", nargs="+", help="models' names")
    parser.add_argument("--skip", nargs="+", default=[], choices=list(METHODS)[1:], help="methods")
    parser.add_argument("--write", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.NONE)
    methods = [name for name in METHODS if name not in options.skip]
    problems = [problem for problem in suite() if not options.only or problem.name in options.only]
    warm = next(problem for problem in suite() if problem.name == "Piston")
    measure(warm, 30, 1, methods)  # compiles the kernels and ends the imports
    print(f"{'':24}", *(f"{name:>12}" for name in methods))
    labels, errors, times, honesty = [], [], [], []
    for problem in problems:
        for size in problem.sizes:
            error, seconds, ratios = measure(problem, size, options.seeds, methods)
            labels.append(f"{problem.name}, {size}")
            errors.append(error)
            times.append(seconds)
            honesty += ratios
            print(f"{labels[-1]:24}", *(f"{value:12.1e}" for value in error.values()), flush=True)
    summarise(errors, times, honesty)
    if options.write:
        write(options.write, labels, errors)


if __name__ == "__main__":
    main()
