"""A product of one kernel per input, each with a constant share: the ANOVA kernel.

    prod_k (1 - share_k + share_k cauchy(z_k - z'_k) + slope_k u_k u'_k)

Small shares make it a sum of main effects and of interactions of low order, which may then be much sharper
than a radial kernel could afford. The Cauchy kernel, 1 / (1 + gap^2 / 6), is a mixture of squared
exponentials of all length scales. For a category it is 1 within a level and 0 between two.
"""

from __future__ import annotations

import numpy as np

from otslra._utils._jit import in_place
from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._points import Points
from otslra.fitting.kernels._kernel import Derivatives, Hyperprior, Kernel, Product
from otslra.fitting.kernels._warps import Warps

_APART = 1e9  # the distance between two levels of a category
_SMALL = 2**15  # pairs of runs times inputs, up to which numpy is as fast as the compiled loops
_Embedded = tuple[FloatArray, FloatArray]


class Anova(Kernel):
    """The parameters are those of the warps, then each input's log odds of its share, then its log slope."""

    def __init__(self, warps: Warps, start: FloatArray | None = None) -> None:
        self.warps, self._ordered, size = warps, np.equal(warps.levels, 0), len(warps.steps)

        def about(centre: float, spread: float, low: float, high: float) -> Hyperprior:
            return Hyperprior.of(
                np.full(size, centre), _tuning.COMMON_SPREAD + spread * np.eye(size), low, high
            )

        self.prior = Hyperprior.joined(
            warps.prior(np.log(_tuning.ANOVA_SLOPE)),
            about(np.log(1.5 / size), _tuning.SHARE_SPREAD, -12.0, 8.0),
            about(-4.0, _tuning.LINEAR_SPREAD, -14.0, 2.0),
        )
        self.parameters = self.prior.mean if start is None else start

    def _mixes(self) -> tuple[FloatArray, FloatArray]:
        """Each input's share and slope."""
        odds, slopes = np.exp(self.parameters[len(self.warps.owner) :]).reshape(2, -1)
        return odds / (1 + odds), slopes * self._ordered

    def _embedded(self, a: Points) -> _Embedded:
        """z and u, each of shape (inputs, points)."""
        z = np.where(self._ordered, self.warps(self.parameters[: len(self.warps.owner)], a.u), _APART * a.u)
        return np.ascontiguousarray(z.T), np.ascontiguousarray(a.u.T)

    def between(self, a: Points, b: Points) -> FloatArray:
        left = self._embedded(a)
        return _matrix(left, left if a is b else self._embedded(b), *self._mixes())

    def diagonal(self, a: Points) -> FloatArray:
        return np.prod(1 + self._mixes()[1] * a.u**2, axis=1)

    def linearised(self, a: Points) -> tuple[FloatArray, Derivatives]:
        z, u = embedded = self._embedded(a)
        (shares, slopes), warps = self._mixes(), self.warps
        if z.size * len(a) <= _SMALL:
            gaps, cauchy, factors = _factors(embedded, embedded, shares, slopes)
            matrix = np.multiply.reduce(factors)
        else:
            matrix = _matrix(embedded, embedded, shares, slopes)

        def derivatives(weights: FloatArray, alpha: FloatArray) -> tuple[FloatArray, FloatArray]:
            tangents = np.exp(self.parameters[: len(warps.owner)]) * self._ordered[warps.owner]
            tangents = warps.columns(a.u).T * tangents[:, None]
            pulls, moved, sums = tangents * alpha, np.empty(tangents.shape), np.empty((len(z), 6, len(a)))
            if z.size * len(a) <= _SMALL:
                on_z = _differentiate_all(
                    u, shares, matrix / (factors + 1e-300), gaps, cauchy, weights, alpha, sums
                )
                for span, own in zip(warps.spans, on_z, strict=True):
                    moved[span] = pulls[span].dot(own.T)
            else:
                on_z = np.empty(matrix.shape)
                for k, span in enumerate(warps.spans):
                    _differentiate(z[k], u[k], shares[k], slopes[k], matrix, weights, alpha, on_z, sums[k])
                    moved[span] = pulls[span].dot(on_z.T)
            # Along z, the share and the slope: the sums with the weights, then those with alpha.
            sums = sums.transpose(1, 0, 2)
            chain = np.array([shares * (1 - shares), slopes])[:, :, None]
            total = 2 * np.einsum("ij,ij->i", sums[0, warps.owner], tangents)
            return (
                np.concatenate([total, *np.add.reduce(chain * sums[1:3], 2)]),
                np.concatenate([tangents * sums[3, warps.owner] - moved, *(chain * sums[4:])]),
            )

        return matrix, derivatives

    def parts(self) -> list[Product]:
        shares, slopes = self._mixes()

        def factor(k: int, a: FloatArray, b: FloatArray) -> FloatArray:
            gaps = (
                self.warps.gaps(self.parameters, k, a, b) if self._ordered[k] else _APART * (a[:, None] - b)
            )
            return 1 - shares[k] + shares[k] / (1 + gaps * gaps / 6) + slopes[k] * a[:, None] * b

        return [Product(1.0, factor)]


def _matrix(a: _Embedded, b: _Embedded, shares: FloatArray, slopes: FloatArray) -> FloatArray:
    matrix = np.ones((a[0].shape[1], b[0].shape[1]))
    if a[0].size * len(matrix) > _SMALL:
        _multiply(*a, *b, shares, slopes, a is b, matrix)
        return matrix
    step = max(_SMALL // max(a[0].size, 1), 1)
    for part in (slice(start, start + step) for start in range(0, matrix.shape[1], step)):
        matrix[:, part] = np.multiply.reduce(_factors(a, (b[0][:, part], b[1][:, part]), shares, slopes)[2])
    return matrix


def _factors(
    a: _Embedded, b: _Embedded, shares: FloatArray, slopes: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each input and pair of points: the gap, the Cauchy kernel, and the whole factor."""
    gaps = a[0][:, :, None] - b[0][:, None]
    cauchy = gaps * gaps
    cauchy += 6.0
    np.divide(6.0, cauchy, out=cauchy)
    factors = (slopes[:, None] * a[1])[:, :, None] * b[1][:, None]
    factors += (1 - shares)[:, None, None]
    factors += shares[:, None, None] * cauchy
    return gaps, cauchy, factors


def _differentiate_all(
    u: FloatArray,
    shares: FloatArray,
    others: FloatArray,
    gaps: FloatArray,
    cauchy: FloatArray,
    weights: FloatArray,
    alpha: FloatArray,
    sums: FloatArray,
) -> FloatArray:
    """``_differentiate`` for all the inputs at once. ``others`` has the matrix over each one's factor."""
    on_share = others * cauchy
    on_z = on_share * cauchy
    on_z *= gaps
    on_z *= (shares / -3)[:, None, None]
    on_share -= others
    others *= u[:, None]
    for k, each in enumerate((on_z, on_share, others)):
        sums[:, k], sums[:, k + 3] = np.einsum("kij,ij->ki", each, weights), each @ alpha
    sums[:, 2::3] *= u[:, None]
    return on_z


@in_place
def _multiply(
    za: FloatArray,
    ua: FloatArray,
    zb: FloatArray,
    ub: FloatArray,
    shares: FloatArray,
    slopes: FloatArray,
    symmetric: bool,
    matrix: FloatArray,
) -> None:
    for i in range(len(matrix)):
        end = i + 1 if symmetric else matrix.shape[1]
        for k in range(len(za)):
            own, share, slope = za[k, i], shares[k], slopes[k] * ua[k, i]
            for j in range(end):
                gap = own - zb[k, j]
                matrix[i, j] *= 1.0 - share + share / (1.0 + gap * gap * (1 / 6)) + slope * ub[k, j]
        for j in range(i if symmetric else 0):
            matrix[j, i] = matrix[i, j]


@in_place
def _differentiate(
    z: FloatArray,
    u: FloatArray,
    share: float,
    slope: float,
    matrix: FloatArray,
    weights: FloatArray,
    alpha: FloatArray,
    on_z: FloatArray,
    sums: FloatArray,
) -> None:
    """The matrix's derivatives in one input's z_i, share and slope.

    ``on_z`` takes the first. ``sums`` takes the row sums of all three times the weights, then times alpha.
    """
    for i in range(len(z)):
        s0 = s1 = s2 = s3 = s4 = s5 = 0.0
        for j in range(len(z)):
            gap = z[i] - z[j]
            square = gap * gap * (1 / 6)
            # One division gives both the Cauchy kernel and the product of the other inputs' factors.
            own = (1.0 - share + slope * u[i] * u[j]) * (1.0 + square) + share + 1e-300
            inverse = 1.0 / (own * (1.0 + square))
            cauchy, scaled = own * inverse, matrix[i, j] * (1.0 + square) * inverse
            along = scaled * cauchy * gap * share * (-1 / 3)
            on_share, on_slope = -scaled * square, scaled * (1.0 + square) * u[j]
            on_z[i, j], weight = along, weights[i, j]
            s0, s1, s2 = s0 + weight * along, s1 + weight * on_share, s2 + weight * on_slope
            s3, s4, s5 = s3 + alpha[j] * along, s4 + alpha[j] * on_share, s5 + alpha[j] * on_slope
        sums[0, i], sums[1, i], sums[2, i] = s0, s1, s2 * u[i]
        sums[3, i], sums[4, i], sums[5, i] = s3, s4, s5 * u[i]
