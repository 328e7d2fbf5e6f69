"""K-fold cross validation: the folds and the error that they measure."""

import numpy as np

from otslra._utils._types import FloatArray, IntArray


def split(order: IntArray, count: int, groups: IntArray | None = None) -> list[tuple[IntArray, IntArray]]:
    """Deal the rows, taken in the shuffled ``order``, into ``count`` pairs (training, held out).

    With a label for each row in ``groups``, ``order`` is that of the labels, and each group is dealt whole.
    """
    fold = np.empty(len(order), dtype=np.int64)
    fold[order] = np.arange(len(order)) % max(count, 1)
    fold = fold if groups is None else fold[groups]
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(count)]


def relative_error(y: FloatArray, predicted: FloatArray, weights: FloatArray) -> float:
    """sqrt(1 - Q2): the weighted root mean square error over the standard deviation of ``y``.

    It is infinite if a prediction is not finite, or if it misses a constant ``y``.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        centred = y - y[np.argmax(weights)]  # exact for a huge offset, and zero for a constant
        centred = centred - weights @ centred / weights.sum()
        scale = np.abs(centred[weights > 0]).max()
        if scale == 0:
            return 0.0 if np.array_equal(y[weights > 0], predicted[weights > 0]) else np.inf
        error = np.sqrt((weights @ ((y - predicted) / scale) ** 2) / (weights @ (centred / scale) ** 2))
    return float(error) if np.isfinite(error) else np.inf
