"""What a design of a few levels cannot tell: aliased effects, and combinations of levels with no run."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from otslra._utils._types import FloatArray, IntArray
from otslra.arguments._finding import Finding
from otslra.arguments._messages import listing
from otslra.arguments._tables import Columns
from otslra.distributions._regions import SMALLEST

_PRIMES = (2, 3, 5)  # the numbers of levels of regular fractions
_CHANCE = 0.05  # a bound on the share of random designs that are said to miss a combination
_MOST_INPUTS = 100  # whose pairs are examined


def aliased_effects(x: FloatArray, inputs: Sequence[int], names: Sequence[str]) -> Iterator[Finding]:
    """Main effects and interactions of two of these ``inputs`` that have the same pattern in the runs.

    In a regular fraction with a prime number of levels, an interaction's patterns are the sums of multiples
    of its inputs' level numbers, modulo that prime. Two effects that share one cannot be told apart.
    """
    codes = {k: np.unique(x[:, k], return_inverse=True)[1] for k in inputs}
    aliases: list[list[tuple[int, ...]]] = []
    for prime in _PRIMES:
        own = [k for k, code in codes.items() if _is_balanced(code, prime)][:_MOST_INPUTS]
        effects: dict[bytes, list[tuple[int, ...]]] = {}
        for k in own:
            effects.setdefault(_pattern(codes[k], prime), []).append((k,))
        for (i, j), multiple in itertools.product(itertools.combinations(own, 2), range(1, prime)):
            effects.setdefault(_pattern(codes[i] + multiple * codes[j], prime), []).append((i, j))
        # An input that copies another would be listed again with each of its own interactions.
        aliases += [each for each in effects.values() if len(each) > 1 and not set(each[0]) & set(each[1])]
    if aliases:
        pairs = (
            " with ".join(" x ".join(names[k] for k in effect) for effect in each[:2]) for each in aliases
        )
        cause = (
            f"The design aliases effects, as a fractional factorial does: it confounds {listing(pairs, 4)}. "
            "The runs cannot tell these apart, so the indices may credit the wrong inputs, however small the "
            "error looks."
        )
        yield Finding("aliasing", cause, "Add runs at other combinations, as computeNextPoints proposes.")


def _is_balanced(code: IntArray, levels: int) -> bool:
    counts = np.bincount(code)
    return len(counts) == levels and 2 * counts.min() >= counts.max()


def _pattern(code: IntArray, prime: int) -> bytes:
    """The same for all codes that split the runs in the same way."""
    shifted = (code - code[0]) % prime
    leading = int(shifted[np.argmax(shifted > 0)]) or 1
    return (shifted * pow(leading, -1, prime) % prime).astype(np.int8).tobytes()


def empty_cells(
    x: FloatArray, reference: FloatArray, inputs: Sequence[int], columns: Columns
) -> Iterator[Finding]:
    """Likely combinations of levels that have no run: of two of these discrete ``inputs``, or of them all.

    ``reference`` is a large sample of the distribution. A random design misses some combinations too, and the
    folds then measure that error. So one counts only if chance hardly explains its absence.
    """
    both, size = np.vstack([x, reference]), len(x)
    codes = {k: np.unique(both[:, k], return_inverse=True)[1] for k in inputs[:_MOST_INPUTS]}
    sets = [*itertools.combinations(codes, 2), *([tuple(codes)] if len(codes) > 2 else [])]
    found, trials = [], 0
    for chosen in sets:
        cell = codes[chosen[0]]
        for k in chosen[1:]:
            cell = cell * (codes[k].max() + 1) + codes[k]
            if cell.max() > len(both):
                cell = np.unique(cell, return_inverse=True)[1]
        runs = np.bincount(cell[:size], minlength=cell.max() + 1)
        shares = np.bincount(cell[size:], minlength=len(runs)) / len(reference)
        likely = shares >= SMALLEST / 2
        trials += int(likely.sum())
        # Runs that repeat each combination equally often were not drawn at random.
        planned = 1 < runs.max() == runs[runs > 0].min()
        for c in np.flatnonzero(likely & (runs == 0)):
            found.append(
                (shares[c], planned and len(chosen) == len(codes), chosen, both[np.argmax(cell == c)])
            )
    cells = [
        f"{' and '.join(columns.equality(k, point[k]) for k in chosen)} (probability {share:.2g})"
        for share, planned, chosen, point in sorted(found, key=lambda each: -each[0])
        if planned or (1 - share) ** size * trials < _CHANCE
    ]
    if cells:
        cause = (
            f"There is no run with {listing(cells, 3)}. The metamodel is a guess there, which the "
            "cross-validation error does not measure, and moments and indices include that guess."
        )
        remedy = "Add runs at each such combination, or give a distribution that leaves it out."
        yield Finding("cell_without_run", cause, remedy)
