"""What a stored tree would take once built, reckoned from the tree alone.

Arrays are bounded by the file's size. But a few bytes that declare a distribution, a basis or a tensor can
cost far more. Time is counted as memory too, at about a nanosecond for a byte.
"""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from otslra.storage import _distribution_xml
from otslra.storage._stored_distributions import inner_distributions
from otslra.storage._tree import Refusal, Tree, listed, require, typed

_DISTRIBUTION, _BASIS, _ARRAY = 2**15, 2**12, 2**8  # bytes for one object of each kind, beyond its numbers
_TABULATED = ("Hypergeometric", "Skellam", "ZipfMandelbrot")  # these work through their support when built
_ATOM = 2**8  # bytes for each point of that support
_DEEPEST = 20  # distributions within distributions, each of which copies all those inside it


def footprint(tree: Tree) -> Counter[str]:
    """Bytes, by cause. Raises ``ValueError`` if the entries that set the sizes contradict each other."""
    costs: Counter[str] = Counter()
    numbers = _count_distribution(typed(tree, "distribution", dict), costs, 1)
    groups, bases = listed(tree, "groups", list), listed(tree, "bases", dict)
    inputs = len(listed(tree, "input_names", str))
    require(all(group and all(type(i) is int for i in group) for group in groups), "groups")
    require(sorted(i for group in groups for i in group) == list(range(inputs)), "groups")
    require(len(typed(tree["distribution"], "description", list)) == inputs, "distribution")
    components = listed(tree, "components", dict)
    owners = [*components, *(typed(each, "posterior", dict) for each in components if each.get("posterior"))]
    used = {place for owner in owners for place in listed(owner, "bases", int)}
    require(used <= set(range(len(bases))), "bases")
    if len(used) < len(bases):
        raise ValueError(f"{len(bases) - len(used)} of its {len(bases)} bases are used by no component")
    for basis in bases:
        require(0 <= typed(basis, "group", int) < len(groups), "group")
        state = typed(basis, "state", dict)
        costs["its bases"] += _BASIS * len(groups[basis["group"]])
        if "levels" in state:  # its contrasts are a square matrix, built from the levels' probabilities
            costs["its bases"] += 8 * typed(state, "levels", np.ndarray).size ** 2
        if "size" in state:  # declared, not stored; and such a basis copies its distribution
            costs["its bases"] += 8 * (max(typed(state, "size", int), 0) + numbers // len(groups))
    costs["its tensors"] = _ARRAY * len(groups) * _count_tensors(list(components))
    return costs


def _count_tensors(node: Any) -> int:
    """Entries that hold an array, at any depth: each may be split into one array per group."""
    children = list(node.values()) if isinstance(node, dict) else node if isinstance(node, list) else []
    return any(isinstance(child, np.ndarray) for child in children) + sum(map(_count_tensors, children))


def _count_distribution(state: Tree, costs: Counter[str], depth: int) -> int:
    """Add the costs of a distribution, and return how many numbers one value of its density depends on."""
    if depth > _DEEPEST:
        raise Refusal(f"its distribution nests more than {_DEEPEST} laws")
    name = typed(state, "class", str)
    cause = f"its {name[:40]} distribution"
    own = 1 + len(listed(state, "description", str))
    own += sum(value.size for value in state.values() if isinstance(value, np.ndarray))
    if "xml" in state:
        own += _xml(typed(state, "xml", str), costs, cause)
    if name in _TABULATED and "parameters" in state:
        _support(name, np.abs(typed(state, "parameters", np.ndarray)).max(initial=0.0), costs)
    if "correlation" in state:  # it is factorised
        costs[cause] += len(typed(state, "correlation", np.ndarray).reshape(-1)) ** 1.5 // 4
    within = sum(_count_distribution(each, costs, depth + 1) for each in inner_distributions(state))
    numbers = own * within if "kernel" in state else own + within
    costs[cause] += _DISTRIBUTION + 8 * depth * numbers
    return numbers


def _support(name: str, size: float, costs: Counter[str]) -> None:
    costs[f"the support of its {name} distribution"] += _ATOM * int(size if size < 2**63 else 2**63)


def _xml(text: str, costs: Counter[str], cause: str) -> int:
    """The study's items, with an object counted once for each that refers to it."""
    unfolded: dict[str | None, int] = {}
    for node in _distribution_xml.parse(text):
        unfolded[node.get("id")] = min(1 + sum(unfolded.get(child.get("id"), 1) for child in node), 2**63)
        if "isCopula_" in node.attrib:
            costs[cause] += _DISTRIBUTION
        for key in ("n_", "lambda1_", "lambda2_") if node.get("class") in _TABULATED else ():
            _support(node.attrib["class"], abs(float(node.get(key, 0))), costs)
    return sum(unfolded.values())
