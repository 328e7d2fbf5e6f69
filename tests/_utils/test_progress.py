"""When a progress bar appears. The clock is a fake one."""

import io
import sys
import types

import pytest

from otslra._utils import _progress
from otslra._utils._progress import Monitor


@pytest.fixture
def shown(monkeypatch):
    """``shown(place, bar, seconds)``: what four steps write, after the first's first poll and in all."""

    def run(place, bar, seconds):
        clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
        stream = type("Stream", (io.StringIO,), {"isatty": lambda self: place == "terminal"})()
        shell = types.SimpleNamespace(kernel=object()) if place == "notebook" else None
        monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(_progress, "time", clock)
        texts = []
        with Monitor(None, None, bar) as monitor:
            monitor.expect(4)
            for _ in range(4):
                clock.now += seconds / 4
                assert not monitor.should_stop()
                texts.append(stream.getvalue())
                monitor.advance()
        return texts[0], stream.getvalue()

    return run


@pytest.mark.parametrize("place", ["terminal", "notebook"])
def test_long_work_shows_a_bar_before_its_first_step_ends(shown, place):
    first, whole = shown(place, None, 60)
    assert " 0%" in first
    assert "50%" in whole
    assert "100%" in whole


@pytest.mark.parametrize(
    ("place", "bar", "seconds"), [("log", None, 60), ("terminal", None, 1), ("terminal", False, 60)]
)
def test_a_log_short_work_and_a_refusal_get_no_bar(shown, place, bar, seconds):
    assert shown(place, bar, seconds)[1] == ""


def test_a_bar_that_is_asked_for_is_always_shown(shown):
    assert "100%" in shown("log", True, 0.1)[1]


def test_a_process_with_no_error_stream_is_not_watched(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert not _progress.is_watched()
