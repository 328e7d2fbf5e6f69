"""A model as one file of C99."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence

from otslra.export._source import Language, Source, numbers
from otslra.model._model import Model

_C = Language(
    functions={name: name for name in ("exp", "log", "sqrt", "sin", "cos", "asinh", "sgn", "pow")}
    | {"abs": "fabs"},
    comment="/* {} */",
    define="const double {name} = {value};",
    start="double {part}[{size}];\nfor (int r = 0; r < {size}; r++) {part}[r] = {weights}[r];",
    find="const double {held} = fmin(fmax({x}, {ends}[0]), {ends}[{count}]);\n"
    "const int {piece} = find_piece({held}, {count}, {ends});",
    look_up="double {name}[{count}];\nlook_up({name}, {piece}, {t}, {scaling}, {powers}, {count}, {size});",
    gather="const double {name}[] = {{{functions}}};",
    multiply="multiply_{part}({part}, {count}, {rows}, {table}, {size}, {phi});",
    total="for (int r = 0; r < {size}; r += {step}) z += {part}[r];",
    result="return {value};",
)

_HEAD = """/* A low-rank metamodel, exported by otslra. It is C99, and links with -lm.
 *
 *     void metamodel(const double *x, double *y);
 *
 * reads one point and writes its outputs. It keeps no state, so any number of threads may call it.
 * The outputs are NaN or infinite where it has no value, as for a NaN or the logarithm of a negative input.
 *
{names} *
 * Each component is a weighted sum of terms, and each term a product of one factor per group of inputs.
 * A factor is a combination of the group's basis functions, or 1 where it is not listed. The "waves" are
 * complex terms, held as real and imaginary parts in turn, of which the real part counts.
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
    "find_piece": """
static int find_piece(double x, int count, const double *ends)
{
    int low = 0, high = count;
    while (high - low > 1) {
        int middle = (low + high) / 2;
        if (x < ends[middle]) high = middle; else low = middle;
    }
    return low;
}
""",
    "look_up": """
/* The values of some polynomials on one piece, in powers of t scaled to go from -1 to 1. */
static void look_up(double *values, int piece, double t, const double *scaling, const double *powers,
                    int count, int size)
{
    const double s = (t - scaling[2 * piece]) / scaling[2 * piece + 1];
    for (int j = 0; j < count; j++) {
        const double *own = powers + (piece * count + j) * size;
        values[j] = 0.0;
        for (int n = size - 1; n >= 0; n--) values[j] = values[j] * s + own[n];
    }
}
""",
}

_COMPONENT = """
static double component_{c}(const double *x)
{{
    double z = 0.0;
    (void) x;
{body}}}
"""

_MAIN = """
void metamodel(const double *x, double *y)
{{
    const double values[] = {{{values}}};
    double check = 0.0; /* becomes NaN if an input is not finite, or is no label's code */
    for (int i = 0; i < {inputs}; i++) check += 0.0 * x[i];
{codes}    for (int i = 0; i < {outputs}; i++) {{
        y[i] = check + OFFSETS[i];
        for (int c = 0; c < {count}; c++) y[i] += MATRIX[i * {count} + c] * values[c];
    }}
}}
"""


def c_source(model: Model, notes: Sequence[str], labels: Mapping[int, Sequence[str]]) -> str:
    """The file's text. ``notes`` describe the inputs, and ``labels`` are those of the categorical ones."""
    names = []
    for i, name in enumerate(model.input_names):
        names.append(f"x[{i}]  {_quoted(name)}: {notes[i]}")
        names += [f"    {code} stands for {_quoted(label)}" for code, label in enumerate(labels.get(i, ()))]
    names += [f"y[{i}]  {_quoted(name)}" for i, name in enumerate(model.output_names)]
    source, (outputs, count) = Source(_C, model), model.map.matrix.shape
    functions = "".join(_COMPONENT.format(c=c, body=body) for c, body in enumerate(source.bodies))
    tables = "".join(
        f"\nstatic const {'int' if each.dtype.kind == 'i' else 'double'} {name}[] = {{\n{numbers(each)}}};\n"
        for name, each in source.tables.items()
    )
    codes = "".join(
        f"    if (x[{i}] != floor(x[{i}]) || x[{i}] < 0 || x[{i}] >= {len(each)}) check = NAN;\n"
        for i, each in labels.items()
    )
    values = ", ".join(f"component_{c}(x)" for c in range(count))
    main = _MAIN.format(
        values=values, inputs=len(model.input_names), codes=codes, outputs=outputs, count=count
    )
    helpers = "".join(text for name, text in _HELPERS.items() if f"{name}(" in functions)
    return _HEAD.format(names="".join(f" * {line}\n" for line in names)) + helpers + tables + functions + main


def _quoted(text: str) -> str:
    """ASCII that can neither end a comment nor form a trigraph."""
    return re.sub(r"[*?]", lambda found: f"\\u{ord(found[0]):04x}", json.dumps(text))
