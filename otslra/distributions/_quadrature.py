"""A marginal as a fine discrete measure, good for the moments of high degree that orthogonality needs."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import openturns as ot
from numpy.polynomial import hermite_e, legendre

from otslra._utils._types import FloatArray
from otslra.distributions._normal_mixture import normal_mixture
from otslra.distributions._structure import class_name, concrete, on_points, support
from otslra.distributions._transform import Transform, choose_transform

Rule = tuple[FloatArray, FloatArray]  # nodes in the transformed variable, and weights

_EPS = float(np.finfo(float).eps)
_MOST_PANELS = 500  # added by refinement: a noisy density would go on for ever
_MOST_ATOMS = 2**17
_MOST_PARTS = 32
_UNREACHED = 1e-100  # a weight that no bounded function can make up for
_STEPS = np.concatenate([2.0 ** np.arange(12), 2.0 ** np.arange(12, 124, 2)])
_AHEAD = 4  # steps into a tail that are tried in one call of OpenTURNS
_QUARTERS = np.linspace(0, 1, 5)
_GRADED = np.concatenate([[0.0], 4.0 ** np.arange(-19, 1)])


def discretise(marginal: ot.Distribution, transform: Transform, degree: int, knots: FloatArray) -> Rule:
    """A rule for products of two functions that are polynomials of ``degree`` in t between the ``knots``."""
    if transform.reach:  # the knot rules out Gauss-Hermite, which is exact only for polynomials in x
        cuts = np.union1d(knots, transform.inverse(np.zeros(1)))
        s, w = discretise(marginal, transform.unbounded, degree, cuts)
        return transform.bounded(s[w > _UNREACHED]), w[w > _UNREACHED]
    with np.errstate(all="ignore"):  # far tails overflow and underflow; such nodes are dropped
        if transform.kind == "identity" and not len(knots) and (mixture := normal_mixture(marginal)):
            z, weights = hermite_e.hermegauss(degree + 1)
            t = transform(mixture.means[:, 0] + np.outer(z, mixture.roots)).ravel()
            w = np.outer(weights, mixture.weights).ravel()
        elif _is_short_mixture(marginal):
            own = concrete(marginal)
            parts = [discretise(part, transform, degree, knots) for part in own.getDistributionCollection()]
            t = np.concatenate([nodes for nodes, _ in parts])
            w = np.concatenate([share * part[1] for share, part in zip(own.getWeights(), parts, strict=True)])
        elif marginal.isDiscrete():
            x, w = atoms(marginal)
            t = transform.extended(x)
        else:
            t, w = _panels(marginal, transform, degree, knots)
    kept = (w > 0) & np.isfinite(t)
    if not kept.any():
        raise ValueError(f"The density of the marginal {marginal} is nowhere positive: check its parameters.")
    return t[kept], w[kept] / w[kept].sum()


def _is_short_mixture(marginal: ot.Distribution) -> bool:
    """Whether to integrate a mixture part by part, which finds its atoms, narrow peaks and whole tails."""
    if class_name(marginal) != "Mixture" or marginal.isDiscrete():
        return False
    return len(concrete(marginal).getWeights()) <= _MOST_PARTS or not marginal.isContinuous()


def atoms(marginal: ot.Distribution) -> Rule:
    """A discrete marginal's values and probabilities, even beyond the range that OpenTURNS lists."""
    name, box = class_name(marginal), marginal.getRange()
    first, last = box.getLowerBound()[0], box.getUpperBound()[0]
    if name == "Dirac":
        return np.array([first]), np.ones(1)
    listed = name in ("UserDefined", "FiniteDiscreteDistribution", "Mixture")
    if listed or not marginal.isIntegral():
        return np.array(marginal.getSupport()).ravel(), np.array(marginal.getProbabilities())
    low, high = support(marginal)
    if name in ("Poisson", "Geometric", "NegativeBinomial", "Polya"):
        high = np.inf  # some versions report a finite range
    reach = 15 * (last - first) + 200
    first, last = np.ceil(max(low, first - reach)), np.floor(min(high, last + reach))
    if last - first > _MOST_ATOMS:
        mean, std = marginal.getMean()[0], marginal.getStandardDeviation()[0]
        steps = np.round(std * _STEPS[:11])
        ends = [np.clip(np.round(mean) + side * steps, first, last) for side in (-1, 1)]
        first, last = (end[min(np.count_nonzero(on_points(marginal.computePDF, end)), 10)] for end in ends)
    # A lattice that is too long to list is cut into equal runs, each represented by its middle.
    stride = 2 * ((last - first) // (2 * _MOST_ATOMS)) + 1
    x = np.arange(first + stride // 2, last + 1, stride)
    return x, on_points(marginal.computePDF, x)


@lru_cache(maxsize=8)
def _gauss(order: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Gauss-Legendre on [0, 1], and the map from weighted values to their last Legendre coefficients."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2, np.array(legendre.legvander(nodes, order - 1)[:, -3:], dtype=float)


def _density(marginal: ot.Distribution, transform: Transform, t: FloatArray) -> FloatArray:
    x = np.clip(transform.inverse(t), -1e300, 1e300)
    density = on_points(marginal.computePDF, x) * transform.stretch(t)
    return np.where(np.isfinite(density) & (density > 0) & (np.abs(x) < 1e300), density, 0.0)


def _edges(marginal: ot.Distribution, transform: Transform, knots: FloatArray) -> Rule:
    """The edges of panels that double in size into the tails, and those where the density may be rough."""
    box = marginal.getRange()
    ends = transform.extended(np.array(support(marginal)))
    numerical = transform.extended(np.array([box.getLowerBound()[0], box.getUpperBound()[0]]))
    for side, sign in enumerate((-1, 1)):
        if np.isinf(ends[side]):
            reached = sign * numerical[side] if np.isfinite(numerical[side]) else 0.0
            count = np.searchsorted(_STEPS, reached)
            while len(ahead := _STEPS[count:-1][:_AHEAD]):
                count += (alive := np.cumprod(_density(marginal, transform, sign * ahead) > 0).sum())
                if alive < len(ahead):
                    break
            ends[side] = sign * _STEPS[min(count, len(_STEPS) - 1)]
    rough = np.concatenate([ends, transform.extended(np.array(marginal.getSingularities()))])
    edges = np.concatenate([rough, numerical, transform.extended(knots), -_STEPS, [0.0], _STEPS])
    return np.unique(edges[(edges >= ends[0]) & (edges <= ends[1])]), rough


def _panels(marginal: ot.Distribution, transform: Transform, degree: int, knots: FloatArray) -> Rule:
    """Gauss-Legendre panels, split until each resolves the density and holds the mass that the CDF says."""
    nodes, weights, last_coefficients = _gauss(max(32, degree + 18))
    if class_name(marginal) == "Uniform" and transform == choose_transform(marginal):
        edges = np.concatenate([[-1.0], np.clip(transform(knots), -1, 1), [1.0]])
        width = np.diff(edges)[:, None]
        return (edges[:-1, None] + width * nodes).ravel(), (width * weights).ravel()
    edges, rough = _edges(marginal, transform, knots)
    left, right = edges[:-1], edges[1:]
    zero = np.zeros(1)
    noise = _EPS * (1 + float(np.abs(transform.inverse(zero) / transform.stretch(zero))[0]))  # of t, near 0
    finest = max(2e-10, 64 * noise)
    done_t, done_w, added = [], [], 0
    while len(left):
        width = right - left
        t = left[:, None] + width[:, None] * nodes
        w = _density(marginal, transform, t) * width[:, None] * weights
        mass, error = w.sum(axis=1), np.abs(w @ last_coefficients).max(axis=1)
        cdf = on_points(
            marginal.computeCDF, np.clip(transform.inverse(np.stack([left, right])), -1e300, 1e300)
        )
        # The ends are set apart: mapped back to x, they may fall just inside the support, beyond a pole.
        exact = np.where(right == edges[-1], 1.0, cdf[1]) - np.where(left == edges[0], 0.0, cdf[0])
        far = np.maximum(np.abs(left), np.abs(right))
        blur = 16 * (noise + _EPS * far) / width  # how much rounding moves the nodes within their panel
        matters = np.log(error) + 2 * degree * np.log1p(2 * far) > np.log(1e-15)
        bad = (error > (1e-11 + blur) * mass) & matters & (mass > 1e-280)
        bad |= np.abs(mass - exact) > 1e-9 + blur * mass
        bad &= (width > finest * np.maximum(far, 1)) & (added < _MOST_PANELS)

        # Next to a pole of the density, or on an atom, only the CDF knows a narrow panel's mass.
        narrow = (width < 1e-4) & (exact > 1e-9)
        shapes = np.where(mass[narrow, None] > 0, w[narrow] / mass[narrow, None], weights)
        w[narrow] = shapes * exact[narrow, None]
        done_t.append(t[~bad].ravel())
        done_w.append(w[~bad].ravel())

        cuts = [_split(a, b, rough, finest) for a, b in zip(left[bad], right[bad], strict=True)]
        left = np.concatenate([np.empty(0), *(cut[:-1] for cut in cuts)])
        right = np.concatenate([np.empty(0), *(cut[1:] for cut in cuts)])
        added += len(left)
    return np.concatenate(done_t), np.concatenate(done_w)


def _split(left: float, right: float, rough: FloatArray, finest: float) -> FloatArray:
    """Quarters, or panels that shrink geometrically towards an end where the density is singular."""
    width = right - left
    at_left, at_right = left in rough, right in rough
    if at_left == at_right or max(abs(left), abs(right)) > 30:
        cuts = left + width * _QUARTERS
    else:
        graded = _GRADED[(_GRADED == 0) | (width * _GRADED > finest / 5)]
        cuts = left + width * graded if at_left else (right - width * graded)[::-1]
    cuts[0], cuts[-1] = left, right
    return cuts
