r"""
The paper, 2: sparsity in a checkerboard
========================================

A checkerboard of 6 x 6 squares has rank 2. In the piecewise polynomials P(p, s), of degree p on s intervals,
its factors are sparse whenever s is a multiple of 6. The paper's Table 1 fits it from 200 points, with each
regularisation, with and without the update of the weights. Here it is again, with otslra's default
``"factors"`` update as a further column.

This page takes the median over 11 samples, but only over 3 for ridge regression and least squares, which
are slower, and goes up to rank 5. With ``--full`` the script takes 11 for every cell, up to rank 10.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from paper_studies import FULL, Study

import otslra

SPACES = [(2, 3), (2, 6), (2, 12), (5, 6), (10, 6)]
# The paper's error and rank in each space. None: its update kept no term, or it has no such column.
PAPER = {
    ("none", "none"): [(0.527, 2), (0.664, 2), (20.92, 1), (31.27, 1), (9648.8, 1)],
    ("none", "weights"): [(0.527, 2), (0.664, 2), None, None, None],
    ("l2", "none"): [(0.508, 2), (0.061, 8), (0.568, 10), (0.624, 10), (0.855, 10)],
    ("l2", "weights"): [(0.508, 2), (0.061, 8), (0.566, 4), (0.623, 3), (0.855, 10)],
    ("l1", "none"): [(0.507, 2), (1.96e-12, 4), (1.93e-12, 2), (1.22e-12, 2), (1.21e-12, 2)],
    ("l1", "weights"): [(0.507, 2), (2.41e-13, 2), (1.1e-12, 2), (7.93e-13, 2), (7.88e-13, 2)],
    ("l1", "factors"): [None] * 5,
}


def checkerboard(x):
    return np.floor(6 * x).sum(axis=1) % 2


law = ot.Uniform(0, 1)
study = Study(checkerboard, law, 2)
samples = [study.draw(200) for _ in range(11)]

# %%
# Table 1
# -------
# "Exact" counts the samples whose error is below 1e-10 at rank 2.
results, errors = {}, {}
print(
    f"{'space':9}{'regularisation':16}{'update':9}{'error':>9}{'rank':>6}{'exact':>7}{'paper':>11}{'rank':>6}"
)
for row, space in enumerate(SPACES):
    basis = [otslra.PiecewisePolynomialBasis(law, *space)] * 2
    for variant, printed in PAPER.items():
        used = samples if FULL or variant[0] == "l1" else samples[:3]
        fits = results[space, variant] = [study.fit(sample, basis, *variant) for sample in used]
        error = errors[space, variant] = np.array([study.error(fit.getMetaModel()) for fit in fits])
        rank = np.array([fit.getRank() for fit in fits])
        exact = f"{np.sum((error < 1e-10) & (rank == 2))}/{len(fits)}"
        paper = "{:11.3g}{:6}".format(*printed[row]) if printed[row] else f"{'-':>11}{'-':>6}"
        name = "P({},{})".format(*space)
        print(
            f"{name:9}{variant[0]:16}{variant[1]:9}{np.median(error):9.2g}{np.median(rank):6.0f}{exact:>7}{paper}"
        )

for update in ("weights", "factors"):
    ratio = np.median([fit.getSparsityRatio() for fit in results[(5, 6), ("l1", update)]])
    print(f"Sparsity ratio on P(5,6), update {update}: {ratio:.3f}; the paper has 0.08")

figure, axes = plt.subplots(1, len(SPACES), figsize=(10, 3.6), sharex=True, sharey=True, layout="constrained")
for row, (axis, space) in enumerate(zip(axes, SPACES, strict=True)):
    for height, (variant, printed) in enumerate(PAPER.items()):
        error = np.maximum(errors[space, variant], 1e-16)
        (ours,) = axis.semilogx(error, np.full(len(error), height), "o", color="C0", alpha=0.4)
        if printed[row]:
            (theirs,) = axis.semilogx(printed[row][0], height, "x", color="C3", markersize=9)
    axis.set(title="P({},{})".format(*space), xlabel="error", xticks=[1e-16, 1e-8, 1])
axes[0].set_yticks(range(len(PAPER)), [f"{r}, update {u}" for r, u in PAPER])
figure.legend([ours, theirs], ["each of our samples", "the paper"], loc="outside lower center", ncols=2)

# %%
# One sample's fits on P(5,6)
# ---------------------------
line = (np.arange(120) + 0.5) / 120
grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
surfaces = {"Function and sample": checkerboard(grid)}
for title, variant in [("Least squares", "none"), ("Ridge", "l2"), ("Sparse", "l1")]:
    surfaces[title] = results[(5, 6), (variant, "weights")][0].getMetaModel()(grid)
surfaces['Sparse, "factors"'] = results[(5, 6), ("l1", "factors")][0].getMetaModel()(grid)
figure, axes = plt.subplots(1, len(surfaces), figsize=(10, 2.3), layout="constrained")
for axis, (title, values) in zip(axes, surfaces.items(), strict=True):
    image = axis.imshow(
        np.reshape(values, (120, 120)), origin="lower", extent=(0, 1, 0, 1), vmin=-0.5, vmax=1.5
    )
    axis.set(title=title, xticks=[], yticks=[])
axes[0].scatter(*samples[0][0].T, s=3, color="black")
figure.colorbar(image, ax=axes, shrink=0.8, extend="both")
plt.show()

# %%
# The paper's conclusions
# -----------------------
# These statements rest on the ``--full`` run.
#
# - *The l1 regularisation detects sparsity, and beats ridge regression and least squares.* **Borne out** on
#   P(2,12), P(5,6) and P(10,6). On P(2,6) it is the most accurate too, but the dense fits do far better than
#   in the paper.
# - *It recovers the function at rank 2, almost to rounding error.* **Partly borne out.** The printed update
#   does so on 7 samples of 11 on P(2,6), 6 on P(5,6), 5 on P(10,6) and none on P(2,12). The ``"factors"``
#   update does so on all 11 in each of these spaces.
# - *Each factor keeps 3 of the 36 functions of P(5,6).* **Borne out**: the median sparsity ratio is 0.083.
# - *On P(2,3), which cannot hold the function, l1 is no better than ridge regression.* **Nearly borne out**:
#   0.50 against 0.55.
# - *Updating the weights gives a lower rank.* **Not clearly borne out.** It lowers the median rank in 2 cases
#   of 15 and raises it in 1, and it makes exact recovery no more frequent.
