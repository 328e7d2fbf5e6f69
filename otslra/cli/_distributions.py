"""The table of the inputs' distributions. It is parsed, and nothing in it is evaluated."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import openturns as ot

from otslra.arguments._frames import Column, Frame
from otslra.arguments._messages import listing
from otslra.cli._grid import Dialect, Rows, read_grids
from otslra.cli._names import matches, plain, suggestion
from otslra.cli._numbers import as_text, number
from otslra.cli._table import Table
from otslra.distributions._structure import finite_distribution

#: OpenTURNS' classes, with their parameters in its order. A last one with a value may be left out.
FAMILIES = {
    "Arcsine": "a b",
    "Bernoulli": "p",
    "Beta": "alpha beta a b",
    "BetaMuSigma": "mu sigma a b",
    "Binomial": "n p",
    "Chi": "nu",
    "ChiSquare": "nu",
    "Dirac": "point",
    "Exponential": "lambda gamma=0",
    "Frechet": "beta alpha gamma=0",
    "Gamma": "k lambda gamma=0",
    "GammaMuSigma": "mu sigma gamma=0",
    "GeneralizedExtremeValue": "mu sigma xi",
    "GeneralizedPareto": "sigma xi u=0",
    "Geometric": "p",
    "Gumbel": "beta gamma",
    "GumbelMuSigma": "mu sigma",
    "InverseNormal": "mu lambda",
    "Laplace": "mu lambda",
    "Logistic": "mu beta",
    "LogNormal": "muLog sigmaLog gamma=0",
    "LogNormalMuSigma": "mu sigma gamma=0",
    "LogUniform": "aLog bLog",
    "Normal": "mu sigma",
    "Pareto": "beta alpha gamma=0",
    "Poisson": "lambda",
    "Rayleigh": "beta gamma=0",
    "Student": "nu mu sigma",
    "Trapezoidal": "a b c d",
    "Triangular": "a m b",
    "TruncatedNormal": "mu sigma a b",
    "Uniform": "a b",
    "WeibullMax": "beta alpha gamma=0",
    "WeibullMin": "beta alpha gamma=0",
    "WeibullMinMuSigma": "mu sigma gamma=0",
}
_FINITE = ("UserDefined", "FiniteDiscreteDistribution")  # one class, before and after its change of name
_KNOWN = {plain(name): name for name in (*FAMILIES, *_FINITE)}
_CALL = re.compile(r"(?:ot\.|openturns\.)?([A-Za-z][\w -]*?)\s*(?:\((.*))?", re.DOTALL)


@dataclass(frozen=True)
class Entry:
    """One row: where it is, for messages, and the cells after the input's name."""

    where: str
    cells: list[str]


def _family(text: str) -> str | None:
    call = _CALL.fullmatch(text)
    return _KNOWN.get(plain(call[1])) if call else None


def _filled(rows: Rows) -> dict[int, list[str]]:
    return {row: [as_text(cell) for cell in cells if cell != ""] for row, cells in rows.items()}


def _entries_in(rows: Rows) -> int:
    return sum(len(cells) > 1 and _family(cells[1]) is not None for cells in _filled(rows).values())


def _rate(rows: Rows) -> tuple[int, int]:
    return _entries_in(rows), sum(len(cells) > 1 for cells in rows.values())


def read_entries(path: Path, table: Table, encoding: str | None) -> dict[int, Entry]:
    """The rows of the file, by the column of ``table`` that each names. Titles and headers are skipped."""
    grid = max(read_grids(path, Dialect(encoding=encoding), _rate), key=lambda each: _entries_in(each.rows))
    entries: dict[int, Entry] = {}
    for row, (name, *cells) in _filled(grid.rows).items():
        if not cells or name.startswith("#") or plain(cells[0]) == "distribution":
            continue
        if matches(name, table.names) or _family(cells[0]):
            k = table.find(name, f"which {grid.name} names in row {row}")
            if k in entries:
                raise ValueError(f"{grid.name}, row {row}, names {name!r} a second time. Keep one row.")
            entries[k] = Entry(f"{grid.name}, row {row} ({name!r})", cells)
    if not entries:
        raise ValueError(
            f"{grid.name} gives no distribution. Each row needs an input's name, then its distribution, such "
            'as: load,"Normal(10, 2)"'
        )
    return entries


def joint_distribution(
    entries: dict[int, Entry], table: Table, inputs: Frame
) -> tuple[ot.Distribution, Frame]:
    """The distribution of independent inputs, and the inputs with their labels in the order of its codes."""
    marginals, columns = [], []
    for column in inputs.columns:
        entry = entries.get(table.names.index(column.name))
        if column.cells.dtype.kind == "O":
            marginal, column = _of_labels(entry, column, table)
        elif entry is None:
            raise ValueError(
                f"--distribution has no row for {column.name!r}. Add one, or if that column of {table.name} "
                f"is not an input, give --ignore {column.name!r}."
            )
        else:
            marginal = _of_numbers(entry)
        marginals.append(marginal)
        columns.append(column)
    joint = ot.JointDistribution(marginals)
    joint.setDescription([column.name for column in columns])
    return ot.Distribution(joint), Frame(columns)


def _parse(entry: Entry) -> tuple[str, list[str]]:
    """The family and the arguments, which are between brackets or else one to a cell."""
    first, *rest = entry.cells
    call, family = _CALL.fullmatch(first), _family(first)
    if call is None or family is None:
        name = call[1] if call else first
        raise ValueError(
            f"{entry.where}: {first[:60]!r} is not in the list of distributions. "
            + suggestion(name, [*FAMILIES, _FINITE[0]]).replace("It has", "The list has")
        )
    if call[2] is None and not (rest and rest[0].startswith("(")):
        return family, rest
    # With no quotes round it, the file's separator has cut the call into cells.
    pieces = [rest[0][1:], *rest[1:]] if call[2] is None else [call[2], *rest]
    end = next((k for k, piece in enumerate(pieces) if piece.endswith(")")), None)
    if end is None:
        raise ValueError(f"{entry.where}: the distribution must end with a bracket, as in Normal(10, 2).")
    text = ";".join(pieces[: end + 1])[:-1]
    items = re.split(r",?;" if ";" in text else ",", text)
    return family, [item.strip() for item in items if item.strip()]


def _value(entry: Entry, text: str) -> float:
    point, comma = number(text, "."), number(text, ",")
    value = comma if point is None else point
    if value is None or not math.isfinite(value):
        raise ValueError(f"{entry.where}: {text[:60]!r} is not a number. Formulas are not evaluated.")
    if "," in text and point is not None and comma is not None:
        raise ValueError(
            f"{entry.where}: {text!r} may be {point:g} or {comma:g}. Write it in one of these ways."
        )
    return value


def _of_numbers(entry: Entry) -> ot.Distribution:
    family, items = _parse(entry)
    if family in _FINITE:
        weights = _weights(entry, items)
        return finite_distribution(
            np.array([_value(entry, key) for key in weights]), np.array([*weights.values()])
        )
    signature = [each.partition("=") for each in FAMILIES[family].split()]
    names, given = [name for name, _, _ in signature], {}
    for place, item in enumerate(items):
        key, _, text = item.rpartition("=")
        given[key.strip() or (names[place] if place < len(names) else "")] = _value(entry, text.strip())
    values = {name: float(default) for name, _, default in signature if default} | given
    if values.keys() != set(names) or len(given) < len(items):
        raise ValueError(
            f"{entry.where}: the parameters must be {family}({', '.join(FAMILIES[family].split())}), "
            f"not ({', '.join(items)})."
        )
    arguments = [
        int(values[name]) if name == "n" and values[name] % 1 == 0 else values[name] for name in names
    ]
    try:
        built = getattr(ot, family)(*arguments)
        return ot.Distribution(built.getDistribution() if family.endswith("MuSigma") else built)
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        cause = re.sub(r"\w+Exception : (Error:? )?", "", str(error)).splitlines()[0]
        raise ValueError(f"{entry.where}: {family}({', '.join(items)}) is not valid: {cause}") from None


def _weights(entry: Entry, items: list[str]) -> dict[str, float]:
    """The probabilities in ``UserDefined(oak=0.7, steel=0.3)``. Values that come alone are equally likely."""
    pairs = [item.rsplit("=", 1) if "=" in item else [item, "1"] for item in items]
    weights = {key.strip().strip("'\""): _value(entry, text.strip()) for key, text in pairs}
    total, partly = sum(weights.values()), len({"=" in item for item in items}) > 1
    if len(weights) < len(items) or partly or total <= 0 or min(weights.values()) < 0:
        raise ValueError(f"{entry.where}: give each value once, as in UserDefined(oak=0.7, steel=0.3).")
    return {key: weight / total for key, weight in weights.items()}


def _of_labels(entry: Entry | None, column: Column, table: Table) -> tuple[ot.Distribution, Column]:
    counts, truths = Counter(map(str, column.cells)), isinstance(column.cells[0], bool)
    if entry is None:
        weights = {label: counts[label] / len(column.cells) for label in sorted(counts)}
        table.notes.append(
            f"--distribution has no row for {column.name!r}: its labels keep their frequencies."
        )
    else:
        family, items = _parse(entry)
        if truths and family == "Bernoulli":
            return _of_numbers(entry), column
        if family not in _FINITE:
            raise ValueError(
                f"{entry.where}: this input holds labels, so give UserDefined({listing(counts)}), or a "
                "probability with each, as in UserDefined(oak=0.7, steel=0.3)."
            )
        weights = {key.capitalize() if truths else key: p for key, p in _weights(entry, items).items()}
        if lacking := [label for label in counts if label not in weights]:
            raise ValueError(f"{entry.where}: the runs also have {listing(map(repr, lacking))}. List them.")
    levels = ("False", "True") if truths else tuple(weights)
    masses = np.array([weights.get(label, 0.0) for label in levels])
    declared = column if truths else Column(column.name, column.cells, True, levels)
    return finite_distribution(np.flatnonzero(masses).astype(float), masses[masses > 0]), declared
