"""
Moving from polynomial chaos
============================

The same study of the Ishigami function with OpenTURNS' sparse chaos and with otslra, on the same runs.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from openturns.usecases import ishigami_function

import otslra

ot.RandomGenerator.SetSeed(0)
case = ishigami_function.IshigamiModel()
distribution = ot.JointDistribution([case.X1, case.X2, case.X3])


# %%
# A chaos needs a basis, a degree and a way to select terms. The low-rank fit chooses its own.
def fit_chaos(X, Y, degree=10):
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * 3)
    terms = ot.FixedStrategy(basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree))
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algo = ot.FunctionalChaosAlgorithm(X, Y, distribution, terms, ot.LeastSquaresStrategy(selection))
    algo.run()
    return algo.getResult()


def fit_low_rank(X, Y):
    algo = otslra.SparseLowRankAlgorithm(X, Y, distribution)
    algo.run()
    return algo.getResult()


X = distribution.getSample(100)
Y = case.model(X)
chaos, result = fit_chaos(X, Y), fit_low_rank(X, Y)

# %%
# The indices have the same methods. The moments are on the result itself.
both = ot.FunctionalChaosSobolIndices(chaos), otslra.LowRankSobolIndices(result)
rows = {
    "mean": [ot.FunctionalChaosRandomVector(chaos).getMean()[0], result.getMean()[0], case.expectation],
    "S1": [*(sobol.getSobolIndex(0) for sobol in both), case.S1],
    "S13": [*(sobol.getSobolIndex([0, 2]) for sobol in both), case.S13],
    "ST1": [*(sobol.getSobolTotalIndex(0) for sobol in both), case.ST1],
}
print(f"{'':6}{'chaos':>10}{'low rank':>10}{'exact':>10}")
for name, values in rows.items():
    print(f"{name:6}" + "".join(f"{value:10.5f}" for value in values))

# %%
# Both metamodels are an ``ot.Function``. Here are their errors on new points.
test = distribution.getSample(2000)
_, axes = plt.subplots()
for label, each in (("sparse chaos of degree 10", chaos), ("low rank", result)):
    errors = np.sort(np.abs(np.ravel(each.getMetaModel()(test) - case.model(test))))
    axes.semilogx(errors, np.linspace(0, 1, len(errors)), label=label)
axes.set(xlabel="absolute error", ylabel="share of new points with a smaller error")
axes.legend()

# %%
# Code that expects a chaos result can still have one.
exported = result.getFunctionalChaosResult(1e-4)
index = ot.FunctionalChaosSobolIndices(exported).getSobolIndex(0)
print(f"{exported.getCoefficients().getSize()} terms, S1 = {index:.5f}")

# %%
# A result is saved to a file of its own, in place of an ``ot.Study``.
with tempfile.TemporaryDirectory() as folder:
    result.save(Path(folder) / "ishigami.otslra")
    print(otslra.LowRankResult.Load(Path(folder) / "ishigami.otslra"))
plt.show()
