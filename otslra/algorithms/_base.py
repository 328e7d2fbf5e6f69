"""The course of a fit, from the user's rows to a result and its warnings."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otslra._pickling import Kind, stored
from otslra._utils._progress import Monitor
from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray, IntArray
from otslra.algorithms._settings import FitSettings
from otslra.arguments._finding import Finding
from otslra.arguments._messages import listing, rows_named, warn
from otslra.arguments._settings import setting
from otslra.arguments._tables import Columns
from otslra.diagnostics._blind_spots import Design
from otslra.diagnostics._failures import check_failures
from otslra.diagnostics._plausibility import check_inputs
from otslra.diagnostics._review import review
from otslra.distributions._structure import marginals
from otslra.fitting._folds import relative_error, split
from otslra.fitting._observations import Observations
from otslra.model._record import Record, Table
from otslra.results._result import LowRankResult
from otslra.training import _checks
from otslra.training._assembly import assemble, checked_against_runs
from otslra.training._driver import Driver, Fitted
from otslra.training._learner import Learner
from otslra.training._output_sets import ShareOfMonitor, merged, sets_of_outputs
from otslra.training._outputs import measure, principal_components
from otslra.training._runs import Runs, distinct_runs, identifiable, reachable


class LowRankAlgorithm(FitSettings):
    """Base class of the low-rank algorithms.

    Parameters
    ----------
    inputSample, outputSample : 2-d sequence of float
        The runs, one per row: samples, arrays, lists or data frames. A flat sequence is one column.
        A frame's inputs may be text, categories or booleans.
    distribution : :class:`openturns.Distribution`, optional
        The inputs' distribution. By default, the measure of `basis` if it has one, or else one
        inferred from the sample.
    basis : int, sequence or :class:`~otslra.ProductBasis`, optional
        A polynomial degree, one degree per input, or one basis per group in the order of the inputs.
        By default the algorithm chooses.
    dropFailedRuns : bool, optional
        Whether to fit each output without the runs where it is missing or not finite. By default they
        are refused.
    """

    #: Off for designs that the package places itself, which are not meant to look like a random sample.
    _warns_of_blind_spots = True
    _seeks_tails = False  # whether the runs were placed in the tails on purpose

    def _make_learner(self, runs: Runs) -> Learner[Any]:
        """The method itself. Any randomness is drawn here, from ``ot.RandomGenerator``."""
        raise NotImplementedError("Use SparseLowRankAlgorithm or GreedyRankOneAlgorithm.")

    def _most_components(self) -> int:
        """The most principal components through which the outputs may be fitted."""
        return int(setting("LowRankAlgorithm-MaximumComponentsNumber"))

    def _observations(self, rows: IntArray, points: FloatArray) -> tuple[Observations, list[Finding]]:
        """What is known of these rows, whose inputs are ``points``, and warnings of what was left out."""
        return Observations(points, self._y[rows], self._weights[rows] / self._weights[rows].max()), []

    def run(self) -> None:
        """Fit the metamodel and cross-validate it.

        Notes
        -----
        Random choices are drawn from :class:`openturns.RandomGenerator`: its seed makes a run repeatable,
        whatever the number of jobs. A run that fails or is interrupted leaves the algorithm as it was.
        """
        for message in self._run():
            warn(message)

    def _run(self, diagnose: bool = True) -> list[str]:
        """Fit, and return the warnings instead of raising them. Without ``diagnose`` none is looked for."""
        tried, points, findings = self._checked_points()
        kept = ~np.isnan(self._y[tried]).all(axis=1)
        with one_blas_thread():
            check_failures(self._y[tried], self._output_names, True, _checks.MINIMUM_RUNS)
            observations, left_out = self._observations(tried[kept], points[kept])
            with self._monitor() as monitor:
                fitted = self._fit_sets(observations, monitor)
            result = LowRankResult(self._record(tried[kept], fitted))
            findings += left_out
            findings += [
                each._replace(cause=opening + each.cause)
                for opening, each in self._by_output(fitted.warnings)
            ]
            if diagnose:
                design = Design(
                    points, self._weights[tried], self._distribution, self._columns, self._inferred
                )
                table, fit = (
                    (design, np.isnan(self._y[tried])),
                    (result._record, result._model, result._errors),
                )
                findings += review(*fit, table, self._warns_of_blind_spots, observations.noise)
        notes = tuple(map("".join, self._by_output(fitted.notes)))
        # Set in place, so that the result keeps the errors that the review has computed.
        result._record = replace(result._record, findings=tuple(findings) if diagnose else None, notes=notes)
        self._result = result
        return list(map(str, findings))

    def _by_output(self, remarks: tuple[tuple[int | None, Any], ...]) -> list[tuple[str, Any]]:
        """Each of the learner's remarks once, after the names of its outputs if there are several."""
        outputs: dict[Any, list[str]] = {remark: [] for _, remark in remarks}
        for output, remark in remarks:
            if output is not None and len(self._output_names) > 1:
                outputs[remark].append(self._output_names[output])
        return [(f"Output {listing(names, 5)}: " if names else "", each) for each, names in outputs.items()]

    def _record(self, rows: IntArray, fitted: Fitted) -> Record:
        y, weights = self._y[rows], self._weights[rows]
        dropped = tuple(np.flatnonzero(np.isnan(self._y).all(axis=1)).tolist())
        record = assemble(
            self.getClassName(),
            Table(self._x[rows], y, weights, self._columns, rows, dropped),
            self._output_names,
            self.getDistribution(),
            self._inferred,
            fitted.components,
            fitted.mixing,
            fitted.offsets,
            fitted.held_out,
            None if fitted.held_out is None else _errors(y, fitted.held_out, weights / weights.max()),
        )
        return checked_against_runs(record)

    def _checked_points(self) -> tuple[IntArray, FloatArray, list[Finding]]:
        """The rows that take part in the fit, their inputs moved onto the support, and why others do not."""
        weights = self._weights / self._weights.max()
        rows, distributions = np.flatnonzero(weights), marginals(self._distribution)
        strict = setting("LowRankAlgorithm-CheckDistribution") and not (self._inferred or self._seeks_tails)
        points = check_inputs(self._x[rows], weights[rows], rows, distributions, self._input_names, strict)
        kept = reachable(points, distributions, self._basis)
        if kept.all():
            return rows, points, []
        cause = (
            f"An input lies at the end of its support in {rows_named(rows[~kept])}, where its basis in log x "
            "is not defined"
        )
        remedy = "To use them, give that input a PolynomialBasis with transform='identity'."
        if kept.sum() < _checks.MINIMUM_RUNS:
            raise ValueError(f"{cause}, and too few points remain. {remedy}")
        finding = Finding(
            "rows_left_out", f"{cause}, so these runs are left out.", remedy, tuple(rows[~kept].tolist())
        )
        return rows[kept], points[kept], [finding]

    def _fit_sets(self, rows: Observations, monitor: Monitor) -> Fitted:
        """Fit each set of outputs that share their valid rows on those rows, and merge the models."""
        valid = ~np.isnan(rows.y)
        if valid.all():
            return self._fit(rows, monitor, self._most_components())
        sets, fits, done = sets_of_outputs(valid), [], 0
        for outputs in sets:
            share = ShareOfMonitor(monitor, done, len(outputs), valid.shape[1])
            # Principal components need complete rows, and one basis for all the outputs.
            fits.append(self._fit(rows.output(outputs).take(np.flatnonzero(valid[:, outputs[0]])), share, 0))
            done += len(outputs)
        return merged(fits, sets, valid)

    def _fit(self, rows: Observations, monitor: Monitor, maximum: int) -> Fitted:
        """The model, through at most ``maximum`` principal components, with a held-out value for each row."""
        observations = distinct_runs(rows, self._distribution)
        size, weights = len(observations), observations.weights
        if size < _checks.MINIMUM_RUNS:
            raise ValueError(
                f"inputSample has too few distinct points: {size}, where a fit needs at least "
                f"{_checks.MINIMUM_RUNS}. Run the model at other points."
            )
        if len(rows) < self._folds:
            raise ValueError(
                f"inputSample has too few points for {self._folds} folds: {len(rows)}. "
                "Give more runs, or call setFoldsNumber with fewer folds, or with 0."
            )
        groups = size if observations.groups is None else int(observations.groups.max()) + 1
        principal = principal_components(measure(observations.y, weights), weights, maximum)
        runs = Runs(
            x=observations.x,
            weights=weights,
            distribution=self._distribution,
            basis=None if self._basis is None else identifiable(self._basis, rows.x),
            shared_basis=principal is not None,
            maximum_rank=self._maximum_rank,
            folds=min(self._folds, groups),
            categorical=self._columns.categorical,
            names=self._input_names,
        )
        learner = self._make_learner(runs)
        shuffler = np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(2, 2**31)))
        folds = split(shuffler.permutation(groups), runs.folds, observations.groups)
        driver = Driver(learner, runs, folds, self._jobs, monitor)
        fitted = (
            driver.fit_each(observations)
            if principal is None
            else driver.fit_principal(observations, principal)
        )
        if fitted.held_out is None or observations.replicates is None:
            return fitted
        return replace(fitted, held_out=fitted.held_out[observations.replicates.run])

    def getResult(self) -> LowRankResult:
        """The :class:`~otslra.LowRankResult` of the last run."""
        if self._result is None:
            raise RuntimeError("There is no result yet: call run() before getResult().")
        return self._result

    def __deepcopy__(self, memo: dict[int, Any]) -> "LowRankAlgorithm":
        # Setters replace what they set and nothing is changed in place, so a copy can share it all.
        return copy.copy(self)


def _restore(kind: type[LowRankAlgorithm], state: dict[str, Any], name: str) -> LowRankAlgorithm:
    """An algorithm from its attributes. Pickles of the first two releases name this function."""
    algorithm = kind.__new__(kind)
    columns = Columns(state["_input_names"])  # for a pickle of the first release
    algorithm.__dict__.update({"_given_columns": columns, "_columns": columns, **state})
    algorithm._initialise_parent()
    algorithm.setName(name)
    return algorithm


def stored_algorithm(kind: Kind) -> Kind:
    """Class decorator: pickle the Python attributes, which OpenTURNS would drop, under the class's name."""

    def state(self: LowRankAlgorithm) -> tuple[dict[str, Any], str]:
        return {key: value for key, value in vars(self).items() if key != "this"}, self.getName()

    return stored(kind.__name__, state, lambda own, parts: _restore(own, *parts))(kind)


def _errors(y: FloatArray, held_out: FloatArray, weights: FloatArray) -> FloatArray:
    """Each output's relative error over all the rows; 0 for one that is constant up to rounding."""
    errors = np.zeros(y.shape[1])
    for outputs in sets_of_outputs(valid := ~np.isnan(y)):
        rows = valid[:, outputs[0]]
        for i in outputs[measure(y[np.ix_(rows, outputs)], weights[rows]).varying]:
            errors[i] = relative_error(y[rows, i], held_out[rows, i], weights[rows])
    return errors
