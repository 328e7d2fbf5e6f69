"""What a fit hands to its result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray, IntArray
from otslra.arguments._tables import Columns
from otslra.model._component import Component


@dataclass(frozen=True)
class Record:
    """Everything that a result knows. Output i is ``offsets[i] + sum_c mixing[i, c] components[c]``.

    Without ``mixing`` output i is ``offsets[i] + components[i]``, and each component has its own basis.
    With it, the components' bases are all truncations of one basis.
    """

    algorithm: str  # the class name
    x: FloatArray  # (runs, inputs), as the user gave them
    y: FloatArray  # (runs, outputs), with NaN where a run failed for some outputs only; so has held_out
    weights: FloatArray  # (runs,)
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    distribution: ot.Distribution
    inferred: bool  # whether the distribution was built from the sample
    components: tuple[Component, ...]
    mixing: FloatArray | None
    offsets: FloatArray
    held_out: FloatArray | None  # (runs, outputs): each run predicted by a fit that did not see it
    errors: FloatArray | None  # (outputs,): sqrt(1 - Q2) of those predictions
    columns: Columns | None = None  # the inputs' labels, and how a data frame is matched to them
    rows: IntArray | None = None  # (runs,): each run's row in the user's samples; None if it is its own
    dropped: tuple[int, ...] = ()  # the user's rows that are not among the runs, as all their outputs failed

    @property
    def inputs(self) -> Columns:
        """``columns``, which a record of the first release lacks."""
        return self.columns or Columns(self.input_names)

    @property
    def user_rows(self) -> IntArray:
        """``rows``, never None."""
        return np.arange(len(self.x)) if self.rows is None else self.rows

    @property
    def failed(self) -> list[int]:
        """The user's rows in which some output failed."""
        return sorted([*self.dropped, *self.user_rows[np.isnan(self.y).any(axis=1)].tolist()])
