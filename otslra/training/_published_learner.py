"""The greedy learner with the rank's selection as the paper prints it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otslra._utils._types import FloatArray, IntArray
from otslra.fitting.greedy._published import fold_errors
from otslra.model._component import Component
from otslra.training._greedy_learner import GreedyFit, GreedyLearner


class PublishedLearner(GreedyLearner):
    """Gives each fold the same say, whatever its size. With no folds it keeps the last model."""

    def combine(
        self, y: FloatArray, full: GreedyFit, folds: Sequence[tuple[IntArray, GreedyFit]]
    ) -> tuple[Component, FloatArray | None]:
        """The parent's model with the selected rank imposed, and the whole sequence beside it."""
        built, imposed = full.construction, replace(self, options=self.options._replace(select=False))
        whole, held_out = GreedyLearner.combine(imposed, y, full, folds)
        if not folds or not self.options.select:
            return whole, held_out
        predictions = [(rows, fit.predictions) for rows, fit in folds]
        rank = 1 + int(np.argmin(fold_errors(y, self.weights, predictions, len(built.tensors))))
        shortened = built._replace(tensors=built.tensors[:rank], errors=built.errors[:rank])
        chosen, held_out = GreedyLearner.combine(imposed, y, full._replace(construction=shortened), folds)
        return replace(chosen, sequence=whole.sequence, error_history=whole.error_history), held_out
