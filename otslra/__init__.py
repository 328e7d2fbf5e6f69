"""Sparse low-rank metamodels for OpenTURNS."""

from otslra import _migrations
from otslra._pickling import _unpickle  # noqa: F401 (pickles call it by this name)
from otslra.algorithms._greedy import GreedyRankOneAlgorithm
from otslra.algorithms._least_squares import SparseLeastSquares
from otslra.algorithms._legacy import TensorApproximationAlgorithm
from otslra.algorithms._sparse import SparseLowRankAlgorithm
from otslra.arguments._messages import OtslraWarning
from otslra.bases._categorical import CategoricalBasis
from otslra.bases._function import FunctionBasis
from otslra.bases._group import GroupBasis
from otslra.bases._piecewise import PiecewisePolynomialBasis
from otslra.bases._polynomial import PolynomialBasis
from otslra.bases._product import ProductBasis
from otslra.bases._wavelet import MultiwaveletBasis
from otslra.designs._experiment import LowRankExperiment
from otslra.designs._sequential import SequentialLowRankAlgorithm
from otslra.designs.reliability._algorithm import LowRankReliabilityAlgorithm
from otslra.designs.reliability._result import LowRankReliabilityResult
from otslra.results._result import LowRankResult
from otslra.results._sobol import LowRankSobolIndices
from otslra.results._tensor import LowRankTensor

__version__ = "0.2.0"
_migrations.install()

__all__ = [
    "CategoricalBasis",
    "FunctionBasis",
    "GreedyRankOneAlgorithm",
    "GroupBasis",
    "LowRankExperiment",
    "LowRankReliabilityAlgorithm",
    "LowRankReliabilityResult",
    "LowRankResult",
    "LowRankSobolIndices",
    "LowRankTensor",
    "MultiwaveletBasis",
    "OtslraWarning",
    "PiecewisePolynomialBasis",
    "PolynomialBasis",
    "ProductBasis",
    "SequentialLowRankAlgorithm",
    "SparseLeastSquares",
    "SparseLowRankAlgorithm",
    "TensorApproximationAlgorithm",
]
