"""The methods that the accuracy benchmark compares. Each takes (x, y, distribution) and gives a predictor."""

import numpy as np
import openturns as ot
from greedy_speed import fit_tensap
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import otslra

LARGEST_CHAOS = 3000


def default(x, y, distribution, folds=5):
    algorithm = otslra.SparseLowRankAlgorithm(x, y, distribution)
    algorithm.setFoldsNumber(folds)
    algorithm.run()
    result = algorithm.getResult()
    metamodel = result.getMetaModel()

    def predict(points):
        return metamodel(points)

    predict.reported = result.getCrossValidationError()[0] if folds else None
    return predict


def default_without_folds(x, y, distribution):
    return default(x, y, distribution, 0)


def greedy(x, y, distribution):
    algorithm = otslra.GreedyRankOneAlgorithm(x, y, distribution)
    algorithm.run()
    return algorithm.getResult().getMetaModel()


def sparse_chaos(x, y, distribution):
    """LARS with the corrected leave-one-out, which also picks the q-norm and the degree."""
    dimension = x.shape[1]
    factory = ot.OrthogonalProductPolynomialFactory([distribution.getMarginal(k) for k in range(dimension)])
    lars = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    results = []
    for order in (
        ot.LinearEnumerateFunction(dimension),
        ot.HyperbolicAnisotropicEnumerateFunction(dimension, 0.6),
    ):
        basis = ot.OrthogonalProductPolynomialFactory(factory.getPolynomialFamilyCollection(), order)
        lowest, setbacks, degree = np.inf, 0, 1
        while (
            setbacks < 3
            and degree < 15
            and (size := order.getBasisSizeFromTotalDegree(degree)) <= LARGEST_CHAOS
        ):
            strategies = ot.FixedStrategy(basis, size), ot.LeastSquaresStrategy(lars)
            algorithm = ot.FunctionalChaosAlgorithm(x, y[:, None], distribution, *strategies)
            algorithm.run()
            error = min(algorithm.getResult().getErrorHistory())
            results.append((error, algorithm.getResult()))
            lowest, setbacks, degree = min(lowest, error), 0 if error < lowest else setbacks + 1, degree + 1
    return min(results, key=lambda pair: pair[0])[1].getMetaModel()


def openturns_process(x, y, distribution):
    """A constant trend and a squared exponential, on scaled inputs, with bounds on the scales.

    TNC replaces the default optimiser, which often stops near its start, with errors several times larger.
    """
    dimension, scaler = x.shape[1], StandardScaler().fit(x)
    covariance = ot.SquaredExponential([2.0] * dimension)
    trend = ot.ConstantBasisFactory(dimension).build()
    fitter = ot.GaussianProcessFitter(scaler.transform(x), y[:, None] / y.std(), covariance, trend)
    fitter.setOptimizationBounds(ot.Interval([0.1] * dimension, [300.0] * dimension))
    solver = ot.TNC()
    solver.setCheckStatus(False)  # a failed line search keeps the best point so far
    fitter.setOptimizationAlgorithm(solver)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    metamodel = regression.getResult().getMetaModel()
    return lambda points: y.std() * np.array(metamodel(scaler.transform(points)))


def sklearn_process(x, y, distribution):
    """An anisotropic squared exponential and white noise, on scaled inputs, by maximum likelihood."""
    shape = kernels.RBF([x.shape[1] ** 0.5] * x.shape[1], length_scale_bounds=(0.1, 1e4))
    noise = kernels.WhiteKernel(1e-3, noise_level_bounds=(1e-10, 1))
    kernel = kernels.ConstantKernel(constant_value_bounds=(1e-2, 1e6)) * shape + noise
    return (
        make_pipeline(StandardScaler(), GaussianProcessRegressor(kernel, normalize_y=True)).fit(x, y).predict
    )


def tensap(x, y, distribution):
    predict = fit_tensap(ot.Sample(x), y, distribution)
    return lambda points: predict(ot.Sample(points))


METHODS = {
    "default": default,
    "no folds": default_without_folds,
    "greedy": greedy,
    "chaos": sparse_chaos,
    "OpenTURNS GP": openturns_process,
    "sklearn GP": sklearn_process,
    "tensap": tensap,
}
