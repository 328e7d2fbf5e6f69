from fractions import Fraction

import numpy as np
import pytest

from otslra.tensor._extended import Extended


def exact(array):
    """Real and imaginary parts as fractions."""
    return np.vectorize(Fraction, otypes="O")(array.real), np.vectorize(Fraction, otypes="O")(array.imag)


@pytest.mark.parametrize("unit", [0, 1j])
def test_sums_of_products_keep_twenty_digits(unit):
    rng = np.random.default_rng(0)
    a, b, c, d = (rng.normal(size=(6, 6)) + unit * rng.normal(size=(6, 6)) for _ in range(4))
    d *= 10.0 ** rng.integers(-12, 1, d.shape)
    (ar, ai), (br, bi), (cr, ci), (dr, di) = map(exact, (a, b, c, d))
    real, imaginary = ar @ br.T - ai @ bi.T + dr, ar @ bi.T + ai @ br.T + di
    pieces = ((Extended.gram(a, b) + Extended(d)) * Extended(c)).pieces()
    assert abs(sum(map(Fraction, pieces)) - (real * cr - imaginary * ci).sum()) < 1e-20
