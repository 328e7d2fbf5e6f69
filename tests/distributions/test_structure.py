import numpy as np
import openturns as ot
import pytest

import otslra
from otslra.distributions._structure import class_name, marginals


@pytest.mark.parametrize("family", [ot.FourierSeriesFactory, ot.HaarWaveletFactory])
def test_functions_of_a_normal_inputs_cdf_can_be_fitted(algorithm, family):
    """The output is in the span of the basis: a sine, or a step, in the input's CDF."""
    distribution = ot.JointDistribution([ot.Normal(), ot.Uniform()])
    x = np.array(distribution.getSample(60))
    sine = np.sin(2 * np.pi * np.ravel(ot.Normal().computeCDF(x[:, :1].tolist())))
    y = (np.sqrt(2) * sine if family is ot.FourierSeriesFactory else np.sign(sine)) * x[:, 1]
    basis = [otslra.FunctionBasis(family(), 4), otslra.PolynomialBasis(ot.Uniform(), 2)]
    algo = algorithm(x, y, distribution, basis)
    algo.setFoldsNumber(0)
    algo.run()
    assert algo.getResult().getStandardDeviation()[0] == pytest.approx(3**-0.5, rel=1e-4)


def test_a_lone_standard_uniform_is_not_named_a_copula():
    assert [class_name(each) for each in marginals(ot.Distribution(ot.Uniform(0.0, 1.0)))] == ["Uniform"]
