"""Random studies of kinds that favour kriging, on which the default was not tuned.

Each seed draws a model of one kind, 2 to 8 inputs and 15 to 120 runs. The table compares the default's error
on fresh points with that of a well-tuned kriging. A study is lost when the ratio is over 1.5, and routed when
it is over 3. Its error is understated when the result's estimate is under a third of the true error.
"""

from typing import NamedTuple

import harness
import methods
import numpy as np
import openturns as ot
from scipy import special, stats

LOST, ROUTED, UNDERSTATED = 1.5, 3.0, 3.0
TEST_POINTS = 2000
FEATURES = 1000  # cosines in a draw of a Gaussian process

MARGINALS = [ot.Uniform(-2, 5), ot.Uniform(0, 1), ot.Beta(2, 2, 10, 20), ot.Normal(3, 2)]


# A kind takes a generator and a dimension, and gives a function of the standardised inputs.


def process(rng, dimension, smoothness=2.5, axes=None):
    """A draw of a stationary Matern process, as a sum of cosines. Later axes have longer lengths."""
    lengths = rng.uniform(0.7, 1.4) * dimension**0.5 * rng.uniform(1, 1.6) ** np.arange(dimension)
    frequencies = rng.normal(size=(dimension, FEATURES)) / lengths[:, None]
    if np.isfinite(smoothness):
        frequencies /= np.sqrt(rng.chisquare(2 * smoothness, FEATURES) / (2 * smoothness))
    if axes is not None:
        frequencies = axes @ frequencies
    phases, weights = rng.uniform(0, 2 * np.pi, FEATURES), rng.normal(0, (2 / FEATURES) ** 0.5, FEATURES)
    return lambda u: np.cos(u @ frequencies + phases) @ weights


def smooth(rng, dimension):
    return process(rng, dimension, np.inf)


def rough(rng, dimension):
    return process(rng, dimension, rng.choice([0.5, 1.0, 1.5]))


def rotated(rng, dimension):
    return process(
        rng, dimension, rng.choice([2.5, np.inf]), stats.ortho_group.rvs(dimension, random_state=rng)
    )


def _radius(rng, dimension):
    """The distance to a point, in two or three inputs."""
    centre = rng.uniform(-0.8, 0.8, min(dimension, rng.integers(2, 4)))
    return lambda u: np.linalg.norm(u[:, : len(centre)] - centre, axis=1)


def rings(rng, dimension):
    radius, slopes, rate = _radius(rng, dimension), rng.normal(0, 0.05, dimension), rng.uniform(1.5, 3.5)
    return lambda u: np.cos(rate * radius(u)) / (1 + 0.3 * radius(u) ** 2) + u @ slopes


def curved_front(rng, dimension):
    level, ground, steepness = smooth(rng, dimension), smooth(rng, dimension), rng.uniform(2, 8)
    middle = level(np.zeros((1, dimension)))
    return lambda u: np.tanh(steepness * (level(u) - middle)) + 0.3 * ground(u)


def envelope(rng, dimension):
    """The largest of several smooth responses, as of the failure modes of a structure."""
    modes = [smooth(rng, dimension) for _ in range(rng.integers(2, 5))]
    origin = np.zeros((1, dimension))
    return lambda u: np.max([mode(u) - mode(origin) for mode in modes], axis=0)


def chirp(rng, dimension):
    bend, rate, envelope = rng.uniform(-0.3, 0.3), rng.uniform(0.3, 0.8), smooth(rng, dimension)
    return lambda u: np.sin(rate * (2 + u[:, 0] + bend * u[:, 1] ** 2) ** 2) * (1 + 0.3 * envelope(u))


def plateau(rng, dimension):
    """A smooth response that saturates below and above."""
    response = smooth(rng, dimension)
    limits = np.quantile(response(rng.normal(size=(200, dimension))), rng.uniform([0.1, 0.7], [0.4, 0.95]))
    return lambda u: np.clip(response(u), *limits)


def hills(rng, dimension):
    """Several round hills and hollows in all the inputs."""
    centres = rng.normal(0, 0.9, (rng.integers(3, 9), 1, dimension))
    heights, width = rng.normal(size=len(centres)), rng.uniform(0.8, 2) * dimension**0.5
    return lambda u: heights @ (1 + np.sum((u - centres) ** 2, axis=2) / width) ** -2.0


def network(rng, dimension):
    """A random neural network of two hidden layers."""
    first, second = rng.normal(0, dimension**-0.5, (dimension, 12)), rng.normal(0, 0.4, (12, 12))
    shifts, last = rng.normal(0, 0.7, 12), rng.normal(size=12)
    return lambda u: np.tanh(np.tanh(u @ first + shifts) @ second) @ last


def noisy(rng, dimension):
    return process(rng, dimension)


def clustered(rng, dimension):
    return process(rng, dimension)


KINDS = [
    smooth,
    process,
    rough,
    rotated,
    rings,
    curved_front,
    envelope,
    chirp,
    plateau,
    hills,
    network,
    noisy,
]
KINDS += [clustered]


class Study:
    """The kinds take turns. Two of them are a Matern 5/2 draw with noisy runs, or with runs in clusters."""

    def __init__(self, seed):
        rng, self.kind = np.random.default_rng([1951, seed]), KINDS[seed % len(KINDS)]
        dimension = int(rng.choice([2, 2, 3, 3, 4, 5, 6, 8]))
        size = int(np.clip(dimension * np.exp(rng.uniform(np.log(7), np.log(40))), 15, 120))
        marginals = [MARGINALS[k] for k in rng.integers(len(MARGINALS), size=dimension)]
        self.distribution = ot.JointDistribution(marginals)
        function, offset = self.kind(rng, dimension), rng.choice([0.0, 10.0])
        scores = rng.normal(size=(size + TEST_POINTS, dimension))
        if self.kind is clustered:  # two runs in three are near one of the first four, as after an optimiser
            near = slice(size // 3, size)
            scores[near] = 0.1 * scores[near] + scores[rng.integers(4, size=size)[near]]
        levels = special.ndtr(scores.T).tolist()
        x = np.hstack([each.computeQuantile(p) for each, p in zip(marginals, levels, strict=True)])
        y = offset + function((x - self.distribution.getMean()) / self.distribution.getStandardDeviation())
        noise = y.std() * rng.uniform(0.03, 0.3) * (self.kind is noisy)
        self.runs = x[:size], y[:size] + noise * rng.normal(size=size)
        self.test, self.noise = (x[size:], y[size:]), noise / y.std()


class Outcome(NamedTuple):
    seed: int
    kind: str
    shape: tuple
    error: float
    ratio: float  # of the error to kriging's
    understatement: float  # the true error on a new run, over its estimate


def measure(seed):
    study = Study(seed)
    x, y = study.test
    ours, theirs = (method(*study.runs, study.distribution) for method in (methods.default, methods.kriging))
    error, peer = (harness.relative_error(each.predict(x), y) for each in (ours, theirs))
    estimate = max(ours.result.getErrorEstimate()[0], harness.FLOOR)
    kind, shape = study.kind.__name__.replace("_", " "), study.runs[0].shape
    return Outcome(seed, kind, shape, error, error / peer, np.hypot(error, study.noise) / estimate)


def summary(label, outcomes):
    ratios = np.array([each.ratio for each in outcomes])
    understated = [each.understatement > UNDERSTATED for each in outcomes]
    figures = harness.geometric_mean(ratios), np.mean(ratios > LOST), np.mean(ratios > ROUTED), ratios.max()
    return [label, len(outcomes), *(f"{figure:.2f}" for figure in (*figures, np.mean(understated)))]


def main():
    parser = harness.common_options(__doc__)
    parser.add_argument("--count", type=int, default=10 * len(KINDS), help="how many studies")
    parser.add_argument("--first", type=int, default=0, help="the first study's seed")
    options = parser.parse_args()
    seeds, outcomes = range(options.first, options.first + options.count), []
    for each in harness.run_all(measure, [(seed,) for seed in seeds], options.jobs):
        outcomes.append(each)
        print(
            f"{each.seed:4} {each.kind:13} {each.shape[0]:3} runs, {each.shape[1]} inputs: "
            f"error {each.error:.1e}, ratio {each.ratio:.2f}, true / estimated {each.understatement:.2f}",
            flush=True,
        )
    rows = [["Kind", "Studies", "Error / kriging's", "Lost", "Routed", "Worst", "Understated"]]
    for kind in dict.fromkeys(each.kind for each in outcomes):
        rows.append(summary(kind, [each for each in outcomes if each.kind == kind]))
    harness.report([*rows, summary("**all**", outcomes)], options.write, "losses")


if __name__ == "__main__":
    main()
