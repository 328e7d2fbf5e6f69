"""The fitted components as a tree of plain data, and back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from otslra.bases._basis import Basis
from otslra.bases._product import ProductBasis
from otslra.bases._state import basis_from_state
from otslra.distributions._structure import marginals
from otslra.fitting._calibration import Calibration
from otslra.fitting.kernels._covariance import Covariance
from otslra.model._component import Component
from otslra.model._process import MOST_RUNS, GaussianProcess, Prior
from otslra.model._record import Record
from otslra.storage._tree import Tree, listed, require, shaped, typed
from otslra.tensor._canonical import CanonicalTensor, Kind, Waves
from otslra.tensor._scale import IDENTITY, LINKS, Scale
from otslra.tensor._train import TensorTrain

_SINCE_VERSION_3 = ("slope_share", "misfit", "measured_noise")  # of a posterior; 0 in a file that lacks one


def describe_components(record: Record) -> Tree:
    bases: list[Tree] = []
    places: dict[tuple[int, int], int] = {}  # outputs often share their bases

    def place(group: int, basis: Basis) -> int:
        if (group, id(basis)) not in places:
            places[group, id(basis)] = len(bases)
            bases.append({"group": group, "state": basis._state()})
        return places[group, id(basis)]

    model, posterior = record.model, record.posterior
    rows = zip(model.components, record.paths, posterior.run_map.scales, posterior.processes, strict=True)
    described = [
        {
            "bases": [place(k, each) for k, each in enumerate(basis._bases)],
            "tensor": tensor.arrays(),
            "sequence": [each.arrays() for each in path.sequence],
            "error_history": path.error_history,
            "stop_reason": path.stop_reason,
            "scale": describe_scale(scale),
            "posterior": process and _describe_posterior(process, place),
        }
        for (basis, tensor), path, scale, process in rows
    ]
    return {"groups": model.components[0][0].getGroups(), "bases": bases, "components": described}


def describe_scale(scale: Scale) -> Tree:
    return {"kind": scale.kind, "origin": float(scale.origin), "unit": float(scale.unit)}


def _describe_posterior(posterior: GaussianProcess, place: Callable[[int, Basis], int]) -> Tree:
    priors = [
        {
            "weight": float(prior.weight),
            "noise": float(prior.noise),
            "features": prior.covariance.features.arrays(),
            "products": [{"roots": list(roots)} for roots in prior.covariance.products],
        }
        for prior in posterior.priors
    ]
    return {
        "bases": [place(k, basis) for k, basis in enumerate(posterior.basis._bases)],
        "x": posterior.x,
        "weights": posterior.weights,
        "box": posterior.box,
        "priors": priors,
        **{key: float(value) for key, value in posterior.calibration._asdict().items()},
        "doubt": float(posterior.extrapolation),
        "unit": float(posterior.unit),
        "found_breaks": bool(posterior.found_breaks),
        "lost": float(posterior.lost),
        **{key: float(getattr(posterior, key)) for key in _SINCE_VERSION_3},
        "noise_shape": posterior.noise_shape and posterior.noise_shape.arrays(),
        "surprises": posterior.surprises,
    }


def build_components(tree: Tree, distribution: ot.Distribution) -> tuple[Component, ...]:
    groups = listed(tree, "groups", list)
    require(
        sorted(i for group in groups for i in group) == list(range(distribution.getDimension())), "groups"
    )
    singles = marginals(distribution)
    measures = [singles[group[0]] if len(group) == 1 else distribution.getMarginal(group) for group in groups]
    stored = listed(tree, "bases", dict)
    bases = [basis_from_state(each["state"], measures[each["group"]]) for each in stored]

    def basis_of(owner: Tree) -> ProductBasis:
        places = listed(owner, "bases", int)
        require([stored[place]["group"] for place in places] == list(range(len(groups))), "bases")
        return ProductBasis([bases[place] for place in places], groups)

    components = []
    for each in listed(tree, "components", dict):
        basis = basis_of(each)
        tensor, *sequence = (
            _build_tensor(t, basis) for t in (each["tensor"], *listed(each, "sequence", dict))
        )
        history, reason = shaped(each, "error_history", None, finite=False), typed(each, "stop_reason", str)
        scale = build_scale(typed(each, "scale", dict)) if "scale" in each else IDENTITY
        posterior = None
        if each.get("posterior") is not None:
            posterior = _build_posterior(each["posterior"], basis_of(typed(each, "posterior", dict)))
        components.append(Component(basis, tensor, tuple(sequence), history, reason, scale, posterior))
    return tuple(components)


def _positive(tree: Tree, key: str, zero: bool = False) -> float:
    value = typed(tree, key, float)
    require(0 < value < np.inf or (zero and value == 0), key)
    return float(value)


def build_scale(tree: Tree) -> Scale:
    scale = Scale(typed(tree, "kind", str), typed(tree, "origin", float), typed(tree, "unit", float))
    require(scale.kind in LINKS and scale.unit and np.isfinite([scale.origin, scale.unit]).all(), "scale")
    require(scale == IDENTITY or not scale.is_identity, "scale")
    return scale


def _build_posterior(tree: Tree, basis: ProductBasis) -> GaussianProcess:
    x, priors = shaped(tree, "x", None, basis._dimension), []
    weights = shaped(tree, "weights", len(x))
    require(0 < len(x) <= MOST_RUNS and (weights > 0).all(), "weights")
    for each in listed(tree, "priors", dict):
        products = []
        for product in listed(each, "products", dict):
            pairs = zip(listed(product, "roots", np.ndarray), basis._bases, strict=True)
            products.append(
                tuple(shaped({"roots": root}, "roots", None, own.getSize()) for root, own in pairs)
            )
        covariance = Covariance(tuple(products), _build_tensor(typed(each, "features", dict), basis))
        priors.append(Prior(_positive(each, "weight"), covariance, _positive(each, "noise")))
    require(priors, "priors")
    calibration = Calibration(*(_positive(tree, key) for key in Calibration._fields))
    conditions = basis, x, weights, shaped(tree, "box", 2, basis._dimension)
    surprises = None if tree.get("surprises") is None else shaped(tree, "surprises", len(x))
    require(surprises is None or (surprises >= 0).all(), "surprises")
    sizes: dict[str, Any] = {key: _positive(tree, key, True) for key in _SINCE_VERSION_3 if key in tree}
    return GaussianProcess(
        *conditions,
        tuple(priors),
        calibration,
        _positive(tree, "doubt", True),
        _positive(tree, "unit"),
        typed(tree, "found_breaks", bool),
        _positive(tree, "lost", True),
        None if tree.get("noise_shape") is None else _build_tensor(typed(tree, "noise_shape", dict), basis),
        surprises=surprises,
        **sizes,
    )


def build_tensor(tree: Tree, basis: ProductBasis) -> CanonicalTensor | TensorTrain:
    """Terms of either format. A train is only ever in a pickle, as a conditional expectation."""
    if "cores" not in tree:
        return _build_tensor(tree, basis)
    ranks = [1, *tree["ranks"], 1]
    shapes = [(ranks[k], each.getSize(), ranks[k + 1]) for k, each in enumerate(basis._bases)]
    cores = np.split(tree["cores"], np.cumsum(np.prod(shapes, axis=1))[:-1])
    return TensorTrain(tuple(map(np.reshape, cores, shapes)))


def _build_tensor(tree: Tree, basis: ProductBasis) -> CanonicalTensor:
    ends = np.cumsum([each.getSize() for each in basis._bases])

    def split(factors: Any) -> tuple[Any, ...]:
        return tuple(np.ascontiguousarray(part) for part in np.hsplit(factors, ends[:-1]))

    kinds = np.array([Kind(kind) for kind in listed(tree, "kinds", int)], dtype=np.int64)
    waves = None
    if "wave_weights" in tree:
        weights = shaped(tree, "wave_weights", 2, None)
        factors = shaped(tree, "wave_factors", 2, weights.shape[1], ends[-1])
        waves = Waves(weights[0] + 1j * weights[1], split(factors[0] + 1j * factors[1]))
    real = split(shaped(tree, "factors", len(kinds), ends[-1]))
    return CanonicalTensor(shaped(tree, "weights", len(kinds)), real, kinds, waves)
