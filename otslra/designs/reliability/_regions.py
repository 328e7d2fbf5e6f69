"""The regions of failure: the most likely point of each, and the shares of the regions and of the modes."""

from __future__ import annotations

import numpy as np
import scipy

from otslra._utils._types import BoolArray, FloatArray
from otslra.acquisition._rare import clusters, resampled
from otslra.designs.reliability._analysis import Analysis
from otslra.designs.reliability._event import INTERSECTION, Tree, system_margin
from otslra.distributions._normal_space import NormalSpace
from otslra.distributions._structure import marginals

_POINTS, _CLOUD = 30_000, 1500  # of the importance sample, and of its failing points that are clustered
_STEP = 0.01  # of finite differences in the standard space
_ITERATIONS, _TRIALS = 40, 400  # of the optimiser, and of a search along a line
_SAME = 0.5  # the distance below which two design points are one
_SMALLEST = 0.01  # the share below which a region is not listed


def find_regions(analysis: Analysis) -> dict[str, FloatArray] | None:
    """The ``standard`` and ``physical`` design points, the regions' ``shares``, and those of the ``modes``.

    Regions are in rows, the likeliest first. None if the metamodel has no limit state.
    """
    generator, space = np.random.default_rng(analysis.seed), analysis.space
    u, masses = analysis.mixture.draw(_POINTS, generator)
    margins = _margins(analysis, u)
    fails = system_margin(analysis.tree, list(margins)) <= 0
    if fails.all() or not fails.any():
        return None
    if analysis.margin(space(np.zeros((1, space.dimension))))[0] <= 0:  # as in FORM: the nearest safe point
        points = _design_point(analysis, _nearest(u[~fails]), -1.0)[None]
    else:
        groups = clusters(u[fails][resampled(masses[fails], _CLOUD, generator)], generator)
        found = sorted(
            (_design_point(analysis, _nearest(group), 1.0) for group in groups), key=np.linalg.norm
        )
        kept: list[FloatArray] = []
        for point in found:
            if not any(_joined(analysis, point, other) for other in kept):
                kept.append(point)
        points = np.array(kept)
    u, masses = u[fails], masses[fails] / masses[fails].sum()
    shares = _shares(points, u, masses)
    points = points[np.argsort(-shares)[: np.count_nonzero(shares >= _SMALLEST)]]
    modes = (margins[:, fails] <= 0) @ masses
    return {
        "standard": points,
        "physical": space(points),
        "shares": _shares(points, u, masses),
        "modes": modes,
    }


def _margins(analysis: Analysis, u: FloatArray) -> FloatArray:
    x = analysis.space(u)
    return np.array([margin.mean(x) for margin in analysis.margins])


def _nearest(u: FloatArray) -> FloatArray:
    return u[np.linalg.norm(u, axis=1).argmin()]


def _joined(analysis: Analysis, a: FloatArray, b: FloatArray) -> bool:
    """Whether two design points are one: they are close, or the segment between them is in the event."""
    segment = analysis.space(np.linspace(a, b, _TRIALS))
    return bool(np.linalg.norm(a - b) < _SAME or analysis.margin(segment).max() < _STEP / 10)


def _shares(points: FloatArray, u: FloatArray, masses: FloatArray) -> FloatArray:
    """Each failing point belongs to the nearest design point."""
    return masses @ (scipy.spatial.distance.cdist(u, points).argmin(axis=1)[:, None] == range(len(points)))


def _deciding_modes(tree: Tree, margins: FloatArray, side: float) -> list[int]:
    """Modes whose failure is enough for the event (``side`` 1), or whose safety rules it out (-1)."""
    if isinstance(tree, int):
        return [tree]
    parts = tree[1]
    if (tree[0] == INTERSECTION) != (side > 0):
        parts = [min(parts, key=lambda part: side * system_margin(part, list(margins)))]
    return sorted({mode for part in parts for mode in _deciding_modes(part, margins, side)})


def _lowest_in_cell(space: NormalSpace, u: FloatArray, discrete: BoolArray) -> FloatArray:
    """The point nearest to the origin that gives the discrete inputs the same values as ``u``."""
    for k in np.flatnonzero(discrete):
        trials = np.tile(u, (_TRIALS, 1))
        trials[:, k] *= np.linspace(0.0, 1.0, _TRIALS)
        x = space(trials)
        u = trials[np.argmax((x == x[-1]).all(axis=1))]
    return u


def _design_point(analysis: Analysis, start: FloatArray, side: float) -> FloatArray:
    """A local minimum of the distance to the origin, on the side of the limit state where ``start`` is.

    Each mode is a constraint of its own, so the corner of an intersection is no kink to the optimiser.
    Discrete inputs keep their values.
    """
    modes = _deciding_modes(analysis.tree, _margins(analysis, start[None])[:, 0], side)
    discrete = np.array([marginal.isDiscrete() for marginal in marginals(analysis.space.distribution)])
    start = _lowest_in_cell(analysis.space, start, discrete)
    steps, seen = _STEP * np.eye(len(start)), [start]

    def slack(u: FloatArray) -> FloatArray:
        values = -side * _margins(analysis, u[None])[modes, 0]
        if values.min() > -_STEP / 10:
            seen.append(u.copy())
        return values

    def slopes(u: FloatArray) -> FloatArray:
        up, down = np.split(_margins(analysis, np.vstack([u + steps, u - steps]))[modes], 2, axis=1)
        return side * (down - up) / (2 * _STEP)

    if discrete.all():
        return start
    scipy.optimize.minimize(
        lambda u: (u @ u / 2, u),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(u, u) if fixed else (None, None) for u, fixed in zip(start, discrete, strict=True)],
        constraints={"type": "ineq", "fun": slack, "jac": slopes},
        options={"maxiter": _ITERATIONS},
    )
    return _nearest(np.array(seen))  # the optimiser may have ended on the wrong side
