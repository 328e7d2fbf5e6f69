"""What ``fit``, ``predict`` and ``next`` do."""

from __future__ import annotations

import csv
import io
import json
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import openturns as ot

from otslra._utils._files import replacing
from otslra._utils._types import FloatArray
from otslra.algorithms._sparse import SparseLowRankAlgorithm
from otslra.arguments._finding import Finding
from otslra.arguments._messages import FILE_ROWS, OtslraWarning, counted, listing, rows_named
from otslra.arguments._tables import Columns
from otslra.arguments._values import as_integer
from otslra.bases._sampling import MAXIMUM_BATCH
from otslra.cli._columns import read_points, read_runs
from otslra.cli._distributions import joint_distribution, read_entries
from otslra.cli._grid import FORMULA, Dialect
from otslra.cli._json import as_json
from otslra.cli._numbers import Cell, as_text, is_number
from otslra.cli._table import Table, read_table
from otslra.cli._wording import for_the_command
from otslra.display._page import page
from otslra.display._report import printable
from otslra.display._summary import brief
from otslra.display._svg import require_matplotlib
from otslra.results._result import LowRankResult

_FEWEST_RUNS = 5  # one for each fold
_BEYOND = 0.1  # of the runs' range: a point that is further out is an extrapolation


def tell(message: str) -> None:
    """Write a line to standard error, which leaves standard output to the results."""
    print(printable(for_the_command(message)), file=sys.stderr)


def fit(options: Namespace, dialect: Dialect) -> None:
    """Fit the runs, write the study and its report, and print the summary."""
    files = []
    if options.out:
        stem = re.sub(r"\.(otslra|html)$", "", str(options.out))
        files = [Path(f"{stem}.otslra"), Path(f"{stem}.html")]
        _check_targets(files, [options.runs, options.distribution])
        require_matplotlib()
    table = read_table(options.runs, dialect, options.outputs)
    table.leave_out_totals()
    entries = read_entries(options.distribution, table, dialect.encoding) if options.distribution else {}
    inputs, outputs = read_runs(table, options.outputs, options.inputs, options.ignore, entries)
    distribution = None
    if entries:
        distribution, inputs = joint_distribution(entries, table, inputs)
    if len(table.rows) < _FEWEST_RUNS:
        raise ValueError(
            f"{table.name} has {counted(len(table.rows), 'run')}, and a fit needs {_FEWEST_RUNS} at the very "
            "least. Make a few runs for each input."
        )
    with _rows_of(table):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OtslraWarning)
            ot.RandomGenerator.SetSeed(options.seed)
            algorithm = SparseLowRankAlgorithm(inputs, outputs, distribution, dropFailedRuns=True)
            algorithm.setJobsNumber(options.jobs)
            algorithm.setShowProgress(sys.stderr.isatty())
            algorithm.run()
        result = algorithm.getResult()
        if files:  # first, so that an interruption of the statistics does not lose the fit
            result.save(files[0])
        study = result._study()
        known = {str(finding): finding for finding in study.findings}
        texts = dict.fromkeys(str(each.message) for each in caught if each.category is OtslraWarning)
        findings = (known.get(text) or Finding("other", text, "") for text in texts)
        study.findings = [
            each._replace(cause=for_the_command(each.cause), remedy=for_the_command(each.remedy))
            for each in findings
        ]
        study.notes = [*table.notes, *map(for_the_command, study.notes)]
        study.source = table.name
        settings = {"seed": options.seed, "distribution": options.distribution and options.distribution.name}
        study.settings |= {f"--{name}": str(value) for name, value in settings.items() if value is not None}
        if sys.stderr.isatty():
            tell("Computing the statistics" + " and the report" * bool(files))
        if options.json:
            text = json.dumps(as_json(study, list(table.rows)), indent=2, allow_nan=False)
        else:
            text = brief(study).text(wrapped=True)
        if files:
            html = page(study)
            with replacing(files[1]) as file:
                file.write(html)
    print(text, flush=True)
    if files:
        tell(f"Wrote {files[0]} and the report, {files[1]}.")
    elif not options.json:
        tell("To keep the metamodel and get its report, add --out study.")


def predict(options: Namespace, dialect: Dialect) -> None:
    """Write the table of points again, with each output's prediction and bounds."""
    if not 0 < options.level < 1:
        raise ValueError(f"--level must lie between 0 and 1, such as 0.95, not {options.level:g}.")
    _check_targets([options.out] if options.out else [], [options.study, options.points], ".csv")
    result = LowRankResult.Load(options.study)
    inputs = result._reader
    table, x, places = _points(options.points, dialect, inputs)
    try:
        values = result.getMetaModel()(x), *result.computePredictionInterval(x, options.level)
    except ValueError as error:  # it has no value at some point, whose row it counts from 0
        with _rows_of(table):
            message = re.sub(
                r"row (\d+)( \(counted from 0\))?", lambda row: rows_named([int(row[1])]), str(error)
            )
        raise ValueError(message) from None
    _warn_of_extrapolation(table, x, np.array(result.getInputSample()), inputs)
    outputs = result.getOutputSample().getDescription()
    added = [name + suffix for name in outputs for suffix in ("", "_lower", "_upper")]
    kept = [k for k in range(len(table.names)) if k not in table.unnamed or any(table.cells(k).values())]
    header = [table.names[k] + "_given" * (table.names[k] in added) for k in kept]
    rows: list[Sequence[Cell]] = []
    for cells, point, own in zip(table.rows.values(), x, np.stack(values, axis=2), strict=True):
        read = dict(zip(places, _decoded(point, inputs), strict=True))
        rows.append([read.get(k, cells[k]) for k in kept] + own.ravel().tolist())
    _write(options.out, [[*header, *added], *rows])


def propose(options: Namespace, dialect: Dialect) -> None:
    """Write the next runs to make."""
    size = as_integer(options.size, "--size", 1, MAXIMUM_BATCH)
    _check_targets([options.out] if options.out else [], [options.study, options.pending], ".csv")
    result = LowRankResult.Load(options.study)
    pending = _points(options.pending, dialect, result._reader)[1] if options.pending else None
    ot.RandomGenerator.SetSeed(options.seed)
    points = np.array(result.computeNextPoints(size, pending))
    if len(points) < size:
        tell(f"The inputs' distribution has only {counted(len(points), 'point')} left to run.")
    _write(options.out, [result._reader.names, *(_decoded(point, result._reader) for point in points)])


@contextmanager
def _rows_of(table: Table) -> Iterator[None]:
    """Have messages number the runs as the file does."""
    token = FILE_ROWS.set((table.name, list(table.rows)))
    try:
        yield
    finally:
        FILE_ROWS.reset(token)


def _points(path: Path, dialect: Dialect, inputs: Columns) -> tuple[Table, FloatArray, list[int]]:
    table = read_table(path, dialect, inputs.names)
    x, places = read_points(table, inputs)
    for note in table.notes:
        tell(note)
    return table, x, places


def _warn_of_extrapolation(table: Table, x: FloatArray, runs: FloatArray, inputs: Columns) -> None:
    low, high = runs.min(axis=0), runs.max(axis=0)
    beyond = np.maximum(low - x, x - high) > _BEYOND * (high - low)
    for k in np.flatnonzero(beyond.any(axis=0)).tolist():
        rows = np.array(list(table.rows))[beyond[:, k]]
        tell(
            f"Warning: {inputs.names[k]} is beyond the runs' range, {low[k]:.4g} to {high[k]:.4g}, in "
            f"row{'s' * (len(rows) > 1)} {listing(rows)} of {table.name}. No run checks these predictions."
        )


def _decoded(point: FloatArray, inputs: Columns) -> list[Cell]:
    return [inputs.labels[k][round(x)] if k in inputs.labels else x for k, x in enumerate(point.tolist())]


def _check_targets(targets: Sequence[Path], sources: Sequence[Path | None], suffix: str = "") -> None:
    """Refuse before the work what could not be written after it."""
    for path in targets:
        if not path.parent.is_dir():
            raise ValueError(f"The folder {path.parent} of --out does not exist. Create it first.")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"{path} cannot be written. Give --out a file's name, in a folder of yours.")
        if path.exists() and any(source and source.exists() and path.samefile(source) for source in sources):
            raise ValueError(f"--out would overwrite {path}, which the command reads. Give another name.")
        if suffix and path.suffix.lower() in (".xlsx", ".xls", ".ods", ".otslra"):
            raise ValueError(f"--out is written as CSV, so name it {path.with_suffix(suffix)}.")


def _write(path: Path | None, rows: Sequence[Sequence[Cell]]) -> None:
    """Write a CSV file in which a spreadsheet finds no formula, and reads accents rightly."""

    def shown(cell: Cell) -> str:
        return (
            f"'{cell}"
            if isinstance(cell, str) and FORMULA.match(cell) and not is_number(cell)
            else as_text(cell)
        )

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([map(shown, row) for row in rows])
    text = buffer.getvalue()
    if path is None:
        sys.stdout.write(text)
        return
    with replacing(path) as file:
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))
    tell(f"Wrote {counted(len(rows) - 1, 'row')} to {path}.")
