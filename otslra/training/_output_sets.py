"""Outputs that failed in different runs are fitted set by set, and put back together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otslra._utils._progress import Monitor
from otslra._utils._types import BoolArray, IntArray
from otslra.training._driver import Fitted


def sets_of_outputs(valid: BoolArray) -> list[IntArray]:
    """The outputs that share their valid rows, set by set."""
    sets: dict[bytes, list[int]] = {}
    for output, rows in enumerate(valid.T):
        sets.setdefault(rows.tobytes(), []).append(output)
    return [np.array(outputs) for outputs in sets.values()]


def merged(fits: Sequence[Fitted], sets: Sequence[IntArray], valid: BoolArray) -> Fitted:
    """One model from those of the sets, each with one component per output. Failed cells hold NaN."""
    order = np.argsort(np.concatenate(sets))
    components = [component for fit in fits for component in fit.components]
    held_out = np.full(valid.shape, np.nan)
    for fit, outputs in zip(fits, sets, strict=True):
        if fit.held_out is not None:
            held_out[np.ix_(valid[:, outputs[0]], outputs)] = fit.held_out
    pairs = list(zip(fits, (outputs.tolist() for outputs in sets), strict=True))
    return replace(
        fits[0],
        components=tuple(components[i] for i in order),
        warnings=tuple((own[i or 0], text) for fit, own in pairs for i, text in fit.warnings),
        notes=tuple((own[i or 0], text) for fit, own in pairs for i, text in fit.notes),
        offsets=np.concatenate([fit.offsets for fit in fits])[order],
        held_out=held_out if all(fit.held_out is not None for fit in fits) else None,
    )


class ShareOfMonitor(Monitor):
    """Reports one set's progress as its part of the whole: ``count`` of ``total`` outputs, after ``done``."""

    def __init__(self, whole: Monitor, done: int, count: int, total: int) -> None:
        super().__init__(
            lambda percent: whole._report((100.0 * done + percent * count) / total), whole.should_stop, False
        )
        self.stopped = whole.stopped
