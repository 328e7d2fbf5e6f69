"""
A probability of failure
========================

How likely is OpenTURNS' cantilever beam to bend by more than 23 cm? Three methods answer, and each call of
the model is counted.
"""

import openturns as ot
from openturns.usecases import cantilever_beam
from openturns.viewer import View

import otslra

ot.RandomGenerator.SetSeed(0)
beam = cantilever_beam.CantileverBeam()
distribution = beam.distribution  # two of its four inputs are dependent

# Like most simulators, this one gives no gradient.
model = ot.PythonFunction(4, 1, func_sample=beam.model)
deviation = ot.CompositeRandomVector(model, ot.RandomVector(distribution))
event = ot.ThresholdEvent(deviation, ot.Greater(), 0.23)

# %%
# The algorithm calls the model near the limit state, until the probability is known to 5%.
algo = otslra.LowRankReliabilityAlgorithm(event)
algo.run()
result = algo.getResult()
print(result)
print(algo.getStopReason())
view = View(algo.drawProbabilityConvergence(), figure_kw={"layout": "constrained"})

# %%
# Beside FORM and Monte Carlo
# ---------------------------
# FORM replaces the limit state by a plane, and cannot tell its own error. Monte Carlo is asked for the same
# 5%, which is a coefficient of variation of 2.5%.


def calls_of(algorithm):
    before = model.getEvaluationCallsNumber()
    algorithm.run()
    return model.getEvaluationCallsNumber() - before


solver = ot.Cobyla()
solver.setStartingPoint(distribution.getMean())
form = ot.FORM(solver, event)
form_calls = calls_of(form)

sampling = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
sampling.setBlockSize(10_000)
sampling.setMaximumOuterSampling(1000)
sampling.setMaximumCoefficientOfVariation(0.025)
sampling_calls = calls_of(sampling)

interval, sampled = result.getProbabilityInterval(), sampling.getResult()
low, high = interval.getLowerBound()[0], interval.getUpperBound()[0]
p, half = sampled.getProbabilityEstimate(), 1.96 * sampled.getStandardDeviation()
rows = [
    ("otslra", algo.getCallsNumber(), result.getProbabilityEstimate(), f"{low:.2e} to {high:.2e}"),
    ("FORM", form_calls, form.getResult().getEventProbability(), "none"),
    ("Monte Carlo", sampling_calls, p, f"{p - half:.2e} to {p + half:.2e}"),
]
print(f"{'':12}{'calls':>9}{'probability':>13}  95% interval")
for name, calls, probability, bounds in rows:
    print(f"{name:12}{calls:9}{probability:13.2e}  {bounds}")

# %%
# What drives the failure
# -----------------------
# The design point and the importance factors come from the metamodel, and cost no call.
print("otslra:", result.getPhysicalSpaceDesignPoint())
print("FORM:  ", form.getResult().getPhysicalSpaceDesignPoint())
view = View(result.drawImportanceFactors())

# %%
# A system with two modes
# -----------------------
# A bar fails if it yields or if it buckles. The two margins have different units. Each is fitted on its own.
bar = ot.JointDistribution([ot.Gumbel(3e3, 30e3), ot.Normal(0.022, 0.0012)])
bar.setDescription(["load (N)", "diameter (m)"])
inputs = ot.RandomVector(bar)
modes = []
for name, formula, limit in [
    ("yield", "4 * F / (pi_ * d^2)", 150e6),  # the stress, in Pa
    ("buckling", "F * 64 * 0.55^2 / (pi_^3 * 210e9 * d^4)", 1.0),  # the load over Euler's
]:
    output = ot.CompositeRandomVector(ot.SymbolicFunction(["F", "d"], [formula]), inputs)
    modes.append(ot.ThresholdEvent(output, ot.Greater(), limit))
    modes[-1].setName(name)

algo = otslra.LowRankReliabilityAlgorithm(ot.UnionEvent(modes))
algo.run()
result = algo.getResult()
print(result)
print("Given a failure:", result.getModeShares())
view = View(result.drawLimitState(), figure_kw={"layout": "constrained"})
View.ShowAll()
