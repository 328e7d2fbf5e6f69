"""A model as a Python module that needs only numpy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from otslra.export._program import Program, numbers, programs, translated
from otslra.model._model import Metamodel

_FUNCTIONS = {name: f"np.{name}" for name in ("exp", "log", "sqrt", "sin", "cos", "abs")}
_FUNCTIONS |= {"asinh": "np.arcsinh", "sgn": "np.sign", "pow": "np.power"}

_HEAD = '''"""A low-rank metamodel, exported by otslra. It needs only numpy.

``metamodel(x)`` takes one row per point, with the columns INPUTS, and gives one row of OUTPUTS per point.
An input that has LABELS takes a label, or its position in that list.

Each component is a weighted sum of terms, and each term a product of one factor per group of inputs. A factor
is a combination of the group's basis functions, or 1 where it is not listed. Of complex terms, the real part
counts. The coefficients are at the end of the file.
"""

import numpy as np

INPUTS = [
{inputs}]
OUTPUTS = [
{outputs}]
LABELS = {labels}


def metamodel(x):
    """From an array of shape (n, {d}) to one of shape (n, {q}); or from one point to its outputs."""
    single = np.ndim(x) == 1
    x = np.array(x, dtype=object if LABELS else float, ndmin=2)
    if x.ndim != 2 or x.shape[1] != len(INPUTS):
        raise ValueError(f"x must have one row per point and {d} columns, not the shape {{x.shape}}.")
    for i, labels in LABELS.items():
        codes = {{**{{k: k for k in range(len(labels))}}, **{{label: k for k, label in enumerate(labels)}}}}
        x[:, i] = [codes.get(value, -1) for value in x[:, i]]
        if (x[:, i] < 0).any():
            raise ValueError(f"{{INPUTS[i]}} must be one of {{labels}}, or its position there.")
    x, y = x.astype(float), np.empty((len(x), len(OUTPUTS)))
    with np.errstate(all="ignore"):
        for start in range(0, len(x), 1000):
            columns = x[start : start + 1000].T
            values = np.column_stack([component(columns) for component in _COMPONENTS])
            y[start : start + 1000] = _OFFSETS + values{mixed}
    bad = np.flatnonzero(~np.isfinite(np.hstack([x, y])).all(axis=1))
    if len(bad):
        raise ValueError(f"The metamodel has no value in row {{bad[0]}}: an input is NaN or too far out.")
    return y[0] if single else y
'''

_CDF = '''

def _cdf(x, ends, series):
    """An input's distribution function, as a Chebyshev series on each piece."""
    x = np.clip(x, ends[0], ends[-1])
    piece = np.clip(np.searchsorted(ends, x) - 1, 0, len(series) - 1)
    t = 2 * (x - ends[piece]) / (ends[piece + 1] - ends[piece]) - 1
    return np.polynomial.chebyshev.chebval(t, series[piece].T, tensor=False)
'''


def python_source(model: Metamodel, laws: Sequence[str], labels: Mapping[int, Sequence[str]]) -> str:
    every, tables = list(programs(model)), {"_OFFSETS": model.offsets}
    if model.mixing is not None:
        tables["_MIXING"] = model.mixing
    head = _HEAD.format(
        inputs="".join(f"    {name!a},  # x{i}: {laws[i]}\n" for i, name in enumerate(model.input_names)),
        outputs="".join(f"    {name!a},\n" for name in model.output_names),
        labels=ascii({i: list(each) for i, each in labels.items()}),
        d=len(model.input_names),
        q=len(model.output_names),
        mixed="" if model.mixing is None else " @ _MIXING.T",
    )
    head += _CDF * any(group.cdf is not None for program in every for group in program.groups)
    functions = "".join(_component(c, program, tables) for c, program in enumerate(every))
    listed = "".join(f"    _component_{c},\n" for c in range(len(every)))
    data = "".join(_array(name, values) for name, values in tables.items())
    return f"{head}{functions}\n\n_COMPONENTS = [\n{listed}]\n{data}"


def _component(c: int, program: Program, tables: dict[str, Any]) -> str:
    """The function of one component. Its arrays go into ``tables``."""

    def table(name: str, values: Any) -> str:
        tables[f"_{name.upper()}"] = values
        return f"_{name.upper()}"

    parts = ["terms", "waves"][: len(program.weights)]
    lines = [f"def _component_{c}(x):", "ones = np.ones(x.shape[1])"]
    lines += [
        f"{p} = np.outer({table(f'{p}_{c}', w)}, ones)" for p, w in zip(parts, program.weights, strict=True)
    ]
    for k, group in enumerate(program.groups):
        lines += ["", f"# {', '.join(f'x{i}' for i in group.inputs)}: {group.description}"]
        lines += [f"x{i} = x[{i}]" for i in group.inputs]
        if group.cdf is not None:
            ends, series = table(f"ends_{c}_{k}", group.cdf[0]), table(f"series_{c}_{k}", group.cdf[1])
            lines.append(f"level = _cdf(x{group.inputs[0]}, {ends}, {series})")
        lines += [f"{name} = {translated(value, _FUNCTIONS)}" for name, value in group.definitions]
        lines.append(f"phi = np.array([ones * f for f in [{', '.join(group.functions)}]])")
        for part, (terms, factors) in zip(parts, group.factors, strict=True):
            if len(terms):
                rows = table(f"{part}_{c}_{k}_rows", terms)
                lines.append(f"{part}[{rows}] *= {table(f'{part}_{c}_{k}', factors)} @ phi")
    lines += ["", "z = terms.sum(axis=0)" + " + waves.sum(axis=0).real" * (len(parts) > 1)]
    lines.append(f"return {translated(program.link, _FUNCTIONS)}")
    return "\n\n" + "\n    ".join(lines).replace("\n    \n", "\n\n") + "\n"


def _array(name: str, values: Any) -> str:
    shape = f".reshape{values.shape}" if values.ndim > 1 else ""
    view = ""
    if np.iscomplexobj(values):
        values, view = np.ascontiguousarray(values).view(float), ".view(complex)"
    return f"{name} = np.array([\n{numbers(values)}]){view}{shape}\n"
