"""The coverage of the indices' intervals on a few small studies, and the shape of the bounds."""

import numpy as np
import openturns as ot
import pytest

import otslra


@pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")
def test_intervals_cover_the_truth_and_narrow(fit):
    truth = np.array([[4, 1, 0], [5, 1, 1]]) / 6  # of 2 a + b + a c, with standard normal inputs
    held, widths, rng = [], {}, np.random.default_rng(0)
    for size in (40, 160):
        for _ in range(4):
            a, b, c, noise = rng.normal(size=(4, size))
            result = fit(np.column_stack([a, b, c]), 2 * a + b + a * c + 0.2 * noise, ot.Normal(3), 2)
            sobol = otslra.LowRankSobolIndices(result)
            both = sobol.getFirstOrderIndicesInterval(), sobol.getTotalOrderIndicesInterval()
            low, high = (
                np.array([getattr(each, f"get{end}Bound")() for each in both]) for end in ("Lower", "Upper")
            )
            held.append(((low <= truth) & (truth <= high))[truth > 0])
            widths.setdefault(size, []).append((high - low).mean())
    assert np.mean(held) >= 0.85
    assert np.median(widths[160]) < min(0.7 * np.median(widths[40]), 0.05)


@pytest.mark.filterwarnings("ignore::otslra.OtslraWarning")
def test_the_variance_that_a_greedy_fit_misses_may_belong_to_any_input():
    x = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    y = x[:, 0] + 0.5 * np.cos(3 * np.pi * x[:, 1])  # lines cannot see the second input
    algorithm = otslra.GreedyRankOneAlgorithm(x, y, ot.JointDistribution([ot.Uniform()] * 2), 1)
    algorithm.run()
    sobol = otslra.LowRankSobolIndices(algorithm.getResult())
    assert sobol.getSobolTotalIndex(1) < 0.05
    assert sobol.getTotalOrderIndicesInterval().contains([8 / 11, 3 / 11])
