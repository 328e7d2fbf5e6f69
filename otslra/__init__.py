"""Sparse low-rank metamodels for OpenTURNS."""

from otslra._arguments import OtslraWarning
from otslra.bases._polynomial import PolynomialBasis
from otslra.bases._product import ProductBasis

__version__ = "0.1.0"

__all__ = [
    "OtslraWarning",
    "PolynomialBasis",
    "ProductBasis",
]
