"""The default algorithm."""

from typing import Any

import numpy as np

from otslra._utils._types import FloatArray
from otslra.algorithms._base import stored_algorithm
from otslra.algorithms._extra_data import ExtraData
from otslra.arguments._messages import listing
from otslra.arguments._settings import setting
from otslra.arguments._values import as_boolean, as_choice, as_real
from otslra.tensor._scale import IDENTITY, LINKS, Scale
from otslra.training._learner import Learner
from otslra.training._runs import Runs


@stored_algorithm
class SparseLowRankAlgorithm(ExtraData):
    r"""Fits a metamodel to the runs of a simulator, with no setting. This is the algorithm to start with.

    Parameters
    ----------
    inputSample, outputSample : 2-d sequence of float
        The runs, one per row: samples, arrays, lists or data frames. A flat sequence is one column.
    distribution : :class:`openturns.Distribution`, optional
        The inputs' distribution. By default one is inferred from the sample.
    basis : int, sequence or :class:`~otslra.ProductBasis`, optional
        A polynomial degree, one degree per input, or one basis per group in the order of the inputs. The
        metamodel then stays within it. By default the algorithm builds its own: polynomials if they fit the
        runs exactly, and splines otherwise. See :doc:`/bases`.
    dropFailedRuns : bool, optional
        Whether to leave out the runs whose output is missing or not finite. By default they are refused.

    See Also
    --------
    GreedyRankOneAlgorithm, LowRankResult, LowRankSobolIndices

    Notes
    -----
    It needs no setting. It first looks for a sparse polynomial that fits the runs exactly. If there is none,
    it also tunes kriging and a few other Gaussian processes [Rasmussen2006]_, and chooses the output's
    scale: the output itself, or a function of it such as its logarithm. It then takes a mean of these
    candidate models, weighted by the errors that they are expected to make. On that scale the metamodel is

    .. math:: u(x) = c + \sum_k a_k(x_k) + \sum_{r=1}^m \alpha_r \prod_k w_{r,k}(x_k) + \rho(x).

    The :math:`m` sparse products are added one at a time, under a prior that the runs tune and that prunes
    coefficients to exact zeros [Tipping2001]_. The *remainder* :math:`\rho` is the share of the Gaussian
    processes. It is written as a sum of products too, so moments and indices come from integrals over one
    input at a time. On a real simulator it often does all the work, and :math:`m` is 0. See :doc:`/default`.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> ot.RandomGenerator.SetSeed(0)
    >>> distribution = ot.JointDistribution([ot.Uniform(0.0, 1.0)] * 3)
    >>> model = ot.SymbolicFunction(["a", "b", "c"], ["(1 + a) * (2 - b^2) * (1 + c^3)"])
    >>> X = distribution.getSample(50)
    >>> algo = otslra.SparseLowRankAlgorithm(X, model(X), distribution)
    >>> algo.run()
    >>> algo.getResult().getRank()
    1
    """

    _MAXIMUM_RANK_KEY = "SparseLowRankAlgorithm-DefaultMaximumRank"

    _scale: Scale | None = None  # None to choose it
    _level: float | None = None  # a value of the output that its scale must be able to reach

    def __init__(
        self,
        inputSample: Any,
        outputSample: Any,
        distribution: Any = None,
        basis: Any = None,
        dropFailedRuns: bool = False,
    ):
        super().__init__(inputSample, outputSample, distribution, basis, dropFailedRuns)
        self.setUseRemainder(setting("SparseLowRankAlgorithm-DefaultUseRemainder"))

    def getUseRemainder(self) -> bool:
        """Whether the metamodel may include Gaussian processes."""
        return self._use_remainder

    def setUseRemainder(self, useRemainder: bool) -> None:
        """Allow Gaussian processes among the candidate models, as by default.

        Parameters
        ----------
        useRemainder : bool
            With False the metamodel has only a constant, an additive part and sparse products. It is
            smaller, and often less accurate.
        """
        self._use_remainder = as_boolean(useRemainder, "useRemainder")

    def getOutputScale(self) -> str:
        """The scale on which the outputs are to be fitted, or ``"auto"``."""
        return "auto" if self._scale is None else self._scale.kind

    def setOutputScale(
        self, scale: str, lowerBound: float | None = None, upperBound: float | None = None
    ) -> None:
        """Fix the scale on which every output is fitted.

        Parameters
        ----------
        scale : {"auto", "identity", "log", "sqrt", "logit"}
            With "auto", the default, the runs choose among the others. It means "identity" for a fit with a
            given `basis` or with ``setUseRemainder(False)``, and for a field's principal components.
        lowerBound, upperBound : float, optional
            What the outputs, and so the metamodel, stay within. "log" and "sqrt" apply to the distance from
            one of them, by default a lower bound of 0. "logit" takes both, by default 0 and 1.
        """
        self._scale = _read_scale(
            as_choice(scale, "scale", ("auto", *LINKS)), lowerBound, upperBound, self._y
        )

    def _most_components(self) -> int:
        # A scale belongs to an output, and not to a principal component.
        return 0 if self._scale and not self._scale.is_identity else super()._most_components()

    def _make_learner(self, runs: Runs) -> Learner[Any]:
        from otslra.training._sparse_learner import SparseLearner  # it imports scipy.linalg, which is slow

        free = runs.basis is None and not runs.shared_basis
        return SparseLearner(
            runs,
            self._use_remainder,
            self._scale or (None if free else IDENTITY),
            self._inferred,
            self._level,
        )


def _read_scale(kind: str, lower: Any, upper: Any, y: FloatArray) -> Scale | None:
    low = None if lower is None else as_real(lower, "lowerBound")
    high = None if upper is None else as_real(upper, "upperBound")
    if kind in ("auto", "identity"):
        if (low, high) != (None, None):
            raise ValueError(f'The scale "{kind}" takes no bound. Use "log", "sqrt" or "logit" to give one.')
        return None if kind == "auto" else IDENTITY
    if kind == "logit":
        low, high = low or 0.0, 1.0 if high is None else high
        if not low < high:
            raise ValueError(f"lowerBound must be below upperBound, got {low:g} and {high:g}.")
        scale = Scale(kind, low, high - low)
    elif low is not None and high is not None:
        raise ValueError(f'The scale "{kind}" takes one bound. Use "logit" for an output with two.')
    else:
        scale = Scale(kind, low or 0.0) if high is None else Scale(kind, high, -1.0)
    with np.errstate(all="ignore"):
        rows = np.flatnonzero((~np.isfinite(scale.to_latent(y)) & np.isfinite(y)).any(axis=1))
    if len(rows):
        raise ValueError(
            f'outputSample has no value on the scale "{kind}" in rows {listing(rows)}: it runs from '
            f"{np.nanmin(y):.6g} to {np.nanmax(y):.6g}. Give a lowerBound or an upperBound beyond those."
        )
    return scale
