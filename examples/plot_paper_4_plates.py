r"""
The paper, 4: two plates in forced vibration
============================================

Two joined plates are excited near a resonance, at :math:`\omega = 0.67`. Each has the Young's modulus
:math:`0.975 + 0.025 \xi` and the damping :math:`0.0075 + 0.0025 \xi`, for four independent :math:`\xi`
uniform on :math:`[-1, 1]`. The output is the logarithm of a top corner's displacement. What happens as the
degree rises while the sample stays the same?

The paper gives no dimensions. **The geometry and the load are ours**, so the errors cannot be compared with
the paper's, only their trends. ``examples/two_plates.py`` describes the finite element model, which needs
scikit-fem: install the ``fem`` extra.

This page takes the median over 3 samples at 8 degrees. With ``--full`` the script takes 11 samples, at every
degree from 1 to 20.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from paper_studies import FULL, Study, print_table
from two_plates import FOLD, TwoPlates

SAMPLES, DEGREES = (11, list(range(1, 21))) if FULL else (3, [1, 2, 3, 5, 8, 12, 16, 20])
SIZES, RANK = [80, 200, 500], 10

plates = TwoPlates()
study = Study(plates, ot.Uniform(-1, 1), 4)
gap = max(abs(plates.exact(point) - value) for point, value in zip(study.test[:5], study.truth, strict=False))
print(
    f"{plates.mesh.nelements} elements, {len(plates.load)} unknowns; projection error {gap:.0e} at 5 points"
)

# %%
# The structure and its response
# ------------------------------
figure = plt.figure(figsize=(11, 3.8), layout="constrained")
axis = figure.add_subplot(1, 3, 1, projection="3d")
along, across = plates.mesh.p
x, z = np.minimum(along, FOLD), np.maximum(along - FOLD, 0)
axis.plot_trisurf(x, across, z, triangles=plates.mesh.t.T, color="0.9", edgecolor="0.4", linewidth=0.2)
axis.plot([0, 0], [0, 1], [0, 0], "k", linewidth=3, zorder=5, label="clamped")
axis.plot([FOLD] * 2, [0.5, 1], [1, 1], "C3", linewidth=3, zorder=5, label="loaded")
axis.plot([FOLD], [0], [1], "C0o", zorder=5, label="observed")
axis.set(box_aspect=(2, 1, 1), title="Mesh")
axis.view_init(20, -115)
axis.set_axis_off()
axis.legend(loc="upper left")

metamodel = study.fit(study.draw(200), 5, rank=3).getMetaModel()
first, second = np.meshgrid(np.linspace(-1, 1, 25), np.linspace(-1, 1, 25))
for position, (start, title) in enumerate([(0, "Moduli"), (2, "Dampings")], 2):
    points = np.zeros((first.size, 4))
    points[:, start], points[:, start + 1] = first.ravel(), second.ravel()
    axis = figure.add_subplot(1, 3, position, projection="3d")
    axis.plot_surface(first, second, plates(points).reshape(first.shape), cmap="viridis", alpha=0.7)
    axis.scatter(first.ravel(), second.ravel(), np.ravel(metamodel(points)), s=1, color="black")
    axis.set(title=f"{title} (dots: rank 3, degree 5)", xlabel="horizontal plate", ylabel="vertical plate")
    axis.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])

# %%
# Error and sparsity against the degree
# -------------------------------------
# Solid lines are sparse fits and dashed lines least squares.
errors, ratios = {}, {}
for size in SIZES:
    samples = [study.draw(size) for _ in range(SAMPLES)]
    for regularization in ("l1", "none"):
        fits = ([study.fit(s, p, regularization, rank=RANK) for s in samples] for p in DEGREES)
        by_sample = [[study.errors_by_rank(fit, RANK) for fit in each] for each in fits]
        errors[size, regularization] = np.median(by_sample, axis=1)  # (degrees, ranks)
    fits = ([study.fit(s, p, rank=5) for s in samples] for p in DEGREES)
    by_sample = [[[f.getSparsityRatio(), *f.getPartialSparsityRatios()] for f in each] for each in fits]
    ratios[size] = np.median(by_sample, axis=1)

RATIOS = ["total", "horizontal modulus", "vertical modulus", "horizontal damping", "vertical damping"]
_, axes = plt.subplots(3, 2, figsize=(9, 9), sharex=True, sharey="col", layout="constrained")
for size, (left, right) in zip(SIZES, axes, strict=True):
    for color, rank in enumerate([1, 3, 5, RANK]):
        left.semilogy(DEGREES, errors[size, "l1"][:, rank - 1], f"C{color}", label=f"rank {rank}")
        left.semilogy(DEGREES, errors[size, "none"][:, rank - 1], f"C{color}--")
    left.set(title=f"{size} runs", ylabel="median error", ylim=(3e-3, 3))
    for label, values, style in zip(RATIOS, ratios[size].T, ["k", "C0", "C1", "C0:", "C1:"], strict=True):
        right.plot(DEGREES, values, style, label=label)
    right.set(title=f"{size} runs, rank 5", ylabel="sparsity ratio", ylim=(0, 1.05))
for top, bottom in zip(axes[0], axes[-1], strict=True):
    top.legend()
    bottom.set(xlabel="degree", xticks=[1, 5, 10, 15, 20])

# %%
# The sparse fit of rank 10 against the best rank of least squares
# ----------------------------------------------------------------
rows = {}
_, axis = plt.subplots(layout="constrained")
for color, size in enumerate(SIZES):
    for name, values, style in [
        ("l1", errors[size, "l1"][:, -1], "-"),
        ("least squares", errors[size, "none"].min(axis=1), "--"),
    ]:
        rows[f"{size}, {name}"] = values
        axis.semilogy(DEGREES, values, f"C{color}{style}", label=f"{size} runs, {name}")
axis.set(xlabel="degree", ylabel="median error", xticks=[1, 5, 10, 15, 20], ylim=(3e-3, 3))
axis.legend()
print_table("Median error, by degree", DEGREES, rows)
print_table("Sparsity, 500 runs", DEGREES, dict(zip(RATIOS, ratios[500].T, strict=True)))
best = {f"{size} runs": errors[size, "l1"][DEGREES.index(8)] for size in SIZES}
print_table("l1, degree 8, by step", range(1, RANK + 1), best)
plt.show()

# %%
# The paper's conclusions
# -----------------------
# These statements rest on the ``--full`` run, and on our structure.
#
# - *Least squares deteriorates as the degree rises.* **Borne out**: with 80 runs its best rank goes from
#   0.037 at degree 3 to 0.82 at degree 20. With 500 runs it loses a factor of 2.6 between degrees 5 and 20.
# - *The sparse fit stays stable.* **Borne out**: at each size, its error at degree 20 is at most 1.5 times
#   its best.
# - *Its best error is below that of least squares.* **Borne out**: 0.031, 0.016 and 0.0083 against 0.037,
#   0.021 and 0.012, for 80, 200 and 500 runs.
# - *The sparsity ratio falls with the degree, and is lowest for the dampings.* **Borne out**: with 500 runs
#   it goes from 0.57 to 0.14. The dampings have the lowest ratios, though the vertical plate's modulus comes
#   close.
# - *Few runs support only a low rank, and more runs a higher one.* **Borne out**: at degree 8, steps after
#   the second bring next to nothing with 80 runs, and still halve the error with 500.
