"""Failed runs: refusing them, and finding where they gather."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.arguments._finding import Finding
from otslra.arguments._messages import counted, listing, rows_named
from otslra.arguments._tables import Columns
from otslra.diagnostics._gatherings import in_a_box
from otslra.training._output_sets import sets_of_outputs


def check_failures(y: FloatArray, names: Sequence[str], allowed: bool, fewest: int) -> None:
    """Refuse failed runs unless they are ``allowed``, and any output that they leave too few runs."""
    failed = ~np.isfinite(y)
    rows, columns = np.flatnonzero(failed.any(axis=1)), np.flatnonzero(failed.any(axis=0))
    if len(rows) and not allowed:
        cause = f"outputSample has NaN, infinite or empty cells in {rows_named(rows)}"
        remedy = "Mend them, or pass dropFailedRuns=True to fit without these runs."
        if not failed[rows].all():
            complete = len(y) - len(rows)
            remedy = (
                f"{len(columns)} of its {y.shape[1]} columns are incomplete: {_spans(columns, names)}; "
                f"{complete or 'none'} of its {len(y)} rows are complete. Leave out "
                "these columns, or pass dropFailedRuns=True to fit each column on the rows that it has."
            )
        raise ValueError(f"{cause}. {remedy}")
    if len(short := np.flatnonzero(np.sum(~failed, axis=0) < fewest)):
        raise ValueError(
            f"outputSample has fewer than {fewest} runs that did not fail in {_spans(short, names)}. "
            "Leave out these incomplete columns, or give more runs."
        )


def _spans(columns: IntArray, names: Sequence[str]) -> str:
    """Columns by name, with neighbours as a range."""
    texts = []
    for span in np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1):
        texts += [f"{names[span[0]]} to {names[span[-1]]}"] if len(span) > 3 else [names[i] for i in span]
    return listing(texts)


def failure_regions(
    x: FloatArray, failed: BoolArray, columns: Columns, names: Sequence[str]
) -> Iterator[Finding]:
    """A warning for each region where failures gather. Many sets of outputs are looked at together."""
    sets = [outputs for outputs in sets_of_outputs(failed) if failed[:, outputs[0]].any()]
    for outputs in sets if len(sets) <= 3 else [np.sort(np.concatenate(sets))]:
        counts = failed[:, outputs].sum(axis=1)
        # If most runs lack some output, as curves that stop early do, look at those that lack the most.
        lost = counts > np.median(counts) if counts.max() > np.median(counts) else counts > 0
        if found := in_a_box(x, lost, columns):
            inside, where, _ = found
            which = "" if len(outputs) == failed.shape[1] else f" for {_spans(outputs, names)}"
            yield Finding(
                "failure_region",
                f"Runs fail{which} mostly where {where}: {np.sum(lost & inside)} of the "
                f"{counted(int(inside.sum()), 'run')} there, against {np.sum(lost & ~inside)} of the "
                f"{np.sum(~inside)} elsewhere. Moments and indices include that region, where the metamodel "
                "extrapolates.",
                "Mend these runs, or give a distribution that leaves the region out.",
            )
