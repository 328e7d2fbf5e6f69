"""The user's view of a running fit: progress callback, progress bar and stop callback."""

import sys
import time
from collections.abc import Callable
from typing import Any

_LONG = 2.0  # seconds after which work shows a bar that was not asked for
_TICK = 0.5  # seconds between two updates of the bar's clock


def is_watched() -> bool:
    """Whether a person sees standard error, on a terminal or in a notebook. Never in a worker process."""
    if "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process() is not None:
        return False
    try:
        return bool(sys.stderr.isatty()) or _in_notebook()
    except (AttributeError, OSError, ValueError):  # no error stream, or a closed one
        return False


def _in_notebook() -> bool:
    """Whether code runs in a Jupyter kernel. A script that merely imports IPython has no shell."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class Monitor:
    """Reports a percentage that never falls, and remembers a request to stop. Use it in a ``with``.

    ``bar`` tells whether to show a progress bar. With None, one appears once the work has turned out to be
    long, and only if a person is there to see it.
    """

    def __init__(
        self, progress: Callable[[float], Any] | None, stop: Callable[[], Any] | None, bar: bool | None
    ) -> None:
        self._progress, self._stop = progress, stop
        self._done, self._expected, self._percent = 0, 0, 0.0
        self.stopped = False
        self._bar: Any = None
        self._next_draw = time.monotonic() + _LONG if bar is None and is_watched() else float("inf")
        if bar:
            self._draw()

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        try:
            if failure is None and not self.stopped and self._percent < 100:
                self._report(100.0)
        finally:
            if self._bar is not None:
                self._bar.close()

    def expect(self, steps: int) -> None:
        """Announce the most steps that the work can take."""
        self._expected = steps

    def advance(self) -> None:
        """Count one finished step."""
        self._done += 1
        self._report(100.0 * self._done / max(self._expected, self._done))

    def should_stop(self) -> bool:
        """Ask the stop callback, until it has said yes once. Long steps call this, so it updates the bar."""
        if time.monotonic() >= self._next_draw:
            self._draw()
        if not self.stopped and self._stop is not None:
            self.stopped = bool(self._stop())
        return self.stopped

    def _report(self, percent: float) -> None:
        self._percent = percent
        if self._bar is not None or (percent < 100 and time.monotonic() >= self._next_draw):
            self._draw()
        if self._progress is not None:
            self._progress(percent)

    def _draw(self) -> None:
        if self._bar is None:
            from tqdm import tqdm  # as text, which notebooks show too: tqdm.auto warns if it has no widgets

            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(desc="otslra", total=100, initial=int(self._percent), bar_format=layout)
        self._bar.n = int(self._percent)
        self._bar.refresh()
        self._next_draw = time.monotonic() + _TICK
