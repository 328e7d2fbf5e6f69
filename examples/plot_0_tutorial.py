"""
Tutorial
========

From a CSV file of runs to a validated metamodel, indices with intervals, and the next runs to make. It needs
otslra with its ``plot`` extra, and writes three files in the current folder.
"""

# %%
# The runs
# --------
# This first block stands for your study. Its simulator gives the largest force on a machine that rests on a
# spring and a damper, between rubber stops, while the floor shakes. Eighty runs go into ``runs.csv``.
import numpy as np
import openturns as ot
from openturns.viewer import View

import otslra


def simulator(X):
    mass, stiffness, damping, gap, shaking = np.array(X).T
    position, speed, largest = np.zeros((3, len(X)))
    for time in np.arange(0.0, 1.0, 0.001):
        crushed = position - np.clip(position, -gap, gap)
        force = stiffness * position + damping * speed + 4e4 * crushed
        speed = speed + 0.001 * (shaking * np.sin(30 * time) - force / mass)
        position = position + 0.001 * speed
        largest = np.maximum(largest, np.abs(force))
    return ot.Sample(largest[:, None])


marginals = {
    "mass": ot.Uniform(80.0, 120.0),
    "stiffness": ot.Normal(4e4, 4e3),
    "damping": ot.Uniform(500.0, 1200.0),
    "gap": ot.Uniform(0.006, 0.012),
    "shaking": ot.LogNormalMuSigma(4.0, 0.8).getDistribution(),
}
distribution = ot.JointDistribution(list(marginals.values()))
ot.RandomGenerator.SetSeed(0)
table = ot.LHSExperiment(distribution, 80).generate()
table.stack(simulator(table))
table.setDescription([*marginals, "force"])
table.exportToCSVFile("runs.csv", ",")

# %%
# Fit
# ---
# Give the inputs, the outputs and the inputs' distribution. There is nothing to set. With no distribution,
# one is inferred from the table. A pandas frame may also hold text columns and failed runs.
runs = ot.Sample.ImportFromCSVFile("runs.csv", ",")
X, Y = runs[:, :5], runs[:, 5]

algo = otslra.SparseLowRankAlgorithm(X, Y, distribution)
algo.run()
result = algo.getResult()
print(result)

# %%
# Validate
# --------
# Read the *estimated error* first. It is the error that a new run would show, as a share of the output's
# standard deviation. Had the runs been unable to answer, a warning would have said why: see
# :doc:`/warnings`.
#
# Each point below is a run, predicted by a fit that did not see it. About 95% of the residuals, on the
# right, should lie within their bars.
view = View(result.drawCrossValidation())

# %%
# The metamodel is an ``ot.Function``. Here are two new points, with the interval in which a run should fall.
metamodel = result.getMetaModel()
new = distribution.getSample(2)
lower, upper = result.computePredictionInterval(new)
for row in np.hstack([metamodel(new), lower, upper, simulator(new)]):
    print("predicted {:.0f}, between {:.0f} and {:.0f}; the simulator gives {:.0f}".format(*row))

# %%
# Which inputs matter
# -------------------
# Moments and indices are computed from the metamodel's coefficients. Their intervals bound those of the
# simulator itself, so they are what to put in a report.
print("mean:", result.getMeanInterval())
print("standard deviation:", result.getStandardDeviationInterval())
sobol = otslra.LowRankSobolIndices(result)
print(sobol)
view = View(sobol.draw())

# %%
# The next runs
# -------------
# If the intervals are too wide, ask where runs would help most, make them, and fit again.
X_next = result.computeNextPoints(40)
X_next.exportToCSVFile("next_runs.csv", ",")

X.add(X_next)
Y.add(simulator(X_next))
algo = otslra.SparseLowRankAlgorithm(X, Y, distribution)
algo.run()
better = algo.getResult()
print(f"estimated error: {result.getErrorEstimate()[0]:.3f}, then {better.getErrorEstimate()[0]:.3f}")

# %%
# Keep it
# -------
# The file holds the whole result, and later releases open it. :doc:`/exports` tells how to hand the function
# to someone who has no otslra, and :doc:`/reliability` how to estimate a probability of failure.
better.save("force.otslra")
print(otslra.LowRankResult.Load("force.otslra").getMean())
View.ShowAll()
