"""Forward selection: add the column that lowers the residual most, until the left-out error stops falling.

The default takes its starts from here, so that it never waits for the compiler, as the Lasso does.
"""

import math

import numpy as np

from otslra._utils._types import FloatArray

_DEPENDENT = 1e-10  # squared sine of the angle below which a column lies in the chosen columns' span
_EXACT = 1e-28  # squared relative residual of a fit that is exact up to rounding
_PATIENCE = 4  # steps that bring nothing before the search ends; one more for every four columns


def forward_fit(columns: FloatArray, z: FloatArray, cost: float) -> tuple[FloatArray, float]:
    """The best set's least-squares coefficients, and its corrected mean squared leave-one-out error.

    ``columns`` has one row per regressor, of about unit variance. Sets of k of them are compared on their
    error times ``exp(cost * k / Q)``.
    """
    size, points = columns.shape
    limit = min(size, points - 1)
    # The chosen columns are made orthonormal: a row holds u, its products with every column, and its recipe.
    state, amounts = np.empty((limit, points + size + limit)), np.empty(limit)
    left, correlations = np.einsum("ij,ij->i", columns, columns), columns @ z
    least, residual, slack = _DEPENDENT * left, z.copy(), np.ones(points)
    chosen: list[int] = []
    count, best_error, best_score, inverse_trace = 0, float(z @ z) / points, np.inf, 0.0
    for k in range(limit):
        gains = correlations * correlations / np.where(left > least, left, np.inf)
        j, row = int(gains.argmax()), state[k]
        if not gains[j] > _EXACT * (z @ z) or k > count + _PATIENCE + count // 4:
            break
        u, products, recipe = row[:points], row[points:-limit], row[-limit:]
        u[:], recipe[:] = columns[j], 0.0
        recipe[k] = 1.0
        for _ in range(2):
            overlaps = state[:k, :points] @ u
            u -= overlaps @ state[:k, :points]
            recipe -= overlaps @ state[:k, -limit:]
        products[:] = columns @ u
        row /= math.sqrt(u @ u)
        chosen.append(j)
        amounts[k] = u @ residual
        residual -= amounts[k] * u
        correlations -= amounts[k] * products
        left -= products * products
        slack -= u * u
        inverse_trace += recipe @ recipe
        # A point of leverage 1 is alone in fixing a coefficient: nothing predicts it once it is left out.
        left_out = np.divide(residual, slack, out=z.copy(), where=slack > 1e-9)
        error = float(left_out @ left_out * (1.0 + inverse_trace)) / (points - k - 1)
        if (score := error * math.exp(cost * (k + 1) / points)) < best_score:
            count, best_error, best_score = k + 1, error, score
        if residual @ residual <= _EXACT * (z @ z):
            break
    coefficients = np.zeros(size)
    coefficients[chosen[:count]] = amounts[:count] @ state[:count, points + size : points + size + count]
    return coefficients, best_error


def forward_fit_few(columns: FloatArray, z: FloatArray, cost: float) -> tuple[list[float], float]:
    """The same for a handful of columns, in plain floats, which then beat numpy's calls.

    It works on their Gram matrix, so the error is a generalised cross validation, and has half the digits.
    """
    size, points = columns.shape
    rows, right, squares = columns.dot(columns.T).tolist(), columns.dot(z).tolist(), float(z.dot(z))
    least, free = [_DEPENDENT * rows[j][j] for j in range(size)], list(range(size))
    best, best_error, best_score, floor = [0.0] * size, squares / points, math.inf, 1e-15 * squares
    for k in range(1, min(size, points - 1) + 1):
        gain, j = 0.0, 0
        for i in free:
            if rows[i][i] > least[i] and right[i] * right[i] > gain * rows[i][i]:
                gain, j = right[i] * right[i] / rows[i][i], i
        squares = max(squares - gain, floor)
        error = squares * (points + k) / (points - k) ** 3 * points
        score = error * math.exp(cost * k / points)
        if not gain > floor or not score < best_score:
            break
        free.remove(j)
        pivot = rows[j]  # Gauss-Jordan elimination, which leaves the chosen rows diagonal
        for i, row in enumerate(rows):
            if i != j:
                ratio = row[j] / pivot[j]
                right[i] -= ratio * right[j]
                for other in free:
                    row[other] -= ratio * pivot[other]
        best_error, best_score = error, score
    for i in set(range(size)).difference(free):
        best[i] = right[i] / rows[i][i]
    return best, best_error
