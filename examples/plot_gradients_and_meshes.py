"""
Gradients and a coarse mesh
===========================

A finite element model of two vibrating plates is run only 12 times on its fine mesh. Its adjoint gradients
and 80 runs of a coarse mesh each make a much better metamodel than those runs alone. See
:doc:`/gradients`. The model is in ``examples/two_plates.py``, and needs scikit-fem.
"""

import textwrap
import warnings

import numpy as np
import openturns as ot
from openturns.viewer import View
from two_plates import TwoPlates

import otslra

# %%
# The output is the logarithm of a corner's displacement, near a resonance. The inputs are the Young's modulus
# and the damping of each plate, scaled to [-1, 1].
fine, coarse = TwoPlates(divisions=16), TwoPlates(divisions=2)
print(f"{len(fine.load)} unknowns on the fine mesh, {len(coarse.load)} on the coarse one")

distribution = ot.JointDistribution([ot.Uniform(-1, 1)] * 4)
distribution.setDescription(["modulus 1", "modulus 2", "damping 1", "damping 2"])
ot.RandomGenerator.SetSeed(0)
X, X_coarse = (np.array(otslra.LowRankExperiment(distribution, size).generate()) for size in (12, 80))
Y, gradients, Y_coarse = fine(X), fine.gradient(X), coarse(X_coarse)

# %%
# Each kind of data takes one call, and no setting.
algos = {
    name: otslra.SparseLowRankAlgorithm(X, Y, distribution) for name in ("values", "gradients", "meshes")
}
algos["gradients"].setGradientSample(gradients)
algos["meshes"].addLowFidelitySample(X_coarse, Y_coarse)
for algo in algos.values():
    algo.run()
results = {name: algo.getResult() for name, algo in algos.items()}
print(results["meshes"])

# %%
# Here the fine mesh is quick enough to check them all on new points, beside the coarse mesh itself.
X_test = np.array(distribution.getSample(400))
Y_test = fine(X_test)
predictions = {
    "12 fine runs": results["values"].getMetaModel()(X_test),
    "The coarse mesh itself": coarse(X_test),
    "12 fine runs and their gradients": results["gradients"].getMetaModel()(X_test),
    "12 fine and 80 coarse runs": results["meshes"].getMetaModel()(X_test),
}
grid, ends = ot.GridLayout(2, 2), [Y_test.min(), Y_test.max()]
for k, (name, values) in enumerate(predictions.items()):
    error = np.sqrt(np.mean((np.ravel(values) - Y_test) ** 2)) / Y_test.std()
    graph = ot.Graph(f"{name}: error {error:.2g}", "fine mesh", "prediction", True)
    graph.add(ot.Cloud(np.column_stack([Y_test, values]), "steelblue", "bullet"))
    graph.add(ot.Curve(np.column_stack([ends, ends]), "black", "dashed", 1))
    grid.setGraph(k // 2, k % 2, graph)
view = View(grid, figure_kw={"figsize": (9, 7), "layout": "constrained"})

# %%
# The indices and their intervals are those of the fine mesh.
sobol = otslra.LowRankSobolIndices(results["meshes"])
print(sobol)
view = View(sobol.draw())

# %%
# Suppose that the adjoint solver had the wrong sign for the first modulus. The values give it away.
algo = otslra.SparseLowRankAlgorithm(X, Y, distribution)
algo.setGradientSample(gradients * [-1, 1, 1, 1])
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", otslra.OtslraWarning)
    algo.run()
for each in caught:
    print(textwrap.fill(str(each.message), 100))
View.ShowAll()
