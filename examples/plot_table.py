"""
From a CSV file to indices
==========================

A table of runs with no distribution: one column is text, two are correlated, and some runs failed.
"""

import tempfile
from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd
from openturns.viewer import View

import otslra

# %%
# This part stands for your simulator: it writes the deflections of 200 beams. Longer beams tend to be deeper,
# and the solver fails now and then.
generator = np.random.default_rng(0)
moduli = {"steel": 210e9, "titanium": 114e9, "cast iron": 150e9}
length = generator.uniform(2.0, 3.0, 200)
beams = pd.DataFrame(
    {
        "material": generator.choice(list(moduli), 200),
        "length": length,
        "depth": 0.1 + 0.01 * length + generator.normal(0.0, 0.003, 200),
        "load": generator.uniform(4e3, 6e3, 200),
    }
)
stiffness = beams.material.map(moduli) * 0.05 * beams.depth**3
beams["deflection"] = (4e3 * beams.load * beams.length**3 / stiffness).mask(generator.random(200) < 0.05)

with tempfile.TemporaryDirectory() as folder:
    beams.to_csv(Path(folder) / "runs.csv", index=False)
    runs = pd.read_csv(Path(folder) / "runs.csv")
print(runs.head())

# %%
# Give the columns as they are. The summary says what was inferred, and which rows failed.
ot.RandomGenerator.SetSeed(0)
algo = otslra.SparseLowRankAlgorithm(runs.drop(columns="deflection"), runs["deflection"], dropFailedRuns=True)
algo.run()
result = algo.getResult()
print(result)

# %%
# Depth has a first-order index mostly because it moves with the length.
sobol = otslra.LowRankSobolIndices(result)
print(sobol)
view = View(sobol.draw())

# %%
# The mean deflection given each input.
view = View(result.drawMainEffects())

# %%
# The metamodel takes labels, and finds its columns by name.
new = pd.DataFrame({"load": 5e3, "material": list(moduli), "depth": 0.125, "length": 2.5})
print(new.assign(deflection=np.ravel(result.getMetaModel()(new))))
View.ShowAll()
