"""
Dependent inputs
================

In OpenTURNS' cantilever beam, the length L and the moment of inertia I are correlated. The fit is the
same as for independent inputs. The statistics take the two as one block.
"""

import openturns as ot
from openturns.usecases import cantilever_beam
from openturns.viewer import View

import otslra

ot.RandomGenerator.SetSeed(0)
beam = cantilever_beam.CantileverBeam()
X = beam.distribution.getSample(50)
Y = beam.model(X)
Y.setDescription(["deviation"])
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
# The blocks are found from the distribution, and each has its indices.
sobol = otslra.LowRankSobolIndices(result)
print(sobol.getBlocks())
print(f"Total index of (L, I): {sobol.getSobolGroupedTotalIndex([2, 3]):.4f}")
print(f"Shapley effects of the blocks: {sobol.getBlockShapleyEffects()}")
view = View(sobol.draw())

# %%
# One input of a block has no Sobol' index of its own.
try:
    sobol.getSobolIndex(2)
except ValueError as error:
    print(error)

# %%
# The mean deviation given L and I, with the other inputs averaged out, and the runs.
given = result.getConditionalExpectation([2, 3])
box = beam.distribution.getMarginal([2, 3]).getRange()
graph = given.draw(box.getLowerBound(), box.getUpperBound(), [40, 40])
graph.add(ot.Cloud(X.getMarginal([2, 3]), "black", "bullet"))
graph.setTitle("Mean deviation given L and I")
view = View(graph)
View.ShowAll()
