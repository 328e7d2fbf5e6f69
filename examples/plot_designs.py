"""
Choosing the runs
=================

The same number of runs gives a better metamodel on average when they are well placed. The model has four
inputs, of which two are normal.
"""

import numpy as np
import openturns as ot
from openturns.viewer import View

import otslra

ot.RandomGenerator.SetSeed(0)
names = ["a", "b", "c", "d"]
distribution = ot.JointDistribution([ot.Normal(), ot.Uniform(), ot.Normal(), ot.Uniform()])
distribution.setDescription(names)
model = ot.SymbolicFunction(names, ["sqrt(6 + a^2 + 2 * b) + sin(2 * b + 0.3 * c) * (1 + 0.2 * d)"])
X_test = distribution.getSample(10_000)
Y_test = np.array(model(X_test))


def true_error(result):
    misfit = np.array(result.getMetaModel()(X_test)) - Y_test
    return np.sqrt(np.mean(misfit**2) / Y_test.var())


def fit(X):
    algo = otslra.SparseLowRankAlgorithm(X, model(X), distribution)
    algo.setFoldsNumber(0)
    algo.run()
    return algo.getResult()


# %%
# All at once
# -----------
# A :class:`~otslra.LowRankExperiment` fills the space, and reaches further into the tails. The error of
# one design is a matter of luck, so each kind is tried several times. On this model the two are about level:
# :doc:`/designs` compares them on others.
random, placed = distribution.getSample(60), otslra.LowRankExperiment(distribution, 60).generate()
for experiment in ot.MonteCarloExperiment(distribution, 60), otslra.LowRankExperiment(distribution, 60):
    errors = [true_error(fit(experiment.generate())) for _ in range(5)]
    print(f"{experiment.getClassName()}: errors of {np.round(errors, 4)}, mean {np.mean(errors):.2g}")

graph = ot.Graph("Two designs of 60 points", "a", "b", True)
graph.add(ot.Cloud(random.getMarginal([0, 1]), "grey", "plus", "Monte Carlo"))
graph.add(ot.Cloud(placed.getMarginal([0, 1]), "blue", "fcircle", "LowRankExperiment"))
graph.setBoundingBox(ot.Interval([-4.0, -1.1], [4.0, 1.5]))
graph.setLegendPosition("topright")
view = View(graph)

# %%
# A simulator outside Python
# --------------------------
# A result tells where to run next. Write the points to a file, run them, and fit again.
result = fit(placed)
more = result.computeNextPoints(20)
print(more[:3])
placed.add(more)
print(f"error before: {true_error(result):.2g}, with these 20 points too: {true_error(fit(placed)):.2g}")

# %%
# Batch after batch
# -----------------
# The sequential algorithm calls the model itself, until the estimated error reaches the target.
algo = otslra.SequentialLowRankAlgorithm(model, distribution)
algo.setMaximumCallsNumber(150)
algo.setTargetError(0.01)
algo.run()
result = algo.getResult()
print(f"{algo.getCallsNumber()} calls: {algo.getStopReason()}")
print(f"estimated error: {result.getErrorEstimate()[0]:.2g}, true error: {true_error(result):.2g}")
view = View(algo.drawErrorHistory())
View.ShowAll()
