"""Failed runs: refusing them, and finding where they gather."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy

from otslra._utils._types import BoolArray, FloatArray, IntArray
from otslra.arguments._messages import counted, listing
from otslra.arguments._tables import Columns
from otslra.training._output_sets import sets_of_outputs

_CHANCE = 0.02  # that failures at random are said to gather
_CUTS = 16  # places where a region may end along an input
_MOST_CONDITIONS = 3


def check_failures(y: FloatArray, names: Sequence[str], allowed: bool, fewest: int) -> None:
    """Refuse failed runs unless they are ``allowed``, and any output that they leave too few runs."""
    failed = ~np.isfinite(y)
    rows, columns = np.flatnonzero(failed.any(axis=1)), np.flatnonzero(failed.any(axis=0))
    if len(rows) and not allowed:
        cause = f"outputSample has NaN, infinite or empty cells in row{'s' * (len(rows) > 1)} {listing(rows)}"
        remedy = "Mend them, or pass dropFailedRuns=True to fit without these runs."
        if not failed[rows].all():
            complete = len(y) - len(rows)
            remedy = (
                f"{len(columns)} of its {y.shape[1]} columns are incomplete: {_spans(columns, names)}; "
                f"{complete or 'none'} of its {len(y)} rows are complete. Leave out "
                "these columns, or pass dropFailedRuns=True to fit each column on the rows that it has."
            )
        raise ValueError(f"{cause} (counted from 0). {remedy}")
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
) -> Iterator[str]:
    """A message for each region where failures gather. Many sets of outputs are looked at together."""
    sets = [outputs for outputs in sets_of_outputs(failed) if failed[:, outputs[0]].any()]
    for outputs in sets if len(sets) <= 3 else [np.sort(np.concatenate(sets))]:
        counts = failed[:, outputs].sum(axis=1)
        # If most runs lack some output, as curves that stop early do, look at those that lack the most.
        lost = counts > np.median(counts) if counts.max() > np.median(counts) else counts > 0
        if found := _gathering(x, lost, columns):
            inside, where = found
            which = "" if len(outputs) == failed.shape[1] else f" for {_spans(outputs, names)}"
            yield (
                f"Runs fail{which} mostly where {where}: {np.sum(lost & inside)} of the "
                f"{counted(int(inside.sum()), 'run')} there, against {np.sum(lost & ~inside)} of the "
                f"{np.sum(~inside)} elsewhere. Moments and indices include that region, where the metamodel "
                "extrapolates. Mend these runs, or give a distribution that leaves the region out."
            )


def _log_choose(n: Any, k: Any) -> Any:
    return scipy.special.gammaln(n + 1) - scipy.special.gammaln(k + 1) - scipy.special.gammaln(n - k + 1)


def _gathering(x: FloatArray, lost: BoolArray, columns: Columns) -> tuple[BoolArray, str] | None:
    """The box, narrowed one input at a time, whose failures chance explains least; None if it does."""
    size, total = len(lost), int(lost.sum())
    inside, cost, best = np.ones(size, dtype=bool), 0.0, -math.log(_CHANCE)
    conditions: dict[int, str] = {}
    found = None
    for _ in range(min(_MOST_CONDITIONS, x.shape[1])):
        choices = []
        for k in set(range(x.shape[1])).difference(conditions):
            values, failing = np.sort(x[inside, k]), np.sort(x[inside & lost, k])
            cuts = np.unique(failing[np.linspace(0, len(failing) - 1, _CUTS).astype(int)])
            if k in columns.categorical:
                low = high = np.unique(failing)
            else:
                ends = np.concatenate([[-np.inf], cuts, [np.inf]])
                low, high = (ends[each] for each in np.triu_indices(len(ends)))
            runs, fails = (
                np.searchsorted(each, high, "right") - np.searchsorted(each, low, "left")
                for each in (values, failing)
            )
            # Minus the log of the hypergeometric probability, less that of the boxes that are as simple.
            surprise = _log_choose(size, runs) - _log_choose(total, fails)
            surprise -= _log_choose(size - total, runs - fails)
            bounds = 1 if k in columns.categorical else np.isfinite(low).astype(int) + np.isfinite(high)
            price = math.log(2 * x.shape[1]) + bounds * math.log(len(cuts) + 1)
            merit = np.where(fails * size > runs * total, surprise - price, -np.inf)
            j = int(np.argmax(merit))
            choices.append((merit[j], k, low[j], high[j], np.broadcast_to(price, merit.shape)[j]))
        gain, k, start, end, paid = max(choices)
        if not np.isfinite(gain) or not np.isfinite([start, end]).any():
            break
        inside = inside & (x[:, k] >= start) & (x[:, k] <= end)
        conditions[k] = columns.between(k, start, end)
        if gain - cost > best:
            best, found = gain - cost, (inside, " and ".join(conditions[j] for j in sorted(conditions)))
        cost += paid
    return found
