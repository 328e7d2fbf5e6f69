"""How the cost grows with the runs, the inputs and the outputs, and what jobs, import and compilation cost.

Each measurement has a process of its own, on one thread. Times are CPU seconds, but those of the jobs and
of stopping are wall-clock seconds, which need idle cores.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings

ALGORITHMS = ["GreedyRankOneAlgorithm", "SparseLowRankAlgorithm"]


def problem(size, inputs, outputs=1):
    """A smooth model that is not of low rank. Its outputs are the times 0 < t <= 1; one output is t = 1."""
    import numpy as np
    import openturns as ot

    x = np.random.default_rng(0).uniform(-1, 1, (size, inputs))
    t = np.arange(1, outputs + 1) / outputs
    decay = 1 / np.arange(1, inputs + 1)
    growth = np.prod(1 + 0.5 * decay * np.sin(2 * x), axis=1, keepdims=True)
    y = growth * np.exp(-t * (1 + 0.5 * x[:, [1]])) + np.sin(t * (3 + x[:, [0]] + x[:, [2]] * x[:, [3]]))
    return x, y, ot.JointDistribution([ot.Uniform()] * inputs)


def fit(name, size, inputs, outputs=1, jobs=1, stop_after=None):
    """Time a fit, after a small one that loads the kernels and starts the workers."""
    import numpy as np
    import openturns as ot

    import otslra

    warnings.simplefilter("ignore", otslra.OtslraWarning)
    for shape in ((100, 4, 2), (size, inputs, outputs)):
        ot.RandomGenerator.SetSeed(0)
        cpu, wall = time.process_time(), time.perf_counter()
        algo = getattr(otslra, name)(*problem(*shape))
        algo.setJobsNumber(jobs)
        if stop_after and shape[0] == size:
            algo.setStopCallback(lambda end=wall + stop_after: time.perf_counter() > end)
        algo.run()
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    error = None if stop_after else float(np.mean(algo.getResult().getCrossValidationError()))
    return {"cpu": cpu, "wall": wall, "MB": peak, "error": error}


def first_fit(name):
    """Time the import, then a small fit with its evaluation and indices."""
    import openturns  # noqa: F401

    start = time.process_time()
    import otslra

    imported = time.process_time()
    x, y, distribution = problem(100, 4)
    algo = getattr(otslra, name)(x, y, distribution)
    algo.run()
    algo.getResult().getMetaModel()(x)
    otslra.LowRankSobolIndices(algo.getResult()).getSobolTotalIndex(0)
    return {"import": imported - start, "fit": time.process_time() - imported}


def apart(function, *arguments, **variables):
    """Call one of the two functions above in a new process."""
    command = [sys.executable, __file__, "--call", json.dumps([function.__name__, *arguments])]
    environment = os.environ | {"OMP_NUM_THREADS": "1"} | variables
    return json.loads(subprocess.check_output(command, env=environment))


def compare(name, label, small, large):
    a, b = apart(fit, name, *small), apart(fit, name, *large)
    print(
        f"  {label}: {a['cpu']:.2f} s to {b['cpu']:.2f} s, {b['cpu'] / a['cpu']:.1f} times; "
        f"peak {b['MB']:.0f} MB; error {a['error']:.1e} to {b['error']:.1e}"
    )


def runs(name):
    compare(name, "2,000 to 20,000 runs, 10 inputs", (2000, 10), (20000, 10))


def inputs(name):
    compare(name, "20 to 200 inputs, 500 runs", (500, 20), (500, 200))


def field(name):
    compare(name, "1 to 1,000 outputs, 300 runs, 10 inputs", (300, 10, 1), (300, 10, 1000))


def jobs(name):
    one, two = (apart(fit, name, 2000, 10, 4, count) for count in (1, 2))
    print(
        f"  1 to 2 jobs: {one['wall']:.1f} s to {two['wall']:.1f} s, {one['wall'] / two['wall']:.2f} times "
        f"faster; same error: {one['error'] == two['error']}"
    )


def stop(name):
    one, two = (apart(fit, name, 20000, 10, 2, count, 1.0)["wall"] - 1.0 for count in (1, 2))
    print(f"  stopping a fit of 20,000 runs: {one:.2f} s with 1 job, {two:.2f} s with 2")


def start(name):
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (apart(first_fit, name, NUMBA_CACHE_DIR=cache) for _ in range(2))
    print(
        f"  import: {warm['import']:.2f} s more than OpenTURNS; first fit: {cold['fit']:.1f} s on a new "
        f"installation, {warm['fit']:.1f} s in a later process"
    )


def main():
    studies = {study.__name__: study for study in (runs, inputs, field, jobs, stop, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    parser.add_argument("--algorithm", nargs="+", choices=ALGORITHMS, default=ALGORITHMS)
    parser.add_argument("--call", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.call:
        function, *arguments = json.loads(options.call)
        print(json.dumps({"fit": fit, "first_fit": first_fit}[function](*arguments)))
        return
    for name in options.algorithm:
        print(name)
        for study in options.only:
            studies[study](name)
            sys.stdout.flush()


if __name__ == "__main__":
    main()
