"""What a result says of its terms."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import openturns as ot

from otslra.arguments._messages import warn
from otslra.arguments._values import as_integer
from otslra.bases._product import ProductBasis
from otslra.model._component import Path
from otslra.model._terms import nonzero_counts, output_tensor
from otslra.results._core import ResultCore
from otslra.results._function import LowRankFunction
from otslra.results._tensor import LowRankTensor
from otslra.statistics._approximation import NOTABLE
from otslra.statistics._products import scaled_output_as_products
from otslra.tensor._canonical import CanonicalTensor, Kind

_NEGLIGIBLE = 1e-6  # a share of the standard deviation that is never worth a warning


def sequence_ranks(path: Path) -> list[int]:
    """What each model of the sequence is known by: its number of steps, unless some step skipped a rank."""
    ranks, steps = [tensor.rank for tensor in path.sequence], range(1, len(path.sequence) + 1)
    return ranks if all(a < b for a, b in pairwise([0, *ranks])) else list(steps)


def _largest_products(tensor: CanonicalTensor, rank: int) -> CanonicalTensor:
    sizes = np.abs(tensor.weights) * np.prod(
        [np.linalg.norm(each, axis=1) for each in tensor.factors], axis=0
    )
    products = np.flatnonzero(tensor.kinds == Kind.PRODUCT)
    kept = np.setdiff1d(np.arange(len(sizes)), products[np.argsort(-sizes[products])[rank:]])
    factors = tuple(each[kept] for each in tensor.factors)
    return CanonicalTensor(tensor.weights[kept], factors, tensor.kinds[kept], tensor.waves)


class Structure(ResultCore):
    """The methods of ``LowRankResult`` about ranks, terms and coefficients."""

    def _tensor(self, index: Any) -> tuple[ProductBasis, CanonicalTensor]:
        return output_tensor(self._model, self._output(index))

    def getStopReason(self, marginalIndex: int = 0) -> str:
        """Return why the fit stopped adding terms.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        shares = self._model.map.shares(self._output(marginalIndex))
        reasons = dict.fromkeys(self._record.paths[c].stop_reason for c, _ in shares)
        return "; ".join(reasons) or "the output is constant"

    def getRank(self, marginalIndex: int = 0) -> int:
        """Return the number of sparse products in an output's metamodel.

        The constant, the additive part and the Gaussian process do not count, so an accurate metamodel may
        have rank 0.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        shares = self._model.map.shares(self._output(marginalIndex))
        return sum(self._model.components[c][1].rank for c, _ in shares)

    def getTensor(self, marginalIndex: int = 0) -> LowRankTensor:
        """Return the metamodel's terms, with their weights, coefficients and bases.

        Parameters
        ----------
        marginalIndex : int
            The output.

        Returns
        -------
        tensor : :class:`LowRankTensor`

        Notes
        -----
        An output that was fitted on another scale, such as its logarithm, is no finite sum of products. It is
        expanded in up to 5000 dense orthogonal ones, with a warning if they miss more than the
        cross-validation error. :meth:`getScaledTensor` gives the terms that were fitted.
        """
        output = self._output(marginalIndex)
        if not self._statistics.is_scaled(output):
            return LowRankTensor(*self._tensor(output))
        basis, tensor, error = scaled_output_as_products(self._statistics, output)
        own = NOTABLE if self._record.errors is None else self._record.errors[output]
        if error > max(min(NOTABLE, own), _NEGLIGIBLE):
            warn(
                f"{self._record.output_names[output]} was fitted on the {self.getOutputScale(output)} "
                f"scale, and these terms differ from its metamodel by {error:.2g} of its standard deviation. "
                "getScaledTensor() gives the exact terms, on that scale."
            )
        return LowRankTensor(basis, tensor)

    def getOutputScale(self, marginalIndex: int = 0) -> str:
        """Return the scale on which an output was fitted: "identity", "log", "sqrt" or "logit".

        Printing the result shows its bounds too.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        return self._model.map.scale_of(self._output(marginalIndex)).kind

    def getScaledTensor(self, marginalIndex: int = 0) -> LowRankTensor:
        """Return the terms that were fitted: those of the output's logarithm, if that is its scale.

        On the identity scale they are those of :meth:`getTensor`.
        The rank, the sparsity ratios and the graphs of factors are those of this tensor.

        Parameters
        ----------
        marginalIndex : int
            The output.

        Returns
        -------
        tensor : :class:`LowRankTensor`
        """
        return LowRankTensor(*self._tensor(marginalIndex))

    def getSparsityRatio(self, marginalIndex: int = 0) -> float:
        """Return the share of the sparse products' coefficients that are not zero; 0 at rank 0.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        nonzero, sizes = nonzero_counts(self._tensor(marginalIndex)[1])
        return float(nonzero.sum() / max(sizes.sum(), 1))

    def getPartialSparsityRatios(self, marginalIndex: int = 0) -> ot.Point:
        """Return the share of the sparse products' coefficients that are not zero, for each input or group.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        nonzero, sizes = nonzero_counts(self._tensor(marginalIndex)[1])
        return ot.Point((nonzero / np.maximum(sizes, 1)).tolist())

    def _path(self, index: Any) -> Path:
        output = self._output(index)
        if self._model.map.is_mixed:
            raise RuntimeError(
                "These outputs were fitted through their principal components, so none has a sequence of "
                "ranks of its own. Fit this output alone to get one."
            )
        return self._record.paths[output]

    def getErrorHistory(self, marginalIndex: int = 0) -> ot.Point:
        """Return the cross-validation error after each step that added products to the metamodel.

        It is empty if the fit added none, or if the cross validation was skipped.

        Parameters
        ----------
        marginalIndex : int
            The output.
        """
        return ot.Point(self._path(marginalIndex).error_history.tolist())

    def getMetaModelAtRank(self, rank: int, marginalIndex: int = 0) -> ot.Function:
        """Return one output's metamodel as it was when the fit had reached a given rank.

        Parameters
        ----------
        rank : int
            From 1 to the highest that the fit built, or ``getRank()``.
        marginalIndex : int
            The output.

        Returns
        -------
        metamodel : :class:`openturns.Function`

        Notes
        -----
        :class:`SparseLowRankAlgorithm` may add several products in one step. For a rank that it skipped, this
        is its last model of a lower rank, or else the largest products of its first model.
        """
        path, rank = self._path(marginalIndex), as_integer(rank, "rank")
        ranks, model = sequence_ranks(path), self._model.marginal([marginalIndex])
        ((basis, final),) = model.components
        if rank == final.rank and rank not in ranks:
            tensor = final
        elif not 1 <= rank <= max(ranks, default=0):
            built = f"ranks 1 to {ranks[-1]}" if ranks else "no product term"
            raise IndexError(f"rank is out of range: got {rank}, but the fit built {built}.")
        elif rank >= ranks[0]:
            tensor = path.sequence[bisect_right(ranks, rank) - 1]
        else:
            tensor = _largest_products(path.sequence[0], rank)
        return LowRankFunction(replace(model, components=((basis, tensor),)), self._reader)
