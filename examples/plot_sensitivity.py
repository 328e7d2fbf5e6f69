"""
Sensitivity of a wing's weight
==============================

OpenTURNS' wing weight model has ten inputs. One fit on 80 runs gives all their Sobol' indices, with no
further sampling.
"""

import openturns as ot
from openturns.usecases import wingweight_function
from openturns.viewer import View

import otslra

ot.RandomGenerator.SetSeed(0)
wing = wingweight_function.WingWeightModel()
distribution = getattr(wing, "distribution", None) or wing.inputDistribution  # as OpenTURNS 1.25 names it
X = distribution.getSample(80)
Y = wing.model(X)
Y.setDescription(["weight"])

algo = otslra.SparseLowRankAlgorithm(X, Y, distribution)
algo.run()
result = algo.getResult()
print(result)

# %%
# Check the metamodel before reading its indices. Each run is predicted by a fit that did not see it.
view = View(result.drawCrossValidation())

# %%
# The intervals say how far the indices can be trusted with this many runs.
sobol = otslra.LowRankSobolIndices(result)
print(sobol)
view = View(sobol.draw())

# %%
# Shapley effects share each interaction among its inputs, so they add up to 1. A grouped index tells
# what fixing several inputs at once would gain.
for name, effect in zip(X.getDescription(), sobol.getShapleyEffects(), strict=True):
    print(f"{name:8}{effect:.4f}")
minor = [i for i in range(X.getDimension()) if sobol.getSobolTotalIndex(i) < 0.01]
print(f"Inputs {minor} together: {sobol.getSobolGroupedTotalIndex(minor):.2%} of the variance")

# %%
# Main effects show in which direction each input acts.
view = View(result.drawMainEffects())

# %%
# The model is nearly one product. These are the factors of the first term, and the coefficients kept.
view = View(result.drawFactors(0))
view = View(result.drawSparsity())
View.ShowAll()
