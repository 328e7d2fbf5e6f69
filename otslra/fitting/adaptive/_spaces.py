"""Moving a group to another basis during a fit."""

from collections.abc import Callable, Mapping

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._data import Data, Space
from otslra.fitting.sparse._breaks import Profile
from otslra.fitting.sparse._model import SparseModel
from otslra.fitting.sparse._refit import converge, left_out_squares

#: Gives a group's piecewise polynomials for some breaks, or None if there are none.
Cutter = Callable[[int, tuple[float, ...]], Space | None]
_ROUNDS = 8
_BULK = 64  # the first probes are typical points, the last ones lie far in the tails


def carried(model: SparseModel, old: Data, new: Data) -> SparseModel:
    """The model with its factors projected on the new spaces."""
    blocks = []
    for group, (before, after) in enumerate(zip(old.spaces, new.spaces, strict=True)):
        span = slice(*old.offsets[group : group + 2])
        theta, prior, pivot = model.theta[:, span], model.prior[:, span], model.fixed[:, span]
        if after is not before:
            active = prior.sum(axis=1) + np.abs(theta[:, 1:]).sum(axis=1) > 0
            deepest = before.levels[theta.any(axis=0)].max(initial=0)
            kept = after.levels <= deepest + 2
            source = np.hstack([before.at(old.points), before.probes[:, :_BULK]])
            target = np.hstack([after.at(old.points), after.probes[:, :_BULK]])[kept]
            moved = np.zeros((len(theta), len(kept)))
            moved[:, kept] = np.linalg.lstsq(target.T, (theta @ source).T, rcond=1e-9)[0].T
            moved[~active, 1:] = 0.0
            moved[~active, 0] = theta[~active, 0]
            prior = (moved**2 + 1e-2 * model.noise * 0.3**after.levels * kept) * active[:, None]
            leading = np.abs(moved).argmax(axis=1)
            leading[0] = 0
            theta, pivot = moved, np.arange(len(kept)) == leading[:, None]
            prior[pivot] = 0.0
        blocks.append((theta, prior, pivot))
    blocks.append((model.theta[:, -1:], model.prior[:, -1:], model.fixed[:, -1:]))
    theta, prior, pivot = map(np.hstack, zip(*blocks, strict=True))
    moved_model = SparseModel(theta, prior, pivot)
    lost = moved_model(new.phi, new.offsets) - model(old.phi, old.offsets)
    moved_model.noise = model.noise + float(np.mean(lost**2))
    return moved_model


def _proposals(model: SparseModel, data: Data, cut: Cutter) -> Data:
    """Cut each group where the factor with most high-level content seems to have a kink or a jump."""
    residual = data.y - model(data.phi, data.offsets)
    slopes = model.sensitivities(data.phi, data.offsets)
    high = np.add.reduceat((model.theta[:, :-1] * (data.levels > 2)) ** 2, data.offsets[:-1], axis=1)
    strength = high * np.sum(slopes**2, axis=2) / model.noise
    squares = np.sort(left_out_squares(model, data))
    typical = np.minimum(squares, squares[int(0.97 * len(squares))]).sum()  # a few blow up at the bounds
    unseen = max(float(3 * typical - np.sum(data.whiten(residual) ** 2)), 0.0)
    changed = data
    for group, space in enumerate(data.spaces):
        term = strength[:, group].argmax()
        if space.breaks is None or data.stop() or (strength[term, group] < 6 and not space.breaks):
            continue
        span = slice(*data.offsets[group : group + 2])
        target = residual + slopes[term, group] * (model.theta[term, span] @ data.phi[span])
        profile = Profile(
            data.points.u[:, space.inputs[0]],
            data.whiten(slopes[term, group]),
            data.whiten(target),
            unseen,
        )
        breaks = profile.better_breaks(data.phi[span], space.breaks)
        if breaks != space.breaks and (pieces := cut(group, breaks)):
            changed = changed.with_space(group, pieces)
    return changed


def cut_spaces(model: SparseModel, data: Data, cut: Cutter) -> tuple[SparseModel, Data]:
    """Cut groups into pieces for as long as that clearly raises the evidence."""
    for _ in range(_ROUNDS):
        if model.exact or (new := _proposals(model, data, cut)) is data:
            break
        added = sum(len(space.breaks or ()) for space in new.spaces) - sum(
            len(s.breaks or ()) for s in data.spaces
        )
        goal = model.evidence + _tuning.MARGIN * (added or 0.5)
        if (trial := converge(carried(model, data, new), new, goal)).evidence < goal:
            break
        model, data = trial, new
    return model, data


def swap_spaces(model: SparseModel, data: Data, variants: Mapping[int, Space]) -> tuple[SparseModel, Data]:
    """Give a group its variant if the model's factors there are simpler in it, and the evidence agrees."""
    simpler = data
    for group, variant in variants.items():
        theta = model.theta[:, slice(*data.offsets[group : group + 2])]
        amplitudes = np.append(1.0, model.theta[1:, -1])[:, None]
        factors = amplitudes * theta @ data.spaces[group].probes
        if theta[:, 1:].any() and _curvature(factors, variant) < _curvature(factors, data.spaces[group]):
            simpler = simpler.with_space(group, variant)
    every = data.with_spaces([variants.get(group, space) for group, space in enumerate(data.spaces)])
    best = model, data
    for new in (every, simpler) if variants else ():
        if new is not data and new.spaces != best[1].spaces and not data.stop():
            goal = best[0].evidence + _tuning.MARGIN
            if (trial := converge(carried(model, data, new), new, goal)).evidence > goal:
                best = trial, new
    return best


def _curvature(factors: FloatArray, space: Space) -> float:
    """What the lowest functions of a space leave of these values at the probes."""
    low = space.probes[space.levels <= 1].T
    return float(np.sum((factors.T - low @ np.linalg.lstsq(low, factors.T, rcond=None)[0]) ** 2))
