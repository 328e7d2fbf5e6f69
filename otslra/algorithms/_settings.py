"""The arguments and the settings that every fitting algorithm has."""

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otslra.algorithms._controls import RunControls
from otslra.arguments._samples import column_names, to_sample
from otslra.arguments._settings import setting
from otslra.arguments._tables import Columns
from otslra.arguments._values import as_boolean, as_distribution, as_folds, as_integer
from otslra.bases._product import ProductBasis
from otslra.diagnostics._failures import check_failures
from otslra.distributions._inference import infer_distribution
from otslra.results._result import LowRankResult
from otslra.training import _checks
from otslra.training._codes import find_codes

MAXIMUM_RANK = 1000


class FitSettings(RunControls, ot.MetaModelAlgorithm):
    """Reads and holds the runs, their distribution and the settings of a fit."""

    _MAXIMUM_RANK_KEY = "GreedyRankOneAlgorithm-DefaultMaximumRank"
    _row_labels: list[str] | None = None  # old pickles lack these two
    _drops_failures = False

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
        self._row_labels, self._drops_failures = _checks.row_labels(inputSample), drop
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
        self._reset_controls()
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
            With one marginal per input. An input that has labels needs a discrete one on their codes.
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
        _checks.check_row_labels(self._row_labels, weights, "weights")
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
            5 by default, and at least 2. Or 0 for none: the fit is then faster, and its error estimate
            rougher.
        """
        self._folds = as_folds(foldsNumber, len(self._x))

    def __repr__(self) -> str:
        (size, inputs), outputs = self._x.shape, self._y.shape[1]
        return (
            f"{self.getClassName()}(size={size}, inputDimension={inputs}, outputDimension={outputs}, "
            f"maximumRank={self._maximum_rank}, foldsNumber={self._folds})"
        )

    __str__ = __repr__
