import numpy as np
import openturns as ot
import pytest
from numpy.polynomial.legendre import legval

import otslra
from otslra.fitting import _data
from otslra.fitting.adaptive import _processes, _search


def cube(dimension, low=-1.0, high=1.0):
    return ot.JointDistribution([ot.Uniform(low, high)] * dimension)


def fitted(model, distribution, size, basis=None, noise=0.0, **settings):
    x = np.array(distribution.getSample(size))
    y = model(x) + noise * np.random.default_rng(0).normal(size=size)
    algorithm = otslra.SparseLowRankAlgorithm(x, y, distribution, basis)
    for name, value in {"FoldsNumber": 0, **settings}.items():
        getattr(algorithm, "set" + name)(value)
    algorithm.run()
    return algorithm.getResult()


def error(result, model):
    x = np.array(result.getDistribution().getSample(4000))
    y = model(x)
    return np.sqrt(np.mean((np.ravel(result.getMetaModel()(x)) - y) ** 2) / y.var())


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def coupled(x):
    return np.log(1.5 + np.sin(x[:, 0] * x[:, 1] + x[:, 2]) + 0.3 * x[:, 1] ** 2 * x[:, 3])


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_low_rank_polynomial_is_recovered_at_its_true_rank(rank, seed):
    coefficients = np.random.default_rng(seed).normal(size=(rank, 4, 3))

    def model(x):
        return sum(np.prod([legval(x[:, k], c) for k, c in enumerate(term)], axis=0) for term in coefficients)

    result = fitted(model, cube(4), 200)
    assert result.getRank() == rank
    assert error(result, model) < 1e-11
    assert "rounding error" in str(result)


def test_ishigami_gives_its_closed_forms():
    result = fitted(ishigami, cube(3, -np.pi, np.pi), 300, FoldsNumber=5)
    first, second, both = (1 + 0.02 * np.pi**4) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance, sobol = first + second + both, otslra.LowRankSobolIndices(result)
    assert result.getMean()[0] == pytest.approx(3.5, abs=1e-6)
    assert result.getCovariance()[0, 0] == pytest.approx(variance, abs=1e-5)
    assert sobol.getSobolIndex([0, 2]) == pytest.approx(both / variance, abs=1e-6)
    shapley = np.array([first + both / 2, second, both / 2]) / variance
    np.testing.assert_allclose(sobol.getShapleyEffects(), shapley, atol=1e-6)


def cubics(seed):
    coefficients = np.random.default_rng(seed).normal(size=(4, 4))
    return lambda x: np.prod([np.polyval(c, t) for c, t in zip(coefficients, x.T, strict=True)], axis=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_product_with_heavy_tails_is_recovered(seed):
    for _ in range(4):
        result = fitted(cubics(seed), ot.Normal(4), 150)
        assert error(result, cubics(seed)) < 1e-9
        assert result.getErrorEstimate()[0] < 1e-4
        assert not result.getSuspectRuns()


@pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")
def test_with_skewed_inputs_it_is_mostly_recovered_and_never_falsely_claimed():
    results = [fitted(cubics(seed), ot.JointDistribution([ot.Gumbel()] * 4), 150) for seed in range(5)]
    errors = [error(result, cubics(seed)) for seed, result in enumerate(results)]
    assert np.median(errors) < 1e-9
    assert all(e < max(1e-9, 3 * r.getErrorEstimate()[0]) for e, r in zip(errors, results, strict=True))


def test_a_sum_of_many_interactions_is_recovered():
    def model(x):
        return np.sum(x[:, :-1] * x[:, 1:], axis=1)

    assert error(fitted(model, cube(16), 130), model) < 1e-10


@pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")
def test_a_lucky_choice_among_many_interactions_is_not_taken_for_a_fit():
    for seed in range(6):
        x, y = cube(6).getSample(40), np.random.default_rng(seed).normal(size=40)
        algorithm = otslra.SparseLowRankAlgorithm(x, y, cube(6))
        algorithm.setFoldsNumber(0)
        algorithm.run()
        assert algorithm.getResult().getErrorEstimate()[0] > 0.5  # the truth is at least 1


@pytest.mark.parametrize(
    ("model", "bound"),
    [
        (lambda x: np.abs(x[:, 0] - 0.3) * (2 + x[:, 1]) + x[:, 2], 1e-3),
        (lambda x: (x[:, 0] > -0.2) * np.exp(x[:, 1]) + x[:, 2] ** 2, 0.12),
    ],
    ids=["kink", "jump"],
)
def test_a_kink_or_a_jump_moves_its_input_to_pieces(model, bound):
    """No polynomial of degree 12 meets these bounds, even with infinitely many runs."""
    result = fitted(model, cube(3), 200)
    assert str(result).count("on each side of") == 1
    assert error(result, model) < bound


def test_a_function_of_a_sum_becomes_waves_with_exact_moments():
    slopes = np.linspace(0.2, 1.0, 12)

    def model(x):
        return np.tanh(x @ slopes)

    result = fitted(model, cube(12), 150)
    assert len(result.getScaledTensor().getWaves()[0])
    assert error(result, model) < 0.02
    values = np.ravel(
        result.getMetaModel()(ot.LowDiscrepancyExperiment(ot.SobolSequence(), cube(12), 2**14).generate())
    )
    assert result.getStandardDeviation()[0] == pytest.approx(values.std(), rel=3e-3)


@pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")
def test_an_output_that_is_mostly_zero_is_not_fitted_wildly():
    def model(x):
        return np.exp(x.sum(axis=1)) * np.all(x < 0, axis=1)

    assert max(error(fitted(model, cube(4), 100), model) for _ in range(5)) < 1.5


def test_the_remainder_helps_and_can_be_refused():
    with_it = fitted(coupled, cube(4), 150)
    without = fitted(coupled, cube(4), 150, UseRemainder=False)
    assert "Gaussian process (" in str(with_it)
    assert "Gaussian process (" not in str(without)
    assert error(with_it, coupled) < error(without, coupled) < 0.3


def test_the_reported_error_is_honest_with_noise():
    def model(x):
        return np.exp(x[:, 0]) * (1 + x[:, 1]) + x[:, 2]

    result = fitted(model, cube(5), 200, noise=0.2, FoldsNumber=5)
    noise_share = 0.2 / np.std(result.getOutputSample())
    assert 0.9 * noise_share < result.getCrossValidationError()[0] < 1.3 * noise_share
    assert error(result, model) < 0.5 * noise_share


def test_no_fold_sees_the_run_that_it_predicts():
    x = np.array(cube(3).getSample(40))
    predictions = []
    for shift in (0.0, 0.01):
        y = coupled(np.column_stack([x, x[:, 0]]))
        y[7] += shift
        algorithm = otslra.SparseLowRankAlgorithm(x, y, cube(3))
        algorithm.setUseRemainder(False)
        ot.RandomGenerator.SetSeed(0)
        algorithm.run()
        predictions.append(algorithm.getResult()._record.held_out[:, 0])
    assert predictions[0][7] == predictions[1][7]
    assert np.count_nonzero(predictions[0] != predictions[1]) == 32


def test_the_maximum_rank_is_kept():
    result = fitted(coupled, cube(4), 150, MaximumRank=1, UseRemainder=False)
    assert result.getRank() == 1
    assert "maximum rank" in str(result)


@pytest.mark.parametrize(
    "first",
    [
        otslra.PiecewisePolynomialBasis(ot.Uniform(), 2, 4),
        otslra.MultiwaveletBasis(ot.Uniform(), 2, 2),
        otslra.FunctionBasis(ot.FourierSeriesFactory(), 7),
        otslra.FunctionBasis(ot.HaarWaveletFactory(), 8),
    ],
    ids=["pieces", "wavelets", "fourier", "haar"],
)
def test_every_kind_of_basis_and_a_group(first):
    pair = ot.Normal([0.0] * 2, ot.CovarianceMatrix([[1.0, 0.6], [0.6, 1.0]]))
    distribution = ot.BlockIndependentDistribution([first.getMeasure(), pair])
    coefficients = 1 / np.arange(1.0, first.getSize() + 1)

    def model(x):
        return np.array(first(x[:, 0])) @ coefficients * (2 + x[:, 1] * x[:, 2])

    assert error(fitted(model, distribution, 250, [first, otslra.GroupBasis(pair, 3)]), model) < 1e-9


def test_small_weights_mute_bad_runs():
    x = np.array(cube(4).getSample(160))
    y = coupled(x) + np.where(np.arange(160) < 30, np.random.default_rng(0).normal(size=160), 0.0)
    algorithm = otslra.SparseLowRankAlgorithm(x, y, cube(4))
    algorithm.setFoldsNumber(0)
    algorithm.run()
    unweighted = error(algorithm.getResult(), coupled)
    algorithm.setWeights(np.where(np.arange(160) < 30, 1e-5, 1.0))
    algorithm.run()
    assert error(algorithm.getResult(), coupled) < 0.25 * unweighted


def test_more_runs_than_the_kernels_have_terms_are_all_used(monkeypatch):
    for module, limit in (_data, "DENSE_ROWS"), (_search, "SEARCH_RUNS"):
        monkeypatch.setattr(module, limit, 100)
    few, many = (fitted(coupled, cube(4), size, noise=0.1) for size in (100, 1500))
    assert error(many, coupled) < 0.5 * error(few, coupled)


def test_with_many_runs_leave_one_out_measures_the_error(monkeypatch):
    for module, limit in (_data, "DENSE_ROWS"), (_data, "_MANY_ROWS"), (_search, "SEARCH_RUNS"):
        monkeypatch.setattr(module, limit, 100)
    result = fitted(coupled, cube(4), 600, noise=0.1, FoldsNumber=5)
    noise = 0.1 / np.std(result.getOutputSample())
    truth = np.hypot(error(result, coupled), noise)
    assert result.getCrossValidationError()[0] == pytest.approx(truth, rel=0.25)


@pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")
def test_an_exact_fit_that_hangs_on_one_run_is_not_called_exact_by_cross_validation():
    x = np.random.default_rng(0).uniform(-1, 1, (40, 3))
    x[:, 2] = np.arange(40) == 7
    algorithm = otslra.SparseLowRankAlgorithm(x, x @ [1.0, 2.0, 3.0])
    algorithm.run()
    assert algorithm.getResult().getCrossValidationError()[0] > 0.1


def test_a_large_sample_gets_the_values_of_small_ones():
    result = fitted(coupled, cube(4), 60)
    x, metamodel = np.random.default_rng(0).uniform(-1.2, 1.2, (6000, 4)), result.getMetaModel()
    small = np.vstack([metamodel(each) for each in np.split(x, 3)])
    np.testing.assert_allclose(metamodel(x), small, atol=1e-8)


@pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")
def test_degree_zero_gives_the_mean():
    result = fitted(coupled, cube(4), 30, basis=0, FoldsNumber=3)
    assert result.getMean()[0] == pytest.approx(np.mean(result.getOutputSample()))
    assert result.getCovariance()[0, 0] == 0


def test_a_small_grid_is_fitted_exactly():
    x = np.array([[a, b] for a in (-1.0, 0.0, 1.0) for b in (-1.0, 0.0, 1.0)])
    algorithm = otslra.SparseLowRankAlgorithm(x, x[:, 0] ** 2 + x[:, 1], cube(2))
    algorithm.run()
    assert algorithm.getResult().getMean()[0] == pytest.approx(1 / 3, abs=1e-9)


def test_a_smooth_model_is_given_no_jump():
    def model(x):
        return coupled(x) + 0.3 * x[:, 4] * np.exp(x[:, 5])

    for _ in range(3):
        assert "on each side of" not in str(fitted(model, cube(6), 150))


def test_a_logarithm_is_tried_with_no_remainder_too():
    def model(x):
        return np.log(x[:, 0]) ** 2 * (1 + x[:, 1])

    result = fitted(model, cube(2, 0.01, 10.0), 60, UseRemainder=False)
    assert "in log x" in str(result)
    assert error(result, model) < 1e-6


def test_a_stop_keeps_the_candidates_that_are_done(monkeypatch):
    done, build = [], _processes.anova
    monkeypatch.setattr(_processes, "anova", lambda *both: done.append(1) or build(*both))

    def model(x):
        return 1 / (1 + np.sum((x - 0.2) ** 2, axis=1)) * np.cos(3 * x[:, 0] * x[:, 1] + 2 * x[:, 2])

    result = fitted(model, cube(3), 60, StopCallback=lambda: bool(done))
    assert len(done) == 1
    assert "Gaussian process (" in str(result)
