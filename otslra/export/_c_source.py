"""A model as one file of C99."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from otslra.export._program import Program, numbers, programs, translated
from otslra.model._model import Metamodel

_FUNCTIONS = {name: name for name in ("exp", "log", "sqrt", "sin", "cos", "asinh", "sgn", "pow")} | {
    "abs": "fabs"
}

_HEAD = """/* A low-rank metamodel, exported by otslra. It is C99, and links with -lm.
 *
 *     void metamodel(const double *x, double *y);
 *
 * reads one point and writes its outputs. It keeps no state, so any number of threads may call it.
 * The outputs are NaN or infinite where it has no value, as for a NaN or the logarithm of a negative input.
 *
{names} *
 * Each component is a weighted sum of terms, and each term a product of one factor per group of inputs.
 * A factor is a combination of the group's basis functions, or 1 where it is not listed. Waves are complex
 * terms, held as real and imaginary parts in turn, of which the real part counts.
 */

#include <math.h>

void metamodel(const double *x, double *y);
"""

_HELPERS = {
    "sgn": """
static double sgn(double t) { return (t > 0) - (t < 0); }
""",
    "multiply_terms": """
/* Multiply some terms by their factors: the rows of a table, times the basis functions. */
static void multiply_terms(double *terms, int count, const int *rows, const double *table,
                           int size, const double *phi)
{
    for (int r = 0; r < count; r++) {
        double factor = 0.0;
        for (int j = 0; j < size; j++) factor += table[r * size + j] * phi[j];
        terms[rows[r]] *= factor;
    }
}
""",
    "multiply_waves": """
static void multiply_waves(double *waves, int count, const int *rows, const double *table,
                           int size, const double *phi)
{
    for (int r = 0; r < count; r++) {
        double *wave = waves + 2 * rows[r], old = wave[0], re = 0.0, im = 0.0;
        for (int j = 0; j < size; j++) {
            re += table[2 * (r * size + j)] * phi[j];
            im += table[2 * (r * size + j) + 1] * phi[j];
        }
        wave[0] = old * re - wave[1] * im;
        wave[1] = old * im + wave[1] * re;
    }
}
""",
    "cdf": """
/* An input's distribution function, as a Chebyshev series on each piece. */
static double cdf(double x, int pieces, const double *ends, int size, const double *series)
{
    int low = 0, high = pieces;
    double t, last = 0.0, before = 0.0;
    x = fmin(fmax(x, ends[0]), ends[pieces]);
    while (high - low > 1) {
        int middle = (low + high) / 2;
        if (x < ends[middle]) high = middle; else low = middle;
    }
    t = 2.0 * (x - ends[low]) / (ends[high] - ends[low]) - 1.0;
    for (int j = size - 1; j > 0; j--) {
        double next = series[low * size + j] + 2.0 * t * last - before;
        before = last;
        last = next;
    }
    return series[low * size] + t * last - before;
}
""",
}


def c_source(model: Metamodel, laws: Sequence[str], labels: Mapping[int, Sequence[str]]) -> str:
    names = []
    for i, name in enumerate(model.input_names):
        names.append(f"x[{i}]  {_quoted(name)}: {laws[i]}")
        names += [f"    {code} stands for {_quoted(label)}" for code, label in enumerate(labels.get(i, ()))]
    names += [f"y[{i}]  {_quoted(name)}" for i, name in enumerate(model.output_names)]
    count, outputs = len(model.components), len(model.offsets)
    body = "".join(_component(c, program) for c, program in enumerate(programs(model)))
    body += "\n" + _array("offsets", model.offsets)
    lines = [f"double values[{count}], check = 0.0; /* which becomes NaN if an input is not finite */"]
    lines.append(f"for (int i = 0; i < {len(model.input_names)}; i++) check += 0.0 * x[i];")
    for i, each in labels.items():
        lines.append(f"if (x[{i}] != floor(x[{i}]) || x[{i}] < 0 || x[{i}] >= {len(each)}) check = NAN;")
    lines += [f"values[{c}] = component_{c}(x);" for c in range(count)]
    if model.mixing is None:
        lines.append(f"for (int i = 0; i < {outputs}; i++) y[i] = check + offsets[i] + values[i];")
    else:
        body += _array("mixing", model.mixing)
        lines += [f"for (int i = 0; i < {outputs}; i++) {{", "    y[i] = check + offsets[i];"]
        lines += [f"    for (int c = 0; c < {count}; c++) y[i] += mixing[i * {count} + c] * values[c];", "}"]
    helpers = "".join(text for name, text in _HELPERS.items() if f"{name}(" in body)
    head = _HEAD.format(names="".join(f" * {line}\n" for line in names))
    return head + helpers + body + _function("void metamodel(const double *x, double *y)", lines)


def _quoted(text: str) -> str:
    """ASCII that can neither end a comment nor form a trigraph."""
    return re.sub(r"[*?]", lambda found: f"\\u{ord(found[0]):04x}", json.dumps(text))


def _function(signature: str, lines: Sequence[str]) -> str:
    return f"\n{signature}\n{{\n" + "".join(f"    {line}\n" for line in lines) + "}\n"


def _array(name: str, values: Any) -> str:
    if np.iscomplexobj(values):
        values = np.ascontiguousarray(values).view(float)
    kind = "int" if values.dtype.kind == "i" else "double"
    return f"static const {kind} {name}[{values.size}] = {{\n{numbers(values)}}};\n"


def _component(c: int, program: Program) -> str:
    tables = []

    def table(name: str, values: Any) -> str:
        tables.append(_array(name, values))
        return name

    parts, lines, sums = ["terms", "waves"][: len(program.weights)], ["double z = 0.0;", "(void) x;"], []
    for step, (part, weights) in enumerate(zip(parts, program.weights, strict=True), 1):
        if size := step * len(weights):
            lines.append(f"double {part}[{size}];")
            lines.append(f"for (int r = 0; r < {size}; r++) {part}[r] = {table(f'{part}_{c}', weights)}[r];")
            sums.append(f"for (int r = 0; r < {size}; r += {step}) z += {part}[r];")
    for k, group in enumerate(program.groups):
        inner = [
            f"const double {name} = {translated(value, _FUNCTIONS)};" for name, value in group.definitions
        ]
        if group.cdf is not None and any("level" in line for line in inner):
            ends, series = table(f"ends_{c}_{k}", group.cdf[0]), table(f"series_{c}_{k}", group.cdf[1])
            pieces, size = group.cdf[1].shape
            inner.insert(
                0, f"const double level = cdf(x{group.inputs[0]}, {pieces}, {ends}, {size}, {series});"
            )
        inner = [re.sub(r"\bx(\d+)\b", r"x[\1]", line) for line in inner]
        inner.append(f"const double phi[] = {{{', '.join(group.functions)}}};")
        for part, (terms, factors) in zip(parts, group.factors, strict=True):
            if len(terms):
                arrays = f"{table(f'{part}_{c}_{k}_rows', terms)}, {table(f'{part}_{c}_{k}', factors)}"
                inner.append(f"multiply_{part}({part}, {len(terms)}, {arrays}, {len(group.functions)}, phi);")
        title = f"{{ /* {', '.join(f'x[{i}]' for i in group.inputs)}: {group.description} */"
        lines += [title, *(f"    {line}" for line in inner), "}"]
    lines += [*sums, f"return {translated(program.link, _FUNCTIONS)};"]
    return "\n" + "".join(tables) + _function(f"static double component_{c}(const double *x)", lines)
