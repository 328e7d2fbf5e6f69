"""Moves values that rounding has put just off a support back onto it."""

import numpy as np
import openturns as ot

from otslra._utils._types import BoolArray, FloatArray
from otslra.distributions._structure import class_name, concrete, support


def onto_support(column: FloatArray, marginal: ot.Distribution) -> tuple[FloatArray, BoolArray]:
    """The nearest possible values, and which of the given ones are further than rounding explains."""
    nearest, possible = np.clip(column, *support(marginal)), np.ones(len(column), dtype=bool)
    if class_name(marginal) == "Mixture":  # its support may have gaps
        parts = np.array(
            [onto_support(column, part)[0] for part in concrete(marginal).getDistributionCollection()]
        )
        nearest = parts[np.abs(parts - column).argmin(axis=0), np.arange(len(column))]
    elif marginal.isDiscrete():
        if (
            marginal.isIntegral() and class_name(marginal) != "Dirac"
        ):  # OpenTURNS 1.25 calls any Dirac integral
            nearest = np.round(nearest)
            possible = np.ravel(marginal.computePDF(nearest[:, None])) > 0
        else:
            atoms = np.sort(np.ravel(marginal.getSupport()))
            nearest = atoms[np.searchsorted((atoms[1:] + atoms[:-1]) / 2, column)]
    if np.array_equal(nearest, column):
        return column, ~possible
    # Five printed digits, unless the column itself varies less than that; float32 in any case.
    spread, size = np.ptp(nearest), np.abs(nearest)
    tolerance = np.minimum(5e-5 * size, 1e-3 * spread or np.inf) + 1e-7 * spread + 1e-15 * size
    with np.errstate(over="ignore"):
        if np.array_equal(column, column.astype(np.float32)):
            tolerance += np.finfo(np.float32).eps * size
    return nearest, ~possible | (np.abs(nearest - column) > tolerance)
