import copy
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import otslra
from otslra.bases._piecewise import pieces_in
from otslra.bases._polynomial import polynomials_in
from otslra.distributions._transform import choose_transform
from otslra.results._function import LowRankFunction
from otslra.tensor._scale import Scale
from otslra.tensor._train import TensorTrain


@pytest.fixture(params=["every basis", "mixed", "constant", "scaled", "train", "single inputs"])
def result(request, every_basis, polynomial, law, build, terms):
    if request.param == "single inputs":
        laws = [ot.Normal(1, 2), ot.LogNormal(0, 0.4), ot.Student(3.0)]
        tame = [replace(choose_transform(each), reach=2.5) for each in laws]
        bases = [polynomials_in(*pair, 4) for pair in zip(laws, tame, strict=True)]
        bases.append(pieces_in(laws[0], tame[0], 2, np.array([0.5, 2.0])))
        bases += [each for each in every_basis._model.components[0][0]._bases if each._dimension == 1]
        basis, laws = otslra.ProductBasis(bases), [each.getMeasure() for each in bases]
        return build(ot.JointDistribution(laws), [(basis, terms(basis, np.random.default_rng(0)))])
    if request.param == "scaled":
        basis = polynomial(law, (2,))._model.components[0][0]
        scales = [Scale(kind, 1.5, -2.0) for kind in ("log", "sqrt", "logit")]
        components = [(basis, terms(basis, np.random.default_rng(0)).scaled(0.01))] * 3
        return build(law, components, scales=scales, offsets=[1, 2, 3])
    if request.param == "train":
        basis, rng = every_basis._model.components[0][0], np.random.default_rng(0)
        ranks = [1, *[3] * (len(basis._bases) - 1), 1]
        cores = [
            rng.normal(size=(ranks[k], len(one), ranks[k + 1])) / 3 for k, one in enumerate(basis._constants)
        ]
        return build(every_basis.getDistribution(), [(basis, TensorTrain(tuple(cores)))])
    if request.param == "mixed":
        return polynomial(law, (2, 4), mixing=np.array([[1.0, 2], [0, 0], [-3, 0.5]]), offsets=[1, 2, 3])
    return every_basis if request.param == "every basis" else polynomial(law, (0,))


def test_compiled_and_native_values_are_those_of_the_definition(result):
    x = result.getDistribution().getSample(8200)  # more than one block
    function, expected = result.getMetaModel(), result.truth(x)
    assert isinstance(function, ot.Function)
    assert_allclose(function(x), expected, rtol=1e-12, atol=1e-11)
    assert_allclose([function(x[i]) for i in range(30)], expected[:30], atol=1e-11)
    assert isinstance(function(x[5]), ot.Point)
    for native in (ot.Function(function), result.getNativeMetaModel()):
        assert_allclose(native(x[:200]), expected[:200], rtol=1e-11, atol=1e-10)
        assert list(native.getInputDescription()) == list(result.getInputSample().getDescription())
        assert native(x[:2]).getDescription() == function(x[:2]).getDescription()
    assert function(x[:2]).getDescription()[0] == "out 0"


def test_derivatives_agree_with_differences(result):
    point = np.array(result.getDistribution().getRealization())
    steps = 1e-6 * np.eye(len(point))
    function = result.getMetaModel()
    gradient = (result.truth(point + steps) - result.truth(point - steps)) / 2e-6
    hessian = [np.subtract(function.gradient(point + h), function.gradient(point - h)) / 2e-6 for h in steps]
    for each in (result.getMetaModel(), ot.Function(function), function):
        assert_allclose(each.gradient(point), gradient, rtol=1e-6, atol=1e-6)
        assert_allclose(each.hessian(point), hessian, rtol=1e-6, atol=1e-6)
    assert_allclose(result.getNativeMetaModel().gradient(point), gradient, rtol=1e-5, atol=1e-5)
    assert_allclose(
        ot.Function(function).getMarginal(0).gradient(point), gradient[:, :1], rtol=1e-6, atol=1e-6
    )


def test_native_formula_holds_at_high_degree_and_in_high_dimension(polynomial):
    for dimension, degree in ((2, 30), (200, 1)):
        result = polynomial(ot.JointDistribution([ot.Uniform(1e9, 2e9)] * dimension), (degree,))
        x = result.getInputSample()
        assert_allclose(result.getNativeMetaModel()(x), result.truth(x), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("counts", [(1, 0, 0), (30, 0, 0), (2, 300, 70)])
def test_few_sparse_or_many_terms(polynomial, law, counts):
    result, x = polynomial(law, (14,), counts=counts), law.getSample(700)
    assert_allclose(result.getMetaModel()(x), result.truth(x), rtol=1e-10)


def test_returned_samples_are_independent(polynomial, law):
    function = polynomial(law).getMetaModel()
    first = function(law.getSample(5))
    kept = np.array(first)
    function(law.getSample(5))
    assert_array_equal(first, kept)
    assert not np.any(ot.Sample(5, 1))


@pytest.mark.parametrize("vectors", [False, True])
def test_native_form_of_functions_of_a_cdf(build, terms, monkeypatch, vectors):
    monkeypatch.setattr("otslra.export._native._USE_VECTORS", vectors)
    laws = [ot.Uniform(), ot.Gumbel(), ot.Beta(2, 3, 0, 1)]
    families = ot.FourierSeriesFactory(), ot.FourierSeriesFactory(), ot.HaarWaveletFactory()
    basis = otslra.ProductBasis(
        [otslra.FunctionBasis(f, 5)._adapted(law) for f, law in zip(families, laws, strict=True)]
    )
    result = build(ot.JointDistribution(laws), [(basis, terms(basis, np.random.default_rng(0)))])
    x = result.getInputSample()
    assert_allclose(pickle.loads(pickle.dumps(result.getNativeMetaModel()))(x), result.truth(x), atol=1e-10)


def test_two_threads_can_share_a_remainder(polynomial, law, python, tmp_path):
    polynomial(law, counts=(2, 100, 20)).save(tmp_path / "result")
    script = """
import sys, otslra
result = otslra.LowRankResult.Load(sys.argv[1])
f = result.getMetaModel()
twice = f + f
print(max(abs(twice(x)[0] - 2 * f(x)[0]) for x in result.getDistribution().getSample(1000)))
"""
    assert float(python(script, tmp_path / "result", OPENTURNS_NUM_THREADS="2")) < 1e-9


def test_any_container_is_accepted_and_left_alone(polynomial, law):
    function = polynomial(law).getMetaModel()
    x = np.array([[1, 2, 1, 0], [2, 3, 2, 1], [3, 1, 1, -1]])
    expected = np.array(function(ot.Sample(x.tolist())))
    frozen = x.astype(float)
    frozen.setflags(write=False)
    for each in (x, x.tolist(), x.astype("f4"), frozen, np.asfortranarray(x), np.repeat(x, 2, 0)[::2]):
        assert_array_equal(function(each), expected)
    assert_array_equal(frozen, x)
    assert np.shape(function(ot.Sample(0, 4))) == (0, 1)
    assert function.getEvaluationCallsNumber() == 21


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([1.0, 2.0], "has 2 values"),
        (np.ones((4, 7)), "transposed"),
        ([[2, 2, 1, 0], [2, np.nan, 1, 0]], "row 1"),
        ([[2, 2, 1, 0], [2, 2, 1]], "rows of one length"),
        ([[2, 1e200, 1, 0]], "overflows"),
        ([[2, 2, 1, 0]] * 9000 + [[2, 2, -1, 0]], "in 2.*row 9000.*needs x > 0"),
    ],
)
def test_bad_points_are_refused(polynomial, law, points, message):
    with pytest.raises(ValueError, match=message):
        polynomial(law).getMetaModel()(points)


def test_outside_the_support_it_extrapolates(polynomial, law):
    result = polynomial(law)
    x = [[3, 2, 1, 1], [4, 2, 1, 2]]
    for function in (result.getMetaModel(), result.getNativeMetaModel()):
        assert_allclose(function(x), result.truth(x))
        assert function(x[0]) != function(x[1])


def test_memory_does_not_grow_with_the_sample(polynomial, law):
    model = polynomial(law, counts=(2, 100, 0))._model
    x = np.ones((200_000, 4), "f4")
    model(x[:10])
    tracemalloc.start()
    y = model(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - y.nbytes < 4e6


def test_copies_and_marginals_keep_values_and_new_names(every_basis):
    function, x = every_basis.getMetaModel(), every_basis.getInputSample()
    function.setOutputDescription(["a", "b"])
    assert every_basis.getMetaModel().getOutputDescription()[0] == "out 0"
    for other in (pickle.loads(pickle.dumps(function)), copy.deepcopy(function), copy.copy(function)):
        assert_array_equal(other(x), function(x))
        assert list(other(x).getDescription()) == ["a", "b"]
    assert b"otslra." not in pickle.dumps(function)
    swapped = function.getMarginal([1, 0])
    assert_array_equal(swapped(x), np.array(function(x))[:, ::-1])
    assert list(swapped.getOutputDescription()) == ["b", "a"]
    with pytest.raises(IndexError, match="out of range"):
        function.getMarginal(2)


def test_an_evaluation_put_in_by_the_user_is_honoured(polynomial, law):
    function = polynomial(law).getMetaModel()
    function.setEvaluation(ot.SymbolicFunction(list("abcd"), ["a + d"]).getEvaluation())
    assert function([1.0, 2, 3, 4])[0] == copy.deepcopy(function)([1.0, 2, 3, 4])[0] == 5


def test_python_callers_never_pay_for_the_formula(polynomial, law):
    result = polynomial(law)
    function = result.getMetaModel()
    function(result.getInputSample())
    function.gradient([2, 2, 1, 0])
    str(otslra.LowRankSobolIndices(result))
    assert not function._built
    assert not result._built
    x = result.getInputSample()
    assert_allclose(ot.MetaModelResult(result).getMetaModel()(x), function(x), atol=1e-11)


def test_a_name_and_derivatives_put_in_by_the_user_are_kept(polynomial, law):
    function, point = polynomial(law, (2, 3)).getMetaModel(), [2.0, 2, 1, 0]
    function.setName("beam")
    assert copy.deepcopy(function).getName() == "beam"
    assert not function._built
    other = ot.SymbolicFunction(list("abcd"), ["a * b", "3 * c^2"])
    function.setGradient(other.getGradient())
    function.setHessian(other.getHessian())
    for each in (
        function,
        copy.deepcopy(function),
        pickle.loads(pickle.dumps(function)),
        function.getMarginal([0, 1]),
    ):
        assert each.getName() == ot.Function(each).getName() == "beam"
        assert_allclose(each.gradient(point), other.gradient(point))
        assert_allclose(each.hessian(point), other.hessian(point))
        assert_array_equal(each(point), function(point))
    assert_allclose(function.getMarginal(1).gradient(point), [[0], [0], [6], [0]])


def read_mapping(points):
    return np.array([points[name] for name in "abcd"]).T if isinstance(points, dict) else points


def test_a_reader_follows_the_function(polynomial, law):
    result, point = polynomial(law, (2, 3)), {"d": 0.0, "c": 1.0, "b": 2.0, "a": 3.0}
    function, plain = LowRankFunction(result._model, read_mapping), result.getMetaModel()
    for each in (function, copy.deepcopy(function), function.getMarginal([0, 1])):
        assert each(point) == each([3, 2, 1, 0]) == plain([3, 2, 1, 0])
        assert each.gradient(point) == plain.gradient([3, 2, 1, 0])
    assert pickle.loads(pickle.dumps(LowRankFunction(result._model, np.flip)))([0, 1, 2, 3]) == function(
        point
    )


@pytest.mark.parametrize(
    ("point", "message"),
    [([2, 2, 0, 0], "needs x > 0"), ([2, 2, 1, np.inf], "NaN or inf"), ([2, 1e200, 1, 0], "overflows")],
)
def test_a_bad_single_point_is_refused_briefly(polynomial, law, point, message):
    result = polynomial(law)
    with pytest.raises(ValueError, match=message):
        result.getMetaModel()(ot.Point(point))
    with pytest.raises(Exception, match="has no value here") as caught:
        pickle.loads(pickle.dumps(result.getNativeMetaModel()))(point)
    assert len(str(caught.value)) < 400


def test_a_study_holds_a_packed_model(polynomial, tmp_path):
    result, study = polynomial(ot.Normal(5), (8,), counts=(1, 8, 0)), ot.Study()
    study.setStorageManager(ot.XMLStorageManager(str(tmp_path / "study.xml")))
    study.add("f", result.getMetaModel())
    study.save()
    plain = 2 * 66 * len(pickle.dumps(result._model))  # twice a pickle, at a line for each base-64 character
    assert (tmp_path / "study.xml").stat().st_size < plain / 2


def test_an_unknown_openturns_is_used_through_its_public_interface(polynomial, law, monkeypatch):
    monkeypatch.setattr("otslra.results._deferred._KNOWN", False)
    result, x = polynomial(law, (2, 3)), law.getSample(5)
    function = result.getMetaModel()
    assert "this" in vars(function)
    for each in (function, copy.deepcopy(function), ot.Function(function)):
        assert_allclose(each(x), result.truth(x), atol=1e-11)
        assert_allclose(each(x[0]), result.truth(x)[0], atol=1e-11)
        assert list(each(x).getDescription()) == ["out 0", "out 1"]
