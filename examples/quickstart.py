"""
Quickstart
==========

Fit the weight of a light aircraft's wing, a function of ten inputs, from 100 runs. Validate the
metamodel on new runs, then read which inputs matter.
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

# %%
# The algorithm needs no setting. The first fit after an installation also compiles its kernels.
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
# The Sobol' indices come from the metamodel's coefficients, with no sampling.
sobol = otslra.LowRankSobolIndices(result)
print(f"{'input':8}{'first order':>12}{'total':>8}")
for i, name in enumerate(X.getDescription()):
    print(f"{name:8}{sobol.getSobolIndex(i):12.4f}{sobol.getSobolTotalIndex(i):8.4f}")

View(sobol.draw(), figure_kw={"figsize": (10, 4.5)}).save("sobol_indices.png")
print("\nThe figure is in sobol_indices.png")
