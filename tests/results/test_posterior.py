"""Prediction intervals, the error estimate and suspect runs, for both algorithms."""

import warnings
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

import otslra

CUBE = ot.JointDistribution([ot.Uniform()] * 4)
quiet = pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")


def uniform(size, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (size, 4))


def smooth(x):
    return x[:, 0] + 0.5 * x[:, 1] ** 2 + 2 * x[:, 0] * x[:, 2] + 0.3 * np.exp(x[:, 3])


def coupled(x):
    return np.sin(x[:, 0] * x[:, 1] + 1.5 * x[:, 2]) + np.hypot(x[:, 3], 0.5 * x[:, 1])


def coverage(result, x, y, level=0.95):
    low, high = np.array(result.computePredictionInterval(x, level))
    return np.mean((low <= y.reshape(low.shape)) & (y.reshape(low.shape) <= high))


@quiet
@pytest.mark.parametrize("folds", [0, 5])
def test_intervals_cover_new_runs_and_the_estimate_is_near_the_truth(fit, folds):
    new, shares, ratios = uniform(2000, 9), [], []
    for seed in range(4):
        result = fit(x := uniform(70, seed), coupled(x), CUBE, FoldsNumber=folds)
        shares.append(coverage(result, new, coupled(new)))
        error = np.std(np.ravel(result.getMetaModel()(new)) - coupled(new)) / np.std(coupled(new))
        ratios.append(error / result.getErrorEstimate()[0])
    assert np.mean(shares) > 0.88
    assert 0.35 < np.median(ratios) < 2


def test_noise_is_counted(fit):
    rng, x, new = np.random.default_rng(0), uniform(300), uniform(3000, 1)
    result = fit(x, smooth(x) + 0.2 * rng.normal(size=300), CUBE)
    assert np.median(result.computePredictionVariance(new)) == pytest.approx(0.04, rel=0.35)
    observed = smooth(new) + 0.2 * rng.normal(size=3000)
    assert coverage(result, new, observed) == pytest.approx(0.95, abs=0.03)
    assert coverage(result, new, observed, 0.5) == pytest.approx(0.5, abs=0.07)
    mean, deviation = result.getMeanInterval(0.999), result.getStandardDeviationInterval(0.999)
    assert mean.contains([1 / 6 + 0.3 * np.sinh(1)])
    assert deviation.contains([np.sqrt(1 / 3 + 1 / 45 + 4 / 9 + 0.09 * (np.sinh(2) / 2 - np.sinh(1) ** 2))])
    assert mean.getVolume() < 0.15


@quiet
def test_intervals_widen_away_from_the_runs(fit):
    x = uniform(160)
    x = x[x[:, 2] < 0.0]
    result, new = fit(x, coupled(x), CUBE), uniform(300, 1)
    variances = [
        np.median(result.computePredictionVariance(np.where([0, 0, 1, 0], t, new))) for t in (-0.5, 0.3, 1)
    ]
    assert variances[0] < variances[1] < variances[2]
    assert variances[2] > 2 * variances[0]
    assert result.getErrorEstimate()[0] > result.getCrossValidationError()[0]


def test_a_jump_is_known_only_to_lie_between_two_runs():
    x = uniform(120)
    x[np.abs(x[:, 0]) < 0.03, 0] += 0.5
    algorithm = otslra.SparseLowRankAlgorithm(x, 3.0 * (x[:, 0] > 0.02) + x[:, 1], CUBE)
    algorithm.run()
    gap = np.zeros((9, 4))
    gap[:, 0] = np.linspace(-0.02, 0.02, 9)
    assert coverage(algorithm.getResult(), gap, gap[:, 1]) == 1
    assert algorithm.getResult().getErrorEstimate()[0] > 0.03


@quiet
def test_a_field_has_intervals_at_every_output(fit):
    times, rng = np.linspace(0, 1, 300), np.random.default_rng(0)

    def field(x):
        return np.sin(3 * times + x[:, :1]) * (2 + x[:, 1:2]) + 0.05 * rng.normal(size=(len(x), 300))

    result, new = fit(x := uniform(80), field(x), CUBE), uniform(500, 1)
    assert 0.9 < coverage(result, new, field(new)) < 0.995
    whole, part = (
        result.computePredictionVariance(new),
        result.getMarginal([7, 3]).computePredictionVariance(new),
    )
    np.testing.assert_allclose(part, np.array(whole)[:, [7, 3]])
    assert result.getMeanInterval().getDimension() == 300


@quiet
def test_a_fields_folds_do_not_see_their_held_out_runs(fit, resource_map):
    # A fold's kernels start from the parameters that all the runs gave, so only sparse fits repeat exactly.
    resource_map.SetAsBool("SparseLowRankAlgorithm-DefaultUseRemainder", False)
    resource_map.SetAsUnsignedInteger("LowRankAlgorithm-MaximumComponentsNumber", 4)
    rng, x = np.random.default_rng(0), uniform(40)
    y = x @ rng.normal(size=(4, 100)) + 0.3 * rng.normal(size=(40, 100))
    moved = y + 0.01 * np.outer(np.arange(40) == 7, np.arange(100) == 5)
    a, b = (np.array(fit(x, each, CUBE, 2).getCrossValidationPredictions()) for each in (y, moved))
    np.testing.assert_allclose(a[7], b[7], atol=1e-12)
    assert np.abs(a - b).max() > 1e-6


def test_constant_and_exact_outputs_have_no_doubt(fit):
    result = fit(x := uniform(40), np.column_stack([np.full(40, 2.0), x[:, 0] * x[:, 1]]), CUBE)
    assert result.getErrorEstimate()[0] == 0
    assert result.getErrorEstimate()[1] < 1e-8
    low, high = result.computePredictionInterval([0.5, 0.5, 0.0, 0.0])
    np.testing.assert_allclose([low[0], high[0]], [[2.0, 0.25]] * 2, atol=1e-8)


@pytest.fixture(scope="module")
def plain(fit):
    return fit(uniform(50), coupled(uniform(50)), CUBE, FoldsNumber=3)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_the_posterior_follows_the_outputs_unit(fit, plain, unit):
    x, unit = uniform(50), 2.0 ** round(np.log2(unit))
    scaled = fit(x, unit * coupled(x), CUBE, FoldsNumber=3)
    np.testing.assert_allclose(scaled.getErrorEstimate(), plain.getErrorEstimate(), rtol=1e-6)
    bounds = [np.array(each.computePredictionInterval(x + 0.01)) for each in (plain, scaled)]
    np.testing.assert_allclose(bounds[1] / unit, bounds[0], rtol=1e-6)


def test_the_graph_and_the_summary_show_the_posterior(plain):
    result, x = plain, uniform(50)
    assert "95% interval" in result.drawCrossValidation().getLegends()
    assert f"{result.getErrorEstimate()[0]:.3g}" in str(result).split("estimated error")[1].splitlines()[1]
    with pytest.raises(ValueError, match="confidenceLevel"):
        result.computePredictionInterval(x, 95)
    with pytest.raises(ValueError, match="3 columns"):
        result.computePredictionVariance(x[:, :3])


def test_a_result_of_the_first_release_says_how_to_get_a_posterior():
    result = otslra.LowRankResult.Load(Path(__file__).parents[1] / "fixtures" / "version1_every_basis.otslra")
    for ask in (
        result.getErrorEstimate,
        result.getMeanInterval,
        lambda: result.computePredictionVariance([]),
    ):
        with pytest.raises(RuntimeError, match=r"earlier release.*Fit its runs again"):
            ask()
    assert "95% interval" not in result.drawCrossValidation().getLegends()


@pytest.mark.parametrize("folds", [0, 5])
@pytest.mark.parametrize("spoil", [lambda y: np.add(y, [3, -3]), lambda y: -999.0, lambda y: [1e30, -999.0]])
def test_diverged_runs_and_fill_values_are_named(algorithm, spoil, folds):
    y = smooth(x := uniform(100))
    y[[7, 58]] = spoil(y[[7, 58]])
    algo = algorithm(x, y, CUBE)
    algo.setWeights(np.arange(100) != 3)  # rows keep the user's numbers
    algo.setFoldsNumber(folds)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        algo.run()
    assert any("contradict rows 7, 58" in str(each.message) for each in caught)
    assert list(algo.getResult().getSuspectRuns()) == [7, 58]
    assert algo.getResult().getOutputSample().getSize() == 99


@quiet
@pytest.mark.parametrize(
    "model", [lambda x: np.exp(3 * x.sum(axis=1)), lambda x: 1.0 * (x[:, 0] + x[:, 1] > 0.5), coupled]
)
def test_a_steep_or_discontinuous_model_has_no_suspect(fit, model):
    x = uniform(100)
    assert not len(fit(x, model(x), CUBE).getSuspectRuns())
