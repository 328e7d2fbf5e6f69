"""The default algorithm: a short list of candidate models, and one rule that weighs them.

1. Search for a sparse polynomial. If it is exact, that is the model.
2. Tune two kernels, kriging's and the ANOVA kernel, and let them choose the output's scale.
3. On that scale add each with flexible warps, the projection kernel, and sparse products.
4. Blend the candidates by their risks: see ``Judge``.

The fit on all the runs leaves a ``Plan``. A fold follows it: it fits again only the candidates that got
weight.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otslra._utils._types import FloatArray
from otslra.fitting import _tuning
from otslra.fitting._data import Data
from otslra.fitting.adaptive import _directions, _processes
from otslra.fitting.adaptive._blend import Blend, Judge
from otslra.fitting.adaptive._candidate import Candidate
from otslra.fitting.adaptive._kernel_candidate import (
    ANOVA,
    KRIGING,
    PROJECTION,
    WARPED_ANOVA,
    WARPED_KRIGING,
    ConfinedCandidate,
    KernelCandidate,
)
from otslra.fitting.adaptive._scales import Latent, other_latents, scales_for
from otslra.fitting.adaptive._search import Menu, Route, Search
from otslra.fitting.adaptive._sparse_candidate import SparseCandidate
from otslra.fitting.kernels._kernel import Kernel
from otslra.fitting.kernels._process import Process
from otslra.tensor._scale import IDENTITY, Scale

POLYNOMIAL, BOUNDED = "sparse polynomial", "sparse bounded"
#: The candidates' names. The benchmark of tuning leaves out each one in turn.
NAMES = (POLYNOMIAL, BOUNDED, KRIGING, WARPED_KRIGING, ANOVA, WARPED_ANOVA, PROJECTION)
_CERTAIN = 1e-6  # a posterior variance of a model that solves the runs, below which no other is worth fitting
_PRECISE = 1e-5  # a noise variance above which polynomials of an input with a tail are not worth refining
_SCALE_TRIALS = 2
_FOLD_STEPS = 4
#: Gives a kriging of the same outputs. A sparse model that is behind it gets less work.
Rival = Callable[[], Process]


class Options(NamedTuple):
    polynomials: Menu  # which can be exact
    bounded: Menu  # the same object if no input has a tail
    levels: Sequence[int]  # of each input that is a category; 0 for the others
    confirmed: FloatArray  # each group's highest degree at which a polynomial may stand
    maximum_rank: int
    use_kernels: bool
    confined: bool  # whether the user gave the basis
    scale: Scale | None  # None to choose
    level: float | None  # an output value that the scale must reach


class Tuned(NamedTuple):
    """Where the tuning of a kernel ended."""

    kernel: Kernel
    nuggets: FloatArray

    @classmethod
    def of(cls, process: Process) -> Tuned:
        return cls(process.kernel, process.nuggets)

    def retuned(self, data: Data) -> Process:
        process = Process(self.kernel, data, self.nuggets)
        # The first of Newton's steps undoes most of what the held-out runs did.
        return process.tuned(1 if data.is_costly else _FOLD_STEPS) if data.is_fold else process.tuned()


class Plan(NamedTuple):
    scale: int  # its position among ``scales_for``; 0 for the identity, or for the one that was imposed
    members: tuple[tuple[float, str, Route | tuple[Tuned, ...]], ...]  # weights, names and where to start
    anew: bool  # whether a fold must ignore both

    @classmethod
    def of(cls, blend: Blend) -> Plan:
        members: list[tuple[float, str, Route | tuple[Tuned, ...]]] = []
        for weight, each in sorted(blend.members, key=lambda member: -member[0]):
            if isinstance(each, SparseCandidate):
                members.append((weight, each.name, each.route))
            elif isinstance(each, KernelCandidate):
                tuned = _free(each).process, each.directions
                members.append((weight, each.name, tuple(Tuned.of(process) for process in tuned if process)))
        return cls(blend.latent.position, tuple(members), has_few_runs(blend))


class Outcome(NamedTuple):
    blend: Blend
    sparse: SparseCandidate  # the best one, on the blend's scale if there is one
    exact: bool  # whether that is a polynomial that the runs leave no doubt of
    risk: float
    noise_share: float  # of the expected squared error, according to the best kernel

    @property
    def needs_no_folds(self) -> bool:
        """Whether leave-one-out tells as much as fitting again would.

        Folds show how much a fit owes to choices made on its runs. That is nothing if the runs are thousands,
        or if the fit is exact, unless it had to place a break between two runs.
        """
        data = self.blend.data
        if data.shifted is not None or data.clusters:
            return False
        return data.has_many_rows or (
            self.exact and self.sparse.has_spare_runs and not self.sparse.route.cuts
        )


class Fit:
    """``data`` holds the outputs as they are. The fit sees no other run."""

    def __init__(self, data: Data, options: Options, judge: Judge) -> None:
        self._raw, self._options, self._judge = data, options, judge
        self._first = Latent.of(options.scale or IDENTITY, data.y, data.weights)
        self._dense = options.use_kernels and any(len(each.levels) > 1 for each in options.polynomials.spaces)

    def explore(self, like: Latent | None = None) -> Outcome:
        """Fit and weigh the candidates, on the scale of ``like`` if given. A stop leaves the best so far."""
        if like:
            self._first = Latent.of(like.scale, self._raw.y, self._raw.weights, like.position)
            self._options = self._options._replace(scale=like.scale)
        found: list[Candidate] = []
        for candidate in self._candidates():
            if isinstance(candidate, SparseCandidate) and self._is_exact(candidate):
                return Outcome(Blend([(1.0, candidate)]), candidate, True, 0.0, 0.0)
            found.append(candidate)
            if self._raw.stop():
                break
        sparse = [each for each in found if isinstance(each, SparseCandidate)]
        blend = self._judge.blend(
            [each for each in found if each not in sparse or self._stands(each)] or found
        )
        sparse = [each for each in sparse if each.latent.position == blend.latent.position] or sparse
        # A sparse model takes all that it misses for noise.
        kernel = min(
            (each for each in found if isinstance(each, KernelCandidate)), key=self._judge.risk, default=None
        )
        share = (
            np.mean(kernel.noise / self._raw.dense.weights) / np.mean(kernel.misses.variances)
            if kernel
            else 0.0
        )
        return Outcome(
            blend, min(sparse, key=self._judge.risk), False, self._judge.mean_risk(blend), float(share)
        )

    def _candidates(self) -> Iterator[Candidate]:
        options, first = self._options, self._first
        has_tails = options.bounded is not options.polynomials
        yield (sparse := self._sparse(POLYNOMIAL, first, self._kriging_process))
        if has_tails:
            yield (sparse := self._sparse(BOUNDED, first, self._kriging_process, sparse.search.hopeless))
        if not self._dense:
            return
        pair = [self._kernel(KRIGING, self._kriging, first)]
        yield pair[0]
        pair.append(self._kernel(ANOVA, _processes.anova(self._part(first), options.levels), first))
        yield pair[1]
        if options.scale is None and (rescaled := self._rescaled(pair)) is not pair:
            yield from (pair := rescaled)
        kriging, latent = _free(pair[0]).process, pair[0].latent
        if latent is not first:
            yield (
                sparse := self._sparse(
                    BOUNDED if has_tails else POLYNOMIAL, latent, lambda: kriging, sparse.search.hopeless
                )
            )
            if has_tails and sparse.model.noise < _PRECISE:  # as with a power law of log-normal inputs
                yield self._sparse(POLYNOMIAL, latent, lambda: kriging)
        processes = [_free(each).process for each in pair]
        for name, warp, known in zip(
            (WARPED_KRIGING, WARPED_ANOVA), (_processes.bent, _processes.warped), processes, strict=True
        ):
            if not self._raw.has_many_gradients and (process := warp(known)):
                processes = [*processes, process]
                yield self._kernel(name, process, latent)
        if directions := _directions.directions(kriging, max(each.merit for each in processes)):
            yield self._kernel(
                PROJECTION, _directions.with_waves(directions, options.levels), latent, directions
            )

    def _rescaled(self, pair: list[KernelCandidate]) -> list[KernelCandidate]:
        """The same two kernels on the scale of least risk, if that is another."""

        def risk(members: Sequence[Candidate]) -> float:
            return 1 / sum(1 / self._judge.risk(each) for each in members)

        def guess(latent: Latent) -> float:  # cheap under given kernels, but only fair under its own
            return min(self._judge.guess(each, latent) for each in best)

        def better(latent: Latent) -> list[KernelCandidate]:
            latents.remove(latent)
            part = self._part(latent)
            trial = [self._kernel(each.name, Tuned.of(each.process).retuned(part), latent) for each in best]
            return min(best, trial, key=risk)

        best, latents = pair, other_latents(self._raw.y, self._raw.weights, self._options.level)
        for _ in range(_SCALE_TRIALS):
            if latents and not self._raw.stop():
                likeliest = min(latents, key=guess)
                if not guess(likeliest) < _tuning.RETUNING_GAIN * guess(best[0].latent):
                    break
                best = better(likeliest)
        # The plain logarithm is always tried: the kernels of other scales suit it least.
        if latents and latents[-1].scale.kind == "log" and not (latents[-1].scale.origin or self._raw.stop()):
            best = better(latents[-1])
        return best

    def follow(self, plan: Plan) -> Blend:
        if plan.anew:
            return self.explore().blend
        scale = scales_for(self._raw.y)[plan.scale] if plan.scale else None
        latent = Latent.of(scale, self._raw.y, self._raw.weights, plan.scale) if scale else self._first
        members: list[tuple[float, Candidate]] = []
        for weight, name, start in plan.members:
            if isinstance(start, Route):
                candidate: Candidate = self._of_search(
                    name, self._search(name, latent).retrace(start), latent
                )
            elif len(start) == 1:
                candidate = self._kernel(name, start[0].retuned(self._part(latent)), latent)
            else:
                directions = start[1].retuned(self._part(latent))
                process = _directions.with_waves(directions, self._options.levels, *start[0])
                candidate = self._kernel(name, process, latent, directions)
            members.append((weight, candidate))
        return Blend(members)

    @cached_property
    def _kriging(self) -> Process:
        return _processes.kriging(self._part(self._first), self._options.levels)

    def _kriging_process(self) -> Process:
        return self._kriging

    def _part(self, latent: Latent) -> Data:
        return latent.on(self._raw).dense

    def _kernel(
        self, name: str, process: Process, latent: Latent, directions: Process | None = None
    ) -> KernelCandidate:
        candidate = KernelCandidate(name, process, latent, latent.on(self._raw), directions)
        if not self._options.confined:
            return candidate
        return ConfinedCandidate(
            candidate, [space.frame for space in self._options.polynomials.spaces if space.frame]
        )

    def _search(self, name: str, latent: Latent, rival: Rival | None = None) -> Search:
        menu = self._options.polynomials if name == POLYNOMIAL else self._options.bounded
        data = latent.on(self._raw).with_spaces(menu.spaces)
        return Search(data, menu, self._options.maximum_rank, rival if self._dense else None)

    def _sparse(self, name: str, latent: Latent, rival: Rival, brief: bool = False) -> SparseCandidate:
        search = self._search(name, latent, rival).begin(brief)
        if (
            name == BOUNDED
            or self._options.bounded is self._options.polynomials
            or search.path.last.noise < _PRECISE
        ):
            search.refine()
        return self._of_search(name, search, latent)

    def _of_search(self, name: str, search: Search, latent: Latent) -> SparseCandidate:
        """The search's model. If it is a polynomial that solves the runs, it may be trusted in the tails."""
        candidate = SparseCandidate(name, search, latent)
        if name == POLYNOMIAL and (candidate.model.exact or candidate.model.solves(candidate.data)):
            candidate.trusted = self._stands(candidate)  # the variance must be that of its true tails
            candidate.trusted = candidate.trusted and self._judge.variance(candidate) < _tuning.TRUSTED
        return candidate

    def _is_exact(self, candidate: SparseCandidate) -> bool:
        """A model can fit every run and be wild between them, as when most outputs are 0."""
        return candidate.trusted and self._judge.variance(candidate) < _CERTAIN

    def _stands(self, candidate: Candidate) -> bool:
        """Whether the runs have enough levels to confirm a polynomial's degrees."""
        assert isinstance(candidate, SparseCandidate)
        degrees = candidate.model.degrees(candidate.data)
        return candidate.name != POLYNOMIAL or bool(np.all(degrees <= self._options.confirmed))


def has_few_runs(blend: Blend) -> bool:
    return len(blend.data.y) <= _tuning.FEW_RUNS


def _free(candidate: KernelCandidate) -> KernelCandidate:
    return candidate.free if isinstance(candidate, ConfinedCandidate) else candidate
