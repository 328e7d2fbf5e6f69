"""Tables as people have them: labels, names, dependent columns and failed runs."""

import pickle
import warnings

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import otslra
from otslra.distributions._structure import finite_distribution

pytestmark = pytest.mark.filterwarnings("error::otslra.OtslraWarning", "error::RuntimeWarning")
EFFECTS = {"steel": 2.0, "<b>$5 $6</b>": -1.0, "béton": 0.5}
SQUARE = ot.JointDistribution([ot.Uniform()] * 2)


def model(frame):
    return frame.material.map(EFFECTS).astype(float) + frame.load + frame.coated


def table(size=90):
    generator = np.random.default_rng(0)
    materials, coated = generator.choice(list(EFFECTS), size), generator.random(size) < 0.5
    return pd.DataFrame({"material": materials, "load": generator.uniform(-1, 1, size), "coated": coated})


def dropping(algorithm, *arguments):
    algo = algorithm(*arguments, dropFailedRuns=True)
    algo.run()
    return algo.getResult()


@pytest.fixture(scope="module")
def labelled(fit):
    return fit(table(), model(table()))


def test_labels_are_inputs_like_the_others(labelled, indices):
    frame = table()
    assert labelled.getLabels(0) == sorted(EFFECTS)
    assert (labelled.getLabels(1), labelled.getLabels(2)) == ([], ["False", "True"])
    assert isinstance(labelled.getTensor().getBasis().getBasis(0), otslra.CategoricalBasis)
    parts = np.array([frame.material.map(EFFECTS).var(ddof=0), 1 / 3, frame.coated.var(ddof=0)])
    assert_allclose(indices(labelled), [parts / parts.sum()] * 2, atol=0.02)
    point = [labelled.getLabels(0).index("steel"), 0.25, 1]
    assert ot.Function(labelled.getMetaModel())(point)[0] == pytest.approx(3.25, abs=1e-4)
    assert "'béton'" in str(labelled) and "<b>" not in labelled._repr_html_()
    texts = [
        d for d in labelled.drawMainEffects().getDrawables() if d.getImplementation().getClassName() == "Text"
    ]
    assert any("steel" in each.getTextAnnotations() for each in texts)


def test_the_metamodel_reads_frames_by_name_wherever_it_goes(labelled, tmp_path):
    labelled.save(tmp_path / "result")
    frame = table(7)
    shuffled = frame.assign(note="any")[["coated", "note", "load", "material"]]
    for metamodel in (
        labelled.getMetaModel(),
        otslra.LowRankResult.Load(tmp_path / "result").getMetaModel(),
        pickle.loads(pickle.dumps(labelled.getMarginal(0).getMetaModel())),
    ):
        assert_allclose(np.ravel(metamodel(shuffled)), model(frame), atol=1e-4)
        assert metamodel(shuffled.iloc[3])[0] == pytest.approx(model(frame)[3], abs=1e-4)
        assert metamodel(["steel", 0.25, True])[0] == pytest.approx(3.25, abs=1e-4)
    means = labelled.getConditionalExpectation([0])(pd.DataFrame({"material": ["steel", "béton"]}))
    assert means[0, 0] - means[1, 0] == pytest.approx(1.5, abs=1e-4)


def test_what_the_metamodel_refuses(labelled):
    metamodel, frame = labelled.getMetaModel(), table(4)
    with pytest.raises(ValueError, match=r"label 'wood', in row 0 of 'material', is unknown"):
        metamodel(frame.assign(material="wood"))
    with pytest.raises(ValueError, match="no column 'load'"):
        metamodel(frame.rename(columns={"load": "Load"}))
    with pytest.raises(ValueError, match=r"material: .* value 3, which is none"):
        metamodel(ot.Point([3.0, 0.0, 0.0]))


def test_labels_with_a_distribution(algorithm, fit):
    frame = table().astype({"material": pd.CategoricalDtype([*EFFECTS, "wood"])})

    def law(first):
        return ot.JointDistribution([first, ot.Uniform(), ot.Bernoulli(0.5)])

    result = fit(
        frame, model(table()), law(finite_distribution(np.arange(3.0), np.array([0.4, 0.3, 0.3]))), 1
    )
    assert result.getMean()[0] == pytest.approx(0.8 - 0.3 + 0.15 + 0.5, abs=1e-4)
    with pytest.raises(ValueError, match="'wood'"):
        result.getMetaModel()(frame.assign(material="wood"))
    with pytest.warns(otslra.OtslraWarning, match="no run with material = 'wood'"):
        fit(
            frame,
            model(table()),
            law(finite_distribution(np.arange(4.0), np.array([0.33, 0.33, 0.33, 0.01]))),
            1,
        )
    with pytest.raises(ValueError, match=r"discrete distribution on their codes \(0 for 'steel'"):
        algorithm(frame, model(table()), law(ot.Uniform(0, 3)))


def test_columns_of_text_that_call_for_care(algorithm):
    frame, y = table(), np.arange(90.0)
    with pytest.warns(otslra.OtslraWarning, match="only by case or spaces: 'steel' and 'Steel '"):
        algorithm(frame.assign(material=["steel"] * 80 + ["Steel "] * 10), y)
    with pytest.raises(ValueError, match="'material' has 90 different labels"):
        algorithm(frame.assign(material=[f"run {k}" for k in range(90)]), y)
    with pytest.raises(TypeError, match="'load' must hold numbers, but row 89 has 'oops'"):
        algorithm(frame.assign(load=[*map(str, frame.load[:-1]), "oops"]), y)
    with pytest.raises(ValueError, match="empty cells in row 2 "):
        algorithm(frame.assign(material=frame.material.where(frame.index != 2)), y)
    assert algorithm(frame.astype({"load": str}), y).getInputSample()[5, 1] == frame.load[5]


@pytest.mark.parametrize("levels", [13, 40])
def test_integer_codes(fit, levels):
    generator = np.random.default_rng(3)
    effects, codes = generator.standard_normal(levels), generator.permutation(np.arange(8 * levels) % levels)
    x = np.column_stack([100 + codes, generator.uniform(-1, 1, len(codes))])
    result = fit(x, effects[codes] + x[:, 1], FoldsNumber=0)
    assert result.getStandardDeviation()[0] == pytest.approx(np.sqrt(effects.var() + 1 / 3), rel=0.01)
    assert "codes of categories, with no order: X0" in str(result)


def test_dependent_columns(fit):
    x = np.array(
        ot.Normal([0.0] * 3, ot.CovarianceMatrix([[1, 0.95, 0], [0.95, 1, 0], [0, 0, 1]])).getSample(200)
    )
    y = x @ [1, -1, 0.3]
    result = fit(x, y, FoldsNumber=0)
    assert result.getStandardDeviation()[0] == pytest.approx(y.std(), rel=0.07)
    assert otslra.LowRankSobolIndices(result).getSobolIndex(2) == pytest.approx(0.474, abs=0.1)
    assert "Dependence of X0, X1: a normal copula, of correlation 0.9" in str(result)


def test_shares_that_sum_to_one(fit, tmp_path):
    generator = np.random.default_rng(0)
    x = np.insert(generator.dirichlet([2, 2, 2], 120), 1, generator.random(120), axis=1)
    y = x @ [1, 0.5, 2, 4]
    fit(x, y, None, 1, FoldsNumber=0).save(tmp_path / "result")
    result = otslra.LowRankResult.Load(tmp_path / "result")
    assert result.getStandardDeviation()[0] == pytest.approx(y.std(), rel=0.07)
    assert otslra.LowRankSobolIndices(result).getBlocks() == [[0, 2, 3], [1]]


def test_an_inferred_law_that_misses_the_spread(fit):
    """The inputs are independent two by two, and their product is always positive."""
    x = np.random.default_rng(0).uniform(0.7, 1, (150, 3)) * np.random.default_rng(1).choice(
        [-1, 1], (150, 3)
    )
    x[:, 2] *= np.sign(x.prod(axis=1))
    with pytest.warns(otslra.OtslraWarning) as caught:
        result = fit(x, x[:, 0] * x[:, 1] - x[:, 2], None, 1)
    assert any("runs' own spread" in str(each.message) for each in caught)
    assert "runs' own spread" in str(result)


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_intervals_count_the_error_of_an_inferred_law(fit, correlation):
    """The fit is exact, so only the law errs."""
    warnings.simplefilter("ignore", otslra.OtslraWarning)
    covariance, slopes = np.eye(3), np.array([1.0, -1.0, 0.5])
    covariance[0, 1] = covariance[1, 0] = correlation
    variance, covered = slopes @ covariance @ slopes, []
    first = (covariance @ slopes) ** 2 / variance
    total = slopes**2 / np.linalg.inv(covariance).diagonal() / variance
    for seed in range(6):
        x = np.random.default_rng(seed).multivariate_normal(np.zeros(3), covariance, 100)
        result = fit(x, x @ slopes, FoldsNumber=0)
        sobol = otslra.LowRankSobolIndices(result)
        for interval, truth in (
            (result.getMeanInterval(), 0.0),
            (result.getStandardDeviationInterval(), np.sqrt(variance)),
            (sobol.getFirstOrderIndicesInterval(), first),
            (sobol.getTotalOrderIndicesInterval(), total),
        ):
            low, high = np.array(interval.getLowerBound()), np.array(interval.getUpperBound())
            covered.extend((low <= truth) & (truth <= high))
            # The mean's exact interval is 4 standard errors wide, and draws give it to within a quarter.
            assert np.all(high - low < (5 * np.std(x @ slopes) / 10 if np.all(truth == 0) else 0.7))
    assert np.mean(covered) > 0.85


def test_a_conditional_law(fit):
    link = ot.SymbolicFunction(["h"], ["1.1 + 0.5 * h^0.4", "0.08 + 0.15 * exp(-0.3 * h)", "0"])
    law = ot.JointByConditioningDistribution(ot.LogNormal(), first := ot.WeibullMin(2.8, 1.5, 0.5), link)
    x = np.array(law.getSample(60))
    h = first.computeQuantile((np.arange(20_000) + 0.5) / 20_000)
    centre = np.array(link(h))[:, 0]
    truth = np.mean(np.ravel(h) + centre)
    assert fit(x, x[:, 0] + np.log(x[:, 1]), law, FoldsNumber=0).getMean()[0] == pytest.approx(
        truth, rel=2e-3
    )


def test_failed_runs_are_dropped_on_request(algorithm, product, check, tmp_path):
    y = product.y.astype(object)
    y[[4, 17, 30]] = np.nan, np.inf, None
    with pytest.raises(ValueError, match=r"rows 4, 17, 30 .* dropFailedRuns=True"):
        algorithm(product.x, y, product.distribution)
    dropping(algorithm, product.x, y, product.distribution).save(tmp_path / "result")
    result = otslra.LowRankResult.Load(tmp_path / "result")
    check(result, product.mean, product.variance, product.indices)
    assert list(result.getFailedRuns()) == [4, 17, 30]
    assert_allclose(result.getInputSample(), product.x[result._record.runs.rows])
    assert "3 failed runs left out, in rows 4, 17, 30" in str(result)


def test_each_output_keeps_the_rows_that_it_has(algorithm, product, check, tmp_path):
    y = np.column_stack([product.y, product.x[:, 2], 5 - product.y])
    y[3], y[[8, 9], 1], y[20, [0, 2]] = np.nan, np.nan, np.nan
    algo, progress = algorithm(product.x, y, product.distribution, dropFailedRuns=True), []
    algo.setProgressCallback(progress.append)
    algo.run()
    assert progress == sorted(progress) and progress[-1] == 100
    algo.getResult().save(tmp_path / "result")
    result = otslra.LowRankResult.Load(tmp_path / "result")
    check(result, 5 - product.mean, product.variance, product.indices, output=2)
    check(result, 0.0, 1 / 3, [[0, 0, 1]] * 2, output=1)
    assert list(result.getFailedRuns()) == [3, 8, 9, 20]
    assert list(result.getMarginal(1).getFailedRuns()) == [3, 8, 9]
    assert_allclose(result.getCrossValidationPredictions(), np.delete(y, 3, axis=0), atol=1e-3)
    assert max(result.getCrossValidationError()) < 1e-3
    assert otslra.LowRankSobolIndices(result).getTotalOrderIndicesInterval(1).contains([0, 0, 1])


@pytest.mark.parametrize(
    ("fails", "where"),
    [
        (lambda x: x[:, 1] > 0.7, r"X1 >= 0\.7"),
        (lambda x: np.abs(x[:, 0]) < 0.15, r"X0 is between -0\.1\d* and 0\.1"),
        (lambda x: (x[:, 0] < -0.3) & (x[:, 1] > 0.3), r"X0 <= -0\.3\d* and X1 >= 0\.3"),
    ],
)
def test_failures_that_gather(algorithm, fails, where):
    x = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    with pytest.warns(otslra.OtslraWarning, match=f"fail mostly where {where}"):
        dropping(algorithm, x, np.where(fails(x), np.nan, x.sum(axis=1)), SQUARE, 1)


def test_curves_that_stop_early(algorithm):
    x = np.random.default_rng(0).uniform(-1, 1, (40, 2))
    y = np.outer(x[:, 0], np.arange(1, 41.0))
    y[np.arange(40) > 31.5 + 6 * x[:, [1]]] = np.nan
    with pytest.raises(ValueError, match="columns are incomplete: y26 to y39; none of its 40 rows"):
        algorithm(x, y)
    with pytest.raises(ValueError, match=r"fewer than 3 runs that did not fail in .*y38, y39"):
        algorithm(x, y, dropFailedRuns=True)


def test_a_column_that_spans_decades_is_followed_and_stays_tame_beyond_its_runs():
    def response(x):
        return np.tanh(np.log10(x[:, 0]) + 3) + 0.3 * x[:, 1]

    warnings.simplefilter("ignore", otslra.OtslraWarning)
    generator = np.random.default_rng(0)
    x = np.column_stack([1e-5 + generator.gamma(0.25, 0.02, 1100), generator.uniform(size=1100)])
    algorithm = otslra.SparseLowRankAlgorithm(x[:100], response(x[:100]))
    algorithm.run()
    misses = np.ravel(algorithm.getResult().getMetaModel()(x[100:])) - response(x[100:])
    assert misses.std() < 0.15 * response(x).std() and np.abs(misses).max() < 1
