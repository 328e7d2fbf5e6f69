"""Whether a user's gradients can be believed, and what to say if not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otslra._utils._types import FloatArray
from otslra.arguments._finding import Finding
from otslra.arguments._messages import listing
from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting._observations import Observations
from otslra.fitting.adaptive._blend import Blend
from otslra.fitting.adaptive._gradient_check import Verdict, checked
from otslra.fitting.adaptive._scales import Latent
from otslra.tensor._scale import IDENTITY
from otslra.training._fitter import Fitter
from otslra.training._rows import gradient_rows

_MISMATCH = 0.01  # a relative error of derivatives that finite differences do not explain
_REMEDY = (
    "Check the sign, the units and the order of the gradients against finite differences: each is the "
    "derivative of the output in one input, in the units of both."
)


def verdict_on(data: Data, values: Data, observations: Observations, fitter: Fitter, like: Latent) -> Verdict:
    """On ``data``, which has the rows of the ``values`` and of all the derivatives.

    Derivatives that are absurdly large would hide all the others, so they are first scaled down.
    """
    gradients, std = observations.gradients, observations.y.std()
    assert gradients is not None
    sizes = np.sqrt(np.mean(np.nan_to_num(gradients) ** 2, axis=0)) * observations.x.std(axis=0)
    shrink = np.ones(len(sizes))
    if (absurd := sizes > _tuning.ABSURD_SLOPE * std).any():
        shrink[absurd] = std / np.linalg.norm(sizes[absurd])
        shrunk = replace(observations, gradients=gradients * shrink)
        data = gradient_rows(values, shrunk, fitter.catalogue, np.arange(len(sizes)))
    latent = Latent.of(like.scale, data.y, data.weights)
    latent = latent if np.isfinite(latent.y).all() else Latent.of(IDENTITY, data.y, data.weights)
    verdict = checked(latent.on(data).dense, fitter.levels, shrink)
    is_free = np.equal(fitter.levels, 0) & (np.ptp(observations.x, axis=0) > 0)
    # An input with no derivative may explain what the others do not.
    return verdict._replace(faint=False) if np.isnan(gradients[:, is_free]).all(axis=0).any() else verdict


def has_few_levels(x: FloatArray) -> bool:
    """Whether some column repeats its values, as on a grid."""
    return any(1 < len(np.unique(column)) <= len(x) / 2 for column in x.T)


def is_only_exact_on_a_grid(data: Data, exact: Blend) -> bool:
    """Whether the runs repeat an input's values, and the derivatives show that the fit is wrong between them.

    Any function of three levels looks like a parabola. Runs that fill the space leave no such doubt.
    """
    if not has_few_levels(data.points.x[data.runs]):
        return False
    fitted = exact.latent.outputs(exact.mean(data.points))
    misses, slopes = (data.observed(each)[data.shifted] for each in (data.y - fitted, data.y))
    return bool(np.linalg.norm(misses) > _MISMATCH * np.linalg.norm(slopes))


def contradiction(verdict: Verdict, names: tuple[str, ...], all_dropped: bool) -> Finding:
    """The warning that names the inputs whose derivatives are wrong."""
    if verdict.swapped:
        cause = "the columns of {} and {} look swapped".format(*(names[k] for k in verdict.swapped))
        cause = f"The gradients contradict the values: {cause}."
    else:
        parts = [
            f"{factor:.3g} times those given for "
            + listing([names[k] for k in np.flatnonzero(verdict.factors == factor)])
            for factor in np.unique(verdict.factors[verdict.wrong])
        ]
        cause = f"The gradients contradict the values, which imply derivatives about {', and '.join(parts)}."
    dropped = "The fit uses no gradient." if all_dropped else "The fit leaves those derivatives out."
    return Finding("wrong_gradients", f"{cause} {dropped}", _REMEDY)


def no_help(verdict: Verdict) -> Finding:
    """The warning for gradients that are not used, though no input can be blamed."""
    aim = "predict the differences between the runs" if verdict.faint else "improve the fit"
    cause = f"The gradients do not {aim}, as right ones nearly always do, so the fit uses none."
    return Finding("wrong_gradients", cause, _REMEDY)


def hidden_by_grid() -> Finding:
    """The warning for gradients that refute an exact fit, and give no other."""
    cause = (
        "The metamodel meets every run, but the gradients contradict its slopes, so it is not exact between "
        "the runs' levels. The fit uses no gradient."
    )
    return Finding("wrong_gradients", cause, "Add runs between the levels, as computeNextPoints proposes.")
