"""A result's leading terms as an ``ot.FunctionalChaosResult``."""

from __future__ import annotations

import math
import sys
from itertools import accumulate
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._formulas import number
from otslra._utils._types import FloatArray, IntArray
from otslra.arguments._samples import to_sample
from otslra.bases._polynomial import PolynomialBasis
from otslra.distributions._cubature import integration_rule
from otslra.distributions._structure import class_name, finite_distribution
from otslra.distributions._transform import Transform
from otslra.export._chaos_terms import chaos_terms, in_powers
from otslra.model._record import Record
from otslra.statistics._statistics import Statistics

_SURE_RANK = 10**6  # far below where rounding begins


def chaos_result(record: Record, statistics: Statistics, tolerance: float | None) -> ot.FunctionalChaosResult:
    bases, indices, values = chaos_terms(statistics, tolerance)
    ranks = _ranks(indices)
    rows = sorted(range(len(ranks)), key=ranks.__getitem__)
    polynomials = [
        [ot.UniVariatePolynomial(row[: k + 1].tolist()) for k, row in enumerate(in_powers(basis))]
        for basis in bases
    ]
    arguments = [
        to_sample(record.runs.x, record.input_names),
        to_sample(record.runs.y, record.output_names),
        record.distribution,
        *_transformations(bases),
        _factory(bases),
        ot.Indices([ranks[row] for row in rows]),
        to_sample(values[rows], record.output_names),
        [_product([polynomials[i][j] for i, j in enumerate(indices[row])]) for row in rows],
    ]
    try:
        result = ot.FunctionalChaosResult(*arguments)
    except TypeError:  # older releases also want the residuals and the relative errors
        result = ot.FunctionalChaosResult(*arguments, *_training_errors(record, statistics))
    result.setIsLeastSquares(False)  # or OpenTURNS would derive a leave-one-out error from it
    result.setInvolvesModelSelection(True)
    metamodel = result.getMetaModel()
    metamodel.setDescription([*record.input_names, *record.output_names])
    result.setMetaModel(metamodel)
    return result


def _ranks(indices: IntArray) -> list[int]:
    """Positions in the order of ``ot.LinearEnumerateFunction``, whose own ``inverse`` overflows."""
    ranks = [
        sum(math.comb(degree + n - 1, n) for n, degree in enumerate(accumulate(row[::-1]), 1))
        for row in indices.tolist()
    ]
    last = max(range(len(ranks)), key=ranks.__getitem__)
    degree, dimension = int(indices[last].sum()), indices.shape[1]
    if math.comb(degree + dimension, degree) * (degree + dimension) > sys.maxsize or not _agrees(
        indices, ranks
    ):
        raise ValueError(
            f"The expansion reaches total degree {degree} in {dimension} inputs, which OpenTURNS cannot "
            "enumerate. Give a larger tolerance, or use getNativeMetaModel()."
        )
    return ranks


def _agrees(indices: IntArray, ranks: list[int]) -> bool:
    """Whether OpenTURNS finds these multi-indices there: it counts in floating point, and so rounds."""
    order = ot.LinearEnumerateFunction(indices.shape[1])
    rows = zip(indices.tolist(), ranks, strict=True)
    return all(list(order(rank)) == row for row, rank in rows if rank > _SURE_RANK)


def _product(polynomials: list[ot.UniVariatePolynomial]) -> ot.Function:
    collection = ot.PolynomialCollection()  # its constructor refuses a list
    for polynomial in polynomials:
        collection.add(polynomial)
    return ot.Function(ot.ProductPolynomialEvaluation(collection))


def _transformations(bases: list[PolynomialBasis]) -> tuple[ot.Function, ot.Function]:
    """From the inputs to the bases' variables, and back."""
    x, t = ([f"{letter}{i}" for i in range(len(bases))] for letter in "xt")
    variables = [basis._variable for basis in bases]
    smooth, inverse = zip(*map(_formulas, variables, x, t), strict=True)
    forward = ot.SymbolicFunction(x, smooth)
    accurate = [variable.formula(name) for variable, name in zip(variables, x, strict=True)]
    forward.setEvaluation(ot.SymbolicFunction(x, accurate).getEvaluation())
    return forward, ot.SymbolicFunction(t, inverse)


def _formulas(variable: Transform, x: str, t: str) -> tuple[str, str]:
    """t(x) in a form that OpenTURNS can differentiate, and x(t)."""
    if variable.reach:
        reach = number(variable.reach)
        s, inverse = _formulas(variable.unbounded, x, f"({t} / sqrt(1 - ({t} / {reach})^2))")
        return f"({s}) / sqrt(1 + (({s}) / {reach})^2)", inverse
    centre, scale = number(variable.centre), number(variable.scale)
    if variable.kind == "log":
        return variable.formula(x), f"{number(variable.origin)} + {centre} * exp({scale} * {t})"
    if variable.kind == "asinh":
        return f"asinh(({x} - {centre}) / {scale})", f"{centre} + {scale} * sinh({t})"
    return variable.formula(x), f"{centre} + {scale} * {t}"


def _factory(bases: list[PolynomialBasis]) -> Any:
    families, order = [_family(basis) for basis in bases], ot.LinearEnumerateFunction(len(bases))
    if all(family.getMeasure().isContinuous() for family in families):
        return ot.OrthogonalProductPolynomialFactory(families, order)
    # That class bounds the enumeration for a discrete marginal, which the linear one does not implement.
    functions = [ot.OrthogonalUniVariatePolynomialFunctionFactory(family) for family in families]
    return ot.OrthogonalProductFunctionFactory(functions, order)


def _family(basis: PolynomialBasis) -> Any:
    """OpenTURNS' own account of the same polynomials, whose measure is the distribution of the variable."""
    marginal, variable = basis._measure, basis._variable
    kind = class_name(marginal), "bounded" if variable.reach else variable.kind
    if kind == ("Uniform", "identity") or basis.getSize() == 1:  # every family starts with 1
        return ot.LegendreFactory()
    if kind in (("Normal", "identity"), ("LogNormal", "log")):
        return ot.HermiteFactory()
    if marginal.isDiscrete():
        x, weights = integration_rule(marginal)
        measure = finite_distribution(variable(x[:, 0]), weights)
    else:
        measure = ot.CompositeDistribution(_transformations([basis])[0], marginal)
    factory = (
        getattr(ot, "UniVariateDistributionPolynomialFactory", None)
        or ot.StandardDistributionPolynomialFactory
    )
    return factory(ot.AdaptiveStieltjesAlgorithm(measure))


def _training_errors(record: Record, statistics: Statistics) -> tuple[ot.Point, ot.Point]:
    squares = np.nansum((record.runs.y - statistics.model(record.runs.x)) ** 2, axis=0)
    variances = np.nanvar(record.runs.y, axis=0)
    relative: FloatArray = squares / len(record.runs.y) / np.where(variances > 0, variances, 1.0)
    return ot.Point(np.sqrt(squares) / len(record.runs.y)), ot.Point(relative)
