"""Where a function of one variable has kinks or jumps, judged by Schwarz's criterion."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from otslra._types import FloatArray, IntArray

MOST_BREAKS = 7
#: The degree of a smooth part, and the powers of (t - break) that are added beyond each break.
_Form = tuple[int, tuple[int, ...]]
_KINKS: list[_Form] = [(1, (1,)), (3, (1, 2)), (5, (1, 2, 3))]
_JUMPS: list[_Form] = [(1, (0,)), (3, (0, 1)), (5, (0, 1, 2, 3))]
_PLACES = 24
#: Each scan: how far above the goal it may stay, per run; how many of the best forms it tries; and the
#: next scan's half width, in steps of this one, and number of places.
_ZOOMS = ((1.0, 3, 2, 33), (0.2, 3, 2, 21), (0.05, 3, 1, 11), (0.05, 1, 1, 11), (0.05, 1, 1, 11))
_FEWEST = 4  # runs on each piece
_CLEAR = 4.0  # a gain in the criterion, which is twice a log evidence


@dataclass(frozen=True)
class Profile:
    """Runs of ``target = gain * f(t) + error``, with errors of equal variance.

    ``unseen`` is added to each sum of squares: it is what the rest of the model has overfitted.
    """

    t: FloatArray
    gain: FloatArray
    target: FloatArray
    unseen: float

    def better_breaks(self, values: FloatArray, breaks: tuple[float, ...]) -> tuple[float, ...]:
        """Breaks that clearly beat the nested functions ``values``, which have ``breaks``; or else those."""
        frame = np.linalg.qr((values[: len(self.t) // 2] * self.gain).T)[0]
        parts = self.target @ frame
        squares = np.sum((self.target - frame @ parts) ** 2) + np.append(
            np.cumsum(parts[:0:-1] ** 2)[::-1], 0
        )
        scores = self._score(squares, np.arange(1, len(parts) + 1) + 2 * len(breaks))
        best, chosen = scores.min() - _CLEAR, breaks
        for moved in breaks:
            score, trial = self._add(tuple(other for other in chosen if other != moved), best, moved)
            if score < best:
                best, chosen = score, trial
        # Polynomials that are long and still poor may hide several breaks, of which one alone gains nothing.
        patient = scores.argmin() >= 8 and squares.min() > 1e-4 * (parts[1:] @ parts[1:])
        last, trial = np.inf, chosen
        while len(trial) < MOST_BREAKS:
            score, trial = self._add(trial, last if patient else best)
            if score < best:
                best, chosen = score - _CLEAR, trial
            elif not patient or score >= last:
                break
            last = score
        for pair in pairwise(chosen):  # a break that was placed early may have needed a neighbour
            if set(pair) <= set(chosen):
                score, trial = self._add(tuple(other for other in chosen if other not in pair), np.inf)
                if score < best + _CLEAR:
                    best, chosen = score - _CLEAR, trial
        return chosen

    def _score(self, squares: FloatArray, parameters: IntArray | int) -> FloatArray:
        size = len(self.t)
        floor = 1e-13 * (self.target @ self.target) + 1e-300
        spent = np.log(size) * parameters * size / np.maximum(size - parameters - 1, 0.5)
        return size * np.log(np.maximum(squares, floor) + self.unseen) + spent

    def _add(
        self, breaks: tuple[float, ...], goal: float, near: float | None = None
    ) -> tuple[float, tuple[float, ...]]:
        """The best break beside ``breaks``. It is placed finely only if its score comes close to ``goal``."""
        ordered = np.sort(self.t)
        gaps = np.flatnonzero(np.diff(ordered) > 0) + 1  # how many runs lie before each gap
        ends = np.concatenate([[0], np.searchsorted(ordered, breaks), [len(ordered)]])
        gaps = gaps[np.abs(gaps[:, None] - ends).min(axis=1) >= _FEWEST]
        if not len(gaps) or len(np.unique(ordered)) < 4 * _FEWEST:
            return np.inf, breaks
        middles = 0.5 * (ordered[gaps - 1] + ordered[gaps])
        if near is not None:
            middles = np.sort(middles[np.argsort(np.abs(middles - near))[: max(_PLACES, len(middles) // 10)]])
        places = middles[np.linspace(0, len(middles) - 1, min(_PLACES, len(middles))).astype(int)]
        score, place = min(self._zoom(forms, breaks, places, goal) for forms in (_KINKS, _JUMPS))
        return score, tuple(sorted([*breaks, place]))

    def _zoom(
        self, forms: list[_Form], breaks: tuple[float, ...], places: FloatArray, goal: float
    ) -> tuple[float, float]:
        """The lowest score and its place, from finer and finer scans."""
        for reach, tried, margin, count in _ZOOMS:
            scans = {form: self._scan(form, breaks, places) for form in forms[:tried]}
            forms = sorted(scans, key=lambda form: scans[form].min())
            scores = scans[forms[0]]
            ties = np.flatnonzero(scores <= scores.min() + 1e-6)  # a jump fits anywhere between two runs
            place = float(np.median(places[ties]))
            if scores.min() > goal + reach * len(self.t):
                break
            places = np.linspace(
                *places[np.clip([ties[0] - margin, ties[-1] + margin], 0, len(places) - 1)], count
            )
        return scores.min(), place

    def _scan(self, form: _Form, breaks: tuple[float, ...], places: FloatArray) -> FloatArray:
        """The criterion with one more break at each of ``places``."""
        degree, powers = form
        known = np.vander(self.t, degree + 1).T * self.gain
        if breaks:
            known = np.vstack([known, *self._beyond(np.array(breaks), powers)])
        frame = np.linalg.qr(known.T)[0]
        residual = self.target - frame @ (self.target @ frame)
        new = self._beyond(places, powers)
        new -= new @ frame @ frame.T
        gram = new @ new.transpose(0, 2, 1)
        gram = gram + np.eye(len(powers)) * (1e-13 * gram + 1e-200)
        products = (new @ residual)[..., None]
        squares = residual @ residual - np.sum(products * np.linalg.solve(gram, products), axis=(1, 2))
        return self._score(squares, len(known) + len(powers) + 2 * (len(breaks) + 1))

    def _beyond(self, places: FloatArray, powers: tuple[int, ...]) -> FloatArray:
        """(places, powers, runs)."""
        distance = self.t - places[:, None]
        columns = [(distance >= 0) * self.gain]
        for _ in range(powers[-1]):
            columns.append(columns[-1] * distance)
        return np.stack(columns[powers[0] :], axis=1)
