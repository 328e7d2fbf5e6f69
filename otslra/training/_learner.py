"""What an algorithm must supply so that the shared driver can fit and cross-validate it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from otslra._utils._types import FloatArray, IntArray, Stop
from otslra.arguments._finding import Finding
from otslra.fitting._observations import Observations
from otslra.model._component import Component

Fit = TypeVar("Fit")


class Learnt(NamedTuple):
    """What a learner makes of one output."""

    component: Component
    held_out: FloatArray | None  # each run's prediction by its fold, if there are folds
    warnings: tuple[Finding, ...] = ()  # raised by ``run``, after the output's name if there are several
    notes: tuple[str, ...] = ()  # sentences for the summary


class Learner(Protocol[Fit]):
    """Holds the distinct runs' inputs and weights, and the settings. It is pickled to workers.

    ``observations`` are those of one output at all these runs. Their values are not constant (they may be
    over a fold's runs), and are scaled by a power of two to a spread near 1, but not centred.
    """

    @property
    def in_user_units(self) -> bool:
        """Whether it wants the values as the user gave them instead, as an imposed scale does."""

    def fit(
        self,
        observations: Observations,
        training: IntArray,
        held_out: IntArray,
        stop: Stop,
        guide: Any = None,
    ) -> Fit:
        """Fit on the ``training`` rows alone and predict the ``held_out`` ones, none for the full fit."""

    @property
    def guided(self) -> bool:
        """Whether the folds wait for the full fit, to be given its ``guide``."""

    def guide(self, full: Fit) -> Any:
        """What a fold may know of the full fit: which steps to skip, and no number."""

    def combine(self, observations: Observations, full: Fit, folds: Sequence[tuple[IntArray, Fit]]) -> Learnt:
        """Choose the final model, and give its held-out prediction of each run if there are folds.

        ``folds`` pairs each fold's held-out rows with its fit. It is empty if they were skipped or stopped.
        Each run's value is what its fold had to predict: a fold has principal components of its own.
        """

    def aligned(self, components: Sequence[Component]) -> list[Component]:
        """Principal components, put on truncations of one basis."""
