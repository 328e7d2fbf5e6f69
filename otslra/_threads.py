"""Keeps numpy's and scipy's BLAS to one thread during a fit.

The fits' matrices are too small to gain from threads, parallel jobs would fight over the cores, and the
order of a threaded sum, hence its rounding, depends on the number of threads.
"""

import contextlib
import ctypes
import functools
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_SYMBOLS = [
    (f"{prefix}openblas_get_num_threads{suffix}", f"{prefix}openblas_set_num_threads{suffix}")
    for prefix in ("scipy_", "")
    for suffix in ("64_", "")
] + [("MKL_Get_Max_Threads", "MKL_Set_Num_Threads")]

_lock = threading.Lock()
_users = 0  # fits in progress in this process: the last one out restores the counts
_counts: list[int] = []


@functools.cache
def _controls() -> list[tuple[Any, Any]]:
    """The getter and setter of each BLAS that can be found. Any other is left as it is."""
    from numpy.linalg import _umath_linalg
    from scipy.linalg import cython_blas

    paths = [str(_umath_linalg.__file__), str(cython_blas.__file__)]
    if sys.platform == "win32":  # where a module does not lend the symbols of the libraries that it links
        paths = [str(path) for path in Path(np.__file__).parents[1].glob("*py.libs/*openblas*.dll")]
    controls = []
    for path in paths:
        with contextlib.suppress(OSError):
            library = ctypes.CDLL(path)
            controls += [(library[get], library[put]) for get, put in _SYMBOLS if hasattr(library, put)]
    return controls


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the BLAS, and restore it on the way out."""
    global _users, _counts
    with _lock:
        if _users == 0:
            _counts = [get() for get, _ in _controls()]
            for _, put in _controls():
                put(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                for (_, put), count in zip(_controls(), _counts, strict=True):
                    put(count)
