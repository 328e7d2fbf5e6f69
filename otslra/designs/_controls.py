"""The settings of an algorithm that calls the model."""

from __future__ import annotations

from otslra.algorithms._controls import RunControls
from otslra.arguments._values import as_folds, as_integer
from otslra.bases._sampling import MAXIMUM_BATCH


class Controls(RunControls):
    """The budget, the batches and the folds."""

    def __init__(self, budget: int, folds: int) -> None:
        self.setMaximumCallsNumber(budget)
        self.setFoldsNumber(folds)
        self._batch: int | None = None
        self._reset_controls()

    def getMaximumCallsNumber(self) -> int:
        """The budget: the most points that the model may be given."""
        return self._budget

    def setMaximumCallsNumber(self, maximumCallsNumber: int) -> None:
        """Set the budget of calls of the model.

        Parameters
        ----------
        maximumCallsNumber : int
            The most points given to the model, failed ones included, over all calls of :meth:`run`.
            If an event has separate models, their calls add up.
        """
        self._budget = as_integer(maximumCallsNumber, "maximumCallsNumber", 0)

    def getBatchSize(self) -> int | None:
        """The most points in one call of the model, or None if the algorithm chooses."""
        return self._batch

    def setBatchSize(self, batchSize: int | None) -> None:
        """Set the number of points in each call of the model.

        Parameters
        ----------
        batchSize : int or None
            Up to 1000. With None, the default, batches grow with the number of runs.
        """
        self._batch = None if batchSize is None else as_integer(batchSize, "batchSize", 1, MAXIMUM_BATCH)

    def getFoldsNumber(self) -> int:
        """The number of folds of each cross validation."""
        return self._folds

    def setFoldsNumber(self, foldsNumber: int) -> None:
        """Set the number of folds of each fit's cross validation.

        Parameters
        ----------
        foldsNumber : int
            0, or at least 2. With 0 the fits are faster, and their errors come from leave-one-out.
        """
        self._folds = as_folds(foldsNumber, None)
