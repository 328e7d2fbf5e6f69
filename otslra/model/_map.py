"""The map from the fitted components to the outputs. The scale and the mixing are undone here alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otslra._utils._types import FloatArray
from otslra.tensor._scale import IDENTITY, Scale

#: On the log scale, a larger standard deviation counts in proportion. Its exponential, at a point of
#: probability 1e-12, would otherwise be the whole error of a good fit.
_LONGEST_STEP = 2.0


@dataclass(frozen=True)
class OutputMap:
    """``y = offsets + matrix @ f``, with ``f[c] = scales[c].to_output(z[c])`` and z the components' terms.

    Either each output has a component of its own, and ``mixing`` is None; or the outputs mix principal
    components, which are all on the identity scale. Arrays have components or outputs on their last axis.
    """

    scales: tuple[Scale, ...]
    mixing: FloatArray | None
    offsets: FloatArray

    def __post_init__(self) -> None:
        if self.mixing is not None and not all(scale.is_identity for scale in self.scales):
            raise ValueError("Principal components of the outputs must be on the identity scale.")

    @property
    def is_mixed(self) -> bool:
        """Whether the outputs share principal components."""
        return self.mixing is not None

    @cached_property
    def matrix(self) -> FloatArray:
        """Of shape (outputs, components)."""
        return np.eye(len(self.scales)) if self.mixing is None else self.mixing

    def shares(self, output: int) -> list[tuple[int, float]]:
        """The components of one output, with their coefficients."""
        if self.mixing is None:
            return [(output, 1.0)]
        return [(int(c), float(self.mixing[output, c])) for c in np.flatnonzero(self.mixing[output])]

    def scale_of(self, output: int) -> Scale:
        """The scale on which an output is a sum of products."""
        return self.scales[output] if self.mixing is None else IDENTITY

    def marginal(self, outputs: Sequence[int]) -> tuple[list[int], OutputMap]:
        """The components that some outputs need, and the map from those."""
        rows = list(outputs)
        if self.mixing is None:
            return rows, OutputMap(tuple(self.scales[i] for i in rows), None, self.offsets[rows])
        return list(range(len(self.scales))), OutputMap(self.scales, self.mixing[rows], self.offsets[rows])

    def __call__(self, z: FloatArray) -> FloatArray:
        """The outputs."""
        if not all(scale.is_identity for scale in self.scales):
            z = np.stack([scale.to_output(z[..., c]) for c, scale in enumerate(self.scales)], axis=-1)
        return self.mix(z) + self.offsets

    def mix(self, values: FloatArray) -> FloatArray:
        """The linear part alone: ``matrix @ values``."""
        return values if self.mixing is None else values @ self.mixing.T

    def to_output(self, output: int, z: FloatArray) -> FloatArray:
        """An output from its terms: from the sum of its ``shares`` of the components."""
        scale = self.scale_of(output)
        with np.errstate(over="ignore"):
            return (z if scale.is_identity else scale.to_output(z)) + self.offsets[output]

    def to_latent(self, output: int, y: FloatArray) -> FloatArray:
        """An output's values on the scale of its terms. Those beyond the scale's bounds are not finite."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.scale_of(output).to_latent(y - self.offsets[output])

    def mix_std(self, std: FloatArray) -> FloatArray:
        """The standard deviations of ``matrix @ f`` for independent f. Their squares may overflow."""
        if self.mixing is None:
            return std
        sizes = np.maximum(np.abs(self.mixing).max(axis=1), 1e-300)
        return np.sqrt(std**2 @ (self.mixing.T / sizes) ** 2) * sizes

    def carry_std(self, component: int, z: FloatArray, std: FloatArray) -> FloatArray:
        """A standard deviation of z as one of f, by a step each way."""
        if (scale := self.scales[component]).is_identity:
            return std
        steps = np.maximum(std / _LONGEST_STEP, 1.0) if scale.kind == "log" else 1.0
        with np.errstate(over="ignore"):
            up, down = (scale.to_output(z + side * std / steps) - scale.to_output(z) for side in (1, -1))
            return steps * np.hypot(up, down) / np.sqrt(2)

    def moderated(self, component: int, errors: FloatArray) -> FloatArray:
        """Errors of z in the same spirit: past the longest step, their exponential goes on as a line."""
        if self.scales[component].kind != "log" or errors.max(initial=0.0) <= _LONGEST_STEP:
            return errors
        return np.minimum(errors, _LONGEST_STEP) + np.log1p(np.maximum(errors - _LONGEST_STEP, 0.0))

    def bounds(self, output: int, z: FloatArray, half: FloatArray) -> FloatArray:
        """An output's lowest and highest values, in two rows, within ``half`` of z on its own scale."""
        ends = np.array([z - half, z + half])
        if self.scale_of(output).kind == "sqrt":  # a square does not go below 0, it turns back
            ends = np.array([np.maximum(np.abs(z) - half, 0.0), np.abs(z) + half])
        return np.sort(self.to_output(output, ends), axis=0)
