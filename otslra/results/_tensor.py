"""The public view of one output's terms."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from otslra._pickling import stored
from otslra.arguments._samples import to_sample
from otslra.arguments._values import as_index
from otslra.bases._product import ProductBasis
from otslra.model._map import OutputMap
from otslra.model._model import Model
from otslra.model._terms import describe_parts
from otslra.tensor._canonical import CanonicalTensor, Kind
from otslra.tensor._scale import IDENTITY


def _as_model(view: LowRankTensor) -> Model:
    return Model(((view._basis, view._tensor),), OutputMap((IDENTITY,), None, np.zeros(1)), (), ())


def _from_model(kind: type, model: Model) -> Any:
    return kind(*model.components[0])


@stored("LowRankTensor", _as_model, _from_model)
class LowRankTensor:
    r"""The terms of one output's metamodel, as :meth:`LowRankResult.getTensor` gives them.

    Notes
    -----
    With :math:`\phi^{(k)}` the orthonormal basis of group :math:`k`, the metamodel is

    .. math::

        \sum_r \alpha_r \prod_k w_r^{(k)} \cdot \phi^{(k)}(x_{G_k})
        + \operatorname{Re} \sum_s \beta_s \prod_k z_s^{(k)} \cdot \phi^{(k)}(x_{G_k}).

    The first ``getRank()`` terms are the sparse products. The second sum, the waves, has complex
    coefficients. It belongs to the Gaussian process, and is often empty.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> square = ot.JointDistribution([ot.Uniform()] * 2)
    >>> x = square.getSample(40)
    >>> y = ot.SymbolicFunction(["a", "b"], ["a * b"])(x)
    >>> algorithm = otslra.GreedyRankOneAlgorithm(x, y, square, 2)
    >>> algorithm.run()
    >>> algorithm.getResult().getTensor().getRank()
    1
    """

    def __init__(self, basis: ProductBasis, tensor: CanonicalTensor) -> None:
        self._basis, self._tensor = basis, tensor

    def getBasis(self) -> ProductBasis:
        """Return the :class:`ProductBasis` that the coefficients refer to."""
        return self._basis

    def getRank(self) -> int:
        """Return the number of sparse product terms."""
        return self._tensor.rank

    def getTermsNumber(self) -> int:
        """Return the number of terms of every kind, except the complex ones of :meth:`getWaves`."""
        return len(self._tensor.weights)

    def getKinds(self) -> ot.Description:
        """Return each real term's kind: ``product``, ``constant``, ``additive`` or ``remainder``.

        A ``remainder`` term comes from a Gaussian process.
        """
        return ot.Description([Kind(kind).name.lower() for kind in self._tensor.kinds])

    def getWeights(self) -> ot.Point:
        r"""Return the weights :math:`\alpha_r` of the real terms."""
        return ot.Point(self._tensor.weights.tolist())

    def getCoefficients(self, term: int, group: int) -> ot.Point:
        """Return :math:`w_r^{(k)}`: the coefficients of one term's factor in one group's basis.

        Parameters
        ----------
        term : int
            From 0 to ``getTermsNumber() - 1``.
        group : int
            Its position in ``getBasis().getGroups()``.
        """
        factor = self._tensor.factors[as_index(group, "group", len(self._tensor.factors))]
        return ot.Point(factor[as_index(term, "term", len(factor))].tolist())

    def getFactors(self, group: int) -> ot.Sample:
        """Return the coefficients of every real term in one group's basis, one row per term.

        Parameters
        ----------
        group : int
            Its position in ``getBasis().getGroups()``.
        """
        return to_sample(self._tensor.factors[as_index(group, "group", len(self._tensor.factors))])

    def getWaves(self) -> tuple[Any, list[Any]]:
        r"""Return the complex terms: the :math:`\beta_s`, and each group's :math:`z_s^{(k)}` as rows."""
        if waves := self._tensor.waves:
            return waves.weights.copy(), [factor.copy() for factor in waves.factors]
        return np.empty(0, complex), [np.empty((0, len(one)), complex) for one in self._basis._constants]

    def __repr__(self) -> str:
        return f"LowRankTensor({describe_parts(self._tensor)})"
