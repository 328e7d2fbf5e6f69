"""A record as a tree of plain data, and back. The manual's page on storage describes the tree."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otslra.arguments._finding import Finding
from otslra.arguments._tables import Columns
from otslra.model._record import Record, Table
from otslra.storage import _archive
from otslra.storage._stored_components import (
    build_components,
    build_scale,
    describe_components,
    describe_scale,
)
from otslra.storage._stored_distributions import build_distribution, describe_distribution
from otslra.storage._tree import Tree, listed, require, shaped, typed
from otslra.training._assembly import assemble, with_map
from otslra.training._checks import columns_under


def _as_path(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be a file's name, as a string or a Path, not {type(path).__name__}.")
    return os.fsdecode(path)


def save(record: Record, path: Any) -> None:
    path = _as_path(path)
    _archive.write(
        path, {**describe_record(record), "distribution": describe_distribution(record.distribution)}
    )


def describe_record(record: Record) -> Tree:
    """All but its distribution."""
    runs = record.runs
    return {
        "algorithm": record.algorithm,
        "input_names": record.input_names,
        "output_names": record.output_names,
        "x": runs.x,
        "y": runs.y,
        "weights": runs.weights,
        "inferred": bool(record.inferred),
        **describe_components(record),
        "mixing": record.model.map.mixing,
        "offsets": record.posterior.run_map.offsets,
        "mean_offsets": record.model.map.offsets,
        "mean_scales": [describe_scale(each) for each in record.model.map.scales],
        "held_out": record.held_out,
        "errors": record.errors,
        "labels": [runs.columns.labels.get(k, ()) for k in range(len(record.input_names))],
        "categorical": runs.columns.categorical,
        "named": runs.columns.named,
        "rows": runs.rows,
        "dropped": runs.dropped,
        "findings": record.findings and [each._asdict() for each in record.findings],
        "notes": record.notes,
    }


def load(path: Any) -> Record:
    path = _as_path(path)
    tree = _archive.read(path)
    try:
        return build_record(tree, build_distribution(tree["distribution"]))
    except _archive.FAULTS as error:
        raise _archive.damaged(path, error) from None


def build_record(tree: Tree, distribution: ot.Distribution) -> Record:
    input_names, output_names = listed(tree, "input_names", str), listed(tree, "output_names", str)
    x, outputs = shaped(tree, "x", None, len(input_names)), len(output_names)
    weights = shaped(tree, "weights", len(x))
    require(x.size and outputs and (weights >= 0).all() and weights.any(), "weights")
    require(distribution.getDimension() == len(input_names), "distribution")
    components = build_components(tree, distribution)
    mixing = None if tree["mixing"] is None else shaped(tree, "mixing", outputs, len(components))
    require(components and (mixing is not None or len(components) == outputs), "components")
    y = shaped(tree, "y", len(x), outputs, finite=False)
    require(not np.isinf(y).any() and not np.isnan(y).all(axis=0).any(), "y")
    validated = tree["errors"] is not None
    runs = Table(x, y, weights, Columns(input_names), np.arange(len(x)))
    record = assemble(
        typed(tree, "algorithm", str),
        _table(tree, runs, distribution) if "labels" in tree else runs,
        output_names,
        distribution,
        typed(tree, "inferred", bool),
        components,
        mixing,
        shaped(tree, "offsets", outputs),
        held_out=shaped(tree, "held_out", len(x), outputs, finite=False) if validated else None,
        errors=shaped(tree, "errors", outputs, finite=False) if validated else None,
    )
    if "notes" not in tree:  # versions 1 and 2
        return record
    scales = tuple(map(build_scale, listed(tree, "mean_scales", dict)))
    require([each.kind for each in scales] == [each.scale.kind for each in components], "mean_scales")
    record = with_map(
        record, replace(record.model.map, scales=scales, offsets=shaped(tree, "mean_offsets", outputs))
    )
    findings = None if tree["findings"] is None else tuple(map(_finding, listed(tree, "findings", dict)))
    return replace(record, findings=findings, notes=listed(tree, "notes", str))


def _finding(tree: Tree) -> Finding:
    kind, cause, remedy = (typed(tree, key, str) for key in ("kind", "cause", "remedy"))
    return Finding(kind, cause, remedy, listed(tree, "rows", int))


def _table(tree: Tree, runs: Table, distribution: ot.Distribution) -> Table:
    """What ties the runs to the user's table. Version 1 has none of it."""
    labels, categorical = listed(tree, "labels", list), listed(tree, "categorical", int)
    require(
        len(labels) == len(runs.columns.names) and all(type(t) is str for own in labels for t in own),
        "labels",
    )
    require(all(0 <= k < len(labels) for k in categorical), "categorical")
    columns = Columns(
        runs.columns.names,
        {k: tuple(own) for k, own in enumerate(labels) if own},
        categorical,
        typed(tree, "named", bool),
    )
    rows, dropped = shaped(tree, "rows", len(runs.x)), listed(tree, "dropped", int)
    require(((rows >= 0) & (rows < 2**53)).all() and all(0 <= row < 2**53 for row in dropped), "rows")
    return replace(
        runs, columns=columns_under(columns, distribution), rows=rows.astype(np.int64), dropped=dropped
    )
