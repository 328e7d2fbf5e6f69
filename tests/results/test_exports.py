"""Exported sources and formulas, run without otslra."""

import ctypes
import pickle
import runpy
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose

import otslra
from otslra.arguments._tables import Columns
from otslra.bases._piecewise import pieces_in
from otslra.bases._polynomial import polynomials_in
from otslra.bases._spline import Domain, splines_for
from otslra.distributions._transform import choose_transform
from otslra.tensor._canonical import CanonicalTensor, Kind, constant_tensor
from otslra.tensor._scale import IDENTITY, Scale

SCALES = [IDENTITY, Scale("log", 1.0, 2.0), Scale("sqrt", -1.0, -0.5), Scale("logit", 3.0, 4.0)]
NAMES = ['*/ "a" \\', "b\n''' ??/", "é/*{x0}", '"""\\']


def tame_basis():
    laws = [ot.Normal(1, 2), ot.LogNormal(0, 0.4, -1), ot.Student(3.0)]
    tame = [replace(choose_transform(each), reach=2.5) for each in laws]
    bases = [polynomials_in(*pair, 3) for pair in zip(laws, tame, strict=True)]
    return otslra.ProductBasis([*bases, pieces_in(laws[0], tame[0], 1, np.array([-0.5, 2.0]))])


def splines(marginal, limits, jumps=(), curved=True):
    """Those that hold a Gaussian process with a linear trend, and with a jump at each of ``jumps``."""
    variable, jumps = choose_transform(marginal), np.array(jumps)

    def covariance(x):
        t, piece = variable(x), np.searchsorted(jumps, x, side="right")
        return (
            curved * np.exp(-(np.subtract.outer(t, t) ** 2)) + np.outer(t, t) + np.equal.outer(piece, piece)
        )

    runs = np.clip(np.ravel(marginal.getSample(20)), *limits)
    return splines_for(
        covariance, 1e-8, Domain(ot.Distribution(marginal), variable, np.array(limits), jumps, runs)
    )[0]


def spline_basis():
    """Many points of the last two lie beyond the limits."""
    cases = [
        (ot.Uniform(1e3, 1001), [999.9, 1001.1], [1000.25]),
        (ot.Normal(), [-2, 1.5]),
        (ot.LogNormal(), [0.2, 9]),
    ]
    return otslra.ProductBasis([splines(*case) for case in cases])


def law_of(basis):
    return ot.JointDistribution([each.getMeasure() for each in basis._bases])


@pytest.fixture(params=["every basis", "scales", "mixed", "of a CDF", "constant", "splines"])
def result(request, every_basis, polynomial, law, build, terms):
    rng = np.random.default_rng(0)
    if request.param == "mixed":
        mixing = np.array([[1.0, 2], [0, 0.1], [-3, 0.5]])
        return polynomial(law, (2, 12), mixing=mixing, offsets=[1, 2, 3], names=NAMES)
    if request.param == "scales":
        basis = tame_basis()
        return build(law_of(basis), [(basis, terms(basis, rng).scaled(0.05)) for _ in SCALES], scales=SCALES)
    if request.param == "of a CDF":
        laws = [ot.Normal(), ot.Gumbel(), ot.Beta(0.5, 0.7, 0, 1), ot.Student(3.0), ot.Exponential()]
        families = [ot.FourierSeriesFactory()] * 4 + [ot.HaarWaveletFactory()]
        bases = [otslra.FunctionBasis(f, 6)._adapted(each) for f, each in zip(families, laws, strict=True)]
        basis = otslra.ProductBasis(bases)
        return build(law_of(basis), [(basis, terms(basis, rng))])
    if request.param == "splines":
        basis = spline_basis()
        return build(law_of(basis), [(basis, terms(basis, rng))])
    if request.param == "constant":
        basis = tame_basis()
        return build(law_of(basis), [(basis, constant_tensor(2.5, basis._constants))])
    return every_basis


def compiled(result, folder):
    if not (compiler := shutil.which("cc")):
        pytest.skip("no C compiler")
    result.exportToC(folder / "model.c")
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]
    subprocess.run([compiler, *flags, "model.c", "-o", "model.so", "-lm"], cwd=folder, check=True)
    library = ctypes.CDLL(str(folder / "model.so"))

    def metamodel(x):
        x, y = np.array(x, dtype=float), np.empty((len(x), result.getOutputSample().getDimension()))
        for point, values in zip(x, y, strict=True):
            library.metamodel(point.ctypes, values.ctypes)
        return y

    return metamodel


def imported(result, folder):
    result.exportToPython(folder / "model.py")
    return runpy.run_path(str(folder / "model.py"))["metamodel"]


def native(result, folder):
    return lambda x: np.array(pickle.loads(pickle.dumps(result.getNativeMetaModel()))(x))


@pytest.mark.parametrize("load", [compiled, imported, native])
def test_an_export_is_the_metamodel(result, load, tmp_path):
    x = np.array(result.getDistribution().getSample(1100))
    y = result.truth(x)
    assert (np.abs(load(result, tmp_path)(x) - y) <= 1e-9 * y.std(axis=0)).all()


def test_the_module_needs_only_numpy_and_keeps_names(polynomial, law, python, tmp_path):
    result = polynomial(law, names=NAMES)
    result.exportToPython(str(tmp_path / "model.py"))
    script = """
import runpy, sys
sys.modules.update(otslra=None, openturns=None, scipy=None)
module = runpy.run_path(sys.argv[1])
print(ascii(module["INPUTS"]), *module["metamodel"]([2, 2, 1, 0]), sep="\\n")
"""
    names, value = python(script, tmp_path / "model.py").splitlines()
    assert names == ascii(NAMES)
    assert float(value) == pytest.approx(result.truth([[2.0, 2, 1, 0]])[0, 0])


def test_exports_give_no_number_for_a_bad_point(polynomial, law, tmp_path):
    result, points = polynomial(law), [[2, 2, -1, 0], [2, 2, 1, np.nan]]
    function = imported(result, tmp_path)
    for point in points:
        with pytest.raises(ValueError, match="no value in row 1"):
            function([[2, 2, 1, 0], point])
    with pytest.raises(ValueError, match="4 columns"):
        function(np.ones((4, 3)))
    with pytest.raises(TypeError, match="path must be"):
        result.exportToC(3)
    assert np.isnan(compiled(result, tmp_path)(points)).all()


def parsed(text, names):
    """The function that a formula in plain text defines."""
    first, *definitions = (line.split(" = ") for line in text.splitlines())
    return ot.SymbolicFunction(names, ["".join(f"var {a} := {b}; " for a, b in definitions) + first[1]])


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("tame", [False, True])
def test_a_formula_is_the_metamodel(build, terms, scale, tame):
    bases = [
        otslra.PolynomialBasis(ot.Uniform(1e6, 1e6 + 1), 4),
        otslra.PolynomialBasis(ot.LogNormal(0.5, 0.3, 1), 3),
        otslra.MultiwaveletBasis(ot.Uniform(-1, 2), 1, 1),
        otslra.FunctionBasis(ot.FourierSeriesFactory(), 5)._adapted(ot.Uniform(0, 3)),
    ]
    basis, names = tame_basis() if tame else otslra.ProductBasis(bases), ["a", "t_0", "c", "d"]
    tensor = terms(basis, np.random.default_rng(0), 2, 1, 0).scaled(0.1)
    result = build(law_of(basis), [(basis, tensor)], names=names, scales=[scale], offsets=[1e4])
    x = result.getInputSample()
    y = result.truth(x)
    assert_allclose(parsed(result.getFormula(), names)(x), y, rtol=0, atol=3e-5 * y.std())


def test_a_formula_reads_as_one_would_write_it(build):
    basis = otslra.ProductBasis([otslra.PolynomialBasis(law, 2) for law in (ot.Normal(1, 2), ot.Normal())])
    square = [1, 0, 2**0.5]
    factors = np.array([[1, 2, 0], [1, 0, 0], [1, 0, 0.0]]), np.array([square, [1, 0, 0], [0, 1, 0]])
    tensor = CanonicalTensor(np.array([-3, 2, 1e-5]), factors, np.array([0, Kind.CONSTANT, Kind.ADDITIVE]))
    result = build(law_of(basis), [(basis, tensor)], names=["x1", "load_%"])
    assert result.getFormula() == '"out 0" = 2 - 3 * x1 * "load_%"^2 + 1e-05 * "load_%"'
    load = r"\text{load\_\%}"
    expected = rf"\text{{out 0}} = 2 - 3 \, x_{{1}} \, {load}^{{2}} + 1 \cdot 10^{{-5}} \, {load}"
    assert result.getFormula("latex") == expected


def test_a_formula_of_splines_is_the_metamodel(build, terms):
    basis, names = spline_basis(), ["a", "b", "c"]
    result = build(law_of(basis), [(basis, terms(basis, np.random.default_rng(0), 1, 0, 0))], names=names)
    x = result.getDistribution().getSample(300)
    y = result.truth(x)
    assert_allclose(parsed(result.getFormula(), names)(x), y, rtol=0, atol=3e-5 * y.std())


def test_a_spline_that_is_simple_reads_so(build):
    """Its pieces hold 3 x, plus 2 from x = 1 on."""
    basis = otslra.ProductBasis([splines(ot.Uniform(0, 2), [-0.1, 2.1], [1.0], curved=False)])
    x = np.linspace(0, 2, 200)[:, None]
    row = np.linalg.lstsq(basis._values(x)[0].T, 3 * x + 2 * (x >= 1), rcond=None)[0].T
    result = build(
        law_of(basis), [(basis, CanonicalTensor(np.ones(1), (row,), np.zeros(1, int)))], names=["x"]
    )
    assert result.getFormula().count("*") <= 6
    assert_allclose(parsed(result.getFormula(), ["x"])(x), 3 * x + 2 * (x >= 1), atol=1e-4)


def test_the_chaos_of_splines_is_within_the_error_told(build, terms):
    basis = otslra.ProductBasis([splines(ot.Uniform(0, 2), [-0.1, 2.1]), splines(ot.Normal(), [-4, 4])])
    result = build(law_of(basis), [(basis, terms(basis, np.random.default_rng(0)))])
    x = result.getDistribution().getSample(2000)
    errors = np.array(result.getFunctionalChaosResult(0.1).getMetaModel()(x)) - result.truth(x)
    assert errors.std() < 0.1 * result.getStandardDeviation()[0]


def test_formulas_of_other_bases_and_refusals(every_basis):
    assert "phi_1_2(" in every_basis.getFormula("text", 1)
    with pytest.raises(ValueError, match=r"too long.*setUseRemainder"):
        every_basis.getFormula()
    with pytest.raises(ValueError, match="notation"):
        every_basis.getFormula("html")


def test_labels_stay_text(build, terms, tmp_path):
    basis = otslra.ProductBasis(
        [otslra.CategoricalBasis(ot.Binomial(3, 0.4)), otslra.PolynomialBasis(ot.Uniform(), 2)]
    )
    tensor = terms(basis, np.random.default_rng(0), waves=0).scaled(0.1)
    plain = build(law_of(basis), [(basis, tensor)], names=["a", "b"], scales=SCALES[1:2])
    runs = replace(plain._record.runs, columns=Columns(("a", "b"), {0: tuple(NAMES)}, (0,)))
    result = otslra.LowRankResult(replace(plain._record, runs=runs))
    x, labelled = [[code, 0.3] for code in range(4)], [[label, 0.3] for label in NAMES]
    python, c = imported(result, tmp_path), compiled(result, tmp_path)
    for values in (python(x), python(labelled), c(x), result.getMetaModelAtRank(2)(labelled)):
        assert_allclose(values, plain.truth(np.array(x)))
    assert_allclose(parsed(result.getFormula(), ["a", "b"])(x), c(x), rtol=1e-5)
    assert np.isnan(c([[4, 0.3], [0.5, 0.3]])).all()
    for wrong in ("steel", 7):
        with pytest.raises(ValueError, match="a must be one of"):
            python([[wrong, 0.3]])
