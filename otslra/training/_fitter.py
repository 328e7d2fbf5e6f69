"""The default's candidates for one set of inputs, and the step from their blend to a component."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otslra._utils._types import FloatArray
from otslra.bases._product import ProductBasis
from otslra.fitting._data import STEP, Data
from otslra.fitting._points import Frame
from otslra.fitting.adaptive._blend import Blend, Judge
from otslra.fitting.adaptive._candidate import Candidate
from otslra.fitting.adaptive._finish import finish, restored
from otslra.fitting.adaptive._fit import Fit, Options, Outcome, has_few_runs
from otslra.fitting.adaptive._kernel_candidate import KernelCandidate
from otslra.fitting.adaptive._noise import NoiseShape
from otslra.model._component import Component
from otslra.model._process import Prior, box_of
from otslra.tensor._scale import Scale
from otslra.training._catalogue import Catalogue
from otslra.training._error_model import Uncalibrated
from otslra.training._expression import expressed
from otslra.training._runs import Runs

_SURE = 1e-12  # a posterior variance of the standardised output


@dataclass(frozen=True)
class Fitter:
    catalogue: Catalogue
    use_remainder: bool
    scale: Scale | None  # None to choose it
    level: float | None  # an output that the scale must reach

    def on(self, runs: Runs) -> Fitter:
        """The same settings for other runs."""
        return replace(self, catalogue=Catalogue(runs, self.catalogue.inferred))

    @property
    def levels(self) -> list[int]:
        return [each.levels for each in self.catalogue.coordinates]

    def judge(self) -> Judge:
        return Judge(self.catalogue.probes, self.catalogue.probe_weights)

    def fit(self, data: Data) -> Fit:
        catalogue = self.catalogue
        options = Options(
            polynomials=catalogue.polynomials,
            bounded=catalogue.bounded,
            levels=self.levels,
            confirmed=catalogue.confirmed,
            maximum_rank=catalogue.runs.maximum_rank,
            use_kernels=self.use_remainder,
            confined=catalogue.runs.basis is not None,
            scale=self.scale,
            level=self.level,
        )
        return Fit(data, options, self.judge())

    def finished(
        self, outcome: Outcome, noise: NoiseShape | None = None, error: Candidate | None = None
    ) -> tuple[Component, Uncalibrated]:
        """The component, and what is known of its error: the blend's own, unless another ``error`` is given.

        The component's history is empty if the folds will follow its sparse model.
        """
        blend, sparse, catalogue, runs = outcome.blend, outcome.sparse, self.catalogue, self.catalogue.runs
        others = [each for each in (noise and noise.model, error) if each]
        frames = None if error and runs.basis is None else self._own_frames(outcome)
        finished = finish(blend, self.judge(), frames or catalogue.splines, others)
        bases, groups = [frame.label for frame in finished.frames], catalogue.basis._groups
        path = sparse.written_path(finished.frames) if sparse.latent.position == blend.latent.position else []
        path = [restored(each, sparse.latent) for each in path if each.rank]
        basis, (tensor, *sequence) = expressed(bases, groups, [finished.tensor, *path], runs.basis is None)
        followed = not (error or has_few_runs(blend) or outcome.needs_no_folds)
        followed &= any(each is sparse for _, each in blend.members)
        history = np.array([] if followed or not path else sparse.own_errors())
        source = Blend([(1.0, error)]) if error else blend
        members = [(1.0, error.written(finished.frames, 0.0))] if error else finished.members
        uncalibrated = Uncalibrated(
            basis=ProductBasis(bases, groups),
            x=source.data.dense.points.x,
            weights=_conditioning_weights(source),
            box=box_of(runs.x),
            priors=tuple(Prior(weight, each.covariance, each.noise) for weight, each in members),
            own=source.misses,
            unit=blend.latent.spread,
            lost=finished.lost,
            found_breaks=runs.basis is None and not error,
            confirmed=np.inf if outcome.exact else float(catalogue.confirmed.min()),
            other_rows=len(blend.data.y) - (len(source.data.y) if error else len(blend.data.runs)),
            exact=outcome.exact,
            tails=catalogue.bounded is not catalogue.polynomials,
            noise_shape=noise.written(finished.frames) if noise and not error else None,
        )
        reason, scale = self._stop_reason(outcome), blend.latent.scale
        return Component(basis, tensor, tuple(sequence), history, reason, scale), uncalibrated

    def _stop_reason(self, outcome: Outcome) -> str:
        """That of the sparse search. To meet every run is not always to be right elsewhere."""
        sparse, judge = outcome.sparse, self.judge()
        if not sparse.model.exact or (outcome.exact and judge.variance(sparse) < _SURE):
            return sparse.path.reason
        return "a sparse model meets the runs to rounding error, though it is less sure away from them"

    def _own_frames(self, outcome: Outcome) -> Sequence[Frame] | None:
        """The sparse model's frames, if they are the user's or if it is the whole metamodel."""
        blend, sparse, catalogue = outcome.blend, outcome.sparse, self.catalogue
        frames = [space.frame for space in sparse.data.spaces if space.frame]
        alone = len(frames) == len(sparse.data.spaces) and [each for _, each in blend.members] == [sparse]
        safe = not self.use_remainder or (outcome.exact and sparse.holds_at(catalogue.outside))
        return frames if catalogue.runs.basis is not None or (alone and safe) else None


def _conditioning_weights(blend: Blend) -> FloatArray:
    """A posterior takes a shifted copy for a run. So the two get the small noise of their difference."""
    part, lead = blend.data.dense, blend.lead
    if part.shifted is None:
        return part.weights
    nuggets = lead.process.nuggets if isinstance(lead, KernelCandidate) else np.ones(2)
    return part.weights * max(nuggets[0] / nuggets[1] / STEP**2, 1.0)
