"""Random small studies whose moments and Sobol' indices are known.

Each input has a random marginal and a random shape. Blocks of up to three inputs are joined by a
random link, and the model is the sum or the product of its blocks. A full grid of quadrature nodes gives each
block's statistics, and those of the whole follow in closed form, since blocks share no input.
"""

from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import special

#: What the quadrature may miss of an index, or of a moment relative to the standard deviation.
TOLERANCE = 2e-3
#: A block of a higher kurtosis is drawn again: a few thousand test points would not measure its error.
HEAVIEST = 20.0
_EDGES = np.array([-7.5, -4.5, -3, -1.9, -1.1, -0.5, 0, 0.5, 1.1, 1.9, 3, 4.5, 7.5])  # in normal scores

DISTRIBUTIONS = [
    lambda a: ot.Uniform(-a, 3 - a),
    lambda a: ot.Beta(1 + 2 * a, 4 - 2 * a, 10, 20),
    lambda a: ot.Triangular(0, a, 1),
    lambda a: ot.Normal(5 * a, 1 + a),
    lambda a: ot.Normal(100, 1 + 9 * a),
    lambda a: ot.Logistic(0, 1 + a),
    lambda a: ot.LogNormal(0, 0.1 + 0.6 * a),
    lambda a: ot.Gumbel(1 + a, 3),
    lambda a: ot.WeibullMin(2, 1 + 2 * a),
    lambda a: ot.Poisson(2 + 4 * a),
    lambda a: ot.Binomial(2 + int(4 * a), 0.4),
]
#: Of the standardised input, shifted so that a kink or a step is near the median. ``a`` is between 0 and 1.
SHAPES = [
    lambda u, a: u,
    lambda u, a: u + (0.1 + 0.5 * a) * u * u,
    lambda u, a: u - 0.3 * a * u * u + 0.1 * u**3,
    lambda u, a: np.exp((0.3 + 0.4 * a) * u),
    lambda u, a: np.arctan((1 + 2 * a) * u),
    lambda u, a: special.expit((1 + 3 * a) * u),
    lambda u, a: np.sin((0.8 + a) * u + 6 * a),
    lambda u, a: 1 / (1 + (0.5 + a) * u * u),
    lambda u, a: np.logaddexp(0, (1 + 2 * a) * u),
    lambda u, a: np.maximum(u, -a * u),
    lambda u, a: a * u + (u > 0),
]
#: Of a list of shapes, each of mean 0 and of a standard deviation up to 1.
LINKS = [
    lambda g: sum(g),
    lambda g: sum(g) + 0.7 * g[0] * sum(g[1:]),
    lambda g: np.exp(0.4 * sum(g)),
    lambda g: np.tanh(0.7 * sum(g)),
    lambda g: np.sin(0.8 * sum(g) + 0.5),
    lambda g: (2 + g[0]) / (1 + np.logaddexp(0, sum(g[1:]))),
    lambda g: np.sqrt(0.3 + sum((each + 0.7) ** 2 for each in g)),
    lambda g: np.log(sum(np.exp(2 * each) for each in g)),
]


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


class Input:
    """A marginal, a centred shape of standard deviation ``size``, and a quadrature cut at its kink."""

    def __init__(self, rng, size):
        self.marginal, self._shape = _pick(rng, DISTRIBUTIONS)(rng.uniform(0.05, 0.95)), _pick(rng, SHAPES)
        self._parameter, edges = rng.random(), _EDGES + rng.uniform(-0.5, 0.5)
        self._origin = self.marginal.computeQuantile(special.ndtr(edges[len(edges) // 2]))[0]
        self._spread = self.marginal.getStandardDeviation()[0]
        if self.marginal.isDiscrete():
            self.nodes, weights = (
                np.ravel(self.marginal.getSupport()),
                np.array(self.marginal.getProbabilities()),
            )
            self._origin = self.marginal.getMean()[0] + rng.uniform(-0.3, 0.3)
        else:
            nodes, weights = np.polynomial.legendre.leggauss(6)
            halves = np.diff(edges)[:, None] / 2
            scores = np.ravel(edges[:-1, None] + halves * (1 + nodes))
            self.nodes = np.ravel(self.marginal.computeQuantile(special.ndtr(scores).tolist()))
            weights = np.ravel(halves * weights) * np.exp(-0.5 * scores**2)
        self.weights, self._mean, self._factor = weights / weights.sum(), 0.0, 1.0
        self._mean = self.weights @ self(self.nodes)
        self._factor = size / np.sqrt(self.weights @ self(self.nodes) ** 2)

    def __call__(self, x):
        return self._factor * (self._shape((x - self._origin) / self._spread, self._parameter) - self._mean)


class Block:
    """A function of a few inputs, of mean 0 and variance 1, with its Sobol' indices."""

    def __init__(self, rng, count):
        self.inputs = [Input(rng, size) for size in (1.0, *rng.uniform(0.3, 1, count - 1))]
        self._link = _pick(rng, LINKS) if count > 1 else LINKS[0]
        values = self._link(np.ix_(*(each(each.nodes) for each in self.inputs)))
        self._mean = self._average(values).item()
        self._std = np.sqrt(self._average((values - self._mean) ** 2).item())
        values, axes = (values - self._mean) / self._std, set(range(count))
        self.kurtosis = self._average(np.square(values**2)).item()
        self.first = np.ravel([self._average(self._average(values, axes - {i}) ** 2) for i in range(count)])
        self.total = 1 - np.ravel([self._average(self._average(values, {i}) ** 2) for i in range(count)])

    def _average(self, values, axes=None):
        for axis, each in enumerate(self.inputs):
            if values.shape[axis] > 1 and (axes is None or axis in axes):
                values = np.expand_dims(np.moveaxis(values, axis, -1) @ each.weights, axis)
        return values

    def __call__(self, columns):
        shapes = [each(next(columns)) for each in self.inputs]
        return (self._link(shapes) - self._mean) / self._std


@dataclass(frozen=True)
class Truth:
    """The statistics of the model without its noise."""

    mean: float
    std: float
    first: np.ndarray
    total: np.ndarray


class Study:
    """2 to 10 inputs, 20 to 150 runs, and noise one time in four."""

    def __init__(self, seed):
        self._rng = rng = np.random.default_rng([2014, seed])
        self._blocks, counts = [], [rng.integers(2, 4), *rng.integers(1, 4, rng.integers(3))]
        for count in counts:
            with np.errstate(all="ignore"):
                while not (block := Block(rng, count)).kurtosis < HEAVIEST:
                    pass
            self._blocks.append(block)
        marginals = [each.marginal for block in self._blocks for each in block.inputs]
        marginals += [
            Input(rng, 1.0).marginal for _ in range(int(rng.random() < 0.3))
        ]  # an input with no effect
        self.distribution = ot.JointDistribution(marginals)
        self._multiplied = rng.random() < 0.35
        self._sizes = rng.uniform(0.2, 0.6) * rng.uniform(0.3, 0.9) ** np.arange(len(counts))
        self._offset, self._unit = _pick(rng, [0.0, 0.0, -1.0, 10.0]), 10 ** rng.uniform(-2, 3)
        self.truth = self._statistics(len(marginals))
        self.noise = self.truth.std * rng.uniform(0.02, 0.3) * (rng.random() < 0.25)
        self.size = int(np.clip(len(marginals) * np.exp(rng.uniform(np.log(7), np.log(30))), 20, 150))

    def _statistics(self, dimension):
        shares = self._sizes**2
        variance = np.prod(1 + shares) - 1 if self._multiplied else shares.sum()
        others = (1 + variance) / (1 + shares) if self._multiplied else 1.0
        first, total = (
            np.concatenate(
                [part * getattr(block, name) for part, block in zip(parts, self._blocks, strict=True)]
            )
            for name, parts in (("first", shares), ("total", shares * others))
        )
        indices = (np.pad(each / variance, (0, dimension - len(each))) for each in (first, total))
        return Truth(self._unit * (1 + self._offset), self._unit * variance**0.5, *indices)

    def model(self, x):
        columns = iter(x.T)
        parts = np.array(
            [size * block(columns) for size, block in zip(self._sizes, self._blocks, strict=True)]
        )
        whole = np.prod(1 + parts, axis=0) if self._multiplied else 1 + parts.sum(axis=0)
        return self._unit * (self._offset + whole)

    def draw(self, size):
        """The next Monte Carlo sample: inputs, and outputs with their noise."""
        ot.RandomGenerator.SetSeed(int(self._rng.integers(2**31)))
        x = np.array(self.distribution.getSample(size))
        return x, self.model(x) + self.noise * self._rng.normal(size=size)
