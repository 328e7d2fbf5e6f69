"""The decorators that compile numerical loops, called kernels, with numba.

Every new user waits for the compiler, so kernels are plain loops over C-ordered arrays of one type
signature: numba compiles array expressions and ``numpy.linalg`` ten times more slowly. A kernel neither
creates nor returns an array: its caller gives it room, and so numba needs no code to manage memory.

Leaving that code out, and ``_kernel_cache``, rely on numba's internals. They are used only on the releases
in ``_KNOWN``. Any other release compiles and caches through numba's documented options, and starts more
slowly. To admit a release, widen ``_KNOWN`` and run ``tests/_utils`` and ``tests/test_installation.py``.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from otslra._utils._versions import release

_Function = TypeVar("_Function", bound=Callable[..., Any])

_KNOWN = (0, 60) <= release(numba.__version__) <= (0, 68)
# Reassociation lets sums vectorise. The flags that assume finite values stay off: kernels test for NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def in_place(function: _Function) -> _Function:
    """Compile at the first call, and keep the machine code on disk if the cache folder is writable."""
    return _compiled(function, True)


def inner(function: _Function) -> _Function:
    """An ``in_place`` kernel that only other kernels may call. It is stored as a part of them."""
    return _compiled(function, False, no_cpython_wrapper=True)


def _compiled(function: _Function, cache: bool, **undocumented: bool) -> _Function:
    if not _KNOWN:
        try:
            return cast(_Function, numba.njit(**_OPTIONS, cache=cache)(function))
        except RuntimeError:  # numba has no folder to write to
            return cast(_Function, numba.njit(**_OPTIONS)(function))
    compiled = numba.njit(**_OPTIONS, **undocumented, _nrt=False, no_cfunc_wrapper=True)(function)
    if cache:
        from otslra._utils._kernel_cache import KernelCache

        compiled._cache = KernelCache(compiled)
    return cast(_Function, compiled)
