"""What a table's columns are for: inputs, outputs, or neither."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from otslra._utils._types import FloatArray
from otslra.arguments._frames import Column, Frame
from otslra.arguments._messages import listing
from otslra.arguments._tables import FEW_LABELS, Columns
from otslra.cli._names import plain, suggestion
from otslra.cli._numbers import as_text, is_damaged_number, is_date, is_no_value, is_number
from otslra.cli._table import Table

MAXIMUM_RUNS, MAXIMUM_INPUTS = 100_000, 1000
_RUN_NAME = re.compile(
    r"(run|case|sample|sim(ulation)?|job|trial|test|exp(eriment)?|row|design|point|essai)?"
    r"(id|no\.?|nr\.?|n°|num(ber)?|#|index|idx|name)?|unnamed:\d+"
)
_TRUTH = {"true": "True", "false": "False"}


def read_runs(
    table: Table, outputs: Sequence[str], inputs: Sequence[str], ignore: Sequence[str], known: Collection[int]
) -> tuple[Frame, Frame]:
    """The inputs and the outputs, from the options' lists. The ``known`` columns are inputs for sure."""
    if not outputs:
        raise ValueError(f"Name the outputs of {table.name} with --outputs. {suggestion('', table.names)}")
    results, given = table.select(outputs, "--outputs"), table.select(inputs, "--inputs")
    ignored = table.select(ignore, "--ignore")
    if both := [table.names[k] for k in results if k in given or k in ignored or k in known]:
        raise ValueError(f"{listing(map(repr, both))} cannot be an output, and also an input or ignored.")
    places = [k for k in sorted(given) or range(len(table.names)) if k not in results and k not in ignored]
    if len(table.rows) > MAXIMUM_RUNS or len(places) > MAXIMUM_INPUTS:
        raise ValueError(
            f"{table.name} has {len(table.rows):,} runs of {len(places):,} inputs, but the limit is "
            f"{MAXIMUM_RUNS:,} runs of {MAXIMUM_INPUTS:,}. Keep fewer, or use otslra from Python."
        )
    values = np.column_stack([_output(table, k) for k in results])
    good = [row for row, own in zip(table.rows, values, strict=True) if np.isfinite(own).any()]
    places = [k for k in places if k in given or k in known or _is_input(table, k, good)]
    if not places:
        raise ValueError(f"{table.name} has no column left for an input. Name the inputs with --inputs.")
    _refuse_short_rows(table, good, max(*places, *results))
    names = [table.names[k] for k in places] + list(results.values())
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{table.name} has several columns named {listing(map(repr, twice))}. Rename them.")
    before = list(table.rows)
    table.leave_out(_blank_rows(table, places, good), "no output, and not all the inputs")
    values = values[np.isin(before, list(table.rows))]
    return (
        Frame([_input(table, k) for k in places]),
        Frame([Column(name, own) for name, own in zip(results.values(), values.T, strict=True)]),
    )


def _output(table: Table, k: int) -> FloatArray:
    """Text stands for a failed run, unless it looks like a number that cannot be read."""
    values = table.numbers(k)
    for row, value in zip(table.rows, values, strict=True):
        if np.isnan(value) and is_damaged_number(table.rows[row][k]):
            raise ValueError(
                f"{table.where(row, k)}, which is not a number. Write the number alone, with any unit in the "
                f"header. If the run failed, empty the cell or give --skip-rows {row}."
            )
    if np.isnan(values).all():
        raise ValueError(
            f"{table.where(next(iter(table.rows)), k)}, and no row has a number there. Check --outputs. "
            "If the column holds formulas, open the workbook and save it, so that it holds their values."
        )
    return values


def _is_input(table: Table, k: int, good: list[int]) -> bool:
    """Whether a column that no option names is an input. If that is unclear, the user must say."""
    name, cells = table.names[k], [as_text(table.rows[row][k]) for row in good]
    distinct, reason = set(cells), None
    named = k in table.unnamed or bool(_RUN_NAME.fullmatch(plain(name)))
    whole = all(re.fullmatch(r"\d+([.,]0)?", cell) for cell in distinct)
    if distinct == {""}:
        if k in table.unnamed:
            return False
        reason = "it is empty"
    elif len(distinct) == 1 and not is_number(cells[0]):
        reason = f"it is always {cells[0]!r}"
    elif named and len(distinct) == len(cells) and (whole or not any(map(is_number, distinct))):
        reason = "it numbers or names the runs. If it is an input, list it in --inputs"
    elif whole and ((named and len(distinct) > FEW_LABELS) or _counts(table.numbers(k))):
        raise ValueError(
            f"{table.where(good[0], k)}, and the column may number the runs. If it does, give --ignore "
            f"{name!r}. If it is an input, list the inputs with --inputs."
        )
    elif k in table.unnamed:
        row = next(row for row, cell in zip(good, cells, strict=True) if cell)
        raise ValueError(f"{table.where(row, k)}, under no name. Name the column, or give --ignore {name!r}.")
    if reason:
        table.notes.append(f"Left out {name if k in table.unnamed else f'the column {name!r}'}: {reason}.")
    return reason is None


def _counts(values: FloatArray) -> bool:
    """Whether the values are consecutive whole numbers, in any order."""
    return len(values) > 4 and bool(np.all(np.diff(np.sort(values)) == 1))


def _refuse_short_rows(table: Table, rows: Sequence[int], last: int) -> None:
    for row in rows:
        if table.lengths[row] <= last:
            raise ValueError(
                f"{table.name}, row {row}, ends before the column {table.names[last]!r}, so its values "
                f"may be under the wrong names. Give it all its separators, or give --skip-rows {row}."
            )


def _blank_rows(table: Table, places: Sequence[int], good: list[int]) -> list[int]:
    """The failed runs that do not even say where they were made."""
    numeric = {k for k in places if is_number(table.rows[good[0]][k])}
    return [
        row
        for row in sorted(table.rows.keys() - set(good))
        if not all(
            is_number(table.rows[row][k]) if k in numeric else table.rows[row][k] != "" for k in places
        )
    ]


def _input(table: Table, k: int) -> Column:
    name, cells, values = table.names[k], table.cells(k), table.numbers(k)
    texts = {
        row: as_text(cell) for (row, cell), own in zip(cells.items(), values, strict=True) if np.isnan(own)
    }
    if not texts:
        return Column(name, values)
    labels = [as_text(cell) for cell in cells.values()]
    if all(label.casefold() in _TRUTH for label in labels):
        return Column(name, np.array([label.casefold() == "true" for label in labels], dtype=object))
    counts, mixed = Counter(labels), len(texts) < len(cells)
    ignore = f"If the column is not an input, give --ignore {name!r}."
    for row, text in texts.items():
        # Among numbers, a label is told from a slip by coming again, in a column of few values.
        slip = mixed and (is_no_value(text) or counts[text] == 1 or len(counts) > FEW_LABELS)
        if not text or slip:
            needed = "a number" if mixed else "a value"
            raise ValueError(
                f"{table.where(row, k)}, where the input needs {needed}. Mend it, or give --skip-rows {row}. "
                + ignore
            )
        if is_date(text):
            raise ValueError(f"{table.where(row, k)}, a date or a time. {ignore} Else write it as a number.")
    if len(counts) > max(len(cells) / 2, FEW_LABELS) or len(counts) == len(cells):
        raise ValueError(
            f"{table.where(next(iter(texts)), k)}, one of {len(counts)} different texts: too many for a "
            f"category. {ignore} If they are numbers, write them alone, with any unit in the header."
        )
    return Column(name, np.array(labels, dtype=object), is_category=True)


def read_points(table: Table, inputs: Columns) -> tuple[FloatArray, list[int]]:
    """The points of a table, with codes for labels, and the column of each input."""
    places = [table.find(name, "which is an input of the study") for name in inputs.names]
    if len(set(places)) < len(places):
        shared = [name for name, k in zip(inputs.names, places, strict=True) if places.count(k) > 1]
        raise ValueError(f"{table.name} has one column for {listing(map(repr, shared))}. Give each its own.")
    _refuse_short_rows(table, list(table.rows), max(places))
    columns = []
    for i, k in enumerate(places):
        labels = [
            label for code, label in enumerate(inputs.labels.get(i, ())) if (i, code) not in inputs.unused
        ]
        if labels:
            texts = [as_text(cell) for cell in table.cells(k).values()]
            texts = [text if text in labels else _TRUTH.get(text.casefold(), text) for text in texts]
            values = np.array([inputs.labels[i].index(text) if text in labels else np.nan for text in texts])
        else:
            values = table.numbers(k)
        for row, value in zip(table.rows, values, strict=True):
            if np.isnan(value):
                needed = f"one of {listing(map(repr, labels), 20)}" if labels else "a number"
                raise ValueError(
                    f"{table.where(row, k)}, where the input needs {needed}. "
                    f"Mend it, or give --skip-rows {row}."
                )
        columns.append(values)
    return np.column_stack(columns).astype(float), places
