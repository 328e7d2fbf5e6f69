"""
A probability of failure
========================

How likely is OpenTURNS' cantilever beam to bend by more than 28 cm? The metamodel is an ``ot.Function``
with exact derivatives, so FORM, SORM and simulation take it as they would the model.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from openturns.usecases import cantilever_beam

import otslra

ot.RandomGenerator.SetSeed(0)
beam = cantilever_beam.CantileverBeam()
distribution, limit = beam.independentDistribution, 0.28

X = distribution.getSample(40)
algo = otslra.SparseLowRankAlgorithm(X, beam.model(X), distribution)
algo.run()
result = algo.getResult()
metamodel = result.getMetaModel()
print(f"Cross-validation error: {result.getCrossValidationError()[0]:.1e}")
print(f"Largest deviation among the runs: {result.getOutputSample().getMax()[0]:.3f} m")


# %%
# The same analysis on the metamodel and, since it is cheap here, on the model.
def analyse(function):
    deviation = ot.CompositeRandomVector(function, ot.RandomVector(distribution))
    event = ot.ThresholdEvent(deviation, ot.Greater(), limit)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(distribution.getMean())
    sorm = ot.SORM(solver, event)
    sorm.run()
    found = sorm.getResult()

    ot.RandomGenerator.SetSeed(1)
    sampling = ot.PostAnalyticalImportanceSampling(found)
    sampling.setBlockSize(1000)
    sampling.setMaximumOuterSampling(10)
    sampling.setMaximumCoefficientOfVariation(0.0)
    sampling.run()
    probabilities = {
        "FORM": ot.Normal().computeCDF(-found.getHasoferReliabilityIndex()),
        "SORM": found.getEventProbabilityBreitung(),
        "importance sampling": sampling.getResult().getProbabilityEstimate(),
    }
    return probabilities, found.getPhysicalSpaceDesignPoint()


(estimated, design_point), (exact, _) = analyse(metamodel), analyse(beam.model)
print(f"{'':20}{'metamodel':>11}{'model':>11}")
for method in exact:
    print(f"{method:20}{estimated[method]:11.3e}{exact[method]:11.3e}")

# %%
# Failure lies beyond the runs, where the cross-validation error says little. With a costly model, spend
# one more run at the design point: it should give the limit.
print(f"Model at the metamodel's design point: {beam.model(design_point)[0]:.5f} m")

# %%
# For plain Monte Carlo, call the metamodel on a whole sample: that is its fastest path.
sample = distribution.getSample(300_000)
_, axes = plt.subplots()
exceedance = np.arange(len(sample), 0, -1) / len(sample)
for function, style, label in ((beam.model, "C0", "model"), (metamodel, "C1--", "metamodel")):
    axes.semilogy(np.sort(np.ravel(function(sample))), exceedance, style, label=label)
axes.axvspan(*np.sort(np.ravel(result.getOutputSample()))[[0, -1]], color="0.9", label="range of the runs")
axes.plot(limit, estimated["SORM"], "ko", label="SORM on the metamodel")
axes.set(xlabel="deviation (m)", ylabel="probability of exceeding it")
axes.legend(loc="lower left")
plt.show()
