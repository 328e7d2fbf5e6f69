"""The coverage of the indices' intervals on a few small studies, and the shape of the bounds."""

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import otslra
from otslra.statistics._intervals import index_bounds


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


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(0, 1), st.floats(0, 3), st.floats(0, 1))
def test_bounds_hold_the_estimate_and_widen_with_doubt(index, error, turn):
    def bounds(turn, level):
        return np.ravel(index_bounds(np.array([index]), error, turn, level))

    low, high = bounds(turn, 0.9)
    assert 0 <= low <= index <= high <= 1
    for wider in (bounds(turn, 0.99), bounds(2 * turn, 0.9)):
        assert wider[0] <= low
        assert high <= wider[1]
