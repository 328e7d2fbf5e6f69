"""The algorithm of Chevreuil, Lebrun, Nouy and Rai, with each of its variants."""

from typing import Any

import openturns as ot

from otslra.algorithms._base import LowRankAlgorithm, stored_algorithm
from otslra.algorithms._settings import MAXIMUM_RANK
from otslra.arguments._settings import setting
from otslra.arguments._values import as_boolean, as_choice, as_integer, as_real
from otslra.fitting.greedy._problem import REGULARIZATIONS, UPDATES, Options
from otslra.fitting.greedy._updates import check_core_size
from otslra.training._greedy_learner import GreedyLearner, default_basis
from otslra.training._published_learner import PublishedLearner
from otslra.training._runs import Runs


@stored_algorithm
class GreedyRankOneAlgorithm(LowRankAlgorithm):
    r"""Sparse low-rank approximation by successive rank-one corrections.

    The method of Chevreuil, Lebrun, Nouy and Rai, *A least-squares method for sparse low rank approximation
    of multivariate functions*. :class:`~otslra.SparseLowRankAlgorithm` is usually more accurate. By default
    this class runs an improved variant; :meth:`setAsPublished` gives the method as printed.

    Parameters
    ----------
    inputSample, outputSample : 2-d sequence of float
        The runs, one per row: samples, arrays, lists or data frames. A flat sequence is one column.
    distribution : :class:`openturns.Distribution`, optional
        The inputs' distribution. By default, the measure of `basis` if it has one, or else one
        inferred from the sample.
    basis : int, sequence or :class:`~otslra.ProductBasis`, optional
        A polynomial degree, one degree per input, or one basis per group in the order of the inputs.
        By default, polynomials of degrees that the sample supports, 20 at most.
    dropFailedRuns : bool, optional
        Whether to leave out the runs whose output is missing or not finite. By default they are refused.

    Notes
    -----
    Each output is approximated by

    .. math:: u_m(x) = \sum_{i=1}^m \alpha_i \prod_{k=1}^r w_i^{(k)}(x_k),
              \qquad w_i^{(k)} = \sum_{j=1}^{n_k} w_{i,j}^{(k)} \phi_j^{(k)}.

    Step :math:`m` fits one product to the residual of :math:`u_{m-1}`, one factor at a time, each by the
    regression :math:`\min_w \|z - \Phi w\|_2^2 + \lambda \|w\|_1` with :math:`\lambda` chosen by
    leave-one-out. It then updates the model as :meth:`setUpdate` says. The rank is the one of least
    cross-validation error, unless a model meets the tolerance. The method is that of [Chevreuil2015]_.

    Examples
    --------
    >>> import openturns as ot
    >>> import otslra
    >>> ot.RandomGenerator.SetSeed(0)
    >>> distribution = ot.JointDistribution([ot.Uniform()] * 3)
    >>> x = distribution.getSample(100)
    >>> y = ot.SymbolicFunction(["a", "b", "c"], ["(2 + a) * (1 + b^2) * c"])(x)
    >>> algorithm = otslra.GreedyRankOneAlgorithm(x, y, distribution)
    >>> algorithm.run()
    >>> algorithm.getResult().getRank()
    1
    """

    _published = False
    _chosen: frozenset[str] = frozenset()  # the settings that the user made, which no default replaces

    def __init__(
        self,
        inputSample: Any,
        outputSample: Any,
        distribution: Any = None,
        basis: Any = None,
        dropFailedRuns: bool = False,
    ):
        super().__init__(inputSample, outputSample, distribution, basis, dropFailedRuns)
        self._rank: int | None = None
        self.setRegularization(setting("GreedyRankOneAlgorithm-DefaultRegularization"))
        self.setUpdate(setting("GreedyRankOneAlgorithm-DefaultUpdate"))
        self.setStartsNumber(setting("GreedyRankOneAlgorithm-DefaultStartsNumber"))
        self.setMaximumIterationNumber(setting("GreedyRankOneAlgorithm-DefaultMaximumIterationNumber"))
        self.setTolerance(setting("GreedyRankOneAlgorithm-DefaultTolerance"))
        self._chosen = frozenset()

    def _make_learner(self, runs: Runs) -> GreedyLearner:
        options = Options(
            regularization=self._regularization,
            update=self.getUpdate(),
            rank=self._rank or runs.maximum_rank,
            select=self._rank is None,
            starts=self.getStartsNumber(),
            iterations=self._iterations,
            tolerance=self._tolerance,
            adapt_degrees=runs.basis is None and self._regularization == "l1" and not self._published,
            unordered=runs.categorical if runs.basis is None else (),
            published=self._published,
        )
        basis = runs.basis or default_basis(runs, options.adapt_degrees)
        if options.update == "tucker":
            check_core_size(options.rank, len(basis._bases), len(runs.x))
        seed = tuple(ot.RandomGenerator.IntegerGenerate(2, 2**31))
        learner = PublishedLearner if self._published else GreedyLearner
        return learner(runs.x, runs.weights, basis, options, seed, runs.shared_basis)

    def getAsPublished(self) -> bool:
        """Whether the algorithms run as the paper prints them."""
        return self._published

    def setAsPublished(self, asPublished: bool) -> None:
        r"""Run the paper's Algorithms 1 to 3 and its selection of the rank, with no rule that it lacks.

        Parameters
        ----------
        asPublished : bool
            False by default, which is more accurate and faster.

        Notes
        -----
        Each regression takes the whole Lasso path and the plain leave-one-out error. Sweeps end only at the
        tolerance or at their maximum number. All :math:`M` steps are made, and the folds alone select one.
        The update becomes "weights" and the number of starts 1, unless their setters are called, before or
        after this one. :doc:`/paper` lists the choices made where the paper is silent.
        """
        self._published = as_boolean(asPublished, "asPublished")

    def getRegularization(self) -> str:
        """How each factor is regressed."""
        return self._regularization

    def setRegularization(self, regularization: str) -> None:
        """Choose how each factor is regressed.

        Parameters
        ----------
        regularization : {"l1", "l2", "none"}
            "l1", the default, gives sparse factors: the Lasso, refitted and chosen by leave-one-out.
            "l2" is ridge regression, its parameter chosen by 3-fold cross validation.
            "none" is ordinary least squares.
        """
        self._regularization = as_choice(regularization, "regularization", REGULARIZATIONS)

    def getUpdate(self) -> str:
        """What is refitted after each new product is added."""
        return "weights" if self._published and "update" not in self._chosen else self._update

    def setUpdate(self, update: str) -> None:
        r"""Choose what is refitted after each new product is added.

        Parameters
        ----------
        update : {"factors", "weights", "tucker", "none"}
            "factors", the default, refits all terms' factors together, group by group, then the weights.
            "weights" refits the weights :math:`\alpha` alone, as the paper prints it. "tucker" regresses
            on all :math:`m^r` products of one factor per group, of which there may be 10,000 at most; each
            product that is kept counts as a term in the result's rank. "none" refits nothing.
        """
        self._update = as_choice(update, "update", UPDATES)
        self._chosen |= {"update"}

    def getRank(self) -> int | None:
        """The imposed rank, or None if it is selected."""
        return self._rank

    def setRank(self, rank: int | None) -> None:
        """Take this many greedy steps and keep the last model, whatever the maximum rank.

        Parameters
        ----------
        rank : int or None
            From 1 to 1000. None, the default, has the rank selected.

        Notes
        -----
        The result has fewer terms if the tolerance is met sooner, or if an update leaves some out.
        The folds still give the error estimate, unless their number is 0.
        """
        self._rank = None if rank is None else as_integer(rank, "rank", 1, MAXIMUM_RANK)

    def getStartsNumber(self) -> int:
        """The number of starting points for each new product."""
        return 1 if self._published and "starts" not in self._chosen else self._starts

    def setStartsNumber(self, startsNumber: int) -> None:
        """Set the number of starting points that are tried for each new product.

        Parameters
        ----------
        startsNumber : int
            At least 1. The default is 5.

        Notes
        -----
        The first is the constant function; the others are guessed from the residual, some at random. With
        more than one, a first term that explains less than half of the output gets up to four times as many.
        """
        self._starts = as_integer(startsNumber, "startsNumber", 1)
        self._chosen |= {"starts"}

    def getMaximumIterationNumber(self) -> int:
        """The largest number of sweeps of one alternating minimisation."""
        return self._iterations

    def setMaximumIterationNumber(self, maximumIterationNumber: int) -> None:
        """Limit the sweeps that fit one new product, or update the others. A sweep refits each factor once.

        Parameters
        ----------
        maximumIterationNumber : int
            At least 1. The default is 30.
        """
        self._iterations = as_integer(maximumIterationNumber, "maximumIterationNumber", 1)

    def getTolerance(self) -> float:
        """The relative error at which the fit stops."""
        return self._tolerance

    def setTolerance(self, tolerance: float) -> None:
        """Set the error at which the fit stops.

        Parameters
        ----------
        tolerance : float
            A leave-one-out error, relative to the output's standard deviation. The default is 1e-12. As
            published, it bounds the residual at the runs instead, and ends only the sweeps of a correction.
        """
        self._tolerance = as_real(tolerance, "tolerance", 0.0, 1.0)
