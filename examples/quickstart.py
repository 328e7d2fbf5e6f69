"""
Quickstart
==========

Fit the weight of a light aircraft's wing, a function of ten inputs, from 100 runs. Validate the
metamodel on new runs, read which inputs matter, and write the report.
"""

import openturns as ot
from openturns.usecases.wingweight_function import WingWeightModel
from openturns.viewer import View

import otslra

ot.RandomGenerator.SetSeed(0)
wing = WingWeightModel()
distribution = wing.inputDistribution
X = distribution.getSample(100)
Y = wing.model(X)
Y.setDescription(["weight"])

# %%
# The algorithm needs no setting. The first fit after an installation also compiles some code.
algo = otslra.SparseLowRankAlgorithm(X, Y, distribution)
algo.run()
result = algo.getResult()
print(result)

# %%
# The metamodel is an ``ot.Function``, so OpenTURNS can validate it.
metamodel = result.getMetaModel()
X_test = distribution.getSample(1000)
q2 = ot.MetaModelValidation(wing.model(X_test), metamodel(X_test)).computeR2Score()[0]
print(f"\nQ2 on 1000 new runs: {q2:.10f}\n")

# %%
# The Sobol' indices say which inputs matter.
sobol = otslra.LowRankSobolIndices(result)
print(sobol)
view = View(sobol.draw())

# %%
# The :doc:`report </report>` has all of this and more, in one file.
result.exportToHTML("wing.html")
print("\nThe report is in wing.html")
