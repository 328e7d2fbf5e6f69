"""The runs as a learner sees them: distinct, weighted, and with the settings that every learner obeys."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.bases._categorical import CategoricalBasis
from otslra.bases._polynomial import polynomial_basis
from otslra.bases._product import ProductBasis
from otslra.distributions._rows import find_groups
from otslra.distributions._structure import marginals, support
from otslra.fitting._observations import Observations, row_keys

_PLAUSIBLE_COUNT = 0.1  # a point that the distribution draws this often, on average, may repeat by chance


@dataclass(frozen=True)
class Runs:
    """The inputs of a fit. Points repeat only where a discrete distribution makes them do so."""

    x: FloatArray  # (runs, inputs)
    weights: FloatArray  # positive, with mean 1
    distribution: ot.Distribution
    basis: ProductBasis | None  # the user's
    shared_basis: bool  # whether all components must come out on truncations of one basis
    maximum_rank: int
    folds: int  # 0 without cross validation
    categorical: tuple[int, ...] = ()  # the inputs whose levels have no order
    names: tuple[str, ...] = ()  # the inputs', for messages
    differentiated: tuple[int, ...] = ()  # the inputs whose derivatives are known too

    def polynomials(self, degree: int) -> ProductBasis:
        """Each input's polynomials, up to ``degree`` or as far as its distribution and its runs allow.

        A categorical input gets all its contrasts, whatever the degree.
        """
        degrees = [degree] * self.x.shape[1]
        bases = default_bases(marginals(self.distribution), degrees, self.categorical)
        return identifiable(bases, self.x, self.differentiated)


def default_bases(
    distributions: list[ot.Distribution], degrees: Sequence[int], categorical: Sequence[int]
) -> ProductBasis:
    """Contrasts for the categorical inputs, and polynomials for the others."""
    return ProductBasis(
        [
            CategoricalBasis(marginal) if k in categorical else polynomial_basis(marginal, degree)
            for k, (marginal, degree) in enumerate(zip(distributions, degrees, strict=True))
        ]
    )


def identifiable(basis: ProductBasis, x: FloatArray, differentiated: Sequence[int] = ()) -> ProductBasis:
    """The basis without the degrees that the runs cannot tell from lower ones: n levels fix n polynomials.

    With derivatives they fix twice as many.
    """
    counts = [len(np.unique(column)) * (1 + (k in differentiated)) for k, column in enumerate(x.T)]
    bases = [
        each._truncated(min(counts[group[0]], each.getSize())) if len(group) == 1 else each
        for each, group in zip(basis._bases, basis._groups, strict=True)
    ]
    return ProductBasis(bases, basis._groups)


def reachable(x: FloatArray, distributions: list[ot.Distribution], basis: ProductBasis | None) -> BoolArray:
    """The rows at which the bases have values. One in log x has none at 0, the end of its support."""
    given = {} if basis is None else dict(zip(basis._groups, basis._bases, strict=True))
    kept = np.ones(len(x), dtype=bool)
    for k, marginal in enumerate(distributions):
        for bound in support(marginal):
            on_bound = x[:, k] == bound
            if on_bound.any():
                each = given[k,] if (k,) in given else polynomial_basis(marginal, 1)
                try:
                    each._values(np.array([[bound]]))
                except ValueError:
                    kept &= ~on_bound
    return kept


def distinct_runs(rows: Observations, distribution: ot.Distribution) -> Observations:
    """Merge the rows of each point into one run, and group the runs that lie very near each other.

    No run is then fitted while its copy is held out. Repeats that a discrete distribution is likely to draw
    stay apart: new points will repeat them too, so the folds are honest with them, and without them a few
    atoms would leave nothing to validate on.
    """
    x, distributions = rows.x, marginals(distribution)
    leader, groups = _first_equal(x), np.arange(len(x))
    if not all(marginal.isDiscrete() for marginal in distributions):
        groups = find_groups(x)
        with np.errstate(over="ignore"):  # a run that was stored again in single precision is a copy too
            leader = _first_equal(np.column_stack([groups, x.astype(np.float32), rows.y]))[leader]
    elif (leader != groups).any():
        mass = np.prod([np.ravel(each.computePDF(x[:, [k]])) for k, each in enumerate(distributions)], axis=0)
        leader = np.where(len(x) * mass >= _PLAUSIBLE_COUNT, np.arange(len(x)), leader)
    _, first, run = np.unique(leader, return_index=True, return_inverse=True)
    runs = replace(rows, weights=rows.weights / rows.weights.max()).merged(run)
    labels, groups = np.unique(groups[first], return_inverse=True)
    return runs if len(labels) == len(runs) else replace(runs, groups=groups)


def _first_equal(table: FloatArray) -> IntArray:
    """For each row, the first that equals it."""
    _, first, inverse = np.unique(row_keys(table), return_index=True, return_inverse=True)
    return first[inverse]
