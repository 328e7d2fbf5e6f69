"""What an algorithm must supply so that the shared driver can fit and cross-validate it."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

from otslra._utils._types import FloatArray, IntArray, Stop
from otslra.model._component import Component

Fit = TypeVar("Fit")


class Learner(Protocol[Fit]):
    """Holds the distinct runs' inputs and weights, and the settings. It is pickled to workers.

    ``y`` is one output at those runs. It is not constant over them all (it may be over a fold's), and
    is scaled by a power of two to a spread near 1, but not centred.
    """

    @property
    def in_user_units(self) -> bool:
        """Whether it wants ``y`` as the user gave it instead, as an imposed scale does."""

    def fit(
        self, y: FloatArray, training: IntArray, held_out: IntArray, stop: Stop, guide: Any = None
    ) -> Fit:
        """Fit on the ``training`` rows alone and predict the ``held_out`` ones, none for the full fit."""

    @property
    def guided(self) -> bool:
        """Whether the folds wait for the full fit, to be given its ``guide``."""

    def guide(self, full: Fit) -> Any:
        """What a fold may know of the full fit: which steps to skip, and no number."""

    def combine(
        self, y: FloatArray, full: Fit, folds: Sequence[tuple[IntArray, Fit]]
    ) -> tuple[Component, FloatArray | None]:
        """Choose the final model, and give its held-out prediction of each run if there are folds.

        ``folds`` pairs each fold's held-out rows with its fit. It is empty if they were skipped or stopped.
        Each run's ``y`` is what its fold had to predict.
        """

    def aligned(self, components: Sequence[Component]) -> list[Component]:
        """Principal components, put on truncations of one basis."""
