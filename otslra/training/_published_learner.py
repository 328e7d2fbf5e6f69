"""The greedy learner with the rank's selection as the paper prints it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otslra._utils._types import IntArray
from otslra.fitting._observations import Observations
from otslra.fitting.greedy._published import fold_errors
from otslra.training._greedy_learner import GreedyFit, GreedyLearner
from otslra.training._learner import Learnt


class PublishedLearner(GreedyLearner):
    """Gives each fold the same say, whatever its size. With no folds it keeps the last model."""

    def combine(
        self, observations: Observations, full: GreedyFit, folds: Sequence[tuple[IntArray, GreedyFit]]
    ) -> Learnt:
        """The parent's model with the selected rank imposed, and the whole sequence beside it."""
        built, imposed = full.construction, replace(self, options=self.options._replace(select=False))
        whole = GreedyLearner.combine(imposed, observations, full, folds)
        if not folds or not self.options.select:
            return whole
        predictions = [(rows, fit.predictions) for rows, fit in folds]
        rank = 1 + int(np.argmin(fold_errors(observations.y, self.weights, predictions, len(built.tensors))))
        shortened = built._replace(tensors=built.tensors[:rank], errors=built.errors[:rank])
        chosen = GreedyLearner.combine(imposed, observations, full._replace(construction=shortened), folds)
        sequence, history = whole.component.sequence, whole.component.error_history
        return chosen._replace(component=replace(chosen.component, sequence=sequence, error_history=history))
