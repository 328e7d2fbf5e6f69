"""Points on which a train's error is measured. No sweep sees them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from otslra._utils._types import FloatArray, IntArray
from otslra.bases._product import ProductBasis
from otslra.statistics._axes import Axis, products_at
from otslra.statistics._blocks import Blocks
from otslra.tensor._canonical import CanonicalTensor
from otslra.tensor._cross import Points
from otslra.tensor._evaluation import parts, products_around
from otslra.tensor._train import TensorTrain, advance

_HALF = 1024  # points from the distribution, and as many where the output's square has its weight
_PILOTS = 32  # points through which each block is scanned, and from which the first sweep starts
_CHUNK = 4096
_ROUNDING = 1e-13  # a standard deviation below this share of the values is none


class CheckPoints:
    """Draws among each block's nodes. Half of them follow heavy tails, which plain draws would miss."""

    def __init__(self, blocks: Blocks, basis: ProductBasis, tensor: CanonicalTensor) -> None:
        self._blocks, self._basis, self._tensor = blocks, basis, tensor
        self._rng, self._rules = np.random.default_rng(1), [blocks.nodes(b) for b in range(len(blocks))]
        self._evaluator = tensor.evaluator(basis._constants)
        self._plain_rows = [self._draw(w, _HALF) for _, w in self._rules]
        self._pilot_rows = [self._draw(w, _PILOTS) for _, w in self._rules]
        #: The tensor at the points that follow the distribution.
        self.plain = self._latent(self._plain_rows)
        self._scans = self._scan()

    def _draw(self, weights: FloatArray, count: int) -> IntArray:
        levels = (self._rng.permutation(count) + self._rng.random(count)) / count
        sums = np.cumsum(weights)
        return np.minimum(np.searchsorted(sums, levels * sums[-1]), len(sums) - 1)

    def _inputs(self, block: int, groups: Sequence[int], rows: IntArray) -> FloatArray:
        inputs = [i for k in self._blocks.groups[block] for i in self._basis._groups[k]]
        return self._rules[block][0][rows][
            :, [inputs.index(i) for k in groups for i in self._basis._groups[k]]
        ]

    def _latent(self, rows: Sequence[IntArray]) -> FloatArray:
        owner = {k: b for b, groups in enumerate(self._blocks.groups) for k in groups}
        points = ((k, self._inputs(owner[k], [k], rows[owner[k]])) for k in self._evaluator.groups)
        return self._evaluator((self._basis._bases[k]._values(x) for k, x in points), _HALF)

    def _pilots(self, block: int, groups: Sequence[int]) -> list[FloatArray]:
        x = self._inputs(block, groups, self._pilot_rows[block])
        return products_at(self._basis, self._tensor, groups, x)

    def _scan(self) -> list[FloatArray]:
        """For each block, the tensor at all its nodes and the pilots' other inputs: (nodes, pilots)."""
        pilots = zip(*(self._pilots(b, groups) for b, groups in enumerate(self._blocks.groups)), strict=True)
        pairs = list(zip(parts(self._tensor), pilots, strict=True))
        others = [part.weights * np.multiply(*products_around(np.array(each))) for part, each in pairs]
        scans = []
        for b, (groups, (x, _)) in enumerate(zip(self._blocks.groups, self._rules, strict=True)):
            if len(groups) == 1:
                rows = zip(others, parts(self._tensor), strict=True)
                lines = sum((rest[b] @ part.factors[groups[0]]).real for rest, part in rows)
                scans.append((lines @ self._basis._bases[groups[0]]._values(x)).T)
                continue
            chunks = []
            for start in range(0, len(x), _CHUNK):
                own = products_at(self._basis, self._tensor, groups, x[start : start + _CHUNK])
                chunks.append(sum((each @ rest[b].T).real for each, rest in zip(own, others, strict=True)))
            scans.append(np.vstack(chunks))
        return scans

    def aim(self, link: Callable[[FloatArray, FloatArray], FloatArray]) -> None:
        """Complete the points for this function of the tensor, and evaluate it there."""
        tilts, gaps = [], []
        for scan, (_, w) in zip(self._scans, self._rules, strict=True):
            values = link(scan, np.sqrt(w / _PILOTS)[:, None])
            squares = np.square(values).sum(axis=1)
            tilts.append(
                np.maximum(squares / w / squares.sum(), 1e-100) if squares.any() else np.ones(len(w))
            )
            if len(w) > _HALF // 2 and np.ptp(w) == 0:  # Sobol' points: each half of them is a rule too
                halves = [half.sum(axis=0) for half in np.array_split(values * np.sqrt(w)[:, None], 2)]
                gaps.append(np.linalg.norm(halves[0] - halves[1]))
        tilted = [self._draw(w * tilt, _HALF) for (_, w), tilt in zip(self._rules, tilts, strict=True)]
        self._rows = [np.concatenate(pair) for pair in zip(self._plain_rows, tilted, strict=True)]
        ratios = np.sum([np.log(tilt[rows]) for tilt, rows in zip(tilts, self._rows, strict=True)], axis=0)
        masses = np.exp(-np.logaddexp(0.0, ratios))
        self._roots = np.sqrt(masses / masses.sum())
        self._values = link(np.concatenate([self.plain, self._latent(tilted)]), self._roots)
        centred = self._values - (self._values @ self._roots) * self._roots
        norm = float(np.linalg.norm(self._values))
        self.constant = bool(np.linalg.norm(centred) <= _ROUNDING * norm)
        self.std = (norm or 1.0) if self.constant else float(np.linalg.norm(centred))
        #: That of the rules of dependent blocks, over the standard deviation.
        self.quadrature_error = float(np.linalg.norm(gaps)) / self.std

    def starts(self, axes: Sequence[Axis], owners: Sequence[int]) -> list[Points]:
        """For the first sweep: points for the groups after each axis."""
        ones = [np.ones((1, len(part.weights)), part.weights.dtype) for part in parts(self._tensor)]
        later = [Points(ones, np.ones(1))]
        for axis, b in zip(axes[:0:-1], owners[:0:-1], strict=True):
            pairs = zip(later[-1].products, self._pilots(b, axis.groups), strict=True)
            later.append(Points([old * new for old, new in pairs], np.full(_PILOTS, 1 / _PILOTS)))
        return later[::-1]

    def error(self, axes: Sequence[Axis], owners: Sequence[int], train: TensorTrain) -> float:
        """The root mean square of the function less the train, over the standard deviation."""
        state = self._roots[:, None]
        for axis, b, core in zip(axes, owners, train.cores, strict=True):
            rows = self._rows[b]
            if axis.basis is None:
                pairs = zip(state / axis.constant[rows, None], rows, strict=True)
                state = np.array([left @ core[:, row] for left, row in pairs])
            else:
                state = advance(state, core, axis.basis._values(self._inputs(b, axis.groups, rows)))
        error = float(np.linalg.norm(self._values - state[:, 0])) / self.std
        return max(error, 1e-16) if np.isfinite(error) else 1e300
