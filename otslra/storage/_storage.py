"""A record as a tree of plain data, and back. The manual's page on storage describes the tree."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import openturns as ot

from otslra.arguments._tables import Columns
from otslra.model._record import Record
from otslra.storage import _archive
from otslra.storage._stored_components import build_components, describe_components
from otslra.storage._stored_distributions import build_law, describe_law
from otslra.storage._tree import Tree, listed, require, shaped, typed
from otslra.training._checks import columns_under


def _as_path(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be a file's name, as a string or a Path, not {type(path).__name__}.")
    return os.fsdecode(path)


def save(record: Record, path: Any) -> None:
    path = _as_path(path)
    tree = {
        "algorithm": record.algorithm,
        "input_names": record.input_names,
        "output_names": record.output_names,
        "x": record.x,
        "y": record.y,
        "weights": record.weights,
        "distribution": describe_law(record.distribution),
        "inferred": bool(record.inferred),
        **describe_components(record.components),
        "mixing": record.mixing,
        "offsets": record.offsets,
        "held_out": record.held_out,
        "errors": record.errors,
        "labels": [record.inputs.labels.get(k, ()) for k in range(len(record.input_names))],
        "categorical": record.inputs.categorical,
        "named": record.inputs.named,
        "rows": record.user_rows,
        "dropped": record.dropped,
    }
    _archive.write(path, tree)


def load(path: Any) -> Record:
    path = _as_path(path)
    tree = _archive.read(path)
    try:
        return _build_record(tree)
    except _archive.FAULTS as error:
        raise _archive.damaged(path, error) from None


def _build_record(tree: Tree) -> Record:
    input_names, output_names = listed(tree, "input_names", str), listed(tree, "output_names", str)
    x, outputs = shaped(tree, "x", None, len(input_names)), len(output_names)
    weights = shaped(tree, "weights", len(x))
    require(x.size and outputs and (weights >= 0).all() and weights.any(), "weights")
    distribution = build_law(tree["distribution"])
    require(distribution.getDimension() == len(input_names), "distribution")
    components = build_components(tree, distribution)
    mixing = None if tree["mixing"] is None else shaped(tree, "mixing", outputs, len(components))
    require(components and (mixing is not None or len(components) == outputs), "components")
    y = shaped(tree, "y", len(x), outputs, finite=False)
    require(not np.isinf(y).any() and not np.isnan(y).all(axis=0).any(), "y")
    validated = tree["errors"] is not None
    return Record(
        algorithm=typed(tree, "algorithm", str),
        x=x,
        y=y,
        weights=weights,
        input_names=input_names,
        output_names=output_names,
        distribution=distribution,
        inferred=typed(tree, "inferred", bool),
        components=components,
        mixing=mixing,
        offsets=shaped(tree, "offsets", outputs),
        held_out=shaped(tree, "held_out", len(x), outputs, finite=False) if validated else None,
        errors=shaped(tree, "errors", outputs, finite=False) if validated else None,
        **(_table(tree, Columns(input_names), distribution, len(x)) if "labels" in tree else {}),
    )


def _table(tree: Tree, columns: Columns, distribution: ot.Distribution, size: int) -> dict[str, Any]:
    """What ties the runs to the user's table. Version 1 has none of it."""
    labels, categorical = listed(tree, "labels", list), listed(tree, "categorical", int)
    require(
        len(labels) == len(columns.names) and all(type(t) is str for own in labels for t in own), "labels"
    )
    require(all(0 <= k < len(labels) for k in categorical), "categorical")
    columns = Columns(
        columns.names,
        {k: tuple(own) for k, own in enumerate(labels) if own},
        categorical,
        typed(tree, "named", bool),
    )
    rows, dropped = shaped(tree, "rows", size), listed(tree, "dropped", int)
    require(((rows >= 0) & (rows < 2**53)).all() and all(0 <= row < 2**53 for row in dropped), "rows")
    return {
        "columns": columns_under(columns, distribution),
        "rows": rows.astype(np.int64),
        "dropped": dropped,
    }
