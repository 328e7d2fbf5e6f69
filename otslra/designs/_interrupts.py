"""Ctrl-C while OpenTURNS evaluates the user's model.

For the length of each call, OpenTURNS (1.25 to 1.28) puts its own signal handler in Python's place. That
handler jumps back to the start of the call. If it jumps over a running Python function, the interpreter
crashes soon after, and every run made so far is lost.

So the model is composed with an identity function, which OpenTURNS evaluates first, and which gives the
signal back to Python. This uses only public interfaces, and changes nothing on a version with no handler.
"""

from __future__ import annotations

import re
import signal
import threading
from collections.abc import Callable
from typing import Any

import openturns as ot

# How OpenTURNS words a Ctrl-C that its own handler caught, and (before 1.28) one that Python raised. With any
# other wording the RuntimeError is passed on, like every exception of the model.
_INTERRUPTION = re.compile(r"Interruption in \w+(::|_)|Python exception: KeyboardInterrupt")


def call_interruptibly(model: Callable[[ot.Sample], Any], sample: ot.Sample) -> Any:
    """Return ``model(sample)``. Ctrl-C raises ``KeyboardInterrupt``."""
    if type(model).__call__ in (ot.Function.__call__, ot.FunctionImplementation.__call__):
        dimension = sample.getDimension()
        model = ot.ComposedFunction(model, ot.PythonFunction(dimension, dimension, func_sample=_identity))
    try:
        return model(sample)
    except RuntimeError as error:
        if not _INTERRUPTION.search(str(error)):
            raise
        _restore_handler()
        if hasattr(signal, "pthread_sigmask"):  # the jump out of a handler leaves the signal blocked
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        raise KeyboardInterrupt from None


def _identity(points: Any) -> Any:
    _restore_handler()
    return points


def _restore_handler() -> None:
    """Python does not know that its handler was replaced, so it still gives the right one."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)
