"""What the algorithms that call the model share: the loop over batches, the runs and the settings."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._progress import Monitor
from otslra._utils._types import BoolArray, FloatArray
from otslra.algorithms._sparse import SparseLowRankAlgorithm
from otslra.arguments._messages import warn
from otslra.arguments._samples import as_array, to_sample
from otslra.arguments._values import as_integer
from otslra.bases._sampling import MAXIMUM_BATCH, _unseen
from otslra.designs._calls import call_model
from otslra.designs._controls import Controls
from otslra.designs._ledger import Ledger, merged, started
from otslra.training import _checks

REACHED = "the target error is reached"
EXHAUSTED = "no new point of the distribution can be found"
_MOST_FAILURES = 20  # in a row


class Campaign(Controls):
    """A first design, then batches that each fit chooses. A subclass says how, and when it is enough.

    Each model has a ledger of its own. Only a system event has more than one.
    """

    _WITHOUT_FAILED_RUNS = "around them the metamodel extrapolates, and its error is not known."

    def __init__(
        self, models: list[Any], distribution: ot.Distribution, budget: int, target: float, folds: int
    ):
        super().__init__(budget, folds)
        self._models, self._distribution, self._target = models, distribution, target
        self._ledgers = [Ledger.empty(model, distribution) for model in models]
        self._latest: Any = None  # what the last fit found
        self._reason = "it has not been run"

    def _state(self) -> dict[str, Any]:
        """What a pickle holds."""
        return {**vars(self), "_ledgers": list(self._ledgers)}

    @staticmethod
    def _from_state(kind: Any, state: dict[str, Any]) -> Campaign:
        self: Campaign = kind.__new__(kind)
        self.__setstate__(state)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_ledger" in state:  # an earlier release had one model
            self._models, self._ledgers = [vars(self).pop("_model")], [vars(self).pop("_ledger")]

    def _forget(self) -> None:
        """Drop the latest fit, as the runs have been replaced."""
        self._latest = None

    def _start(self) -> int:
        """The good runs that the first fit waits for."""
        raise NotImplementedError

    def _first_points(self, size: int, known: FloatArray) -> FloatArray:
        """Points that need no fit, and are not ``known``."""
        raise NotImplementedError

    def _fit(self) -> str | None:
        """Bring ``_latest`` up to date with the runs, and give the reason to stop, if there is one."""
        raise NotImplementedError

    def _next_points(self, size: int, pending: list[FloatArray]) -> tuple[FloatArray, BoolArray]:
        """The points that the latest fit chooses, and for each model whether to call it at each."""
        raise NotImplementedError

    def _natural_batch(self) -> int:
        raise NotImplementedError

    def _cautions(self) -> tuple[str, ...]:
        """The warnings that the latest fit calls for, if it is the last."""
        raise NotImplementedError

    def run(self) -> None:
        """Call the model and fit, until the target or the budget is reached.

        Notes
        -----
        Whatever ends it, the runs are kept, and calling it again goes on from them. No point is run twice.
        An exception from the model is passed on, and the points of that call count as failed.
        With no model or no budget, it fits the runs of :meth:`setInitialSample`.
        """
        if self._most_runs() < _checks.MINIMUM_RUNS:
            raise ValueError(self._too_few("The budget allows", self._most_runs()))
        before, self._reason = self.getFailedSample().getSize(), "it was interrupted"
        with self._monitor() as monitor:
            monitor.expect(self._left() + 1)
            reason = self._explore(monitor)
            if self._runs() >= _checks.MINIMUM_RUNS:
                self._fit()
            elif not monitor.stopped:
                raise RuntimeError(self._too_few(f"Now that {reason}, there are", self._runs()))
        self._reason = reason
        if failures := self.getFailedSample().getSize() - before:
            warn(
                f"The model returned NaN or infinity at {failures} points, which getFailedSample() lists. "
                f"They are left out: {self._WITHOUT_FAILED_RUNS}"
            )
        for caution in self._cautions():
            warn(caution)

    def _explore(self, monitor: Monitor) -> str:
        """Run batches, and say why no more."""
        firsts, start = [len(ledger.x) for ledger in self._ledgers], self._start()
        queue = self._ledgers[0].x[:0]
        while True:
            lacking = np.array([ledger.runs < start for ledger in self._ledgers])
            if not lacking.any() and (reason := self._fit()):
                return reason
            if not self._left():
                return "there is no model to call" if self._offline else "the budget of calls is spent"
            if monitor.should_stop():
                return "the stop callback ended it"
            for ledger, first in zip(self._ledgers, firsts, strict=True):
                if len(ledger.x) - first >= _MOST_FAILURES and not ledger.good[-_MOST_FAILURES:].any():
                    raise RuntimeError(
                        f"The model failed at the last {_MOST_FAILURES} points or more, which "
                        "getFailedSample() lists. Mend it, then call run() again to go on."
                    )
            if lacking.any():
                if not len(queue):
                    size = min(start - self._runs(), max(self._left() // int(lacking.sum()), 1))
                    queue = self._first_points(size, self._tried())
                points, queue = np.split(queue, [self._batch or len(queue)])
                wanted = np.tile(lacking[:, None], len(points))
            else:
                size = min(self._batch or self._natural_batch(), MAXIMUM_BATCH, self._left())
                points, wanted = self._next_points(size, [each.x[~each.good] for each in self._ledgers])
            if not len(points):
                return EXHAUSTED
            for k, model in enumerate(self._models):
                if len(batch := points[wanted[k]][: self._left()]):
                    call_model(model, batch, self._ledgers[k], partial(self._ledgers.__setitem__, k))
                for _ in batch:
                    monitor.advance()

    def computeNextPoints(self, size: int, pendingSample: Any = None) -> ot.Sample:
        """Return the next batch without calling the model, for a simulator that is run elsewhere.

        Parameters
        ----------
        size : int
            How many points, at most 1000. Only a discrete distribution that has no more gives fewer.
        pendingSample : 2-d sequence of float, optional
            Points that are still running. They count as explored, as do the failed runs.

        Returns
        -------
        points : :class:`openturns.Sample`
            The inputs to run the simulator at.

        Notes
        -----
        Give all the runs so far to :meth:`setInitialSample` first. Until they are enough for a fit, the
        points are those of the first design.
        """
        size, names = as_integer(size, "size", 1, MAXIMUM_BATCH), self._ledgers[0].input_names
        pending = as_array([] if pendingSample is None else pendingSample, "pendingSample", len(names))
        if self._runs() < self._start():
            points = self._first_points(size, np.vstack([self._tried(), pending]))
        else:
            self._fit()
            points, _ = self._next_points(
                size, [np.vstack([each.x[~each.good], pending]) for each in self._ledgers]
            )
        return to_sample(points, names)

    def _algorithm(self, inputs: ot.Sample, outputs: ot.Sample, basis: Any = None) -> SparseLowRankAlgorithm:
        """The default algorithm on some runs, with the settings of this one."""
        algorithm = SparseLowRankAlgorithm(inputs, outputs, self._distribution, basis)
        algorithm._warns_of_blind_spots = False
        algorithm.setFoldsNumber(min(self._folds, inputs.getSize()))
        algorithm.setShowProgress(False)
        if self._jobs:
            algorithm.setJobsNumber(self._jobs)
        return algorithm

    def _found(self) -> Any:
        if self._latest is None:
            raise RuntimeError("There is no result yet: call run() before getResult().")
        return self._latest

    @property
    def _offline(self) -> bool:
        return self._models[0] is None

    def _tried(self) -> FloatArray:
        return np.vstack([ledger.x for ledger in self._ledgers])

    def _runs(self) -> int:
        """The good runs of the model that has the fewest."""
        return min(ledger.runs for ledger in self._ledgers)

    def _left(self) -> int:
        return 0 if self._offline else max(self._budget - self.getCallsNumber(), 0)

    def _most_runs(self) -> int:
        """The good runs that every model can have once the budget is spent."""
        return self._runs() + self._left() // len(self._models)

    def _too_few(self, opening: str, runs: int) -> str:
        needed = f"{runs} good runs, where a fit needs at least {_checks.MINIMUM_RUNS}."
        if self._offline:
            return f"There is no model to call, and there are {needed} Give runs to setInitialSample."
        return (
            f"{opening} {needed} Raise the budget with setMaximumCallsNumber, and look at getFailedSample() "
            "if the model failed."
        )

    def getInputSample(self) -> ot.Sample:
        """The inputs of the runs that succeeded so far, the initial sample's first."""
        return to_sample(merged(self._ledgers)[0], self._ledgers[0].input_names)

    def getOutputSample(self) -> ot.Sample:
        """The outputs at the points of :meth:`getInputSample`.

        Notes
        -----
        If an event has several models, their outputs are side by side, with NaN where one was not called.
        """
        names = [name for ledger in self._ledgers for name in ledger.output_names or ()]
        return to_sample(np.hstack(merged(self._ledgers)[1]), names or None)

    def getFailedSample(self) -> ot.Sample:
        """The points where an output was not finite, and those of calls that raised an exception."""
        x = np.vstack([ledger.x[~ledger.good] for ledger in self._ledgers])
        return to_sample(x[_unseen(x, x[:0])], self._ledgers[0].input_names)

    def getCallsNumber(self) -> int:
        """The number of points given to the model so far, failed and interrupted ones included."""
        return sum(ledger.calls for ledger in self._ledgers)

    def getStopReason(self) -> str:
        """Why :meth:`run` ended."""
        return self._reason

    def setInitialSample(self, inputSample: Any, outputSample: Any) -> None:
        """Start from these runs, which do not count as calls.

        Parameters
        ----------
        inputSample, outputSample : 2-d sequence of float
            One run per row, with the columns of :meth:`getOutputSample`. A row whose outputs are NaN is a
            failed point. They replace an earlier initial sample. The runs that this algorithm made are kept.
        """
        self._ledgers = started(self._ledgers, inputSample, outputSample, self._distribution)
        self._forget()

    def getDistribution(self) -> ot.Distribution:
        """The inputs' distribution."""
        return ot.Distribution(self._distribution)

    def getTargetError(self) -> float:
        """The error at which :meth:`run` stops, or 0 to spend the whole budget."""
        return self._target

    def getClassName(self) -> str:
        """The name of the class."""
        return type(self).__name__

    def __repr__(self) -> str:
        return (
            f"{self.getClassName()}(inputDimension={self._distribution.getDimension()}, "
            f"callsNumber={self.getCallsNumber()}, maximumCallsNumber={self._budget}, "
            f"targetError={self._target})"
        )
