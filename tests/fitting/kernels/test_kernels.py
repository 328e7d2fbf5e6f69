"""Each kernel and its tuning, against finite differences, plain linear algebra and other libraries."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import RBF, RationalQuadratic

from otslra._utils._triangular import inverted
from otslra.fitting._points import Points
from otslra.fitting.adaptive._processes import with_trend
from otslra.fitting.kernels._anchors import Anchored
from otslra.fitting.kernels._anova import Anova
from otslra.fitting.kernels._gaussian import Gaussian
from otslra.fitting.kernels._kernel import Product
from otslra.fitting.kernels._process import Process
from otslra.fitting.kernels._projection import Projection, Summands
from otslra.fitting.kernels._radial import Radial
from otslra.fitting.kernels._warps import Warps

LEVELS = [0, 0, 0, 4]
WARPS = Warps([np.linspace(-1, 1, 5), np.array([-1.5, 1.5]), np.empty(0), np.empty(0)], LEVELS)
KERNELS = {
    "radial": Radial(WARPS),
    "anova": Anova(WARPS),
    "projection": Projection(Summands(LEVELS, np.full(4, 0.15), bent=True), np.eye(10, 2)),
}


@pytest.fixture(params=list(KERNELS))
def kernel(request):
    """At parameters that have nothing special."""
    whole = with_trend(KERNELS[request.param], LEVELS)
    return whole.with_parameters(
        whole.parameters + np.random.default_rng(0).uniform(-0.4, 0.4, len(whole.parameters))
    )


@pytest.mark.parametrize("compiled", [False, True])
def test_the_derivatives_are_those_of_the_matrix(kernel, make_data, compiled, monkeypatch):
    monkeypatch.setattr("otslra.fitting.kernels._anova._SMALL", 0 if compiled else 10**6)
    points, rng = make_data(levels=4).points, np.random.default_rng(1)
    weights, alpha = np.cov(rng.normal(size=(30, 40))), rng.normal(size=30)
    matrix, derivatives = kernel.linearised(points)
    sums, rows = derivatives(weights, alpha)
    np.testing.assert_allclose(matrix, kernel.between(points, points[:]), atol=1e-13)
    np.testing.assert_allclose(matrix.diagonal(), kernel.diagonal(points), atol=1e-13)
    for step, total, row in zip(1e-5 * np.eye(len(sums)), sums, rows, strict=True):
        up, down = (
            kernel.with_parameters(kernel.parameters + each).between(points, points) for each in (step, -step)
        )
        assert total == pytest.approx(np.vdot(weights, up - down) / 2e-5, abs=1e-7)
        np.testing.assert_allclose(row, (up - down) @ alpha / 2e-5, atol=1e-7)


def test_a_kernel_is_the_sum_of_its_products(kernel, make_data):
    points = make_data(levels=4).points
    main = kernel.terms[0][1]
    exact, total = main.between(points, points), 0.0
    for part in (main.waves(points) if isinstance(main, Projection) else main).parts():
        if isinstance(part, Product):
            total += part.variance * np.prod([part.factor(k, u, u) for k, u in enumerate(points.u.T)], axis=0)
        else:
            features = part.weights[:, None] * np.prod(
                [part.factor(k, u) for k, u in enumerate(points.u.T)], axis=0
            )
            total += (features.T @ features.conj()).real
    np.testing.assert_allclose(total, exact, atol=1e-3 if isinstance(main, Projection) else 1e-12)


def test_conditioning_gives_the_usual_evidence_mean_variance_and_left_out_errors(kernel, make_data):
    data = make_data(size=40, levels=4)
    seen = replace(data.take(np.arange(30)), together=np.arange(30) // 2)
    process = Process(kernel, seen, 0.01)
    matrix = process.variance * (kernel.between(data.points, data.points) + 1)
    known = matrix[:30, :30] + np.diag(process.variance * 0.01 / seen.weights)
    assert process.evidence == pytest.approx(
        multivariate_normal(cov=known).logpdf(seen.y) + 15 * np.log(2 * np.pi)
    )
    gains, (means, variances) = np.linalg.solve(known, matrix[:30]), process.predict(data.points)
    np.testing.assert_allclose(means, seen.y @ gains, atol=1e-8)
    np.testing.assert_allclose(variances, np.diag(matrix - matrix[:, :30] @ gains) + process.noise, atol=1e-8)
    without_both = seen.y[:2] - known[:2, 2:] @ np.linalg.solve(known[2:, 2:], seen.y[2:])
    np.testing.assert_allclose(process.misses.errors[:2], without_both, atol=1e-8)


@pytest.mark.parametrize("name", ["radial", "anova"])
def test_tuning_ends_where_another_optimiser_gains_little(name, make_data):
    data = make_data(size=40, levels=4)
    data = replace(data, y=data.y + 0.05 * np.random.default_rng(0).normal(size=40))
    tuned = Process(with_trend(KERNELS[name], LEVELS), data).tuned()

    def cost(parameters):
        return tuned._moved(parameters)._cost(tuned._prior)

    found = minimize(cost, tuned._parameters, method="L-BFGS-B", options={"maxiter": 10})
    assert cost(tuned._parameters) < found.fun + 2.0


def test_the_limits_are_the_squared_exponential_and_the_product_of_cauchy_kernels(make_data):
    points, slopes, warps = make_data().points, np.array([0.5, 1.0, 3.0]), Warps.linear([0] * 3)
    radial = Radial(warps).with_parameters(np.append(np.log(slopes), 40.0))
    np.testing.assert_allclose(radial.between(points, points), RBF(1 / slopes)(points.u), atol=1e-12)
    anova = Anova(warps).with_parameters(np.r_[np.log(slopes), [40.0] * 3, [-40.0] * 3])
    pairs = zip(slopes, points.u.T, strict=True)
    factors = [RationalQuadratic(np.sqrt(3) / slope, alpha=1)(u[:, None]) for slope, u in pairs]
    np.testing.assert_allclose(anova.between(points, points), np.prod(factors, axis=0), atol=1e-12)


def test_a_warp_increases_and_is_linear_when_its_slopes_are_equal():
    u, parameters = np.linspace(-4, 4, 200), np.random.default_rng(0).normal(0, 2, len(WARPS.owner))
    assert np.all(np.diff(WARPS.along(parameters, 0, u)) > 0)
    np.testing.assert_allclose(WARPS(parameters, np.tile(u[:, None], 4))[:, 0], WARPS.along(parameters, 0, u))
    np.testing.assert_allclose(WARPS.along(np.full(len(parameters), np.log(2)), 0, u), 2 * u, atol=1e-12)


@pytest.mark.parametrize("name", ["radial", "anova"])
def test_the_levels_of_a_category_have_no_order(name, make_data):
    points = make_data(levels=4).points
    renamed = Points(
        points.x, np.column_stack([points.u[:, :3], np.array([2.0, 0, 3, 1])[points.u[:, 3].astype(int)]])
    )
    np.testing.assert_allclose(*(KERNELS[name].between(each, each) for each in (points, renamed)), atol=1e-12)


def test_a_factorisation_never_fails_unnoticed():
    slightly_indefinite = np.ones((3, 3)) - 1e-9 * np.eye(3)
    gaussian = Gaussian(slightly_indefinite, np.zeros(3))
    root = np.linalg.inv(gaussian.whiten(np.eye(3)))
    np.testing.assert_allclose(root @ root.T, slightly_indefinite + gaussian.jitter * np.eye(3), atol=1e-12)
    assert 1e-9 < gaussian.jitter < 1e-6
    with pytest.raises(FloatingPointError):
        Gaussian(np.full((3, 3), np.nan), np.ones(3))


def test_the_compiled_anova_kernel_is_the_plain_one(make_data, monkeypatch):
    points = make_data(levels=4).points
    plain = KERNELS["anova"].between(points, points[:7])
    monkeypatch.setattr("otslra.fitting.kernels._anova._SMALL", 0)
    np.testing.assert_allclose(KERNELS["anova"].between(points, points[:7]), plain, atol=1e-13)


def test_anchored_weights_and_left_out_errors_are_those_of_ridge_regression(kernel, make_data):
    data = make_data(size=60, levels=4)
    fit = Anchored(Process(kernel, data.at_most(12), 0.01), data)
    design, prior = (kernel.between(each, fit.anchors) + 1 for each in (data.points, fit.anchors))

    def predictions(weights):
        normal = design.T @ (weights[:, None] * design) + 0.01 * prior
        return design @ np.linalg.solve(normal, (weights * data.y) @ design)

    np.testing.assert_allclose(design @ fit.weights, predictions(data.weights), atol=1e-5)
    others = [predictions(data.weights * (np.arange(60) != i))[i] for i in range(60)]
    np.testing.assert_allclose(fit.left_out(), data.y - others, atol=1e-5)


@pytest.mark.parametrize("size", [1, 96, 97, 250])
def test_a_triangular_matrix_is_inverted(size):
    upper = np.triu(np.random.default_rng(size).normal(size=(size, size))) + 10 * np.eye(size)
    np.testing.assert_allclose(inverted(upper) @ upper, np.eye(size), atol=1e-12)
