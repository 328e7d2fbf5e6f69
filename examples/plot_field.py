"""
A field as output
=================

An object falls through a viscous fluid. The output is its height at 200 times, and the inputs are its
initial height and speed, its mass and the drag. So many correlated outputs are fitted through their
leading principal components, and each time still gets its own moments and indices.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot

import otslra

ot.RandomGenerator.SetSeed(0)
distribution = ot.JointDistribution(
    [ot.Uniform(100, 150), ot.Normal(55, 9), ot.Normal(80, 8), ot.Uniform(5, 30)]
)
distribution.setDescription(["height", "speed", "mass", "drag"])
times = np.linspace(0, 10, 200)


def heights(sample):
    """The solution of m z'' = -m g - c z', one row per run."""
    height, speed, mass, drag = np.array(sample).T[:, :, None]
    delay = mass / drag
    limit = -9.81 * delay
    return height + limit * times + delay * (speed - limit) * (1 - np.exp(-times / delay))


X = distribution.getSample(80)
algo = otslra.SparseLowRankAlgorithm(X, heights(X), distribution)
algo.run()
result = algo.getResult()
print(f"Largest cross-validation error over the times: {max(result.getCrossValidationError()):.1e}")

# %%
# The mean and the standard deviation at each time, and three new trajectories.
mean, std = np.array(result.getMean()), np.array(result.getStandardDeviation())
new = distribution.getSample(3)
_, axes = plt.subplots()
axes.fill_between(times, mean - 2 * std, mean + 2 * std, alpha=0.2, label="mean ± 2 standard deviations")
axes.plot(times, heights(new).T, "k", linewidth=1, label=["model", None, None])
predicted = np.array(result.getMetaModel()(new))
axes.plot(times[::10], predicted.T[::10], "C1o", markersize=4, label=["metamodel", None, None])
axes.set(xlabel="time (s)", ylabel="height (m)")
axes.legend()

# %%
# The initial height decides at first, and the speed takes over.
sobol = otslra.LowRankSobolIndices(result)
_, axes = plt.subplots()
for i, name in enumerate(distribution.getDescription()):
    axes.plot(times, [sobol.getSobolTotalIndex(i, t) for t in range(len(times))], label=name)
axes.set(xlabel="time (s)", ylabel="total Sobol' index")
axes.legend()
plt.show()
