"""New pickles name no module of the package, so that moving a class breaks none."""

import pickle

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_array_equal

import otslra
from otslra.storage import _archive
from otslra.tensor._scale import Scale


def again(value):
    data = pickle.dumps(value)
    assert b"otslra." not in data
    return pickle.loads(data)


def test_a_result_and_its_parts_come_back_to_the_last_bit(every_basis):
    x = every_basis.getInputSample()
    assert_array_equal(again(every_basis).getMetaModel()(x), every_basis.getMetaModel()(x))
    assert_array_equal(again(every_basis.getMetaModel())(x), every_basis.getMetaModel()(x))
    assert again(otslra.LowRankSobolIndices(every_basis)).getResult().getMean() == every_basis.getMean()
    tensor = every_basis.getTensor()
    assert again(tensor).getFactors(1) == tensor.getFactors(1)
    assert_array_equal(again(tensor).getWaves()[0], tensor.getWaves()[0])
    assert repr(again(tensor.getBasis())) == repr(tensor.getBasis())


def test_a_conditional_expectation_keeps_its_tensor_train(build, terms):
    basis = otslra.ProductBasis([otslra.PolynomialBasis(ot.Uniform(), 2)] * 3)
    tensor = terms(basis, np.random.default_rng(0)).scaled(0.05)
    result = build(ot.JointDistribution([ot.Uniform()] * 3), [(basis, tensor)], scales=[Scale("log")])
    function = result.getConditionalExpectation([2, 0])
    assert again(function)([0.3, -0.2]) == function([0.3, -0.2])


def test_a_pickle_of_a_later_format_says_to_upgrade(every_basis, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(_archive, "VERSION", _archive.VERSION + 1)
        data = pickle.dumps(every_basis)
    with pytest.raises(ValueError, match="Upgrade otslra"):
        pickle.loads(data)
