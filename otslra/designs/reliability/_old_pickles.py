"""Reading the pickles of a ``LowRankReliabilityAlgorithm`` that took only threshold events."""

from __future__ import annotations

from typing import Any

from otslra.designs.reliability._event import INTERSECTION, SYMBOLS, Mode
from otslra.designs.reliability._result import LowRankReliabilityResult


class Attributes:
    """Stands for each class that those pickles name and that no longer exists."""


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of such an algorithm as they are today. Its result is kept, and its fit is redone."""
    if "_criterion" not in state:
        return state
    state = {key: value for key, value in state.items() if key != "_space"}
    criterion, survey, result = state.pop("_criterion"), state["_latest"], None
    threshold, name = criterion.threshold, state["_ledger"].output_names[0]
    modes = [
        Mode(0, 0, symbol, threshold, f"{name} {symbol} {threshold:g}")
        for symbol in SYMBOLS[criterion.operator]
    ]
    if survey is not None:
        estimates = [survey.rough, *getattr(survey, "_estimates", {}).values()]
        estimate = getattr(survey, "_estimates", {}).get(state["_target"], estimates[-1])
        result = LowRankReliabilityResult(estimate, [survey.state.result], [None])
    tree = 0 if len(modes) == 1 else (INTERSECTION, [0, 1])
    return {**state, "_modes": modes, "_tree": tree, "_analysis": None, "_latest": result}
