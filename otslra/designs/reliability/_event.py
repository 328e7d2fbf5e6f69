"""An event of OpenTURNS, read as modes of failure that unions and intersections combine."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from otslra._utils._types import BoolArray, FloatArray
from otslra.arguments._messages import shown

#: The index of a mode, or a pair: ``UNION`` or ``INTERSECTION``, and a list of trees.
Tree = Any
UNION, INTERSECTION = "union", "intersection"
SYMBOLS = {"Less": ["<"], "LessOrEqual": ["<="], "Greater": [">"], "GreaterOrEqual": [">="]}
SYMBOLS["Equal"] = [">=", "<="]


class Mode(NamedTuple):
    """One way to fail: an output of a model, compared with a threshold."""

    model: int
    output: int
    operator: str  # <, <=, > or >=
    threshold: float
    name: str = ""

    @property
    def sign(self) -> float:
        """The factor that makes ``output - threshold`` negative where the mode fails."""
        return 1.0 if self.operator.startswith("<") else -1.0

    def fails(self, y: FloatArray) -> BoolArray:
        """Whether each output fails. NaN does not."""
        return (self.sign * (y - self.threshold) < 0) | ((y == self.threshold) & ("=" in self.operator))


class System(NamedTuple):
    """An event: its distinct models, their inputs' distribution, its modes, and how those combine."""

    models: list[ot.Function]
    distribution: ot.Distribution
    modes: list[Mode]
    tree: Tree


def system_margin(tree: Tree, margins: Sequence[FloatArray]) -> FloatArray:
    """Combine the modes' margins into one, which is at most 0 where the system fails."""
    if isinstance(tree, int):
        return margins[tree]
    parts = [system_margin(part, margins) for part in tree[1]]
    return reduce(np.minimum if tree[0] == UNION else np.maximum, parts)


def system_chance(tree: Tree, chances: Sequence[Any]) -> Any:
    """The probability that the system fails, if its parts do so independently with these probabilities."""
    if isinstance(tree, int):
        return chances[tree]
    parts = [system_chance(part, chances) for part in tree[1]]
    return reduce((lambda a, b: a + b - a * b) if tree[0] == UNION else np.multiply, parts)


def read_event(event: Any) -> System:
    """Take a threshold, domain, union or intersection event apart."""
    reader = _Reader()
    try:
        tree, distribution = reader.event(event), event.getAntecedent().getDistribution()
    except (AttributeError, RuntimeError, TypeError):
        raise TypeError(
            "event must be an ot.ThresholdEvent or an ot.DomainEvent on ot.CompositeRandomVector(model, "
            "ot.RandomVector(distribution)), or an ot.UnionEvent or ot.IntersectionEvent of such events. "
            f"Got {shown(event)}."
        ) from None
    return reader.system(distribution, tree)


class _Reader:
    """Collects the distinct models and modes while it walks an event."""

    def __init__(self) -> None:
        self._models: dict[Any, ot.Function] = {}
        self._modes: dict[tuple[int, int, str, float], str] = {}  # with the name that the user gave
        self._marginals: dict[tuple[int, int], ot.Function] = {}  # single outputs, as the user took them

    def event(self, event: Any) -> Tree:
        name = event.getName() if event.getName() != "Unnamed" else ""
        inner = event.getImplementation() if isinstance(event, ot.RandomVector) else event
        if isinstance(inner, ot.UnionEvent | ot.IntersectionEvent):
            parts = [self.event(part) for part in inner.getEventCollection()]
            return (UNION if isinstance(inner, ot.UnionEvent) else INTERSECTION, parts)
        if isinstance(inner, ot.DomainEvent):
            return self._domain(event.getFunction(), event.getDomain(), name)
        return self._comparison(event.getFunction(), event.getOperator(), event.getThreshold(), name)

    def _domain(self, function: ot.Function, domain: ot.Domain, name: str) -> Tree:
        inner = domain.getImplementation()
        if isinstance(inner, ot.Interval):
            sides = [(">=", inner.getLowerBound(), inner.getFiniteLowerBound())]
            sides += [("<=", inner.getUpperBound(), inner.getFiniteUpperBound())]
            parts = [
                self._mode(function, k, operator, bounds[k], "")
                for k in range(inner.getDimension())
                for operator, bounds, finite in sides
                if finite[k] and np.isfinite(bounds[k])
            ]
            if not parts:
                raise ValueError("event has a domain with no finite bound. Give it one, or leave it out.")
            return (INTERSECTION, parts)
        if isinstance(inner, ot.LevelSet):
            composed = ot.Function(ot.ComposedFunction(inner.getFunction(), function))
            return self._comparison(composed, inner.getOperator(), inner.getLevel(), name)
        try:  # OpenTURNS does not show the parts of other domains, and knows the distance to only some
            domain.computeDistance([0.0] * domain.getDimension())
            measure, operator, level = ot.DistanceToDomainFunction(domain), "<=", 0.0
        except RuntimeError:
            measure, operator, level = ot.IndicatorFunction(domain), ">", 0.5
        return self._mode(ot.Function(ot.ComposedFunction(measure, function)), 0, operator, level, name)

    def _comparison(self, function: ot.Function, operator: Any, threshold: float, name: str) -> Tree:
        kind = operator.getImplementation().getClassName()
        if kind not in SYMBOLS or not np.isfinite(threshold):
            raise ValueError(
                f"event must compare the output with a finite threshold by one of {', '.join(SYMBOLS)}, "
                f"got {kind} and {threshold}."
            )
        parts = [self._mode(function, 0, symbol, threshold, name) for symbol in SYMBOLS[kind]]
        return parts[0] if len(parts) == 1 else (INTERSECTION, parts)

    def _mode(self, function: ot.Function, output: int, operator: str, threshold: float, name: str) -> int:
        key, whole, evaluation = function.getEvaluation().getId(), function, function.getEvaluation()
        if isinstance(inner := evaluation.getImplementation(), ot.MarginalEvaluation):
            whole, output = ot.Function(inner.getEvaluation().get()), inner.getIndices()[output]
            key = _fingerprint(whole) or key
        self._models.setdefault(key, whole)
        model = list(self._models).index(key)
        if function.getOutputDimension() == 1:
            self._marginals.setdefault((model, output), function)
        self._modes.setdefault(mode := (model, output, operator, float(threshold)), name)
        return list(self._modes).index(mode)

    def system(self, distribution: ot.Distribution, tree: Tree) -> System:
        """Each model keeps only the outputs that some mode compares."""
        models, used = [], []
        for k, whole in enumerate(self._models.values()):
            used.append(outputs := sorted({mode[1] for mode in self._modes if mode[0] == k}))
            if len(outputs) == 1 and (k, outputs[0]) in self._marginals:
                models.append(self._marginals[k, outputs[0]])
            else:
                models.append(
                    whole if len(outputs) == whole.getOutputDimension() else whole.getMarginal(outputs)
                )
        modes = []
        for (k, output, operator, threshold), name in self._modes.items():
            output = used[k].index(output)
            label = f"{models[k].getOutputDescription()[output]} {operator} {threshold:g}"
            modes.append(Mode(k, output, operator, threshold, name or label))
        if len({mode.name for mode in modes}) < len(modes):
            modes = [mode._replace(name=f"{mode.name} (mode {k})") for k, mode in enumerate(modes)]
        return System(models, distribution, modes, tree)


def _fingerprint(function: ot.Function) -> str | None:
    """A text that the copies of a function share, or None if OpenTURNS cannot save the function.

    Each marginal of a function holds its own copy of it, and OpenTURNS has no test of equality. So the copy
    is saved as a study, less the numbers of its objects and of its calls. Copies that are not recognised are
    called as separate models, which costs calls but is never wrong.
    """
    with tempfile.TemporaryDirectory() as folder:
        study, path = ot.Study(), Path(folder) / "function.xml"
        study.setStorageManager(ot.XMLStorageManager(str(path)))
        study.add("function", function)
        try:
            study.save()
        except Exception:  # whatever the pickling of the user's Python object raises
            return None
        return re.sub(r' (id|callsNumber_)="\d+"', "", path.read_text(encoding="utf-8", errors="replace"))
