"""Draws of the posterior: simulators that the runs leave plausible, as functions that can be called anywhere.

A draw of the error is a draw g of the prior, less the kriging of g from the runs (Matheron's rule; see Wilson
and others, 2020). A prior draw is a random sum of products whose covariance is exactly the prior's.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import scipy

from otslra._utils._types import FloatArray
from otslra.fitting import _calibration
from otslra.model._model import Model
from otslra.model._process import GaussianProcess, Latent
from otslra.model._versions import Versions, in_blocks, times

if TYPE_CHECKING:
    from otslra.fitting.kernels._conditioned import Conditioned

#: Random products for each product of a prior: for draws that serve only in integrals, and for any others.
_FEW, _MANY = 48, 256
_MIXED = 16  # of those products at a time
_CACHE = 2**16  # values of those products that are held at once


class Draws:
    """``size`` plausible simulators, without their noise. They are the same functions at every call.

    Draws ``for_integrals`` are several times cheaper. Their variance is right on average over the points
    rather than at each, and they come in pairs whose errors are opposite.
    """

    def __init__(
        self,
        model: Model,
        processes: Sequence[GaussianProcess | None],
        size: int,
        generator: np.random.Generator,
        for_integrals: bool = False,
    ) -> None:
        self._model, self._processes, self.size, self._for_integrals = model, processes, size, for_integrals
        self._seed = int(generator.integers(2**63))
        self._errors: dict[int, _Errors] = {}

    def __call__(self, x: FloatArray, output: int = 0) -> FloatArray:
        """One output at the rows of ``x``, of shape (size, points)."""
        return self.at(x[None])(output)[1:, 0]

    def at(self, x: FloatArray) -> Callable[[int], FloatArray]:
        """For each output, the metamodel and then the draws at ``x``, which is (versions, points, inputs).

        The values are (1 + size, versions, points). Outputs that share components share the work.
        Only draws for integrals take several versions.
        """
        output_map, anew = self._model.map, partial(self.component, x)
        component = cache(anew) if output_map.is_mixed else anew

        def values(output: int) -> FloatArray:
            z = np.zeros((1 + self.size, *x.shape[:2]))
            for c, share in output_map.shares(output):
                z += share * component(c)
            return output_map.to_output(output, z)

        return values

    def component(self, x: FloatArray, c: int) -> FloatArray:
        """The same for one component's terms, before the map."""
        latent, process = partial(self._model.latent, c), self._processes[c]
        values, count = np.tile(latent(x), (1 + self.size, 1, 1)), -(-self.size // (1 + self._for_integrals))
        if process:
            if c not in self._errors:
                generator = np.random.default_rng([self._seed, c])
                self._errors[c] = _Errors(process, latent, count, generator, self._for_integrals)
            errors = self._errors[c](x, values[0])
            values[1 : 1 + count] += self._model.map.moderated(c, errors)
            values[1 + count :] += self._model.map.moderated(c, -errors[: self.size - count])
        return values


class _Errors:
    """Draws of one process. Each follows one candidate model, picked by its weight, at a size of its own."""

    def __init__(
        self,
        process: GaussianProcess,
        latent: Latent,
        size: int,
        generator: np.random.Generator,
        for_integrals: bool,
    ) -> None:
        def levels() -> FloatArray:
            return (generator.permutation(size) + generator.random(size)) / size

        self._process, self._latent, shares = process, latent, np.cumsum(process.shares)
        picks, runs = np.searchsorted(shares / shares[-1], levels()), process.versions(process.x[None])
        self._candidates = [
            (rows, _Conditional(each, runs, len(rows), generator, for_integrals))
            for m, each in enumerate(process.candidates)
            if len(rows := np.flatnonzero(picks == m))
        ]
        spread = _calibration.SIZE_SPREAD  # the mean square of these sizes is 1
        self._sizes = process.unit * np.exp(spread * scipy.special.ndtri(levels()) - spread**2)
        self._size, self._block = np.sqrt(shares[-1]), _CACHE // (_FEW if for_integrals else _MANY)
        self._beyond = generator.standard_normal((2 * process.x.shape[1] + 1, size))
        self._unseen = process.unseen(latent)
        self._shown = generator.standard_normal((self._unseen.count, size))

    def __call__(self, x: FloatArray, z: FloatArray) -> FloatArray:
        """Of shape (draws, versions, points). The terms are ``z`` at these points."""
        errors = self._size * in_blocks(self._within, x, self._block)
        beyond = self._process.beyond(x, z, self._latent)
        where = np.nonzero(beyond)
        errors[where] += beyond[where][:, None] * (self._process.sides(x[where]) @ self._beyond)
        if self._unseen.count:
            errors += np.array([self._unseen(each) @ self._shown for each in x])
        return np.moveaxis(errors * self._sizes, -1, 0)

    def _within(self, x: FloatArray) -> FloatArray:
        versions, errors = self._process.versions(x), np.empty((*x.shape[:2], len(self._sizes)))
        for rows, candidate in self._candidates:
            errors[..., rows] = candidate(versions)
        return errors


class _Conditional:
    """Draws of one candidate model's error: functions times ``_weights``, less sections times ``_alpha``."""

    def __init__(
        self, prior: Conditioned, runs: Versions, size: int, generator: np.random.Generator, few: bool
    ) -> None:
        self._features, self._count = prior.covariance.features, _FEW if few else _MANY
        self._rotation = None if few else np.linalg.qr(generator.standard_normal((_MIXED, _MIXED)))[0]
        #: For each product and group: its root, the random factors on it, and the runs' sections on it.
        self._products = [
            [(root.T, self._signs(root, generator), own) for root, own in zip(roots, embedded, strict=True)]
            for roots, embedded in zip(prior.covariance.products, prior.runs.products, strict=True)
        ]
        functions = np.hstack([each[0] for each in self._evaluate(runs, sections=False)[0]])
        self._weights = generator.standard_normal((functions.shape[1], size))
        noise = (
            generator.standard_normal((len(functions), size)) * np.sqrt(prior.noise / prior.weights)[:, None]
        )
        self._alpha = prior.law.solve(functions @ self._weights + noise)
        features = prior.runs.features  # their part of the sections goes into their own weights
        self._weights[: len(features)] -= features @ self._alpha

    def _signs(self, root: FloatArray, generator: np.random.Generator) -> FloatArray:
        """Random signs on the kernel's eigenfunctions, so that every factor has the same mean square."""
        axes = np.linalg.eigh(root @ root.T)[1]
        return axes @ (2.0 * generator.integers(2, size=(len(root), self._count)) - 1)

    def _evaluate(
        self, points: Versions, sections: bool = True
    ) -> tuple[list[FloatArray], FloatArray | None]:
        """The functions that a prior draw combines, and the products' covariances with the runs."""
        features, total = self._features, None
        functions = [points.terms(features.factors) * features.weights]
        if features.waves:
            waves = points.terms(features.waves.factors) * features.waves.weights
            functions += [waves.real, waves.imag]
        for product in self._products:
            embedded = [times(phi, root) for phi, (root, _, _) in zip(points.values, product, strict=True)]
            pairs = list(zip(embedded, product, strict=True))
            factors = (times(each, signs) for each, (_, signs, _) in pairs)
            random = points.products(factors) if self._rotation is None else self._mixed(factors)
            functions.append(random / np.sqrt(self._count))
            if sections:
                own = points.products(times(each, runs) for each, (_, _, runs) in pairs)
                total = own if total is None else np.add(total, own, out=total)
        return functions, total

    def _mixed(self, factors: Iterator[FloatArray]) -> FloatArray:
        """The random products, rotated into each other after each factor.

        That keeps their covariance, and keeps them nearly normal. A plain product of many random factors is
        mostly near 0 and sometimes huge.
        """
        products = next(factors)
        for factor in factors:
            turned = times(products.reshape(-1, self._count // _MIXED, _MIXED), self._rotation)
            products = turned.transpose(0, 2, 1).reshape(factor.shape) * factor
        return products

    def __call__(self, points: Versions) -> FloatArray:
        functions, sections = self._evaluate(points)
        values = times(np.concatenate(functions, axis=-1), self._weights)
        return values if sections is None else values - times(sections, self._alpha)
