"""The algorithm that places runs for a probability of failure."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
import openturns as ot

from otslra._pickling import stored
from otslra._utils._threads import one_blas_thread
from otslra._utils._types import BoolArray, FloatArray
from otslra.acquisition._rare import RAREST
from otslra.algorithms._sparse import SparseLowRankAlgorithm
from otslra.arguments._samples import to_sample
from otslra.arguments._settings import setting
from otslra.arguments._values import as_distribution, as_real
from otslra.bases._sampling import Sampler, _unseen
from otslra.designs._campaign import EXHAUSTED, REACHED, Campaign
from otslra.designs._ledger import merged
from otslra.designs.reliability import _exploration, _surface, _tuning
from otslra.designs.reliability._analysis import Analysis, new_generator
from otslra.designs.reliability._estimate import Estimate
from otslra.designs.reliability._event import Mode, System, read_event
from otslra.designs.reliability._graphs import draw_convergence
from otslra.designs.reliability._margin import Margin, Runs
from otslra.designs.reliability._old_pickles import upgraded
from otslra.designs.reliability._regions import find_regions
from otslra.designs.reliability._result import LowRankReliabilityResult
from otslra.distributions._normal_space import NormalSpace
from otslra.results._next_points import usable
from otslra.results._result import LowRankResult

_NEGLIGIBLE = 1e-10  # a bound on the probability that ends the search for a failure
_PATIENCE = 3  # that search takes at least so many first designs' worth of runs
_BEYOND = 1e-3  # a fit's scale must pass the threshold by this share: a square root would end at one of 0
_TYPICAL = 500  # points that give the spreads of the inputs and of the margins
_NONE_FOUND, _TOO_RARE = "no failure is found", "the event is too rare to measure"


@stored("LowRankReliabilityAlgorithm", lambda self: self._state(), Campaign._from_state)
class LowRankReliabilityAlgorithm(Campaign):
    r"""Estimates the probability of an event from few calls of the model, placed near its limit state.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        An :class:`openturns.ThresholdEvent` or :class:`openturns.DomainEvent` on a function of a random
        vector, with any distribution. Or an :class:`openturns.UnionEvent` or
        :class:`openturns.IntersectionEvent` of events, to any depth. A function returns NaN where a run
        fails.

    See Also
    --------
    LowRankReliabilityResult, SequentialLowRankAlgorithm

    Notes
    -----
    After a first design that reaches into the tails, it repeats three steps.

    1. Fit :class:`SparseLowRankAlgorithm` to the runs of each mode of failure. If the output has a kink or a
       jump, kriging with a rough kernel may replace that fit.
    2. Find where the metamodels fail, or may fail, by subset simulation, and measure that set by importance
       sampling. Draws from the posteriors give the estimate and its interval.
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

    _WITHOUT_FAILED_RUNS = (
        "the probability and its interval assume that the output goes on smoothly around them, and may be "
        "far too low if it does not. If the model breaks down because the structure fails, make it return "
        "one fixed value inside the event instead."
    )

    def __init__(self, event: Any) -> None:
        models, distribution, self._modes, self._tree = read_event(event)
        super().__init__(
            models,
            as_distribution(distribution, "The event's distribution"),
            budget=setting("LowRankReliabilityAlgorithm-DefaultMaximumCallsNumber"),
            target=0.0,
            folds=0,
        )
        self.setTargetError(setting("LowRankReliabilityAlgorithm-DefaultTargetError"))
        self._history: dict[int, tuple[float, float, float]] = {}
        self._analysis: Analysis | None = None

    def _state(self) -> dict[str, Any]:
        """A pickle holds the result, but not the analysis: the runs give that back."""
        result = self.getResult() if self._analysis else self._latest
        state = {
            **super()._state(),
            "_modes": list(map(tuple, self._modes)),
            "_analysis": None,
            "_latest": result,
        }
        return {key: value for key, value in state.items() if key != "_space"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded(state)
        super().__setstate__({**state, "_modes": [Mode(*mode) for mode in state["_modes"]]})

    def _forget(self) -> None:
        self._latest = self._analysis = None

    @cached_property
    def _space(self) -> NormalSpace:
        return NormalSpace(self._distribution)

    def _start(self) -> int:
        wanted = self._space.dimension + _tuning.SPARE_RUNS
        return max(min(wanted, self._most_runs() // 2 if self._budget else wanted), _tuning.FEWEST_RUNS)

    def _natural_batch(self) -> int:
        runs = max(ledger.runs for ledger in self._ledgers)
        return max((runs + self._space.dimension) // _tuning.GROWTH, _tuning.SMALLEST_BATCH)

    def _first_points(self, size: int, known: FloatArray) -> FloatArray:
        points = _exploration.first_design(self._space, size, new_generator())
        if len(points := points[_unseen(points, known)]) < size:  # discrete inputs, or a seed used before
            more = Sampler(self._distribution).draw_new(size - len(points), np.vstack([known, points]))
            points = np.vstack([points, more])
        return points

    def _next_points(self, size: int, pending: list[FloatArray]) -> tuple[FloatArray, BoolArray]:
        assert self._analysis
        points, wanted = self._analysis.next_points(size, [x[usable(self._distribution, x)] for x in pending])
        if len(points) < size:
            known = np.vstack([*(ledger.x for ledger in self._ledgers), *pending, points])
            points = np.vstack([points, self._first_points(size - len(points), known)])
        return points, np.pad(wanted, ((0, 0), (0, len(points) - wanted.shape[1])), constant_values=True)

    def _algorithm(self, inputs: ot.Sample, outputs: ot.Sample, basis: Any = None) -> SparseLowRankAlgorithm:
        algorithm = super()._algorithm(inputs, outputs, basis)
        algorithm._seeks_tails = True
        return algorithm

    def _default_fit(self, mode: Mode, rows: BoolArray, level: float) -> LowRankResult:
        """The default fit to these runs of a mode, or the sum of polynomials that they determine."""
        inputs, outputs = self._ledgers[mode.model].samples(np.flatnonzero(rows))
        y = np.ravel(outputs := outputs.getMarginal(mode.output))
        if degree := _surface.exact_degree(np.array(inputs), y, _tuning.FEWEST_CHECKS):
            algorithm = self._algorithm(inputs, outputs, degree)
            algorithm.setUseRemainder(False)
            algorithm._run(diagnose=False)
            if _surface.is_exact(np.ravel(algorithm.getResult().getMetaModel()(inputs)) - y, y):
                return algorithm.getResult()
        algorithm = self._algorithm(inputs, outputs)
        algorithm._level = level + _BEYOND * (level - y.mean())
        algorithm._run(diagnose=False)  # the warnings are about moments and indices
        return algorithm.getResult()

    def _analyse(self, counts: list[int], previous: Analysis | None) -> Analysis:
        """Of so many runs of each model. A model that has no new run keeps its margins."""
        typical, margins = self._space(new_generator().standard_normal((_TYPICAL, self._space.dimension))), []
        for k, mode in enumerate(self._modes):
            ledger, count = self._ledgers[mode.model], counts[mode.model]
            margin, near = (previous.margins[k], previous.near[k]) if previous else (None, None)
            if margin is None or len(margin.runs.x) != count:
                runs = Runs.of(
                    mode, ledger.x[ledger.good][:count], ledger.y[ledger.good][:count, mode.output]
                )
                with one_blas_thread():
                    margin = Margin(mode, runs, partial(self._default_fit, mode), typical, margin, near)
            margins.append(margin)
        return Analysis(self._modes, self._tree, margins, self._space, previous)

    def _fit(self) -> str | None:
        counts, analysis = [ledger.runs for ledger in self._ledgers], self._analysis
        if analysis is None or list(map(len, analysis.runs)) != counts:
            earlier = [
                min(max(n - max(n // _tuning.GROWTH, _tuning.FEWEST_CHECKS), self._start()), n)
                for n in counts
            ]
            if analysis is None and earlier != counts:  # no batch has checked the fit: the last runs do
                analysis = self._analyse(earlier, None)
            self._latest, self._analysis = None, (analysis := self._analyse(counts, analysis))
        may_end = analysis.rough.error <= self._target and self._is_confirmed(analysis)
        self._note(estimate := analysis.estimate(self._target) if may_end else analysis.quick)
        if may_end and estimate.error <= self._target:
            return REACHED
        if max(counts) < _PATIENCE * self._start():
            return None
        if analysis.seen and estimate.probability:
            return _TOO_RARE if estimate.bounds()[1] <= RAREST else None
        return _NONE_FOUND if estimate.bounds()[1] <= _NEGLIGIBLE else None

    def _is_confirmed(self, analysis: Analysis) -> bool:
        """Whether runs have checked the fits and visited the tails, and the latest fits were all precise."""
        runs = max(analysis.errors)
        since = runs - _tuning.CONFIRMING_SHARE * (runs - self._start() * len(self._ledgers))
        worst = max(error for count, error in analysis.errors.items() if count >= min(since, runs))
        tails = (
            _exploration.unvisited_tails(self._space, ledger.x, analysis.rough.probability)
            for ledger in self._ledgers
        )
        return analysis.checked and worst <= _tuning.CONFIRMING_SLACK * self._target and not any(tails)

    def _note(self, estimate: Estimate) -> None:
        runs = sum(ledger.runs for ledger in self._ledgers)
        self._history = {**self._history, runs: (estimate.probability, *estimate.bounds())}

    def _cautions(self) -> tuple[str, ...]:
        if (analysis := self._analysis) is None:
            return ()
        self._note(estimate := analysis.estimate(self._target))
        found = analysis.seen and estimate.probability > 0
        complete = self._reason == EXHAUSTED and estimate.error <= self._target
        if self._reason == REACHED or complete or (self._target == 0 and found):
            return ()
        low, high = estimate.bounds()
        if self._reason == _TOO_RARE:
            return (f"The probability is only bounded: it is below {high:.2g}, the least that is measured.",)
        remedy = "Raise the budget with setMaximumCallsNumber, and call run() again to go on."
        # It takes two runs per input to tell how the margin bends along each one.
        too_few = not analysis.checked or min(map(len, analysis.runs)) <= 2 * self._space.dimension + 1
        if not found:
            cause = f"None of the {sum(map(len, analysis.runs))} runs is in the event"
            cause = "The metamodel is never in the event" if analysis.seen else cause
            remedy = "" if self._reason == _NONE_FOUND else f" {remedy}"
            doubt = " With so few runs, even that bound may be wrong." if too_few else ""
            return (
                f"{cause}, so its probability is only bounded: it is below {high:.2g}, unless failure comes "
                f"with no sign in the output.{doubt} Check the threshold and the operator.{remedy}",
            )
        advice = f"Use the interval, from {low:.3g} to {high:.3g}, rather than the estimate."
        if estimate.error <= self._target or too_few:
            advice = "Too few runs have checked the fit or looked elsewhere: even the interval may be wrong."
        fault = f"The probability is not known to within {100 * self._target:.3g}%, as {self._reason}."
        return (f"{fault} {advice} {remedy}",)

    def getResult(self) -> LowRankReliabilityResult:
        """The :class:`~otslra.LowRankReliabilityResult` of the latest fit, even after an interruption."""
        if (analysis := self._analysis) is not None:
            estimate = analysis.estimate(self._target)
            if self._latest is None or self._latest._estimate is not estimate:
                self._latest = self._result(analysis, estimate)
        result: LowRankReliabilityResult = self._found()
        return result

    def _result(self, analysis: Analysis, estimate: Estimate) -> LowRankReliabilityResult:
        x, outputs = merged(self._ledgers)
        y = np.column_stack([outputs[mode.model][:, mode.output] for mode in self._modes])
        with one_blas_thread():
            regions = find_regions(analysis)
        fits, metamodels = (
            [each.fit for each in analysis.margins],
            [each.metamodel() for each in analysis.margins],
        )
        system = System([], None, self._modes, self._tree)
        return LowRankReliabilityResult(estimate, fits, metamodels, system, (x, y), regions)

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
