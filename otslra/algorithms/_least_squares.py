"""The paper's Algorithm 1 alone."""

from typing import Any

import numpy as np
import openturns as ot

from otslra._pickling import stored
from otslra._utils._types import FloatArray
from otslra.arguments._samples import as_array, column_names, to_sample
from otslra.regression._path import LassoPath, lasso_path


def _state(self: "SparseLeastSquares") -> dict[str, Any]:
    return {**vars(self), "_path": self._path and tuple(self._path)}


def _build(kind: Any, state: dict[str, Any]) -> Any:
    self = kind.__new__(kind)
    vars(self).update(state, _path=state["_path"] and LassoPath(*state["_path"]))
    return self


@stored("SparseLeastSquares", _state, _build)
class SparseLeastSquares:
    r"""Sparse linear regression: the Lasso's path, each of its sets refitted and scored by leave-one-out.

    Algorithm 1 of Chevreuil, Lebrun, Nouy and Rai, *A least-squares method for sparse low rank approximation
    of multivariate functions*, as printed.

    Parameters
    ----------
    design : 2-d sequence of float
        The matrix :math:`\Phi`, with one row per run and one column per regressor. Columns may outnumber
        rows. They are neither centred nor scaled: give them like norms, and add ones for an intercept.
    y : sequence of float
        The vector :math:`z`, with one value per run.

    See Also
    --------
    GreedyRankOneAlgorithm

    Notes
    -----
    The solution of :math:`\min_v \|z - \Phi v\|_2^2 + \lambda \|v\|_1` is piecewise linear in
    :math:`\lambda` [Efron2004]_.
    At each kink :math:`j`, from :math:`v = 0` on, the non-zero coefficients are refitted by
    least squares. With :math:`e` the residual of that refit and :math:`h` the diagonal of its hat matrix,
    the refit that is kept has the least

    .. math:: \epsilon_j = \frac{1}{Q} \sum_{q=1}^Q \Big(\frac{e_q}{(1 - h_q) \hat\sigma}\Big)^2,

    where :math:`\hat\sigma` is the standard deviation of :math:`z`, with the divisor :math:`Q - 1`, or its
    size if it is constant. A run of leverage 1 counts as predicted by 0. The path ends at an exact fit, or
    with :math:`Q - 1` columns.

    The same runs choose the set and score it, so the least error is optimistic. With about as many columns
    as rows or more, it can be far too low, and the set far too large.

    Examples
    --------
    >>> import numpy as np
    >>> import otslra
    >>> design = np.random.default_rng(0).normal(size=(30, 50))
    >>> algorithm = otslra.SparseLeastSquares(design, 2 * design[:, 7] - design[:, 41])
    >>> algorithm.run()
    >>> {j: round(v, 9) for j, v in enumerate(algorithm.getCoefficients()) if v}
    {7: 2.0, 41: -1.0}
    """

    def __init__(self, design: Any, y: Any) -> None:
        self._design, values = as_array(design, "design"), as_array(y, "y")
        if values.shape != (len(self._design), 1):
            raise ValueError(
                f"y has shape {values.shape}, but design has {len(self._design)} rows. "
                "Give one value per row, and fit several outputs one at a time."
            )
        if len(values) < 2 or not self._design.shape[1]:
            raise ValueError(f"design needs at least 2 rows and 1 column, got shape {self._design.shape}.")
        self._y, self._names = values[:, 0], column_names(design)
        self._path: LassoPath | None = None

    def run(self) -> None:
        """Follow the whole path, and refit and score each of its sets."""
        # Powers of two change no digit, and keep the squares within the range of floats.
        a, b = _exponent(self._design), _exponent(self._y)
        z = np.ldexp(self._y, -b)
        path = lasso_path(np.ascontiguousarray(np.ldexp(self._design.T, -a)), z)
        variance = z.var(ddof=1) if np.ptp(z) else z[0] ** 2 or 1.0
        with np.errstate(over="ignore"):
            penalties = np.ldexp(path.penalties, a + b)
        coefficients = np.ldexp(path.lasso, b - a), np.ldexp(path.refits, b - a)
        self._path = LassoPath(penalties, *coefficients, path.errors / variance)

    def _done(self) -> LassoPath:
        if self._path is None:
            raise RuntimeError("There is no result yet: call run() first.")
        return self._path

    def getCoefficients(self) -> ot.Point:
        """The refit of least error: one coefficient per column, with zeros for those left out."""
        return ot.Point(self._done().refits[self._done().errors.argmin()])

    def getLeaveOneOutError(self) -> float:
        r"""The least :math:`\epsilon_j`: a mean squared error over the variance."""
        return float(self._done().errors.min())

    def getPath(self) -> ot.Sample:
        """The Lasso's solutions, one row per kink. The first is zero."""
        return to_sample(self._done().lasso, self._names)

    def getRefittedPath(self) -> ot.Sample:
        """The least-squares refit of each row of :meth:`getPath`."""
        return to_sample(self._done().refits, self._names)

    def getPenalties(self) -> ot.Point:
        r"""The :math:`\lambda` of each row of :meth:`getPath`."""
        return ot.Point(self._done().penalties)

    def getErrorHistory(self) -> ot.Point:
        r"""The :math:`\epsilon_j` of each row of :meth:`getPath`."""
        return ot.Point(self._done().errors)

    def getClassName(self) -> str:
        """The name of the class."""
        return type(self).__name__

    def __repr__(self) -> str:
        return "{}(size={}, columnsNumber={})".format(self.getClassName(), *self._design.shape)


def _exponent(array: FloatArray) -> int:
    return int(np.frexp(np.abs(array).max())[1])
