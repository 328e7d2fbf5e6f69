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
