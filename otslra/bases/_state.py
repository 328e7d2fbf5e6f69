"""Rebuilding a basis from its ``_state()``, which may come from a damaged file."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray
from otslra.bases._basis import MAXIMUM_SIZE, Basis
from otslra.bases._categorical import CategoricalBasis
from otslra.bases._function import FAMILIES, FunctionBasis
from otslra.bases._group import GroupBasis
from otslra.bases._piecewise import PiecewisePolynomialBasis
from otslra.bases._polynomial import PolynomialBasis
from otslra.bases._spline import SplineBasis
from otslra.bases._wavelet import MultiwaveletBasis
from otslra.distributions._structure import marginals
from otslra.distributions._transform import KINDS, Transform

_RECURRENT = {
    kind.__name__: kind
    for kind in (PolynomialBasis, PiecewisePolynomialBasis, MultiwaveletBasis, SplineBasis)
}


def basis_from_state(state: Mapping[str, Any], measure: ot.Distribution) -> Basis:
    """The basis that gave ``state``, to the last bit. Raises ``ValueError`` if no basis could have."""
    measure = ot.Distribution(measure)
    try:
        kind = _name(state, "class", ["GroupBasis", "FunctionBasis", "CategoricalBasis", *_RECURRENT])
        if kind == "GroupBasis":
            return _group(state, measure)
        _require(measure.getDimension() == 1, "measure")
        if kind == "FunctionBasis":
            size = state["size"]
            _require(isinstance(size, int | np.integer) and 1 <= size <= MAXIMUM_SIZE, "size")
            basis = object.__new__(FunctionBasis)
            basis._hold(measure, _name(state, "family", FAMILIES.values()), size)
            return basis
        if kind == "CategoricalBasis":
            return _categorical(state, measure)
        return _recurrent(state, measure)
    except KeyError as error:
        raise ValueError(f"The stored basis is not valid: it has no entry {error.args[0]!r}.") from None


def _require(condition: Any, entry: str) -> None:
    if not condition:
        raise ValueError(f"The stored basis is not valid: its entry {entry!r} has an impossible value.")


def _name(state: Mapping[str, Any], key: str, allowed: Collection[str]) -> str:
    _require(isinstance(state[key], str) and state[key] in allowed, key)
    return str(state[key])


def _array(state: Mapping[str, Any], key: str, *shape: int | None) -> FloatArray:
    try:
        array = np.asarray(state[key], dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    _require(fits and np.isfinite(array).all(), key)
    return array


def _recurrent(state: Mapping[str, Any], measure: ot.Distribution) -> Any:
    breaks = _array(state, "breaks", None)
    recurrences = _array(state, "recurrences", len(breaks) + 1, None, 3)
    size = recurrences.size // 3
    centre, scale, origin = _array(state, "scaling", 3).tolist()
    _require(1 <= size <= MAXIMUM_SIZE and recurrences[..., 2].all(), "recurrences")
    _require((np.diff(breaks) > 0).all(), "breaks")
    reach = float(_array(state, "reach")) if "reach" in state else 0.0
    _require(scale > 0, "scaling")
    _require(reach >= 0, "reach")
    transform = Transform(_name(state, "transform", KINDS), centre, scale, origin, reach)
    basis = object.__new__(_RECURRENT[_name(state, "class", _RECURRENT)])
    mixing = None
    if isinstance(basis, SplineBasis):
        basis._limits, basis._jumps = _array(state, "limits", 2), _array(state, "jumps", None)
        _require(basis._limits[0] < basis._limits[1], "limits")
        _require(1 <= len(mixing := _array(state, "mixing", None, size)) <= size, "mixing")
    elif "mixing" in state:
        mixing = _array(state, "mixing", size, size)
    basis._hold(measure, transform, breaks, recurrences, mixing)
    return basis


def _categorical(state: Mapping[str, Any], measure: ot.Distribution) -> CategoricalBasis:
    levels = _array(state, "levels", None)
    probabilities = _array(state, "probabilities", len(levels))
    _require(1 <= len(levels) <= MAXIMUM_SIZE and (np.diff(levels) > 0).all(), "levels")
    _require((probabilities > 0).all(), "probabilities")
    basis = object.__new__(CategoricalBasis)
    basis._set(measure, levels, probabilities)
    return basis


def _group(state: Mapping[str, Any], measure: ot.Distribution) -> GroupBasis:
    factors = []
    for i, marginal in enumerate(marginals(measure)):
        prefix = f"input{i}_"
        own = {key.removeprefix(prefix): value for key, value in state.items() if key.startswith(prefix)}
        factors.append(_recurrent(own, marginal))
    powers = _array(state, "powers", None, len(factors))
    within = (powers >= 0) & (powers < [factor.getSize() for factor in factors])
    _require(1 <= len(powers) <= MAXIMUM_SIZE and within.all(), "powers")
    mixing = _array(state, "mixing", len(powers), len(powers)) if "mixing" in state else None
    basis = object.__new__(GroupBasis)
    basis._hold(measure, factors, powers.astype(np.int64), mixing)
    return basis
