"""Figures as people read them, and the verdict on a fit."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from otslra.display._study import Bounded, Figures

#: Up to each error: a grade, and what the metamodel is then good for. The errors are those of Q2 = 0.999,
#: 0.99, 0.9 and 0.5, the last of which is where a fit warns.
_GRADES = (
    (0.032, "very accurate", "It can stand in for the simulator within the inputs' distribution."),
    (0.1, "accurate", "Its statistics and its predictions can be used, with their intervals."),
    (0.32, "fair", "It ranks the main inputs and gives the moments, but single predictions are rough."),
    (0.71, "rough", "It shows trends only. Quote the intervals and not the values, or add runs."),
    (math.inf, "poor", "Do not rely on its indices or its predictions."),
)


def percent(share: float) -> str:
    """Such as "12%" or "0.034%"."""
    if share < 1e-6:
        return "less than 0.0001%"
    return (
        "more than 1000%"
        if share > 10
        else f"{100 * share:.0f}%"
        if share >= 0.0995
        else f"{100 * share:.2g}%"
    )


def describe_error(error: float) -> str:
    """The error, and Q2 with digits enough to tell it from 1."""
    digits = int(np.clip(2 - 2 * np.log10(np.clip(error, 1e-9, 1.0)), 3, 9))
    return f"{error:.3g} (Q2 = {1 - min(error, 1e100) ** 2:.{digits}f})"


def rounded(figure: Bounded, std: float) -> tuple[str, str]:
    """A moment and its interval, to the digits that the interval or the output's ``std`` calls for."""
    width = 0.0 if figure.bounds is None else float(np.ptp(figure.bounds))
    step, size = max(width, 1e-4 * std) if math.isfinite(width) else std, abs(figure.value)
    digits, places = 6, None
    if 0 < step < math.inf and math.isfinite(size):
        order = math.floor(math.log10(max(size, step)))
        digits = min(max(order + 2 - math.floor(math.log10(step)), 3), 15)
        if 1e-3 < max(size, std) < 1e5:
            places = max(digits - 1 - order, 0)

    def text(value: float) -> str:
        if places is None or not abs(value) < 1e7:
            return f"{value:.{digits}g}"
        return f"{round(value, places) + 0.0:.{places}f}"

    return text(figure.value), "" if figure.bounds is None else f"[{', '.join(map(text, figure.bounds))}]"


def joined(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def grade(figures: Figures) -> tuple[int, str, str]:
    """The rank of an output's grade, from 0 for the best, its name, and what it allows."""
    if figures.is_constant:
        return 0, "constant", "It has the same value in every run."
    if figures.error is None:
        return len(_GRADES) - 2, "not checked", "Fit it again with cross validation."
    rank = next((k for k, row in enumerate(_GRADES) if figures.error <= row[0]), len(_GRADES) - 1)
    return rank, *_GRADES[rank][1:]


def noise_sentence(figures: Figures) -> str:
    """What noise does to an output's figures; empty if there is next to none."""
    if not figures.is_noisy:
        return ""
    about = "Up to" if figures.validation_error is None else "About"  # with no folds, errors get a margin
    return (
        f"{about} {percent(figures.noise_share)} of the variance of {figures.name} is noise, or detail too "
        "fine for these runs. The error counts it. The indices are those of the mean response."
    )


def verdict(figures: Figures) -> str:
    """How far to trust one output's metamodel, in a few sentences that follow its grade."""
    _, _, use = grade(figures)
    if figures.is_constant or figures.error is None:
        return use
    miss = f"A new run would typically differ from it by {percent(figures.error)} of the standard deviation."
    if figures.study.findings and figures.error <= _GRADES[2][0]:
        use = "Read the warnings before you use it."
    return " ".join(filter(None, [miss, use, noise_sentence(figures)]))


def leading_inputs(figures: Figures) -> str:
    """A sentence on the inputs that matter most; empty if the fit cannot tell."""
    if figures.is_constant or not figures.std.value or grade(figures)[1] == "poor":
        return ""
    names, sizes = figures.study.inputs.names, np.maximum(figures.first_values, figures.total_values)
    leading = [k for k in figures.order[:3] if sizes[k] >= sizes.max() / 4]
    shares = [f"{names[k]} ({percent(figures.first_values[k])})" for k in leading]
    return f"Main inputs, with the share of the variance that each explains alone: {joined(shares)}."
