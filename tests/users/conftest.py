from dataclasses import dataclass

import numpy as np
import openturns as ot
import pytest


@dataclass
class Product:
    """Runs of y = (2 + x0)(1 + x1 / 2), with three inputs uniform on [-1, 1], and its closed forms."""

    x: np.ndarray
    distribution = ot.JointDistribution([ot.Uniform()] * 3)
    mean = 2.0
    variance = 25 / 36
    indices = np.array([[12, 12, 0], [13, 13, 0]]) / 25

    @staticmethod
    def model(x):
        return (2 + x[:, 0]) * (1 + x[:, 1] / 2)

    @property
    def y(self):
        return self.model(self.x)


@pytest.fixture
def product():
    return Product(np.random.default_rng(0).uniform(-1, 1, (60, 3)))


@pytest.fixture(scope="session")
def check(indices):
    """Compare one output's mean, variance and indices with the truth."""

    def compare(result, mean, variance, true_indices, tolerance=1e-5, output=0):
        deviation = np.sqrt(variance)
        assert result.getMean()[output] == pytest.approx(mean, rel=1e-15, abs=tolerance * deviation)
        assert result.getStandardDeviation()[output] == pytest.approx(deviation, rel=tolerance, abs=0)
        np.testing.assert_allclose(indices(result, output), true_indices, rtol=0, atol=tolerance)

    return compare


@pytest.fixture(scope="session")
def product_statistics():
    """The mean, variance and indices of a product of independent factors, from those of the factors."""

    def compute(means, variances):
        means, variances = np.array(means, dtype=float), np.array(variances, dtype=float)
        squares = means**2 + variances
        variance = squares.prod() - (means**2).prod()
        first = [v * np.delete(means**2, k).prod() for k, v in enumerate(variances)]
        total = [v * np.delete(squares, k).prod() for k, v in enumerate(variances)]
        return means.prod(), variance, np.array([first, total]) / variance

    return compute
