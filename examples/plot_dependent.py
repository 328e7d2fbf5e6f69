"""
Dependent inputs
================

In OpenTURNS' cantilever beam, the length L and the moment of inertia I are correlated. The fit is called
as for independent inputs, and the moments and the indices account for the copula.
"""

import openturns as ot
from openturns.usecases import cantilever_beam
from openturns.viewer import View

import otslra

ot.RandomGenerator.SetSeed(0)
beam = cantilever_beam.CantileverBeam()
X = beam.distribution.getSample(50)
Y = beam.model(X)
Y.setDescription(["deflection"])
algo = otslra.SparseLowRankAlgorithm(X, Y, beam.distribution)
algo.run()
result = algo.getResult()

# %%
# The moments account for the copula.
reference = beam.model(beam.distribution.getSample(100_000))
print(f"mean:               {result.getMean()[0]:.5f}, by Monte Carlo {reference.computeMean()[0]:.5f}")
spread = reference.computeStandardDeviation()[0]
print(f"standard deviation: {result.getStandardDeviation()[0]:.5f}, by Monte Carlo {spread:.5f}")

# %%
# Each input has its indices. Those of L and I are sampled, and their intervals count that.
sobol = otslra.LowRankSobolIndices(result)
print(sobol)
view = View(sobol.draw())

# %%
# Shapley effects share the variance out, and add up to 1. The two inputs also have indices together.
print(f"Shapley effects: {sobol.getShapleyEffects()}")
print(f"Blocks: {sobol.getBlocks()}")
print(f"Total index of (L, I): {sobol.getSobolGroupedTotalIndex([2, 3]):.4f}")

# %%
# The mean deflection given L and I, with the other inputs averaged out, and the runs.
given = result.getConditionalExpectation([2, 3])
box = beam.distribution.getMarginal([2, 3]).getRange()
graph = given.draw(box.getLowerBound(), box.getUpperBound(), [40, 40])
graph.add(ot.Cloud(X.getMarginal([2, 3]), "black", "bullet"))
graph.setTitle("Mean deflection given L and I")
view = View(graph)
View.ShowAll()
