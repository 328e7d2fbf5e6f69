"""Each input's indices: exact where it is a block of its own, and sampled inside a larger block."""

from __future__ import annotations

from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import openturns as ot

from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray
from otslra.distributions._structure import independent_blocks
from otslra.statistics._sampled import (
    IndexDesign,
    Pairs,
    shapley_effects,
    sobol_errors,
    sobol_indices,
)
from otslra.statistics._statistics import Statistics
from otslra.tensor import _anova

_EVALUATIONS = 2**21  # of the metamodel: seconds at most
_ROUGH, _SAVING = 0.01, 32  # above this relative error they are fewer in proportion, up to so many times
_VALUES = 2**24  # of all the outputs, held at once
_FEWEST, _MOST = 2**9, 2**17  # points of the distribution


class Estimate(NamedTuple):
    """One value per input. Each is within ``bias`` and about two ``error`` of the metamodel's own."""

    values: FloatArray
    error: FloatArray
    bias: FloatArray

    def margin(self, level: float = 0.95) -> FloatArray:
        """What sampling adds to each side of an interval."""
        return NormalDist().inv_cdf((1 + level) / 2) * self.error + self.bias


class ByInput:
    """Computes each figure once, when it is first asked for."""

    def __init__(self, statistics: Statistics, distribution: ot.Distribution, error: float) -> None:
        """``error`` is the fit's own. The larger it is, the less accuracy is worth sampling for."""
        self._evaluations = int(_EVALUATIONS / np.clip(error / _ROUGH, 1, _SAVING))
        self._statistics, self._distribution = statistics, distribution
        blocks = statistics.blocks.inputs
        #: The inputs that share their block.
        self.sampled = sorted(i for block in blocks if len(block) > 1 for i in block)
        #: The blocks of the copula.
        self.dependent = [block for block in independent_blocks(distribution) if len(block) > 1]
        owners = {i: b for b, block in enumerate(blocks) for i in block}
        self._owner = np.array([owners[i] for i in range(len(owners))])
        self._shapley: dict[int, Estimate] = {}

    def of_blocks(self, output: int, total: bool) -> FloatArray:
        """Each block's exact index. Rounding may not put a total below its first-order index."""
        first = self._statistics.indices(output, _anova.first_order)
        return np.maximum(self._statistics.indices(output, _anova.total_order), first) if total else first

    def index(self, i: int, output: int, total: bool) -> float:
        """One input's index, with no sampling unless it needs some."""
        if i in self.sampled:
            return float(self.indices(output, total).values[i])
        return float(self.of_blocks(output, total)[self._owner[i]])

    def indices(self, output: int, total: bool) -> Estimate:
        values = self.of_blocks(output, total)[self._owner]
        error, bias = np.zeros(len(values)), np.zeros(len(values))
        if self.sampled and self._statistics.std[output]:
            sampled, errors = (each[int(total), output] for each in self._sobol)
            # An input cannot explain, or leave unexplained, more than its whole block.
            values[self.sampled] = np.minimum(sampled, values[self.sampled])
            error[self.sampled], bias[self.sampled] = errors, self.pairs.bias
        return Estimate(values, error, bias)

    def shapley(self, output: int) -> Estimate:
        if output not in self._shapley:
            zeros = np.zeros(len(self._owner))
            if self.sampled and self._statistics.std[output]:
                model = self._statistics.model.marginal([output])
                with one_blas_thread():
                    values, error = shapley_effects(model, self.pairs, self._evaluations)
                self._shapley[output] = Estimate(values, error, zeros + self.pairs.bias)
            else:
                values = self._statistics.indices(output, _anova.shapley)[self._owner]
                self._shapley[output] = Estimate(values, zeros, zeros)
        return self._shapley[output]

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self._distribution)

    @cached_property
    def _sobol(self) -> tuple[FloatArray, FloatArray]:
        """The indices and their errors, each of shape (2, outputs, sampled inputs)."""
        model, count = self._statistics.model, len(self.sampled)
        affordable = min(self._evaluations, _VALUES // len(model.output_names)) // (2 + 2 * count)
        size = int(np.clip(2 ** max(affordable.bit_length() - 1, 0), _FEWEST, _MOST))
        with one_blas_thread():
            values = np.hstack([model(x).T for x in IndexDesign(self.pairs, size, self.sampled).batches()])
        return np.array(sobol_indices(values, count)), sobol_errors(values, count)
