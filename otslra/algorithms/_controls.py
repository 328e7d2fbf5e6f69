"""The settings of any long computation: jobs, progress and stop."""

from collections.abc import Callable
from typing import Any

from otslra._utils._progress import Monitor
from otslra.arguments._settings import setting
from otslra.arguments._values import as_boolean, as_callback, as_jobs


class RunControls:
    """A mixin with the accessors that the fits and the sequential designs share."""

    def _reset_controls(self) -> None:
        self._jobs: int | None = None
        self._show_progress: Any = setting("LowRankAlgorithm-DefaultShowProgress") or None  # None: if long
        self._progress_callback: Callable[[float], Any] | None = None
        self._stop_callback: Callable[[], Any] | None = None

    def _monitor(self) -> Monitor:
        return Monitor(self._progress_callback, self._stop_callback, self._show_progress)

    def getJobsNumber(self) -> int:
        """The number of parallel jobs of a fit."""
        return self._jobs or 1

    def setJobsNumber(self, jobsNumber: int) -> None:
        """Spread the folds and the outputs of a fit over joblib workers.

        Parameters
        ----------
        jobsNumber : int
            How many; -1 is one per core. Until this is called, a fit runs in the calling process, or as a
            surrounding ``joblib.parallel_config`` says. Calls of your model are never spread.
        """
        self._jobs = as_jobs(jobsNumber)

    def getProgressCallback(self) -> Callable[[float], Any] | None:
        """The progress callback, or None."""
        return self._progress_callback

    def setProgressCallback(self, callback: Callable[[float], Any] | None) -> None:
        """Follow :meth:`run` as it advances.

        Parameters
        ----------
        callback : callable or None
            Called with a percentage that rises to 100. None removes it.
        """
        self._progress_callback = as_callback(callback)

    def getStopCallback(self) -> Callable[[], Any] | None:
        """The stop callback, or None."""
        return self._stop_callback

    def setStopCallback(self, callback: Callable[[], Any] | None) -> None:
        """Give :meth:`run` a way to be stopped.

        Parameters
        ----------
        callback : callable or None
            Called with no argument; None removes it. Once it returns True, :meth:`run` returns with the
            best metamodel so far. A fit calls it often, and has no cross-validation error unless all its
            folds were done. An algorithm that calls your model asks before each batch.
        """
        self._stop_callback = as_callback(callback)

    def getShowProgress(self) -> bool:
        """Whether a progress bar is always shown."""
        return bool(self._show_progress)

    def setShowProgress(self, showProgress: bool) -> None:
        """Show or hide the progress bar.

        Parameters
        ----------
        showProgress : bool
            True always shows it, and False never. Until this is called, work that lasts over 2 s shows a
            bar on a terminal or in a notebook, and none in a log.
        """
        self._show_progress = as_boolean(showProgress, "showProgress")
