"""A model as a Python module that needs only numpy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from otslra.export._source import Language, Source, numbers
from otslra.model._model import Model

_PYTHON = Language(
    functions={name: f"np.{name}" for name in ("exp", "log", "sqrt", "sin", "cos", "abs")}
    | {"asinh": "np.arcsinh", "sgn": "np.sign", "pow": "np.power"},
    comment="# {}",
    define="{name} = {value}",
    start="{part} = np.outer({weights}, ones)",
    find="{held} = np.clip({x}, {ends}[0], {ends}[-1])\n"
    '{piece} = np.searchsorted({ends}[1:-1], {held}, side="right")',
    look_up="{name} = _look_up({piece}, {t}, {scaling}, {powers})",
    gather="{name} = np.array([ones * f for f in [{functions}]])",
    multiply="{part}[{rows}] *= {table} @ {phi}",
    total="z += {part}.sum(axis=0).real",
    result="return {value}",
)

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
            y[start : start + 1000] = OFFSETS + values @ MATRIX.T
    bad = np.flatnonzero(~np.isfinite(np.hstack([x, y])).all(axis=1))
    if len(bad):
        raise ValueError(f"The metamodel has no value in row {{bad[0]}}: an input is NaN or too far out.")
    return y[0] if single else y
'''

_LOOK_UP = '''

def _look_up(piece, t, scaling, powers):
    """The values of some polynomials on each point's piece, in powers of t scaled to go from -1 to 1."""
    s = (t - scaling[piece, 0]) / scaling[piece, 1]
    return np.polynomial.polynomial.polyval(s, powers[piece].T, tensor=False)
'''


def python_source(model: Model, notes: Sequence[str], labels: Mapping[int, Sequence[str]]) -> str:
    """The module's text. ``notes`` describe the inputs, and ``labels`` are those of the categorical ones."""
    source = Source(_PYTHON, model)
    functions = "".join(
        f"\n\ndef _component_{c}(x):\n    z, ones = np.zeros(x.shape[1]), np.ones(x.shape[1])\n{body}"
        for c, body in enumerate(source.bodies)
    )
    head = _HEAD.format(
        inputs="".join(f"    {name!a},  # x[{i}]: {notes[i]}\n" for i, name in enumerate(model.input_names)),
        outputs="".join(f"    {name!a},\n" for name in model.output_names),
        labels=ascii({i: list(each) for i, each in labels.items()}),
        d=len(model.input_names),
        q=len(model.output_names),
    )
    listed = "".join(f"    _component_{c},\n" for c in range(len(model.components)))
    tables = "".join(
        f"{name} = np.array([\n{numbers(values)}]){'.view(complex)' * (values.dtype.kind == 'c')}"
        f".reshape{values.shape}\n"
        for name, values in source.tables.items()
    )
    return f"{head}{_LOOK_UP * ('_look_up(' in functions)}{functions}\n\n_COMPONENTS = [\n{listed}]\n{tables}"
