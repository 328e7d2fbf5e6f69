"""The algorithm that places runs for the best metamodel over the whole distribution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from otslra._pickling import stored
from otslra._utils._types import BoolArray, FloatArray
from otslra.arguments._samples import to_sample
from otslra.arguments._settings import setting
from otslra.arguments._values import as_distribution, as_real
from otslra.bases._sampling import Sampler
from otslra.designs._assessment import assess, draw_history
from otslra.designs._campaign import REACHED, Campaign
from otslra.designs._ledger import FUNCTIONS
from otslra.results._next_points import next_points
from otslra.results._result import LowRankResult

_FEWEST_RUNS = 10  # before a fit is worth asking
_RUNS_PER_INPUT = 10  # the most in the first design, which takes a third of the budget
_BATCHES = 9  # in a whole budget


@stored("SequentialLowRankAlgorithm", Campaign._state, Campaign._from_state)
class SequentialLowRankAlgorithm(Campaign):
    r"""Calls the model where the fit is least sure, until a target error or a budget of calls is reached.

    Parameters
    ----------
    model : :class:`openturns.Function`, callable or None
        Each batch is one call on an :class:`openturns.Sample`, so a parallel wrapper applies. It returns
        one row per point, with NaN where a run failed. For a simulator that is run elsewhere, give None:
        ask with :meth:`computeNextPoints`, and tell with :meth:`setInitialSample`.
    distribution : :class:`openturns.Distribution`
        The inputs' distribution.

    See Also
    --------
    LowRankExperiment, LowRankReliabilityAlgorithm, SparseLowRankAlgorithm, LowRankResult.computeNextPoints

    Notes
    -----
    It starts from a small :class:`LowRankExperiment`. Each later point is the candidate :math:`z` with the
    largest

    .. math:: \frac{\mathbb{E}[c(X, z)^2]}{c(z, z) + \sigma^2},

    the fall in the mean variance, where :math:`c` is the posterior covariance of a
    :class:`SparseLowRankAlgorithm` on the runs so far. A second term favours the gaps between the runs,
    whatever that fit believes. By default the budget is 200 calls, with 5 folds. See :doc:`/designs`.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> ot.RandomGenerator.SetSeed(0)
    >>> model = ot.SymbolicFunction(["a", "b"], ["exp(a) * cos(b)"])
    >>> algo = otslra.SequentialLowRankAlgorithm(model, ot.JointDistribution([ot.Uniform()] * 2))
    >>> algo.setTargetError(1e-3)
    >>> algo.run()
    >>> algo.getStopReason()
    'the target error is reached'
    """

    def __init__(self, model: Callable[[ot.Sample], Any] | None, distribution: Any) -> None:
        if model is not None and not callable(model):
            raise TypeError(
                f"model must be an ot.Function, a function of a sample or None, not {type(model).__name__}. "
                "To fit runs that you already have, use SparseLowRankAlgorithm."
            )
        dimension = model.getInputDimension() if isinstance(model, FUNCTIONS) else None
        super().__init__(
            [model],
            as_distribution(distribution, "distribution", dimension),
            budget=setting("SequentialLowRankAlgorithm-DefaultMaximumCallsNumber"),
            target=0.0,
            folds=setting("LowRankAlgorithm-DefaultFoldsNumber"),
        )
        self._history: dict[int, float] = {}

    def _start(self) -> int:
        return max(
            min(self._most_runs() // 3, _RUNS_PER_INPUT * self._distribution.getDimension()), _FEWEST_RUNS
        )

    def _natural_batch(self) -> int:
        return min(-(-self._most_runs() // _BATCHES), max(self._runs() // 3, 4))

    def _first_points(self, size: int, known: FloatArray) -> FloatArray:
        return Sampler(self._distribution).draw_new(size, known)

    def _next_points(self, size: int, pending: list[FloatArray]) -> tuple[FloatArray, BoolArray]:
        points = next_points(self._latest.result._record, size, pending[0])
        return points, np.ones((1, len(points)), dtype=bool)

    def _fit(self) -> str | None:
        runs, latest = self._runs(), self._latest
        fresh = latest and (latest.runs, latest.folds) == (runs, min(self._folds, runs))
        if not (fresh and latest.result._errors.available):  # the first release kept no posterior
            self._latest = assess(self._algorithm(*self._ledgers[0].samples()), self.getClassName())
        error = float(max(self._latest.result.getErrorEstimate()))
        self._history = {**self._history, self.getCallsNumber(): error}
        return REACHED if self._target > 0 and error <= self._target else None

    def _cautions(self) -> tuple[str, ...]:
        if self._latest is None:
            return ()
        error = max(self._latest.result.getErrorEstimate())
        if not 0 < self._target < error:
            return tuple(self._latest.cautions)
        remedy = "Raise the budget with setMaximumCallsNumber, and call run() again to go on."
        if self._offline:
            remedy = "Add the runs that computeNextPoints proposes."
        return (
            *self._latest.cautions,
            f"The target error of {self._target:.3g} is not reached, as {self._reason}: the error is "
            f"about {error:.2g}. {remedy} drawErrorHistory() shows whether more runs still help.",
        )

    def getResult(self) -> LowRankResult:
        """The :class:`~otslra.LowRankResult` of the latest fit, even if :meth:`run` was interrupted later.

        The runs do not follow the distribution, so its ``getCrossValidationError()`` is corrected for their
        placing: it equals ``getErrorEstimate()``.
        """
        result: LowRankResult = self._found().result
        return result

    def getErrorHistory(self) -> ot.Sample:
        """One row for each fit: the number of calls, and the estimated error of the worst output."""
        return to_sample(self._rows(), ["calls", "error"])

    def drawErrorHistory(self) -> ot.Graph:
        """Draw the estimated error against the number of calls."""
        if not self._history:
            raise RuntimeError("No error has been estimated yet: call run().")
        return draw_history(self._rows(), self._target)

    def _rows(self) -> FloatArray:
        return np.array(list(self._history.items()), dtype=float).reshape(-1, 2)

    def setTargetError(self, targetError: float) -> None:
        r"""Stop once every output is accurate enough.

        Parameters
        ----------
        targetError : float
            The largest :math:`\sqrt{1 - Q^2}` allowed, as ``getErrorEstimate()`` of the result gives it.
            With 0, the default, the whole budget is spent.
        """
        self._target = as_real(targetError, "targetError", 0.0, 1.0)
