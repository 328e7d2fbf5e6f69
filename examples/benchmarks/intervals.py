"""How often the 95% intervals of LowRankSobolIndices hold the true indices, and how wide they are.

The true indices come from a full grid of Gauss points. Indices that are truly 0 are left out of the
count, since any interval that starts at 0 holds them. Run it with OMP_NUM_THREADS=1.
"""

import argparse
import warnings

import numpy as np
import openturns as ot

import otslra

ROUNDING = 1e-9  # of the true indices


def ishigami(*u):
    a, b, c = (np.pi * (2 * each - 1) for each in u)
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def friedman(a, b, c, d, e):
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def sobol_g(*u):
    product = 1.0
    for each, a in zip(u, (0, 0.5, 3, 9, 99), strict=True):
        product = product * (np.abs(4 * each - 2) + a) / (1 + a)
    return product


def corner_peak(a, b, c, d):
    return (1 + 0.9 * a + 0.6 * b + 0.3 * c + 0.1 * d) ** -5


def circuit(*u):
    """The midpoint voltage of an output transformerless push-pull circuit."""
    ranges = (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)
    b1, b2, f, c1, c2, gain = (low + (high - low) * each for each, (low, high) in zip(u, ranges, strict=True))
    load = gain * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * load + 11.35 * f + 0.74 * f * load / c1) / (load + f)


#: The function on the unit cube, its dimension, Gauss points per half axis, the noise, and the small size.
MODELS = {
    "Ishigami": (ishigami, 3, 16, 0.0, 40),
    "Friedman": (friedman, 5, 6, 0.0, 40),
    "noisy Friedman": (friedman, 5, 6, 1.0, 50),
    "Sobol' g": (sobol_g, 5, 2, 0.0, 60),
    "corner peak": (corner_peak, 4, 10, 0.0, 30),
    "circuit": (circuit, 6, 6, 0.0, 25),
}


def true_indices(function, dimension, order):
    """Two rows: the first-order indices and the total ones."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    nodes, weights = np.concatenate([nodes + 1, nodes + 3]) / 4, np.tile(weights, 2) / 4

    def mean(values):
        while values.ndim:
            values = values @ weights
        return values

    y = function(*np.meshgrid(*[nodes] * dimension, indexing="ij", sparse=True))
    y = y - mean(y)
    first = [weights @ np.array([mean(each) for each in np.moveaxis(y, i, 0)]) ** 2 for i in range(dimension)]
    others = [mean((np.moveaxis(y, i, -1) @ weights) ** 2) for i in range(dimension)]
    return np.array([first, mean(y**2) - others]) / mean(y**2)


def analyse(algorithm, model, size, seed):
    function, dimension, _, noise, _ = model
    rng = np.random.default_rng([seed, size])
    x = rng.random((size, dimension))
    y = function(*x.T) + noise * rng.normal(size=size)
    ot.RandomGenerator.SetSeed(seed)
    algo = algorithm(x, y, ot.JointDistribution([ot.Uniform(0, 1)] * dimension))
    algo.run()
    return otslra.LowRankSobolIndices(algo.getResult())


def bounds(sobol):
    intervals = sobol.getFirstOrderIndicesInterval(), sobol.getTotalOrderIndicesInterval()
    return [each.getLowerBound() for each in intervals], [each.getUpperBound() for each in intervals]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", choices=["SparseLowRank", "GreedyRankOne"], default="SparseLowRank")
    parser.add_argument("--seeds", type=int, default=20, help="fits per model and size")
    options = parser.parse_args()
    algorithm = getattr(otslra, options.algorithm + "Algorithm")
    warnings.simplefilter("ignore", otslra.OtslraWarning)
    print(f"{'model':16}{'runs':>5}{'coverage':>10}{'median width':>14}")
    coverages = {1: [], 3: []}
    for name, model in MODELS.items():
        truth = true_indices(*model[:3])
        for multiple, found in coverages.items():
            size = multiple * model[4]
            fits = [bounds(analyse(algorithm, model, size, seed)) for seed in range(options.seeds)]
            low, high = np.moveaxis(np.array(fits), 1, 0)
            held = (low - ROUNDING <= truth) & (truth <= high + ROUNDING)
            found.append(held[:, truth > ROUNDING].mean())
            print(
                f"{name:16}{size:5}{found[-1]:10.1%}{np.median((high - low).mean(axis=(1, 2))):14.2g}",
                flush=True,
            )
    small, large = (np.mean(found) for found in coverages.values())
    print(f"Mean coverage: {small:.1%} at the small sizes, {large:.1%} at three times as many runs")


if __name__ == "__main__":
    main()
