"""Calling the user's model on a batch, and recording the outcome however the call ends."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import openturns as ot

from otslra._utils._types import FloatArray
from otslra.arguments._samples import to_sample
from otslra.designs._interrupts import call_interruptibly
from otslra.designs._ledger import Ledger


def call_model(
    model: Callable[[ot.Sample], Any], points: FloatArray, ledger: Ledger, keep: Callable[[Ledger], Any]
) -> None:
    """Run ``model`` at ``points`` in one call, and hand each new state of ``ledger`` to ``keep``.

    An exception is passed on as it is, and the whole batch counts as failed. After Ctrl-C the batch counts as
    calls, but not as failures. If some rows of the answer cannot be read, the others are kept.
    """
    try:
        keep(charged := ledger.charged(points))
        outputs = call_interruptibly(model, to_sample(points, ledger.input_names))
    except KeyboardInterrupt:
        keep(replace(ledger, abandoned=ledger.abandoned + len(points)))
        raise
    try:
        keep(charged.settled(outputs, len(points)))
    except BaseException:
        with contextlib.suppress(TypeError, ValueError):
            keep(charged.settled(outputs, len(points), strict=False))
        raise
