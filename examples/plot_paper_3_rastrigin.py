r"""
The paper, 3: wavelets for the Rastrigin function
=================================================

The function :math:`20 + \sum_{i=1}^2 (x_i^2 - 10 \cos 2 \pi x_i)` has eight periods across :math:`[-4, 4]`.
The paper compares polynomials of degree 7 with the 40 multiwavelets W(4,3), then the regularisations, then
the low-rank fit with a sparse fit on all 1600 tensor functions. The curves use its printed update, but for
those marked "factors".

This page takes the median over 3 samples of 4 sizes, and selects among 5 ranks. With ``--full`` the script
takes 11 samples of 8 sizes, and 10 ranks.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from paper_studies import FULL, Study, print_table

import otslra
from otslra.regression._lars import sparse_fit  # the paper's Algorithm 1, which has no public class

SAMPLES, SIZES = (11, [100, 200, 300, 400, 600, 1000, 1500, 2000]) if FULL else (3, [200, 400, 600, 1000])


def rastrigin(x):
    return 20 + np.sum(x**2 - 10 * np.cos(2 * np.pi * x), axis=1)


law = ot.Uniform(-4, 4)
study = Study(rastrigin, law, 2)
wavelets = otslra.MultiwaveletBasis(law, 4, 3)
samples = [[study.draw(size) for _ in range(SAMPLES)] for size in SIZES]


def low_rank(basis, *variant):
    return lambda sample: study.fit(sample, basis, *variant).getMetaModel()


def tensor_functions(x):
    first, second = (np.array(wavelets(x[:, [k]])).T for k in range(2))
    return np.ascontiguousarray((first[:, None] * second).reshape(-1, len(x)))


def direct(sample):
    coefficients, _ = sparse_fit(tensor_functions(sample[0]), sample[1], patience=50)
    return lambda x: coefficients @ tensor_functions(x)


methods = {
    "degree 7, l1": low_rank(7),
    "wavelets, least squares": low_rank([wavelets] * 2, "none"),
    "wavelets, l2": low_rank([wavelets] * 2, "l2"),
    "wavelets, l1": low_rank([wavelets] * 2),
    "wavelets, l1, factors": low_rank([wavelets] * 2, "l1", "factors"),
    "all 1600 functions, l1": direct,
}
errors = {
    name: np.array([[study.error(method(sample)) for sample in each] for each in samples])
    for name, method in methods.items()
}
print_table("Median error, by size", SIZES, {name: np.median(each, axis=1) for name, each in errors.items()})
print_table("Largest less smallest", SIZES, {name: np.ptp(errors[name], axis=1) for name in list(errors)[3:]})

# %%
# Bases, regularisations and the direct fit
# -----------------------------------------
# The bars go from the best sample to the worst.
names = list(methods)
panels = {"Bases": [0, 3], "Regularisations": [1, 2, 3], "Low rank or direct": [3, 4, 5]}
_, axes = plt.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")
for axis, (title, shown) in zip(axes, panels.items(), strict=True):
    for index in shown:
        low, median, high = np.quantile(errors[names[index]], [0, 0.5, 1], axis=1)
        bars = [median - low, high - median]
        axis.errorbar(SIZES, median, bars, color=f"C{index}", capsize=3, label=names[index])
    axis.set(title=title, xlabel="runs", yscale="log", ylim=(5e-3, 1))
    axis.legend()
axes[0].set_ylabel("error")

# %%
# The rank
# --------
ranks = range(1, 11)
by_rank = {}
for size, each in zip(SIZES, samples, strict=True):
    results = (study.fit(sample, [wavelets] * 2, rank=ranks[-1]) for sample in each)
    by_rank[f"{size} runs"] = np.median(
        [study.errors_by_rank(result, ranks[-1]) for result in results], axis=0
    )
_, axis = plt.subplots(layout="constrained")
for label, values in by_rank.items():
    axis.semilogy(ranks, values, "o-", label=label)
axis.set(xlabel="greedy steps", ylabel="median error")
axis.legend()
print_table("Median error, by step", ranks[:6], {label: values[:6] for label, values in by_rank.items()})
plt.show()

# %%
# The paper's conclusions
# -----------------------
# These statements rest on the ``--full`` run.
#
# - *Polynomials of degree 7 do not improve with the sample, and wavelets do.* **Borne out**: the first stay
#   at 0.31, and the second fall to 0.012 with 1000 runs.
# - *The l1 regularisation beats the other two, above all with few runs.* **Borne out** at every size: with
#   100 runs its error is 0.098, against 0.3 for ridge regression and 1.2 for least squares.
# - *Larger samples support higher ranks, and rank 1 captures the global features.* **Borne out**: up to 200
#   runs a second term brings nothing, and with 2000 the error falls from 0.069 to 0.009 in six steps.
# - *With few runs the low-rank fit beats the direct one.* **Borne out only at 100 runs** (0.098 against
#   0.33). From 200 to 1500 runs the direct fit beats the printed update, and is about level with
#   ``"factors"``. The function is a sum, so only 79 of the 1600 tensor functions can matter: a good case for
#   the direct fit.
# - *The low-rank fit varies less between samples.* **Not borne out**: the printed update's range is the
#   narrower only at 100 runs.
