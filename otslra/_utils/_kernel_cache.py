"""Keeps the kernels' machine code in the user's cache folder, under a digest of what it was made from.

This replaces a private part of numba, so ``_jit`` uses it only on the releases that it knows. numba's own
cache has three faults here, and no option mends them for one package alone. It writes inside the package,
where an uninstall leaves it behind for Python to import. It goes by the date of one file, so it misses a
constant that changed in another. And it loads the whole compiler first, which takes as long as a small fit.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

from otslra._utils._progress import is_watched

_CHECKSUM = hashlib.sha256().digest_size  # a file starts with the digest of the rest


def cache_folder() -> Path:
    """``otslra`` in NUMBA_CACHE_DIR if that is set, or else in the system's cache folder for this user."""
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR, "otslra")
    variable, usual = {
        "win32": ("LOCALAPPDATA", "AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", ".cache"))
    return Path(os.environ.get(variable) or Path.home() / usual, "otslra")


class KernelCache(caching.NullCache):
    """One file for each version of a kernel, so that installations and processes can share the folder."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored code, or None to have numba compile."""
        with contextlib.suppress(OSError, RuntimeError):  # the latter from a user with no home folder
            stored = self._path(signature, context.codegen()).read_bytes()
            if stored[:_CHECKSUM] == hashlib.sha256(stored[_CHECKSUM:]).digest():
                return compiler.CompileResult._rebuild(context, *pickle.loads(stored[_CHECKSUM:]))
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store the code, if there is somewhere to write and it holds no address of this process."""
        if result.library.has_dynamic_globals:
            return
        content = serialize.dumps(result._reduce())
        with contextlib.suppress(OSError, RuntimeError):
            path = self._path(signature, result.codegen)
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft = path.with_suffix("." + uuid.uuid4().hex)
            try:
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = codegen.magic_tuple(), int(numba.config.OPT), numba.config.BOUNDSCHECK
        key = repr((tools, settings, str(signature), *_ingredients(self._compiled, (), set())))
        digest = hashlib.sha256(key.encode()).hexdigest()[:32]
        return cache_folder() / f"{self._compiled.__name__.strip('_')}-{digest}.kernel"


def _ingredients(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    """All that numba freezes into machine code: instructions, constants, and the kernels that are called.

    ``names`` are those that the code in hand uses, among which are the attributes that it reads.
    """
    if hasattr(value, "py_func"):
        yield from _ingredients(sorted(value.targetoptions.items()), (), seen)
        value = value.py_func
    if isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if value not in seen:
            seen.add(value)
            names = tuple(_names(value.__code__))
            used = [value.__globals__[name] for name in names if name in value.__globals__]
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from _ingredients([value.__code__, value.__defaults__, used, cells], names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _ingredients(value.co_consts, names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] == "otslra":
            read = [item for name, item in sorted(vars(value).items()) if name in names and item is not value]
            yield from _ingredients(read, names, seen)
    elif isinstance(value, tuple | list):
        yield len(value)
        for item in value:
            yield from _ingredients(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, type):
        yield value, getattr(value, "_fields", None), list(getattr(value, "__members__", {}).items())
    else:
        yield sorted(map(repr, value)) if isinstance(value, set | frozenset) else value


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@functools.cache
def _announce() -> None:
    """Once per process: to the log, and to a person who waits at a terminal or in a notebook."""
    message = "otslra is compiling its numerical kernels, which takes a moment the first time."
    logging.getLogger("otslra").info(message)
    if is_watched():
        with contextlib.suppress(OSError):
            print(message, file=sys.stderr, flush=True)
