"""The classes that pickles of file formats 1 and 2 name, as today's objects. See ``_migrations``."""

from __future__ import annotations

from typing import Any

import numpy as np

from otslra.arguments._tables import Columns
from otslra.model._map import OutputMap
from otslra.model._model import Model
from otslra.model._record import Record, Table
from otslra.tensor._scale import IDENTITY
from otslra.training._assembly import assemble


def model(components: Any, mixing: Any, offsets: Any, inputs: Any, outputs: Any, scales: Any = ()) -> Model:
    output_map = OutputMap(scales or (IDENTITY,) * len(components), mixing, offsets)
    return Model(components, output_map, inputs, outputs)


class FlatRecord(Record):
    """Loads as a ``Record``, from the one flat list of fields that it had."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        columns = old.get("columns") or Columns(old["input_names"])
        rows = np.arange(len(old["x"])) if old.get("rows") is None else old["rows"]
        runs = Table(old["x"], old["y"], old["weights"], columns, rows, old.get("dropped", ()))
        keys = "output_names distribution inferred components mixing offsets held_out errors"
        vars(self).update(vars(assemble(old["algorithm"], runs, *(old[key] for key in keys.split()))))
        object.__setattr__(self, "__class__", Record)
