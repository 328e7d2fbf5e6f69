"""Checks that the samples, the weights and the basis belong together."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._messages import listing, rows_named
from otslra.arguments._samples import as_array, column_names
from otslra.arguments._tables import Columns, read_inputs
from otslra.arguments._tables import chosen as _chosen
from otslra.arguments._values import as_integer
from otslra.bases._basis import MAXIMUM_DEGREE, Basis
from otslra.bases._product import ProductBasis
from otslra.distributions._structure import marginals, on_points
from otslra.training._runs import default_bases

MINIMUM_RUNS = 3


def read_samples(input_sample: Any, output_sample: Any) -> tuple[FloatArray, FloatArray, Columns]:
    """Copies of the two samples, with one row per run in each and NaN for failed outputs."""
    x, labels, categorical = read_inputs(input_sample)
    y = as_array(output_sample, "outputSample", finite=False)
    y[~np.isfinite(y)] = np.nan
    if len(x) != len(y):
        remedy = "Give one row per run in each."
        if x.shape[1] == len(y) > 1:
            remedy = "inputSample looks transposed: give one row per run and one column per input."
        elif y.shape[1] == len(x) > 1:
            remedy = "outputSample looks transposed: give one row per run and one column per output."
        elif x.shape[1] == y.shape[1] > max(len(x), len(y)):
            remedy = "Both look transposed: give one row per run in each."
        raise ValueError(f"inputSample and outputSample differ in size: {len(x)} and {len(y)} rows. {remedy}")
    if len(x) < MINIMUM_RUNS:
        raise ValueError(
            f"inputSample has too few points: {len(x)}, where a fit needs at least {MINIMUM_RUNS}. "
            "Give more runs, one per row."
        )
    for name, array in (("inputSample", x), ("outputSample", y)):
        if array.shape[1] == 0:
            raise ValueError(f"{name} has no columns. Give one column per variable.")
    _check_row_labels(input_sample, output_sample)
    names = column_names(input_sample)
    return x, y, Columns(_filled(names or ("",) * x.shape[1], "X"), labels, categorical, _chosen(names))


def _check_row_labels(input_sample: Any, output_sample: Any) -> None:
    check_row_labels(row_labels(input_sample), output_sample, "outputSample")


def row_labels(sample: Any) -> list[str] | None:
    """The labels of the rows of a pandas frame or series, as text. Other samples have none."""
    index: Any = getattr(sample, "index", None)
    return list(map(str, index)) if hasattr(index, "equals") else None


def check_row_labels(labels: list[str] | None, sample: Any, name: str) -> None:
    """Refuse a sample whose rows would be paired by position with inputs that bear other ``labels``.

    Labels that only count the rows from 0 may be those of a frame that was made from an array. They say
    nothing, unless the other frame has the same ones in another order.
    """
    own = row_labels(sample)
    if labels is None or own is None or own == labels or len(own) != len(labels):
        return
    if set(own) == set(labels):
        cause = "have the same row labels in different orders"
    else:
        shared, counting = set(own) & set(labels), list(map(str, range(len(own))))
        moved = [row for row, pair in enumerate(zip(labels, own, strict=True)) if pair[0] != pair[1]]
        if counting in (own, labels) or not any(own[row] in shared for row in moved):
            return
        cause = (
            f"have different row labels in {rows_named(moved)}, first {labels[moved[0]]} against "
            f"{own[moved[0]]}, as when each has lost other rows"
        )
    raise ValueError(
        f"inputSample and {name} {cause}. Keep the same rows in both, in the same order, as with "
        "Y.loc[X.index], or pass Y.to_numpy() if the rows do match by position."
    )


def check_dimension(distribution: ot.Distribution, x: FloatArray) -> None:
    """The distribution must have one marginal per column."""
    dimension = distribution.getDimension()
    if dimension != x.shape[1]:
        remedy = "Give one marginal per column."
        if dimension == len(x):
            remedy = "inputSample looks transposed: give one row per run and one column per input."
        raise ValueError(
            f"distribution has dimension {dimension}, but inputSample has {x.shape[1]} columns. {remedy}"
        )


def columns_under(columns: Columns, distribution: ot.Distribution) -> Columns:
    """The columns with the labels that the distribution rules out. Labels need one on their codes."""
    categorical, unused = [], set()
    for k in columns.categorical:
        marginal, labels = distribution.getMarginal(k), columns.labels.get(k, ())
        if not labels or (labels == ("False", "True") and not marginal.isDiscrete()):
            categorical += [k] if marginal.isDiscrete() else []  # a continuous one gives numbers an order
            continue
        masses = (
            on_points(marginal.computePDF, np.arange(float(len(labels))))
            if marginal.isDiscrete()
            else np.zeros(1)
        )
        if not np.isclose(masses.sum(), 1.0):
            codes = listing(f"{code} for {label!r}" for code, label in enumerate(labels))
            raise ValueError(
                f"distribution must give {columns.names[k]}, which holds labels, a discrete distribution on "
                f"their codes ({codes}), not {marginal}. A pandas Categorical can add a label with no run."
            )
        categorical.append(k)
        unused |= {(k, int(code)) for code in np.flatnonzero(masses == 0)}
    return replace(columns, categorical=tuple(categorical), unused=frozenset(unused))


def input_names(given: tuple[str, ...] | None, distribution: ot.Distribution) -> tuple[str, ...]:
    """The sample's names, or else the distribution's."""
    described = tuple(distribution.getDescription())
    if given is not None and _chosen(given):
        if given != described and sorted(given) == sorted(described):
            raise ValueError(
                f"inputSample's columns ({listing(given)}) are swapped with respect to the distribution's "
                f"({listing(described)}). Put them in the same order."
            )
        return _filled(given, "X")
    return _filled(described if _chosen(described) or given is None else given, "X")


def output_names(output_sample: Any, dimension: int) -> tuple[str, ...]:
    """The sample's names, or y0, y1 and so on."""
    return _filled(column_names(output_sample) or ("",) * dimension, "y")


def _filled(names: tuple[str, ...], prefix: str) -> tuple[str, ...]:
    return tuple(name or f"{prefix}{k}" for k, name in enumerate(names))


def read_weights(weights: Any, size: int) -> FloatArray:
    """One weight per run, none negative and enough of them positive."""
    array = as_array(weights, "weights")
    if array.shape != (size, 1):
        raise ValueError(f"weights must hold one value for each of the {size} runs, got {array.size}.")
    values = array[:, 0]
    if values.min() < 0:
        raise ValueError(
            f"weights must not be negative, as they are in {rows_named(np.flatnonzero(values < 0))}. "
            "Give a run the weight 0 to leave it out."
        )
    if np.count_nonzero(values) < MINIMUM_RUNS:
        raise ValueError(
            f"weights leave too few points: {np.count_nonzero(values)}. "
            f"Give a positive weight to at least {MINIMUM_RUNS} runs."
        )
    return values


def read_basis(basis: Any, dimension: int) -> ProductBasis | tuple[int, ...] | None:
    """The ``basis`` argument as a ``ProductBasis``, or as one degree per input."""
    if basis is None:
        return None
    if isinstance(basis, numbers.Number):
        basis = [basis] * dimension
    elif isinstance(basis, Basis):
        basis = [basis]
    elif isinstance(basis, np.ndarray | ot.Indices):
        basis = list(basis)
    if isinstance(basis, list | tuple) and all(isinstance(item, numbers.Number) for item in basis):
        basis = tuple(as_integer(item, "basis, as a degree,", 0, MAXIMUM_DEGREE) for item in basis)
        covered = len(basis)
    elif isinstance(basis, list | tuple | ProductBasis):
        basis = basis if isinstance(basis, ProductBasis) else ProductBasis(basis)
        covered = sum(len(group) for group in basis._groups)
    else:
        raise TypeError(
            "basis must be a degree, a list with one degree or one otslra basis per input, or a "
            f"ProductBasis; got a value of type {type(basis).__name__}."
        )
    if covered != dimension:
        raise ValueError(
            f"basis has dimension {covered}, but inputSample has {dimension} columns. "
            "Give one basis per input, or per group of inputs."
        )
    return basis


def measure_of(basis: ProductBasis) -> ot.Distribution:
    """The distribution for which a basis is orthonormal."""
    measures = [each.getMeasure() for each in basis._bases]
    order = [int(k) for k in np.argsort(np.concatenate(basis._groups))]
    if len(measures) == len(order):
        return ot.Distribution(ot.JointDistribution([measures[k] for k in order]))
    joint = ot.Distribution(ot.BlockIndependentDistribution(measures))
    return joint if order == sorted(order) else joint.getMarginal(order)


def build_basis(
    basis: ProductBasis | tuple[int, ...] | None,
    distribution: ot.Distribution,
    names: tuple[str, ...],
    categorical: tuple[int, ...] = (),
) -> ProductBasis | None:
    """The user's basis, which must be orthonormal for the distribution: the statistics rest on that."""
    if basis is None:
        return None
    distributions = marginals(distribution)
    if isinstance(basis, tuple):
        return default_bases(distributions, basis, categorical)
    bases = []
    for given, group in zip(basis._bases, basis._groups, strict=True):
        marginal = distributions[group[0]] if len(group) == 1 else distribution.getMarginal(list(group))
        bases.append(each := given._adapted(marginal))
        if not _same_distribution(each.getMeasure(), marginal):
            raise ValueError(
                f"basis is orthonormal for {each.getMeasure()} in {listing(names[k] for k in group)}, where "
                f"the distribution is {marginal}. Build each basis from distribution.getMarginal(i), in the "
                "order of the inputs."
            )
    return ProductBasis(bases, basis._groups)


def _same_distribution(a: ot.Distribution, b: ot.Distribution) -> bool:
    """Compare values, since one distribution has many spellings."""
    if a == b:
        return True
    levels = np.array([0.03, 0.21, 0.47, 0.74, 0.96])
    points = np.column_stack([np.ravel(marginal.computeQuantile(levels)) for marginal in marginals(b)])
    if a.getDimension() == 1:
        return bool(np.allclose(a.computeCDF(points), b.computeCDF(points), rtol=0, atol=1e-7))
    return bool(np.allclose(a.computePDF(points), b.computePDF(points), rtol=1e-5, atol=0))
