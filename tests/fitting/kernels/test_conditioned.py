"""The covariance that a result keeps, against plain linear algebra on its features."""

import numpy as np

from otslra.fitting.kernels._conditioned import Conditioned
from otslra.fitting.kernels._covariance import Covariance
from otslra.tensor._canonical import CanonicalTensor, Kind


def test_the_variance_is_that_of_a_linear_model_on_every_product_of_functions():
    rng = np.random.default_rng(0)
    values = [np.vander(x, 4, increasing=True).T for x in rng.uniform(-1, 1, (2, 25))]
    roots, factors = tuple(rng.normal(size=(2, 3, 4))), tuple(rng.normal(size=(2, 1, 4)))
    covariance = Covariance((roots,), CanonicalTensor(np.array([0.7]), factors, np.array([Kind.REMAINDER])))
    products = np.einsum("in,jn->ijn", roots[0] @ values[0], roots[1] @ values[1]).reshape(9, -1)
    features = np.vstack([products, 0.7 * (factors[0] @ values[0]) * (factors[1] @ values[1])])

    weights, seen = rng.uniform(0.5, 1.5, 15), features[:, :15]
    coefficients = np.linalg.inv(np.eye(10) + seen * weights / 0.01 @ seen.T)  # their posterior covariance
    posterior = Conditioned(covariance, 0.01, [each[:, :15] for each in values], weights)
    expected = np.einsum("in,ij,jn->n", features, coefficients, features) + 0.01
    np.testing.assert_allclose(posterior.variance(values), expected, rtol=1e-8)
