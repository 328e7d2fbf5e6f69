"""Fits with gradients and with a cheaper model, beside gradient-enhanced kriging and co-kriging.

The models are those of simulators.py. Their gradients are central differences, and a cheaper model is a
coarser mesh, a longer time step or, for the truss, no yielding. Errors are relative, at new points.

--set NAME=VALUE tries another value of a constant of otslra/fitting/_tuning.py, such as GRADIENT_GAIN.
"""

import functools
import sys

import numpy as np
import openturns as ot
import simulators
from harness import common_options, coverage, geometric_mean, relative_error, report, run_all, timed
from kriging import Kriging, Process, Scale, matern_52
from scipy import linalg, optimize

import otslra
from otslra.fitting import _tuning

CHEAP_RUNS = 6  # per costly run
#: For each model, its number of costly runs and the arguments that make it cheap.
CASES = {
    "Vibrating plates": (12, {"divisions": 2}),
    "Runaway reactor": (18, {"steps": 20}),
    "Yielding frame": (20, {"step": 0.4}),
    "Beam with contact": (20, {"nodes": 10}),
    "Plastic truss": (20, {"iterations": 1}),
    "Random diffusion": (20, {"cells": 8}),
}


class GradientKriging:
    """A Matern 5/2 process of values and derivatives, in the coordinates and the scale of plain kriging.

    Its lengths and its two nuggets are tuned on the likelihood of both, with the prior of plain kriging.
    """

    def __init__(self, x, y, gradients):
        self.plain = plain = Kriging(x, y)
        self.u, self.scale, (size, dimension) = plain.coordinates(x), plain.process.scale, x.shape
        slopes = self.scale(y + 1e-20j).imag / 1e-20
        along_u = slopes[:, None] * gradients * plain.spread * np.where(plain.logged, x, 1.0)
        self.constant = self.scale(y).mean()
        self.observed = np.column_stack([self.scale(y) - self.constant, along_u]).ravel()
        self.is_derivative = np.tile(np.arange(dimension + 1) > 0, size)
        self.usual = plain.process.usual[:-2]
        start = np.append(np.minimum(plain.process.parameters[:-2], 5.0), [-8.0, -6.0])
        bounds = [(-2.0, 6.0)] * dimension + [(-18.0, 0.0)] * 2
        options = {"maxiter": 30, "ftol": 1e-4}
        self.parameters = optimize.minimize(self.cost, start, jac=True, bounds=bounds, options=options).x
        self.cost(self.parameters)

    def covariance(self, u, rates):
        """Between the value and the derivatives at each row of ``u``, and those at the runs."""
        gaps = u[:, None] - self.u
        pulls = gaps * rates
        r = np.sqrt(5 * np.sum(gaps * pulls, axis=2))[:, :, None, None]
        fall = np.exp(-r)
        first, second = 5 / 3 * (1 + r) * fall, 25 / 3 * fall
        column, row = pulls[..., None], pulls[..., None, :]
        blocks = [
            [(1 + r + r * r / 3) * fall + 1.0, first * row],  # the 1 is the variance of a constant
            [-first * column, first * np.diag(rates) - second * column * row],
        ]
        return np.block(blocks).transpose(0, 2, 1, 3).reshape(-1, len(self.observed))

    def matrix(self, parameters):
        nuggets = np.exp(parameters[-2:])[self.is_derivative.astype(int)]
        return self.covariance(self.u, np.exp(-2 * parameters[:-2])) + np.diag(nuggets)

    def cost(self, parameters):
        """Minus the log posterior, with the variance profiled out, and its gradient."""
        matrix, size = self.matrix(parameters), len(self.observed)
        root = linalg.cho_factor(matrix, lower=True)
        self.weights = linalg.cho_solve(root, self.observed)
        variance, gaps = self.weights @ self.observed / size, parameters[:-2] - self.usual
        pull = linalg.cho_solve(root, np.eye(size)) - np.outer(self.weights, self.weights / variance)
        steps = 1e-5 * np.eye(len(parameters))
        gradient = np.array([np.vdot(pull, self.matrix(parameters + each) - matrix) for each in steps]) / 2e-5
        value = (size * np.log(variance) + gaps @ gaps) / 2 + np.log(np.diag(root[0])).sum()
        return value, gradient + np.append(gaps, [0.0, 0.0])

    def __call__(self, x):
        rates, rows = np.exp(-2 * self.parameters[:-2]), self.plain.coordinates(x)[:, None]
        t = np.array([self.covariance(each, rates)[0] @ self.weights for each in rows])
        return self.scale.inverse(self.constant + t)


class CoKriging:
    """A factor times the kriging of the cheap runs, plus a kriging of the difference.

    The factor is that of generalised least squares. Leave-one-out chooses the scale of both outputs.
    """

    def __init__(self, x, y, cheap_x, cheap_y):
        self.cheap = Kriging(cheap_x, cheap_y)
        u, low, trials = self.cheap.coordinates(x), self.cheap(x), []
        self.least = cheap_y.min() / 2
        for power in (1, 0) if min(y.min(), low.min(), self.least) > 0 else (1,):
            scale = Scale(power, y)
            high, regressor = scale(y), scale(low)
            precision = np.eye(len(y)) - 1 / len(y)
            for _ in range(3):
                factor = regressor @ precision @ high / (regressor @ precision @ regressor)
                difference = Process(u, high - factor * regressor, Scale(1, y), matern_52)
                precision = difference.tune([difference.usual]).precision
            held_out = scale.inverse(high - difference.weights / np.diag(precision))
            trials.append((np.mean((held_out - y) ** 2), scale, factor, difference))
        _, self.scale, self.factor, self.difference = min(trials, key=lambda each: each[0])

    def __call__(self, x):
        low = self.scale(self.cheap(x) if self.scale.power else np.maximum(self.cheap(x), self.least))
        return self.scale.inverse(self.factor * low + self.difference.predict(self.cheap.coordinates(x))[0])


def differences(model, x, distribution):
    steps = np.diag(1e-4 * np.array(distribution.getStandardDeviation()))
    above, below = (model((x[:, None] + each).reshape(-1, x.shape[1])) for each in (steps, -steps))
    return (above - below).reshape(x.shape) / (2 * np.diag(steps))


def fitted(x, y, distribution, gradients=None, cheap=None):
    algorithm = otslra.SparseLowRankAlgorithm(x, y, distribution)
    algorithm.setGradientSample(gradients)
    if gradients is None and cheap is None:
        algorithm.setFoldsNumber(0)  # only its metamodel is used
    if cheap:
        algorithm.addLowFidelitySample(*cheap)
    algorithm.run()
    return algorithm.getResult()


def measure(name, seed, constants=()):
    """The five errors, then the coverages of otslra with gradients and with the cheap model."""
    for constant, value in (each.split("=") for each in constants):
        setattr(_tuning, constant, type(getattr(_tuning, constant))(value))
    model, marginals = next(each[1:3] for each in simulators.SIMULATORS if each[0] == name)
    (size, coarse), distribution = CASES[name], ot.JointDistribution(marginals)
    ot.RandomGenerator.SetSeed(seed)
    x, cheap_x = (np.array(ot.LHSExperiment(distribution, n).generate()) for n in (size, CHEAP_RUNS * size))
    new = np.array(distribution.getSample(1000))
    y, gradients, cheap = model(x), differences(model, x, distribution), (cheap_x, model(cheap_x, **coarse))
    fit = functools.partial(fitted, x, y, distribution)
    results, truth = [fit(), fit(gradients=gradients), fit(cheap=cheap)], model(new)
    alone, with_gradients, with_cheap = (each.getMetaModel() for each in results)
    methods = alone, with_gradients, GradientKriging(x, y, gradients), with_cheap, CoKriging(x, y, *cheap)
    return [relative_error(each(new), truth) for each in methods] + [
        coverage(each.computePredictionInterval(new), truth) for each in results[1:]
    ]


def measure_large():
    """100 runs of 50 inputs with their gradients."""
    import resource  # Windows has none

    ot.RandomGenerator.SetSeed(0)
    distribution, model = ot.JointDistribution(simulators.diffusion_laws(50)), simulators.diffusion
    x, new = (np.array(distribution.getSample(size)) for size in (100, 1000))
    result, seconds = timed(fitted, x, model(x), distribution, differences(model, x, distribution))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    errors = [
        relative_error(each.getMetaModel()(new), model(new))
        for each in (result, fitted(x, model(x), distribution))
    ]
    return (
        f"{seconds:.0f} s of CPU, {peak:.2f} GB, error {errors[0]:.2g}; {errors[1]:.2g} from the values alone"
    )


def summary(label, rows):
    errors, coverages = np.split(np.reshape(rows, (-1, 7)), [5], axis=1)
    return [
        label,
        *(f"{geometric_mean(each):.3f}" for each in errors.T),
        *(f"{each:.2f}" for each in coverages.mean(axis=0)),
    ]


if __name__ == "__main__":
    parser = common_options(__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="designs for each model")
    parser.add_argument("--large", action="store_true", help="only time 100 runs of 50 inputs with gradients")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    if options.large:
        print(*run_all(measure_large, [()], 1))
    else:
        tasks = [(name, seed, options.set) for name in CASES for seed in range(options.seeds)]
        found = np.reshape(list(run_all(measure, tasks, options.jobs)), (len(CASES), -1))
        heading = ["Model", "Values alone", "Gradients", "Gradient kriging", "Cheap model", "Co-kriging"]
        heading += ["Coverage, gradients", "Coverage, cheap model"]
        report([heading, *map(summary, CASES, found), summary("**All**", found)], options.write, "extra_data")
