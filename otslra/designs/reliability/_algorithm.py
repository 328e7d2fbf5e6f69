"""The algorithm that places runs for a probability of failure."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._samples import to_sample
from otslra.arguments._settings import setting
from otslra.arguments._values import as_distribution, as_real
from otslra.bases._sampling import Sampler, _unseen
from otslra.designs._assessment import run_quietly
from otslra.designs._campaign import REACHED, Campaign
from otslra.designs.reliability import _scouts
from otslra.designs.reliability._limit_state import LimitState, read_event
from otslra.designs.reliability._result import LowRankReliabilityResult, draw_convergence
from otslra.designs.reliability._survey import FEWEST_CHECKS, Estimate, Survey, new_generator
from otslra.distributions._normal_space import NormalSpace

_FEWEST_RUNS, _SPARE_RUNS = 12, 6  # of the first design: at least so many, and so many more than the inputs
_SMALLEST_BATCH, _GROWTH = 3, 10  # a batch adds one run for so many runs and inputs
_NEGLIGIBLE = 1e-10  # a bound on the probability that ends the search for a failure
_PATIENCE = 3  # that search takes at least so many first designs' worth of runs
_NONE_FOUND = "no failure is found"


class LowRankReliabilityAlgorithm(Campaign):
    r"""Estimates the probability of an event from few calls of the model, placed near its limit state.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        On a function of a random vector, with any distribution and any operator. The function returns NaN
        where a run fails.

    See Also
    --------
    LowRankReliabilityResult, SequentialLowRankAlgorithm

    Notes
    -----
    After a first design that reaches into the tails, it repeats three steps.

    1. Fit :class:`SparseLowRankAlgorithm` to the runs.
    2. Find where the metamodel fails, or may fail, by subset simulation, and measure that set by importance
       sampling. Draws from the posterior give the interval.
    3. Run the model at the points :math:`z` with the largest

       .. math:: \mathbb{E}\big[\pi(X)\, \rho(X, z)^2\big],

       where :math:`\pi` is the probability that the metamodel puts a point on the wrong side, and
       :math:`\rho` is the posterior correlation. A few runs go far from all the others instead, to
       look for another region of failure.

    By default it stops when the 95% interval's half-width is 5% of the estimate, or after 400 calls.
    Its fits have no folds. See :doc:`/reliability`.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> ot.RandomGenerator.SetSeed(0)
    >>> model = ot.SymbolicFunction(["a", "b"], ["3 * a + 4 * b"])
    >>> output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    >>> algo = otslra.LowRankReliabilityAlgorithm(ot.ThresholdEvent(output, ot.Greater(), 20.0))
    >>> algo.run()
    >>> print(f"{algo.getResult().getProbabilityEstimate():.0e}", algo.getCallsNumber() < 30)
    3e-05 True
    """

    def __init__(self, event: Any) -> None:
        model, law, self._criterion = read_event(event)
        super().__init__(
            model,
            as_distribution(law, "The event's distribution"),
            budget=setting("LowRankReliabilityAlgorithm-DefaultMaximumCallsNumber"),
            target=0.0,
            folds=0,
        )
        self.setTargetError(setting("LowRankReliabilityAlgorithm-DefaultTargetError"))
        self._history: dict[int, tuple[float, float, float]] = {}

    @cached_property
    def _space(self) -> NormalSpace:
        return NormalSpace(self._distribution)

    def _start(self) -> int:
        wanted = self._space.dimension + _SPARE_RUNS
        return max(min(wanted, (self._runs() + self._left()) // 2 if self._budget else wanted), _FEWEST_RUNS)

    def _natural_batch(self) -> int:
        return max((self._runs() + self._space.dimension) // _GROWTH, _SMALLEST_BATCH)

    def _first_points(self, size: int, known: FloatArray) -> FloatArray:
        points = _scouts.first_design(self._space, size, new_generator())
        if len(points := points[_unseen(points, known)]) < size:  # the law is discrete, or the seed is reused
            more = Sampler(self._distribution).draw_new(size - len(points), np.vstack([known, points]))
            points = np.vstack([points, more])
        return points

    def _next_points(self, size: int, pending: FloatArray) -> FloatArray:
        points: FloatArray = self._latest.next_points(size, pending)
        if len(points) < size:
            known = np.vstack([self._ledger.x, pending, points])
            points = np.vstack([points, self._first_points(size - len(points), known)])
        return points

    def _survey(self, runs: int, previous: Survey | None) -> Survey:
        algorithm = self._algorithm(runs)
        for scale in ("auto", "identity"):
            algorithm.setOutputScale(scale)
            run_quietly(algorithm)  # its warnings are about moments and indices
            if (state := LimitState(algorithm.getResult(), self._criterion)).reachable:
                break
        return Survey(state, self._criterion, self._space, previous)

    def _fit(self) -> str | None:
        runs, survey = self._runs(), self._latest
        if survey is None or survey.runs != runs:
            earlier = runs - max(runs // _GROWTH, FEWEST_CHECKS)
            if survey is None and not self._left() and earlier >= self._start():
                survey = self._survey(earlier, None)  # no batch will come to check the fit: the last runs do
            survey = self._latest = self._survey(runs, survey)
        estimate = survey.estimate(self._target) if survey.rough.error <= self._target else survey.rough
        self._note(estimate)
        if survey.checked and estimate.error <= self._target:
            unvisited = _scouts.unvisited_tails(self._space, self._ledger.x, survey.rough.probability)
            return None if unvisited else REACHED
        hopeless = not survey.failures and estimate.bounds()[1] <= _NEGLIGIBLE
        return _NONE_FOUND if hopeless and runs >= _PATIENCE * self._start() else None

    def _note(self, estimate: Estimate) -> None:
        self._history = {**self._history, self._latest.runs: (estimate.probability, *estimate.bounds())}

    def _cautions(self) -> tuple[str, ...]:
        self._note(estimate := self._latest.estimate(self._target))
        if self._reason == REACHED or (self._target == 0 and self._latest.failures):
            return ()
        (low, high), runs = estimate.bounds(), self._latest.runs
        remedy = "Raise the budget with setMaximumCallsNumber, and call run() again to go on."
        if not self._latest.failures:
            return (
                f"None of the {runs} runs is in the event, so its probability is only bounded: it is below "
                f"{high:.2g}, unless failure comes with no sign in the output. Check the threshold and "
                f"the operator. {'' if self._reason == _NONE_FOUND else remedy}".rstrip(),
            )
        advice = f"Use the interval, from {low:.3g} to {high:.3g}, rather than the estimate."
        if estimate.error <= self._target or not self._latest.checked:
            advice = "Too few runs have checked the fit or looked elsewhere: even the interval may be wrong."
        fault = f"The probability is not known to within {100 * self._target:.3g}%, as {self._reason}."
        return (f"{fault} {advice} {remedy}",)

    def getResult(self) -> LowRankReliabilityResult:
        """The :class:`~otslra.LowRankReliabilityResult` of the latest fit, even after an interruption."""
        survey = self._found()
        estimate = survey.estimate(self._target)
        return LowRankReliabilityResult(estimate, survey.state.result)

    def getProbabilityHistory(self) -> ot.Sample:
        """One row for each fit: the number of good runs, the estimate, and the ends of its 95% interval."""
        rows = np.array([(runs, *row) for runs, row in sorted(self._history.items())]).reshape(-1, 4)
        return to_sample(rows, ["runs", "probability", "lower", "upper"])

    def drawProbabilityConvergence(self) -> ot.Graph:
        """Draw the estimate and its 95% interval against the number of runs."""
        if not self._history:
            raise RuntimeError("No probability has been estimated yet: call run().")
        return draw_convergence(np.array(self.getProbabilityHistory()))

    def setTargetError(self, targetError: float) -> None:
        """Stop once the probability is known well enough.

        Parameters
        ----------
        targetError : float
            Half the width of the 95% interval, as a share of the estimate: 0.05 by default.
            With 0 the whole budget is spent.
        """
        self._target = as_real(targetError, "targetError", 0.0, 1.0)
