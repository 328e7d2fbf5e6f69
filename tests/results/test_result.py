"""What a result tells of its fit: getters, terms, summaries and graphs."""

from dataclasses import replace
from functools import reduce

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose

import otslra
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._scale import Scale

MIXING = np.array([[1.0, 2], [0, 0], [-3, 0.5], [0, 1]])


@pytest.mark.parametrize("mixing", [None, MIXING])
def test_the_public_terms_rebuild_each_output(polynomial, law, mixing):
    outputs = 2 if mixing is None else 4
    result = polynomial(law, (2, 4), mixing=mixing, offsets=range(outputs))
    x = np.array(result.getInputSample())
    for output in range(outputs):
        tensor = result.getTensor(output)
        phi = [np.array(tensor.getBasis().getBasis(k)(x[:, k])) for k in range(4)]
        real = reduce(np.multiply, (phi[k] @ np.array(tensor.getFactors(k)).T for k in range(4)))
        weights, factors = tensor.getWaves()
        waves = reduce(np.multiply, (phi[k] @ factors[k].T for k in range(4)))
        assert_allclose(real @ tensor.getWeights() + (waves @ weights).real, result.truth(x)[:, output])
        assert list(tensor.getKinds()).count("product") == tensor.getRank() == result.getRank(output)
        assert tensor.getCoefficients(tensor.getTermsNumber() - 1, 3) == tensor.getFactors(3)[-1]
        marginal = result.getMarginal(output)
        assert_allclose(marginal.getMetaModel()(x), result.truth(x)[:, [output]])
        assert marginal.getStandardDeviation()[0] == pytest.approx(result.getStandardDeviation()[output])
        assert marginal.getOutputSample() == result.getOutputSample().getMarginal(output)


def test_sparsity_counts_only_the_products(build):
    basis = otslra.ProductBasis([otslra.PolynomialBasis(ot.Normal(), degree) for degree in (3, 1)])
    factors = np.array([[1.0, 0, 2, 0], [0, 1, 0, 0], [1, 1, 1, 1]]), np.array([[1.0, 1], [1, 0], [1, 1]])
    result = build(ot.Normal(2), [(basis, CanonicalTensor(np.ones(3), factors, np.array([0, 0, 3])))])
    assert (result.getRank(), result.getSparsityRatio()) == (2, 0.5)
    assert list(result.getPartialSparsityRatios()) == [3 / 8, 3 / 4]


def test_the_sequence_of_ranks(polynomial, law):
    result = polynomial(law, (2, 3), offsets=[0, 10])
    x = result.getInputSample()
    assert_allclose(result.getMetaModelAtRank(1, 1)(x), 5 + result.truth(x)[:, [1]] / 2)
    assert list(result.getErrorHistory()) == [0.5, 0.01]
    for rank in (0, 3):
        with pytest.raises(IndexError, match="ranks 1 to 2"):
            result.getMetaModelAtRank(rank)
    with pytest.raises(RuntimeError, match="principal components"):
        polynomial(law, (2, 3), mixing=MIXING).getErrorHistory()


def test_misuse_is_explained(polynomial, law):
    result = polynomial(law, error=None)
    sobol = otslra.LowRankSobolIndices(result)
    assert "No error estimate is available" in str(result)
    for method in (
        result.getCrossValidationError,
        result.drawCrossValidation,
        sobol.getTotalOrderIndicesInterval,
    ):
        with pytest.raises(RuntimeError, match="setFoldsNumber"):
            method()
    for call in (
        lambda: result.getRank(1),
        lambda: sobol.getSobolIndex(4),
        lambda: sobol.getSobolIndex(0, -1),
    ):
        with pytest.raises(IndexError, match="out of range"):
            call()
    with pytest.raises(ValueError, match="repeat"):
        sobol.getSobolIndex([1, 1])
    with pytest.raises(ValueError, match="confidenceLevel"):
        sobol.getFirstOrderIndicesInterval(confidenceLevel=95)
    with pytest.raises(TypeError, match="getResult"):
        otslra.LowRankSobolIndices(result.getMetaModel())
    with pytest.raises(TypeError, match="cannot be changed"):
        result.setMetaModel(ot.Function())
    assert sobol.getSobolIndex(np.int64(1), np.int32(0)) == sobol.getSobolIndex(ot.Indices([1]))


def data(graph, legend):
    (drawable,) = (each for each in graph.getDrawables() if each.getLegend() == legend)
    return np.array(drawable.getData())


def rebuilt(tensor, x):
    basis, product = tensor.getBasis(), 1.0
    for k, group in enumerate(basis.getGroups()):
        product = product * (np.array(basis.getBasis(k)(x[:, group])) @ np.array(tensor.getFactors(k)).T)
    return product @ tensor.getWeights()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dependent", [False, True])
def test_the_terms_of_a_scaled_output(build, terms, dependent):
    laws, correlation = [ot.Uniform(1, 3), ot.Uniform(), ot.Beta(2, 2, 0, 1)], ot.CorrelationMatrix(3)
    correlation[1, 2] = 0.5 * dependent
    basis = otslra.ProductBasis([otslra.PolynomialBasis(laws[i], 2) for i in (1, 0, 2)], [[1], [0], [2]])
    tensor = terms(basis, np.random.default_rng(0), waves=0).scaled(0.1)
    law = ot.JointDistribution(laws, ot.NormalCopula(correlation))
    result = build(law, [(basis, tensor)], scales=[Scale("log", 1.0, -2.0)], offsets=[3])
    x = np.array(result.getInputSample())
    assert_allclose(rebuilt(result.getTensor(), x), result.truth(x)[:, 0], atol=1e-8)
    assert_allclose(4 - 2 * np.exp(rebuilt(result.getScaledTensor(), x)), result.truth(x)[:, 0])
    assert_allclose(result.getMetaModelAtRank(2)(x), result.truth(x))
    assert result.getRank() == result.getScaledTensor().getRank() == 2


def test_terms_that_miss_much_are_told(polynomial, monkeypatch):
    monkeypatch.setattr("otslra.statistics._products._MOST_TERMS", 2)
    result = polynomial(ot.JointDistribution([ot.Uniform()] * 2), scales=[Scale("sqrt")])
    with pytest.warns(otslra.OtslraWarning, match="getScaledTensor"):
        assert result.getTensor().getTermsNumber() == 2


@pytest.mark.parametrize(("ranks", "final"), [((3, 5), 5), ((3, 5), 0), ((), 0), ((1, 2), 4)])
def test_a_rank_is_not_a_position(build, terms, ranks, final):
    basis = otslra.ProductBasis([otslra.PolynomialBasis(ot.Normal(), 2)] * 2)
    tensors = {rank: terms(basis, np.random.default_rng(rank), rank) for rank in (*ranks, final)}
    record = build(ot.Normal(2), [(basis, tensors[final])])._record
    sequence, errors = tuple(tensors[rank] for rank in ranks), np.array([0.5, 0.1][: len(ranks)])
    path = record.paths[0]._replace(sequence=sequence, error_history=errors)
    result = otslra.LowRankResult(replace(record, paths=(path,)))
    assert result.getRank() == final
    for rank, tensor in tensors.items():
        assert_allclose(
            np.ravel(result.getMetaModelAtRank(rank)(record.runs.x)), tensor(basis._values(record.runs.x))
        )
    for rank in range(1, len(ranks) + 1):
        assert result.getMetaModelAtRank(rank)._model.components[0][1].rank == rank
    if ranks:
        assert tuple(data(result.drawErrorHistory(), "greedy sequence")[:, 0]) == ranks
