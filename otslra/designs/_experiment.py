"""A design made before any run, as one of OpenTURNS' weighted experiments."""

from __future__ import annotations

import html
import math
from typing import Any

import numpy as np
import openturns as ot

from otslra.arguments._samples import to_sample
from otslra.arguments._values import as_distribution, as_integer
from otslra.bases._sampling import Sampler
from otslra.designs._instrumental import as_native
from otslra.training import _checks

_MOST_NUMBERS = 10**8


class LowRankExperiment(ot.ImportanceSamplingExperiment):
    r"""A space-filling design that gives the edges and tails of each input more than their share of points.

    Parameters
    ----------
    distribution : :class:`openturns.Distribution`
        The inputs' distribution. They may be dependent or discrete.
    size : int
        The number of points.
    basis : int, sequence or :class:`~otslra.ProductBasis`, optional
        The basis of the fit to come, in any form that the algorithms take. By default, and for the inputs
        of a group, the design suits polynomials of low degree.

    See Also
    --------
    SequentialLowRankAlgorithm

    Notes
    -----
    Least squares needs points where the basis functions are large. Scrambled Sobol' points are mapped to
    the density

    .. math::

        q(x) = p(x) \prod_k \Big(1 - a + \frac{a}{n_k} \sum_{j < n_k} \phi^{(k)}_j(x_k)^2\Big),

    where :math:`p` is the distribution's, and point :math:`i` gets the weight :math:`p(x_i) / (N q(x_i))`.
    The weights integrate without bias, and their sum is 1 on average. The strength :math:`a` falls with
    the dimension, so that their variance does not grow. Dependent inputs are tilted through their
    conditional quantiles.

    Use the weights for integrals. A fit needs only the points.

    OpenTURNS' ``ExperimentIntegration``, ``ProbabilitySimulationAlgorithm``, ``TensorProductExperiment`` and
    ``KarhunenLoeveQuadratureAlgorithm`` take it as it is. They need the density itself: where that is beyond
    the range of floats, as with 28 inputs of size 1e11, they get a Monte Carlo design instead. They also get
    one with an OpenTURNS later than 1.28. Other algorithms need something else:

    - ``SobolIndicesExperiment``, the sensitivity algorithms and ``SubsetSampling`` refuse unequal weights.
      Give them a ``LowDiscrepancyExperiment`` or a ``MonteCarloExperiment``.
    - ``SmolyakExperiment`` refuses random designs. Give it ``GaussProductExperiment`` objects.
    - ``IntegrationStrategy`` and ``LeastSquaresStrategy`` ignore their experiment. Pass the points and the
      weights of :meth:`generateWithWeights` to ``FunctionalChaosAlgorithm``.
    - A copy made by ``ot.WeightedExperiment`` must keep its size, levels and distribution: set them first.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> ot.RandomGenerator.SetSeed(0)
    >>> experiment = otslra.LowRankExperiment(ot.Normal(3), 1000)
    >>> X, weights = experiment.generateWithWeights()
    >>> round(sum(w * x[0] ** 2 for x, w in zip(X, weights)), 1)
    1.0
    """

    def __init__(self, distribution: Any, size: int, basis: Any = None) -> None:
        distribution = as_distribution(distribution, "distribution")
        self._basis_argument = _checks.read_basis(basis, distribution.getDimension())
        self._configure(self._make_sampler(distribution), size)

    def _make_sampler(self, distribution: ot.Distribution) -> Sampler:
        basis = _checks.build_basis(self._basis_argument, distribution, tuple(distribution.getDescription()))
        return Sampler(distribution, basis)

    def _configure(self, sampler: Sampler, size: Any) -> None:
        """Rebuild the C++ object, which OpenTURNS' algorithms copy, and which SWIG keeps in ``this``."""
        size = as_integer(size, "size", 1, _MOST_NUMBERS // sampler.distribution.getDimension())
        parent = as_native(sampler, size)
        if "this" in vars(self):
            parent.setName(self.getName())
        self.this, self._sampler = parent.this, sampler

    @staticmethod
    def ComputeSize(dimension: int, rank: int, degree: int) -> int:
        """Return the paper's rule for a stable fit, :math:`Q = d m (p + 1)^2`.

        Parameters
        ----------
        dimension, rank, degree : int
            The number of inputs :math:`d`, the rank :math:`m` and the polynomial degree :math:`p`.

        Notes
        -----
        It is meant for random points and plain least squares. The default algorithm often needs far fewer.
        """
        terms = as_integer(dimension, "dimension", 1) * as_integer(rank, "rank", 1)
        return terms * (as_integer(degree, "degree", 0) + 1) ** 2

    def generate(self) -> ot.Sample:
        """Return the points of a new design. :class:`openturns.RandomGenerator` makes it repeatable."""
        return self.generateWithWeights()[0]

    def generateWithWeights(self) -> tuple[ot.Sample, ot.Point]:
        """Return the points of a new design, and their weights."""
        points, ratios = self._sampler.draw(self.getSize())
        names = self._sampler.distribution.getDescription()
        return to_sample(points, names), ot.Point(np.ascontiguousarray(ratios / len(ratios)))

    def getDistribution(self) -> ot.Distribution:
        """Return the inputs' distribution."""
        return ot.Distribution(self._sampler.distribution)

    def setDistribution(self, distribution: Any) -> None:
        """Replace the inputs' distribution.

        Parameters
        ----------
        distribution : :class:`openturns.Distribution`
            With a basis, it must keep its dimension.
        """
        dimension = None if self._basis_argument is None else self._sampler.distribution.getDimension()
        sampler = self._make_sampler(as_distribution(distribution, "distribution", dimension))
        self._configure(sampler, self.getSize())

    def setSize(self, size: int) -> None:
        """Set the number of points.

        Parameters
        ----------
        size : int
            At least 1.
        """
        self._configure(self._sampler, size)

    def setLevels(self, levels: Any) -> None:
        """Set the number of points to that of a grid with these levels. The design itself is no grid.

        Parameters
        ----------
        levels : sequence of int
            One positive integer per input. Only their product matters: see :meth:`setSize`.
        """
        dimension = self._sampler.distribution.getDimension()
        if np.ndim(levels) != 1 or len(levels) != dimension:
            raise ValueError(
                f"levels must hold one integer for each of the {dimension} inputs. Or use setSize."
            )
        self.setSize(math.prod(as_integer(level, "levels", 1) for level in levels))

    def hasUniformWeights(self) -> bool:
        """Return False: the weights differ."""
        return False

    def getImportanceDistribution(self) -> ot.Distribution:
        """Return the distribution from which OpenTURNS' algorithms draw the points. It has no other use."""
        if ot.PersistentObject.getClassName(self) == "MonteCarloExperiment":
            return self.getDistribution()
        return super().getImportanceDistribution()

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def __repr__(self) -> str:
        return f"LowRankExperiment(dimension={self.getDistribution().getDimension()}, size={self.getSize()})"

    def __str__(self, offset: str = "") -> str:
        return offset + repr(self)

    def _repr_html_(self) -> str:
        names = ", ".join(self.getDistribution().getDescription())
        return f"<p>{html.escape(f'{self!r} of {names}')}</p>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.getDistribution(), self.getSize(), self._basis_argument)

    def __deepcopy__(self, memo: dict[int, Any]) -> LowRankExperiment:
        return type(self)(*self.__reduce__()[1])
