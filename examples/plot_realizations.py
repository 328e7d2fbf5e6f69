"""
Carry the metamodel's error through a study
===========================================

A metamodel gives one answer to any study, and no hint of how far to trust it. ``getRealizations`` gives many
simulators that the runs leave plausible. Repeat the study on each, and the scatter of the answers is its
interval. Here the studies are an optimization and a calibration, with OpenTURNS' own algorithms.

The simulator is the root mean square displacement of a machine that carries a tuned mass damper, and is
shaken at all frequencies.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot

import otslra


def displacement(x):
    mass, tuning, damping = (column[:, None] for column in np.array(x).T)
    frequency = np.linspace(0.5, 1.5, 2000)
    link = tuning**2 + 2j * damping * tuning * frequency
    stiffness = 1 - frequency**2 + 0.04j * frequency - mass * frequency**2 * link / (link - frequency**2)
    return np.sqrt(np.mean(np.abs(stiffness) ** -2, axis=1, keepdims=True))


def interval(values):
    low, high = np.quantile(values, [0.025, 0.975])
    return f"[{low:.3f}, {high:.3f}]"


ot.RandomGenerator.SetSeed(0)
simulator = ot.PythonFunction(3, 1, func_sample=displacement)
distribution = ot.JointDistribution([ot.Uniform(0.02, 0.1), ot.Uniform(0.8, 1.1), ot.Uniform(0.08, 0.3)])
distribution.setDescription(["mass ratio", "tuning", "damping ratio"])
X = ot.LHSExperiment(distribution, 25).generate()
algo = otslra.SparseLowRankAlgorithm(X, simulator(X), distribution)
algo.run()
result = algo.getResult()

size = 40
realizations = result.getRealizations(size)
plausible = [realizations.getMarginal(j) for j in range(size)]

# %%
# An optimum
# ----------
# Which tuning gives the least displacement, for a mass ratio of 0.05 and a damping ratio of 0.15?


def optimum(function):
    problem = ot.OptimizationProblem(ot.ParametricFunction(function, [0, 2], [0.05, 0.15]))
    problem.setBounds(ot.Interval(0.8, 1.1))
    solver = ot.Cobyla(problem)
    solver.setStartingPoint([0.95])
    solver.setRhoBeg(0.02)
    solver.setMaximumAbsoluteError(1e-4)
    solver.run()
    return solver.getResult().getOptimalPoint()[0], solver.getResult().getOptimalValue()[0]


optima = np.array([optimum(function) for function in plausible])
found, truth = optimum(result.getMetaModel()), optimum(simulator)
for k, name in enumerate(["best tuning", "least displacement"]):
    print(f"{name}: {found[k]:.3f} in {interval(optima[:, k])}; the simulator's is {truth[k]:.3f}")

tunings = np.linspace(0.85, 1.05, 100)
line = np.column_stack([np.full(100, 0.05), tunings, np.full(100, 0.15)])
figure, axes = plt.subplots()
axes.plot(tunings, realizations(line), color="C0", alpha=0.2)[0].set_label("realizations")
axes.plot(tunings, simulator(line), "k--", label="simulator")
axes.plot(*optima.T, "C1.", label="their optima")
axes.set(xlabel="tuning", ylabel="displacement")
axes.legend()

# %%
# A calibration
# -------------
# The damping ratio of a prototype is unknown. Its displacement was measured at six settings of the other two
# inputs, with a standard deviation of 0.005. Each repetition takes one realization and disturbs the
# measurements by that much, so the interval counts both errors.
settings = ot.Sample([[mass, tuning] for mass in (0.06, 0.09) for tuning in (0.88, 0.95, 1.02)])
noise = ot.Normal(0.0, 0.005)
measured = ot.ParametricFunction(simulator, [2], [0.24])(settings) + noise.getSample(6)


def calibrated(function, observations):
    model = ot.ParametricFunction(function, [2], [0.2])
    calibration = ot.NonLinearLeastSquaresCalibration(model, settings, observations, [0.2])
    calibration.setBootstrapSize(0)
    calibration.run()
    return calibration.getResult().getParameterMAP()[0]


metamodel = result.getMetaModel()
alone = [calibrated(metamodel, measured + noise.getSample(6)) for _ in range(size)]
both = [calibrated(function, measured + noise.getSample(6)) for function in plausible]
print(f"damping ratio: {calibrated(metamodel, measured):.3f}; the true one is 0.240")
print(f"with the error of the measurements alone: {interval(alone)}")
print(f"with that of the metamodel too:           {interval(both)}")

# %%
# Moments, quantiles and indices need no such loop: their intervals come from draws of the same posterior.
print("mean:", result.getMeanInterval())
print("95% quantile:", result.computeQuantileInterval(0.95))
plt.show()
