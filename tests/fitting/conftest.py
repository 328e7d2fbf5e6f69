import numpy as np
import pytest
from numpy.polynomial.legendre import legvander

from otslra.fitting._data import Data, Space
from otslra.fitting._points import Points


def legendre(x, degree):
    return np.ascontiguousarray((legvander(x, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)).T)


@pytest.fixture(scope="session")
def make_data():
    """Weighted runs of three uniform inputs, on Legendre polynomials, and perhaps of a category."""

    def make(size=30, degree=3, seed=0, levels=0):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, (3, size))
        codes = [rng.integers(levels, size=size)] if levels else []
        runs = Points(np.column_stack([*x, *codes]), np.column_stack([*np.sqrt(3) * x, *codes]))
        spaces = [
            Space((k,), lambda points: legendre(points.x[:, 0], degree), np.arange(degree + 1), runs)
            for k in range(3)
        ]
        y = np.sin(x[0] + x[1] * x[2])
        return Data(runs, y, rng.uniform(0.5, 1.5, size), spaces=spaces)

    return make
