"""The decorators that compile numerical loops, called kernels, with numba.

Importing numba takes as long as a small fit, so it waits for a kernel's first call, and a small study calls
none: numpy does its work. Every other user waits for the compiler once, so kernels are plain loops over
C-ordered arrays of one type signature: numba compiles array expressions and ``numpy.linalg`` ten times more
slowly. A kernel neither creates nor returns an array: its caller gives it room, and so numba needs no code
to manage memory.

Leaving that code out, and ``_kernel_cache``, rely on numba's internals. They are used only on the releases
in ``_KNOWN``. Any other release compiles and caches through numba's documented options, and starts more
slowly. To admit a release, widen ``_KNOWN`` and run ``tests/_utils`` and ``tests/test_installation.py``.
"""

from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any, TypeVar, cast

from otslra._utils._versions import release

_Function = TypeVar("_Function", bound=Callable[..., Any])

_KNOWN = (0, 60), (0, 68)
# Reassociation lets sums vectorise. The flags that assume finite values stay off: kernels test for NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
#: From this many points at once, a basis or a tensor is evaluated by kernels.
MANY_POINTS = 5000


def in_place(function: _Function) -> _Function:
    """Compile at the first call, and keep the machine code on disk if the cache folder is writable."""
    return cast(_Function, _Kernel(function, True))


def inner(function: _Function) -> _Function:
    """An ``in_place`` kernel that only other kernels may call. It is stored as a part of them."""
    return cast(_Function, _Kernel(function, False))


class _Kernel:
    def __init__(self, function: Any, outer: bool) -> None:
        self._function, self._outer = function, outer

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @cached_property
    def compiled(self) -> Any:
        import numba

        function = self._linked()
        if not _KNOWN[0] <= release(numba.__version__) <= _KNOWN[1]:
            try:
                return numba.njit(**_OPTIONS, cache=self._outer)(function)
            except RuntimeError:  # numba has no folder to write to
                return numba.njit(**_OPTIONS)(function)
        undocumented = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": not self._outer}
        compiled = numba.njit(**_OPTIONS, **undocumented)(function)
        if self._outer:
            from otslra._utils._kernel_cache import KernelCache

            compiled._cache = KernelCache(compiled)
        return compiled

    def _linked(self) -> Any:
        """The function, with numba's own objects in the place of the kernels that it calls."""
        code, known = self._function.__code__, self._function.__globals__
        called = {name: known[name].compiled for name in code.co_names if type(known.get(name)) is _Kernel}
        return FunctionType(code, known | called) if called else self._function
