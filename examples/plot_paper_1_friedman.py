r"""
The paper, 1: how many runs for the Friedman function?
======================================================

With no regularisation, how large must a sample be for the greedy construction to stay stable as the degree
:math:`p` rises? The paper tries :math:`Q = c \, d \, m (p + 1)^\alpha` for rank :math:`m` and :math:`d = 5`
inputs, with a linear rule (:math:`\alpha = 1`) and a quadratic one (:math:`\alpha = 2`).

This page averages 3 samples at 5 degrees. With ``--full`` the script takes the paper's 51 samples, at
every degree from 1 to 10.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from paper_studies import FULL, Study, print_table

SAMPLES, DEGREES = (51, range(1, 11)) if FULL else (3, [1, 2, 4, 7, 10])
RULES = {"linear": (1, [1, 3, 10, 20]), "quadratic": (2, [0.5, 1, 2, 3])}
RANKS = [1, 2, 3, 4]


def friedman(x):
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


study = Study(friedman, ot.Uniform(0, 1), 5)


def mean_error(c, exponent, rank, degree):
    size = round(c * 5 * rank * (degree + 1) ** exponent)
    results = (study.fit(study.draw(size), degree, "none", rank=rank, starts=1) for _ in range(SAMPLES))
    return np.mean([study.error(result.getMetaModel()) for result in results])


# %%
# The two rules, by rank
# ----------------------
errors = {}
figure, axes = plt.subplots(len(RANKS), 2, figsize=(8, 10), sharex=True, sharey=True, layout="constrained")
for rank, row in zip(RANKS, axes, strict=True):
    for axis, (rule, (exponent, constants)) in zip(row, RULES.items(), strict=True):
        for c in constants:
            errors[rule, c, rank] = [mean_error(c, exponent, rank, degree) for degree in DEGREES]
            axis.semilogy(DEGREES, errors[rule, c, rank], "o-", markersize=3, label=f"c = {c}")
        axis.set(title=f"Rank {rank}, {rule} rule", ylim=(0.03, 2))
    row[0].set_ylabel("mean error")
for top, bottom in zip(axes[0], axes[-1], strict=True):
    top.legend(ncols=2)
    bottom.set_xlabel("degree")
for rank in (1, 4):
    rows = {f"{rule}, c = {c}": values for (rule, c, m), values in errors.items() if m == rank}
    print_table(f"Rank {rank}, by degree", DEGREES, rows)

# %%
# The rank, under the rule :math:`Q = d \, m (p + 1)^2`
# -----------------------------------------------------
_, axis = plt.subplots(layout="constrained")
for rank in RANKS:
    axis.semilogy(DEGREES, errors["quadratic", 1, rank], "o-", label=f"rank {rank}")
axis.set(xlabel="degree", ylabel="mean error")
axis.legend()
print_table("By degree", DEGREES, {f"rank {rank}": errors["quadratic", 1, rank] for rank in RANKS})
plt.show()

# %%
# The paper's conclusions
# -----------------------
# These statements rest on the ``--full`` run.
#
# - *The linear rule deteriorates with the degree when c is small.* **Borne out**: for c = 1 the error of rank
#   1 goes from 0.19 at degree 2 to 0.48 at degree 10. From c = 10 it hardly moves.
# - *The quadratic rule is stable for c of 1 or more, so* :math:`Q = d \, m (p + 1)^2` *is enough.* **Borne
#   out**: the error does not rise with the degree, even for c = 0.5. At high degrees the rule is more than
#   enough: the linear one with c = 10 does as well.
# - *Higher ranks are more accurate, given the runs.* **Borne out**: under that rule, at degree 10, the error
#   goes from 0.099 at rank 1 to 0.051 at rank 4.
