"""Sparse low-rank metamodels for OpenTURNS."""

from otslra._arguments import OtslraWarning
from otslra._greedy_algorithm import GreedyRankOneAlgorithm
from otslra._legacy import TensorApproximationAlgorithm
from otslra._sparse_algorithm import SparseLowRankAlgorithm
from otslra.bases._function import FunctionBasis
from otslra.bases._group import GroupBasis
from otslra.bases._piecewise import PiecewisePolynomialBasis
from otslra.bases._polynomial import PolynomialBasis
from otslra.bases._product import ProductBasis
from otslra.bases._wavelet import MultiwaveletBasis
from otslra.designs._experiment import LowRankExperiment
from otslra.designs._sequential import SequentialLowRankAlgorithm
from otslra.results._result import LowRankResult
from otslra.results._sobol import LowRankSobolIndices
from otslra.results._terms import LowRankTensor

__version__ = "0.1.0"

__all__ = [
    "FunctionBasis",
    "GreedyRankOneAlgorithm",
    "GroupBasis",
    "LowRankExperiment",
    "LowRankResult",
    "LowRankSobolIndices",
    "LowRankTensor",
    "MultiwaveletBasis",
    "OtslraWarning",
    "PiecewisePolynomialBasis",
    "PolynomialBasis",
    "ProductBasis",
    "SequentialLowRankAlgorithm",
    "SparseLowRankAlgorithm",
    "TensorApproximationAlgorithm",
]
