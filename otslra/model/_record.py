"""What a fit hands to its result: the runs, the model and the posterior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otslra._utils._types import FloatArray, IntArray
from otslra.arguments._finding import Finding
from otslra.arguments._tables import Columns
from otslra.model._component import Path
from otslra.model._model import Model
from otslra.model._posterior import Posterior


@dataclass(frozen=True)
class Table:
    """The runs as the user gave them, one per row."""

    x: FloatArray  # (runs, inputs)
    y: FloatArray  # (runs, outputs), with NaN where a run failed for some outputs only
    weights: FloatArray
    columns: Columns  # the inputs' names and labels, and how a data frame is matched to them
    rows: IntArray  # each run's row in the user's samples
    dropped: tuple[int, ...] = ()  # the user's rows that are not among the runs, as all their outputs failed

    @property
    def failed(self) -> list[int]:
        """The user's rows in which some output failed."""
        return sorted([*self.dropped, *self.rows[np.isnan(self.y).any(axis=1)].tolist()])


@dataclass(frozen=True)
class Record:
    """Everything that a result knows. ``training._assembly.assemble`` builds one from a fit."""

    algorithm: str  # the class name
    runs: Table
    distribution: ot.Distribution
    inferred: bool  # whether the distribution was built from the runs
    model: Model
    posterior: Posterior
    paths: tuple[Path, ...]  # how each of the model's components was reached
    held_out: FloatArray | None  # (runs, outputs): each run predicted by a fit that did not see it
    errors: FloatArray | None  # (outputs,): sqrt(1 - Q2) of those predictions
    findings: tuple[Finding, ...] | None = None  # what the run warned of; None if that is not known
    notes: tuple[str, ...] = ()  # lines for the summary

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.model.input_names

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.model.output_names

    def marginal(self, outputs: Sequence[int]) -> Record:
        """The record of some outputs."""
        rows, posterior = list(outputs), self.posterior.marginal(outputs)
        return replace(
            self,
            runs=replace(self.runs, y=self.runs.y[:, rows]),
            model=posterior.model,
            posterior=posterior,
            paths=tuple(self.paths[c] for c in self.model.map.marginal(rows)[0]),
            held_out=None if self.held_out is None else self.held_out[:, rows],
            errors=None if self.errors is None else self.errors[rows],
            findings=None,
        )
