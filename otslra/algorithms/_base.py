"""What the algorithms share: their arguments, their settings and the course of a run."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._progress import Monitor
from otslra._utils._threads import one_blas_thread
from otslra._utils._types import FloatArray, IntArray
from otslra.algorithms._review import review
from otslra.arguments._messages import listing, warn
from otslra.arguments._samples import column_names, to_sample
from otslra.arguments._settings import setting
from otslra.arguments._tables import Columns
from otslra.arguments._values import (
    as_boolean,
    as_callback,
    as_distribution,
    as_folds,
    as_integer,
    as_jobs,
)
from otslra.bases._product import ProductBasis
from otslra.diagnostics._blind_spots import Design
from otslra.diagnostics._failures import check_failures, failure_regions
from otslra.diagnostics._plausibility import check_inputs
from otslra.diagnostics._spread import spread_caution
from otslra.distributions._inference import infer_distribution
from otslra.distributions._structure import marginals
from otslra.fitting._folds import relative_error, split
from otslra.model._record import Table
from otslra.results._result import LowRankResult
from otslra.training import _checks
from otslra.training._assembly import assemble
from otslra.training._codes import find_codes
from otslra.training._driver import Driver, Fitted
from otslra.training._learner import Learner
from otslra.training._output_sets import ShareOfMonitor, merged, sets_of_outputs
from otslra.training._outputs import measure, principal_components
from otslra.training._runs import Runs, find_copies, identifiable, reachable

MAXIMUM_RANK = 1000


class LowRankAlgorithm(ot.MetaModelAlgorithm):
    """Base class of the low-rank algorithms.

    Parameters
    ----------
    inputSample, outputSample : 2-d sequence of float
        The runs, one per row: samples, arrays, lists or data frames. A flat sequence is one column.
        A frame's inputs may be text, categories or booleans.
    distribution : :class:`openturns.Distribution`, optional
        The inputs' distribution. By default, the measure of `basis` if it has one, or else a law
        inferred from the sample.
    basis : int, sequence or :class:`~otslra.ProductBasis`, optional
        A polynomial degree, one degree per input, or one basis per group in the order of the inputs.
        By default the algorithm chooses.
    dropFailedRuns : bool, optional
        Whether to fit each output without the runs where it is missing or not finite. By default they
        are refused.
    """

    _MAXIMUM_RANK_KEY = "GreedyRankOneAlgorithm-DefaultMaximumRank"
    #: Off for designs that the package places itself, which are not meant to look drawn from the law.
    _warns_of_blind_spots = True

    def __init__(
        self,
        inputSample: Any,
        outputSample: Any,
        distribution: Any = None,
        basis: Any = None,
        dropFailedRuns: bool = False,
    ):
        drop = as_boolean(dropFailedRuns, "dropFailedRuns")
        self._x, self._y, self._given_columns = _checks.read_samples(inputSample, outputSample)
        self._column_names = column_names(inputSample)
        self._output_names = _checks.output_names(outputSample, self._y.shape[1])
        check_failures(self._y, self._output_names, drop, _checks.MINIMUM_RUNS)
        self._weights = np.full(len(self._x), 1 / len(self._x))
        if distribution is not None:
            distribution = as_distribution(distribution, "distribution")
            _checks.check_dimension(distribution, self._x)
        self._basis_argument = _checks.read_basis(basis, self._x.shape[1])
        if distribution is None and isinstance(self._basis_argument, ProductBasis):
            distribution = _checks.measure_of(self._basis_argument)
        self._inferred = distribution is None
        columns = self._given_columns
        if self._inferred:
            categorical = sorted({*columns.categorical, *find_codes(self._x, self._y)})
            columns = replace(columns, categorical=tuple(categorical))
            distribution = infer_distribution(self._x, categorical)
        self._adopt(distribution, columns)
        self._initialise_parent()
        self.setMaximumRank(setting(self._MAXIMUM_RANK_KEY))
        self._folds = as_folds(setting("LowRankAlgorithm-DefaultFoldsNumber"), None)
        self._show_progress: bool = setting("LowRankAlgorithm-DefaultShowProgress")
        self._jobs: int | None = None
        self._progress_callback: Callable[[float], Any] | None = None
        self._stop_callback: Callable[[], Any] | None = None
        self._result: LowRankResult | None = None

    def _adopt(self, distribution: ot.Distribution, columns: Columns) -> None:
        names = _checks.input_names(self._column_names, distribution)
        columns = _checks.columns_under(replace(columns, names=names), distribution)
        self._basis = _checks.build_basis(self._basis_argument, distribution, names, columns.categorical)
        if tuple(distribution.getDescription()) != names and len(set(names)) == len(names):
            distribution.setDescription(list(names))
        self._distribution, self._input_names, self._columns = distribution, names, columns

    def _initialise_parent(self) -> None:
        samples = to_sample(self._x, self._input_names), to_sample(self._y, self._output_names)
        super().__init__(*samples, self._distribution)

    def _make_learner(self, runs: Runs) -> Learner[Any]:
        """The method itself. Any randomness is drawn here, from ``ot.RandomGenerator``."""
        raise NotImplementedError("Use SparseLowRankAlgorithm or GreedyRankOneAlgorithm.")

    def run(self) -> None:
        """Fit the metamodel and cross-validate it.

        Notes
        -----
        Random choices are drawn from :class:`openturns.RandomGenerator`: its seed makes a run repeatable,
        whatever the number of jobs. A run that fails or is interrupted leaves the algorithm as it was.
        """
        tried, points = self._checked_points()
        kept = ~np.isnan(self._y[tried]).all(axis=1)
        used = tried[kept]
        x, y, weights = self._x[used], self._y[used], self._weights[used]
        with one_blas_thread():
            check_failures(self._y[tried], self._output_names, True, _checks.MINIMUM_RUNS)
            relative = weights / weights.max()
            with Monitor(self._progress_callback, self._stop_callback, self._show_progress) as monitor:
                fitted = self._fit_sets(points[kept], y, relative, monitor)
            errors = None if fitted.held_out is None else _errors(y, fitted.held_out, relative)
            dropped = tuple(np.flatnonzero(np.isnan(self._y).all(axis=1)).tolist())
            record = assemble(
                self.getClassName(),
                Table(x, y, weights, self._columns, used, dropped),
                self._output_names,
                self.getDistribution(),
                self._inferred,
                fitted.components,
                fitted.mixing,
                fitted.offsets,
                fitted.held_out,
                errors,
            )
            result = LowRankResult(record)
            cautions = self._cautions(tried, points, result)
            self._result = result
        for caution in cautions:
            warn(caution)
        review(self._result)

    def _cautions(self, tried: IntArray, points: FloatArray, result: LowRankResult) -> list[str]:
        """What is amiss with the table itself: blind spots, failures that gather, a law that misleads."""
        cautions, failed = [], np.isnan(self._y[tried])
        if self._warns_of_blind_spots:
            design = Design(points, self._weights[tried], self._distribution, self._columns, self._inferred)
            cautions += design.blind_spots(regions=setting("LowRankAlgorithm-CheckDistribution"))
        cautions += failure_regions(points, failed, self._columns, self._output_names)
        if self._inferred and (caution := spread_caution(result._record, result._model)):
            cautions.append(caution)
        return cautions

    def _checked_points(self) -> tuple[IntArray, FloatArray]:
        """The rows that take part in the fit, and their inputs, moved onto the support."""
        weights = self._weights / self._weights.max()
        rows, laws = np.flatnonzero(weights), marginals(self._distribution)
        strict = setting("LowRankAlgorithm-CheckDistribution") and not self._inferred
        points = check_inputs(self._x[rows], weights[rows], rows, laws, self._input_names, strict)
        kept = reachable(points, laws, self._basis)
        if not kept.all():
            cause = (
                f"Rows {listing(rows[~kept])} of inputSample lie at the end of an input's support, where its "
                "basis in log x is not defined"
            )
            remedy = "To use them, give that input a PolynomialBasis with transform='identity'."
            if kept.sum() < _checks.MINIMUM_RUNS:
                raise ValueError(f"{cause}, and too few points remain. {remedy}")
            warn(f"{cause}, so they are left out. {remedy}")
        return rows[kept], points[kept]

    def _fit_sets(self, x: FloatArray, y: FloatArray, weights: FloatArray, monitor: Monitor) -> Fitted:
        """Fit each set of outputs that share their valid rows on those rows, and merge the models."""
        valid = ~np.isnan(y)
        if valid.all():
            return self._fit(x, y, weights, monitor, setting("LowRankAlgorithm-MaximumComponentsNumber"))
        sets, fits, done = sets_of_outputs(valid), [], 0
        for outputs in sets:
            rows = valid[:, outputs[0]]
            share = ShareOfMonitor(monitor, done, len(outputs), y.shape[1])
            # Principal components need complete rows, and one basis for all the outputs.
            fits.append(self._fit(x[rows], y[np.ix_(rows, outputs)], weights[rows], share, 0))
            done += len(outputs)
        return merged(fits, sets, valid)

    def _fit(
        self, x: FloatArray, y: FloatArray, weights: FloatArray, monitor: Monitor, maximum: int
    ) -> Fitted:
        """The model, through at most ``maximum`` principal components, with a held-out value for each row."""
        merger = find_copies(x, weights, self._distribution)
        size, weights = len(merger.first), merger.weights
        if size < _checks.MINIMUM_RUNS:
            raise ValueError(
                f"inputSample has too few distinct points: {size}, where a fit needs at least "
                f"{_checks.MINIMUM_RUNS}. Run the model at other points."
            )
        if len(x) < self._folds:
            raise ValueError(
                f"inputSample has too few points for {self._folds} folds: {len(x)}. "
                "Give more runs, or call setFoldsNumber with fewer folds, or with 0."
            )
        outputs = measure(merger.average(y), weights)
        principal = principal_components(outputs, weights, maximum)
        runs = Runs(
            x=x[merger.first],
            weights=weights,
            distribution=self._distribution,
            basis=None if self._basis is None else identifiable(self._basis, x),
            shared_basis=principal is not None,
            maximum_rank=self._maximum_rank,
            folds=min(self._folds, size),
            categorical=self._columns.categorical,
        )
        learner = self._make_learner(runs)
        shuffler = np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(2, 2**31)))
        driver = Driver(learner, runs, split(shuffler.permutation(size), runs.folds), self._jobs, monitor)
        fitted = driver.fit_each(outputs) if principal is None else driver.fit_principal(outputs, principal)
        return fitted if fitted.held_out is None else replace(fitted, held_out=fitted.held_out[merger.run])

    def getResult(self) -> LowRankResult:
        """The :class:`~otslra.LowRankResult` of the last run."""
        if self._result is None:
            raise RuntimeError("There is no result yet: call run() before getResult().")
        return self._result

    def getClassName(self) -> str:
        """The name of the class."""
        return type(self).__name__

    def getDistribution(self) -> ot.Distribution:
        """The inputs' distribution, given or built from the sample."""
        return ot.Distribution(self._distribution)

    def setDistribution(self, distribution: Any) -> None:
        """Replace the inputs' distribution.

        Parameters
        ----------
        distribution : :class:`openturns.Distribution`
            With one marginal per input. An input that has labels needs a discrete law on their codes.
        """
        self._adopt(as_distribution(distribution, "distribution", self._x.shape[1]), self._given_columns)
        self._inferred = False
        super().setDistribution(self._distribution)

    def getWeights(self) -> ot.Point:
        """The runs' weights, by default all equal to 1 / size."""
        return ot.Point(self._weights)

    def setWeights(self, weights: Any) -> None:
        """Weight each run's squared error.

        Parameters
        ----------
        weights : sequence of float
            One per run. Only ratios matter, and a weight of 0 leaves its run out.
        """
        self._weights = _checks.read_weights(weights, len(self._x))

    def getMaximumRank(self) -> int:
        """The largest number of product terms."""
        return self._maximum_rank

    def setMaximumRank(self, maximumRank: int) -> None:
        """Limit the number of product terms.

        Parameters
        ----------
        maximumRank : int
            From 1 to 1000.
        """
        self._maximum_rank = as_integer(maximumRank, "maximumRank", 1, MAXIMUM_RANK)

    def getFoldsNumber(self) -> int:
        """The number of folds of the cross validation."""
        return self._folds

    def setFoldsNumber(self, foldsNumber: int) -> None:
        """Set the number of folds of the cross validation.

        Parameters
        ----------
        foldsNumber : int
            At least 2, and 5 by default. With 0 the fit is faster, and its error estimate is rougher.
        """
        self._folds = as_folds(foldsNumber, len(self._x))

    def getJobsNumber(self) -> int:
        """The number of parallel jobs."""
        return self._jobs or 1

    def setJobsNumber(self, jobsNumber: int) -> None:
        """Spread folds and outputs over joblib workers.

        Parameters
        ----------
        jobsNumber : int
            How many; -1 is one per core. Until this is called, a fit runs in the calling process, or as a
            surrounding ``joblib.parallel_config`` says.
        """
        self._jobs = as_jobs(jobsNumber)

    def getProgressCallback(self) -> Callable[[float], Any] | None:
        """The progress callback, or None."""
        return self._progress_callback

    def setProgressCallback(self, callback: Callable[[float], Any] | None) -> None:
        """Follow the fit as it advances.

        Parameters
        ----------
        callback : callable or None
            Called with a percentage that rises to 100. None removes it.
        """
        self._progress_callback = as_callback(callback)

    def getStopCallback(self) -> Callable[[], Any] | None:
        """The stop callback, or None."""
        return self._stop_callback

    def setStopCallback(self, callback: Callable[[], Any] | None) -> None:
        """Give the fit a way to be stopped.

        Parameters
        ----------
        callback : callable or None
            Called often, with no argument; None removes it. Once it returns True, :meth:`run` returns with
            the best model so far, which has no cross-validation error unless all its folds were done.
        """
        self._stop_callback = as_callback(callback)

    def getShowProgress(self) -> bool:
        """Whether a progress bar is shown."""
        return self._show_progress

    def setShowProgress(self, showProgress: bool) -> None:
        """Show a tqdm progress bar during the fit.

        Parameters
        ----------
        showProgress : bool
            False by default.
        """
        self._show_progress = as_boolean(showProgress, "showProgress")

    def __repr__(self) -> str:
        (size, inputs), outputs = self._x.shape, self._y.shape[1]
        return (
            f"{self.getClassName()}(size={size}, inputDimension={inputs}, outputDimension={outputs}, "
            f"maximumRank={self._maximum_rank}, foldsNumber={self._folds})"
        )

    __str__ = __repr__

    def __reduce__(self) -> tuple[Any, ...]:
        # OpenTURNS' own pickling would drop the Python attributes.
        state = {key: value for key, value in vars(self).items() if key != "this"}
        return _restore, (type(self), state, self.getName())

    def __deepcopy__(self, memo: dict[int, Any]) -> "LowRankAlgorithm":
        # Setters replace what they set and nothing is changed in place, so a copy can share it all.
        return copy.copy(self)


def _restore(kind: type[LowRankAlgorithm], state: dict[str, Any], name: str) -> LowRankAlgorithm:
    algorithm = kind.__new__(kind)
    columns = Columns(state["_input_names"])  # for a pickle of the first release
    algorithm.__dict__.update({"_given_columns": columns, "_columns": columns, **state})
    algorithm._initialise_parent()
    algorithm.setName(name)
    return algorithm


def _errors(y: FloatArray, held_out: FloatArray, weights: FloatArray) -> FloatArray:
    """Each output's relative error over all the rows; 0 for one that is constant up to rounding."""
    errors = np.zeros(y.shape[1])
    for outputs in sets_of_outputs(valid := ~np.isnan(y)):
        rows = valid[:, outputs[0]]
        for i in outputs[measure(y[np.ix_(rows, outputs)], weights[rows]).varying]:
            errors[i] = relative_error(y[rows, i], held_out[rows, i], weights[rows])
    return errors
