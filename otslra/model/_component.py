"""One fitted scalar function, as a learner hands it over."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from otslra._utils._types import FloatArray
from otslra.bases._product import ProductBasis
from otslra.model._process import GaussianProcess
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._scale import IDENTITY, Scale


class Path(NamedTuple):
    """The models that a fit went through on its way to one component."""

    sequence: tuple[CanonicalTensor, ...]  # u_1 ... u_M, on the component's basis and scale
    error_history: FloatArray  # their relative cross-validation errors; empty without folds
    stop_reason: str


@dataclass(frozen=True)
class Component:
    """An output, or a principal component of the outputs: ``scale.to_output(tensor)``."""

    basis: ProductBasis
    tensor: CanonicalTensor
    sequence: tuple[CanonicalTensor, ...]  # this field and the next two are its ``Path``
    error_history: FloatArray
    stop_reason: str
    scale: Scale = IDENTITY  # of the sequence too
    posterior: GaussianProcess | None = None  # None if the output is constant, and in the first release

    def latent(self, x: FloatArray) -> FloatArray:
        """The tensor at the rows of ``x``."""
        return self.tensor(self.basis._values(x))

    def times(self, factor: float) -> Component:
        """The same function times a positive ``factor``."""
        if not self.scale.is_identity:
            return replace(self, scale=self.scale.times(factor))
        return replace(
            self,
            tensor=self.tensor.scaled(factor),
            sequence=tuple(tensor.scaled(factor) for tensor in self.sequence),
            posterior=self.posterior and replace(self.posterior, unit=factor * self.posterior.unit),
        )
