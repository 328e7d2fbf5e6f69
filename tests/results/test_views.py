"""The graphs and the printed summaries, of results whose terms are known."""

import pickle
import re
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from openturns.viewer import View

import otslra
from otslra.display._canvas import BLUE
from otslra.display._study import Bounded
from otslra.display._words import rounded
from otslra.tensor._canonical import CanonicalTensor, Kind, constant_tensor

UNIFORMS = [ot.Uniform(10, 20), ot.Uniform(-1, 1), ot.Uniform(0, 1e-3)]
SLOPES = np.array([1.0, 3.0, 2.0])  # in standard deviations of each input


def additive(build, marginals, slopes, copula=(), **options):
    """A constant term, then a line in each input."""
    basis = otslra.ProductBasis([otslra.PolynomialBasis(each, 1) for each in marginals])
    moving = np.eye(len(slopes) + 1)[:, 1:]
    factors = tuple(np.column_stack([1 - own, own]) for own in moving.T)
    kinds = np.array([Kind.CONSTANT] + [Kind.ADDITIVE] * len(slopes))
    tensor = CanonicalTensor(np.append(5.0, slopes), factors, kinds)
    return build(ot.JointDistribution(marginals, *copula), [(basis, tensor)], **options)


def data(graph, legend):
    (drawable,) = (each for each in graph.getDrawables() if each.getLegend() == legend)
    return np.array(drawable.getData())


def of_kind(graph, kind):
    return [each for each in graph.getDrawables() if each.getImplementation().getClassName() == kind]


def test_main_effects_are_sorted_and_in_the_inputs_units(build):
    grid = additive(build, UNIFORMS, SLOPES).drawMainEffects()
    for place, k in enumerate([1, 2, 0]):
        panel, marginal = grid.getGraph(0, place), UNIFORMS[k]
        x, effect = data(panel, f"in {k}").T
        assert panel.getXTitle() == f"in {k}"
        assert_allclose(x[[0, -1]], np.ravel(marginal.computeQuantile([0.005, 0.995])))
        assert_allclose(
            effect, 5 + SLOPES[k] * (x - marginal.getMean()[0]) / marginal.getStandardDeviation()[0]
        )


def test_the_main_effect_of_a_dependent_input_counts_its_partner(build):
    copula = ot.NormalCopula(ot.CorrelationMatrix([[1.0, 0.8], [0.8, 1.0]]))
    x, effect = data(additive(build, [ot.Normal()] * 2, [1.0, 2.0], [copula]).drawMainEffects(), "in 0").T
    assert_allclose(effect, 5 + 2.6 * x, atol=0.4)


def test_indices_are_sorted_named_and_few(build):
    slopes = np.random.default_rng(0).permutation(np.arange(1.0, 31.0))
    graph = otslra.LowRankSobolIndices(additive(build, [ot.Normal()] * 30, slopes)).draw()
    order = np.argsort(-slopes)[:20]
    assert list(of_kind(graph, "Text")[0].getTextAnnotations()) == [f"in {k}" for k in order]
    ends = np.array(of_kind(graph, "PolygonArray")[0].getData())[1::4, 0]
    assert_allclose(ends, slopes[order] ** 2 / np.sum(slopes**2))
    assert "10 other inputs" in graph.getXTitle()


def test_the_validation_shows_the_residuals(build):
    result = additive(build, UNIFORMS, SLOPES)
    observed, predicted = np.ravel(result.getOutputSample()), np.ravel(result.getCrossValidationPredictions())
    left, right = (of_kind(result.drawCrossValidation().getGraph(0, j), "Cloud")[0] for j in (0, 1))
    assert_array_equal(left.getData(), np.column_stack([observed, predicted]))
    assert_array_equal(right.getData(), np.column_stack([predicted, observed - predicted]))


def test_panels_still_take_what_programs_did_to_a_graph(build):
    grid = additive(build, UNIFORMS, SLOPES).drawMainEffects()
    grid.setLegendCorner([1.0, 1.0])
    grid.setYTitle("stress")
    grid.add(ot.Curve([[0.0, 1.0], [1.0, 2.0]], "mine"))
    assert [grid.getGraph(0, j).getYTitle() for j in range(3)] == ["stress"] * 3
    assert [each for each in grid.getLegends() if each] == ["in 1", "mine", "in 2", "in 0"]
    assert pickle.loads(pickle.dumps(grid)).getGraph(0, 2).getXTitle() == "in 0"


def test_the_error_history_has_ranks_or_else_inputs(build):
    result = additive(build, UNIFORMS, SLOPES)
    assert_array_equal(data(result.drawErrorHistory(), "greedy sequence"), [[1, 0.5], [2, 0.01]])
    path = result._record.paths[0]._replace(sequence=(), error_history=np.empty(0))
    kept, errors = data(
        otslra.LowRankResult(replace(result._record, paths=(path,))).drawErrorHistory(), "leading inputs"
    ).T
    assert_array_equal(kept, [0, 1, 2, 3])
    assert_allclose(errors, [1, np.sqrt(5 / 14), np.sqrt(1 / 14), 0.01], rtol=1e-3)


def test_factors_are_by_default_those_of_the_term_that_varies_most(build):
    result = additive(build, UNIFORMS, SLOPES)
    levels, factor = data(result.drawFactors(), "in 1").T
    assert_allclose(factor, np.sqrt(3) * (2 * levels - 1))
    assert list(result.drawFactors(0).getLegends()) == ["depends on no input"]


def test_sparsity_has_a_cell_for_each_coefficient(build, terms):
    basis = otslra.ProductBasis([otslra.PolynomialBasis(ot.Normal(), 4)] * 3)
    tensor = terms(basis, np.random.default_rng(0))
    graph = build(ot.Normal(3), [(basis, tensor)]).drawSparsity()
    (used,) = (each for each in of_kind(graph, "PolygonArray") if each.getPalette()[0] == BLUE)
    in_products = np.array(used.getData())[::4, 0] < 2
    assert in_products.sum() == sum(np.count_nonzero(factor[:2]) for factor in tensor.factors)


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_every_graph_can_be_shown(every_basis, build):
    basis = otslra.ProductBasis([otslra.PolynomialBasis(ot.Normal(), 2)])
    constant = build(ot.Normal(), [(basis, constant_tensor(0, basis._constants))], error=0.0)
    for result in (every_basis, constant):
        names = ("CrossValidation", "ErrorHistory", "Factors", "MainEffects", "Sparsity")
        for graph in [
            *(getattr(result, "draw" + name)() for name in names),
            otslra.LowRankSobolIndices(result).draw(),
        ]:
            assert isinstance(graph, ot.Graph | ot.GridLayout) and len(graph.getDrawables())
            View(graph).close()


def test_a_summary_leads_with_the_error_and_the_moments(build):
    lines = str(additive(build, UNIFORMS, SLOPES)).splitlines()
    assert lines[2].split() == ["output", "estimated", "error", "mean", "standard", "deviation"]
    assert " ".join(lines[3].split()) == f"out 0 0.01 (Q2 = 0.999900) 5.00000 {np.sqrt(14):.5f}"


def test_summaries_tell_the_facts(every_basis, polynomial):
    text = str(otslra.LowRankResult(replace(every_basis._record, inferred=True)))
    for fact in (
        "inferred",
        "2 sparse products",
        "Gaussian process (5 terms)",
        "degree 3 in log x",
        "it was told to",
    ):
        assert fact in text
    assert "(in 0, in 2)" in str(every_basis)
    assert not {"tame", "waves", "law", "remainder"} & set(text.split())
    distribution = ot.JointDistribution(UNIFORMS)
    field = polynomial(distribution, (2, 3), mixing=np.tile([[1.0, 2.0], [0.5, -1.0]], (200, 1)))
    assert "2 principal components" in str(field) and len(str(field).splitlines()) < 25
    assert "aggregated over 400 outputs" in str(otslra.LowRankSobolIndices(field))
    sobol = otslra.LowRankSobolIndices(polynomial(distribution))
    inputs, value = sobol.getLargestInteractions(1)[0]
    assert f"{' x '.join(f'in {i}' for i in inputs)} {value:.4f}" in " ".join(str(sobol).split())


def test_html_escapes_names(build):
    result = additive(build, UNIFORMS, SLOPES, names=["<script>", "a & b", "é"])
    for html in (result._repr_html_(), otslra.LowRankSobolIndices(result)._repr_html_()):
        assert "&lt;script&gt;" in html and "a &amp; b" in html and "<script>" not in html


@pytest.mark.parametrize(
    ("value", "bounds", "std", "expected"),
    [
        (0.84731, (0.781, 0.914), 0.3, ("0.847", "[0.781, 0.914]")),
        (1234.5678, (1233.21, 1235.93), 40.0, ("1234.6", "[1233.2, 1235.9]")),
        (2.10345e11, (2.0911e11, 2.1158e11), 2e10, ("2.103e+11", "[2.091e+11, 2.116e+11]")),
        (1e9 + 0.25, (1e9 + 0.2, 1e9 + 0.3), 1.0, ("1000000000.25", "[1000000000.2, 1000000000.3]")),
        (-1e-17, (-1e-9, 1e-9), 1.0, ("0.000000", "[0.000000, 0.000000]")),
        (7.0, (7.0, 7.0), 0.0, ("7", "[7, 7]")),
    ],
)
def test_a_moment_has_the_digits_that_its_interval_calls_for(value, bounds, std, expected):
    assert rounded(Bounded(value, np.array(bounds)), std) == expected


def test_a_noisy_simulator_gets_bands_and_its_share_of_noise():
    generator = np.random.default_rng(0)
    x = generator.uniform(-1, 1, (150, 2))
    y = np.sqrt(3) * x @ [np.sqrt(0.5), 0.5] + 0.5 * generator.standard_normal(150)  # a quarter is noise
    algorithm = otslra.SparseLowRankAlgorithm(x, y, ot.JointDistribution([ot.Uniform()] * 2))
    algorithm.run()
    result = algorithm.getResult()
    share = re.search(r"About (\d+)% of the variance of y0 is noise.*mean response", str(result))
    assert 15 < int(share[1]) < 35
    (band,) = of_kind(result.drawMainEffects().getGraph(0, 0), "Polygon")
    (along, low), (_, high) = np.array(band.getData())[:101].T, np.array(band.getData())[:100:-1].T
    assert np.mean(np.abs((low + high) / 2 - np.sqrt(1.5) * along) < (high - low) / 2) > 0.7
    assert 0.1 < np.median(high - low) < 0.5
