"""Every kind of input law gives the closed-form statistics."""

import numpy as np
import openturns as ot
import pytest

pytestmark = pytest.mark.filterwarnings("error::otslra.OtslraWarning", "error::RuntimeWarning")


def finite(values, probabilities):
    factory = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined
    return factory([[value] for value in values], probabilities)


def smoothed():
    return ot.KernelSmoothing().build(ot.Sample(np.random.default_rng(0).gamma(4.0, size=(50, 1))))


LAWS = {
    "dirac": lambda: [ot.Uniform(1, 3), ot.Dirac(2.5), ot.Normal(3, 1)],
    "two-point": lambda: [finite([0.1, 7.3], [0.3, 0.7]), ot.Uniform(1, 3)],
    "bernoulli": lambda: [ot.Bernoulli(0.3), ot.Normal(3, 1)],
    "only-bernoulli": lambda: [ot.Bernoulli(0.4), ot.Bernoulli(0.6)],
    "one-bernoulli": lambda: [ot.Bernoulli(0.4)],
    "discrete-families": lambda: [ot.Poisson(4), ot.Binomial(5, 0.6), ot.Geometric(0.5), ot.Uniform(1, 2)],
    "truncated": lambda: [
        ot.TruncatedDistribution(ot.Normal(1, 1), 0.5, ot.TruncatedDistribution.LOWER),
        ot.TruncatedNormal(2, 1, 1, 5),
    ],
    "mixture": lambda: [ot.Mixture([ot.Normal(1, 0.3), ot.Uniform(4, 5)], [0.4, 0.6]), ot.Gumbel(1, 5)],
    "histogram": lambda: [ot.Histogram(1.0, [1.0, 0.5, 2.0], [0.2, 1.0, 0.15]), ot.Triangular(0, 1, 4)],
    "kernel-smoothed": lambda: [smoothed(), ot.Uniform(1, 3)],
    "scales": lambda: [ot.Normal(2e9, 3e8), ot.Uniform(1e-10, 3e-10)],
    "one-input": lambda: [ot.Uniform(2, 5)],
    "student": lambda: [ot.Student(5.0, 4.0, 1.0), ot.Uniform(1, 3)],
    "pareto": lambda: [ot.Pareto(1.0, 5.0, 0.0), ot.Uniform(1, 3)],
}
# Heavy tails are fitted in a transformed variable, in which x itself is not a polynomial.
TOLERANCES = {"student": 1e-2, "pareto": 1e-2}


@pytest.mark.parametrize("kind", LAWS)
def test_product_of_the_inputs(fit, check, product_statistics, kind):
    laws = LAWS[kind]()
    distribution = ot.JointDistribution(laws)
    x = np.array(distribution.getSample(120))
    truth = product_statistics(
        [law.getMean()[0] for law in laws], [law.getCovariance()[0, 0] for law in laws]
    )
    check(fit(x, x.prod(axis=1), distribution), *truth, TOLERANCES.get(kind, 1e-5))


def test_sum_of_dozens_of_inputs(fit, check):
    slopes = np.linspace(1, 3, 30)
    x = np.random.default_rng(0).uniform(-1, 1, (200, 30))
    result = fit(x, x @ slopes, ot.JointDistribution([ot.Uniform()] * 30))
    shares = slopes**2 / (slopes @ slopes)
    check(result, 0.0, slopes @ slopes / 3, [shares, shares], 2e-3)


def test_more_inputs_than_runs(fit, check):
    x = np.random.default_rng(0).uniform(-1, 1, (50, 60))
    result = fit(x, (2 + x[:, 7]) * (1 + x[:, 41] / 2), ot.JointDistribution([ot.Uniform()] * 60))
    truth = np.zeros((2, 60))
    truth[:, [7, 41]] = [[12 / 25], [13 / 25]]
    check(result, 2.0, 25 / 36, truth, 1e-3)


@pytest.mark.parametrize("power", [-1.0, 0.5, 3.0])
def test_power_of_a_log_normal_input(fit, check, product_statistics, power):
    distribution = ot.JointDistribution([ot.LogNormal(2.0, 0.25), ot.Uniform(1, 3)])
    x = np.array(distribution.getSample(150))
    mean = np.exp(2.0 * power + (0.25 * power) ** 2 / 2)
    truth = product_statistics([mean, 2], [mean**2 * np.expm1((0.25 * power) ** 2), 1 / 3])
    # Part of the variance lies beyond the largest run, where the fit extrapolates.
    check(fit(x, x[:, 0] ** power * x[:, 1], distribution), *truth, 5e-3)


def test_without_a_distribution(fit, indices):
    generator = np.random.default_rng(0)
    x = np.column_stack([generator.uniform(1, 3, 150), np.full(150, 4.0), generator.integers(1, 4, 150)])
    result = fit(x, x.prod(axis=1))
    assert result.getMetaModel()([2.5, 4.0, 2.0])[0] == pytest.approx(20.0, rel=1e-6)
    assert result.getMean()[0] == pytest.approx(16.0, rel=0.1)
    assert not indices(result)[:, 1].any()
