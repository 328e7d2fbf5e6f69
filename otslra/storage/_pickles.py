"""Records and models in pickles: the same trees as in a saved file.

A distribution stays an object of OpenTURNS, since a pickle, unlike a file, may hold one written in Python.
"""

from __future__ import annotations

from typing import Any

import openturns as ot

from otslra._pickling import stored
from otslra.arguments._tables import Columns
from otslra.bases._basis import Basis
from otslra.bases._product import ProductBasis
from otslra.bases._state import basis_from_state
from otslra.distributions._transform import Transform
from otslra.model._map import OutputMap
from otslra.model._model import Model
from otslra.model._record import Record
from otslra.storage._archive import pack, unpack
from otslra.storage._storage import build_record, describe_record
from otslra.storage._stored_components import build_scale, build_tensor, describe_scale


def _record_state(record: Record) -> tuple[bytes, ot.Distribution]:
    return pack(describe_record(record)), record.distribution


def _record(_: type, state: tuple[bytes, ot.Distribution]) -> Record:
    return build_record(unpack(state[0]), state[1])


def _model_state(model: Model) -> tuple[bytes, list[ot.Distribution]]:
    """The components' bases differ in their functions only, so the first gives the groups and measures."""
    bases = {id(each): (k, each) for basis, _ in model.components for k, each in enumerate(basis._bases)}
    places, first = {key: place for place, key in enumerate(bases)}, model.components[0][0]
    components = [
        {"bases": [places[id(each)] for each in basis._bases], "tensor": terms.arrays(), "scale": scale}
        for (basis, terms), scale in zip(model.components, map(describe_scale, model.map.scales), strict=True)
    ]
    tree = {
        "input_names": model.input_names,
        "output_names": model.output_names,
        "groups": first.getGroups(),
        "bases": [{"group": k, "state": each._state()} for k, each in bases.values()],
        "components": components,
        "mixing": model.map.mixing,
        "offsets": model.map.offsets,
    }
    return pack(tree), [each._measure for each in first._bases]


def _model(_: type, state: tuple[bytes, list[ot.Distribution]]) -> Model:
    tree, measures = unpack(state[0]), state[1]
    bases, components = [basis_from_state(b["state"], measures[b["group"]]) for b in tree["bases"]], []
    for each in tree["components"]:
        basis = ProductBasis([bases[place] for place in each["bases"]], tree["groups"])
        components.append((basis, build_tensor(each["tensor"], basis)))
    scales = tuple(build_scale(each["scale"]) for each in tree["components"])
    names: Any = (tuple(tree[key]) for key in ("input_names", "output_names"))
    return Model(tuple(components), OutputMap(scales, tree["mixing"], tree["offsets"]), *names)


def _descendants(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [each for child in children for each in (child, *_descendants(child))]


stored("Record", _record_state, _record)(Record)
stored("Model", _model_state, _model)(Model)
for _each in (Columns, ProductBasis, Transform, *_descendants(Basis)):  # a basis keeps more than a file needs
    stored(_each.__name__)(_each)
