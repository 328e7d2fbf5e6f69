import io
import sys
import types

import numba
import numpy as np
import pytest

from otslra._utils import _kernel_cache

SOURCE = """
import numpy as np
from otslra._utils._jit import in_place, inner
TABLE, SHIFT = np.array([1.0, 2.0]), 10.0

@inner
def scaled(x):
    return 3.0 * x

@in_place
def function(x):
    return scaled(x) + TABLE[1] + SHIFT + constants.OFFSET
"""


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Defines the kernels anew; gives their value at 1, and whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def run(source=SOURCE, offset=100.0):
        module = types.ModuleType("kernels_under_test")
        module.constants = types.ModuleType("otslra.constants")
        module.constants.OFFSET = offset
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(source, vars(module))
        return module.function(1.0), bool(module.function.compiled.stats.cache_hits)

    return run


def test_code_is_reused_until_anything_in_it_changes(call, tmp_path):
    assert call() == (115.0, False)
    assert len(list((tmp_path / "otslra").iterdir())) == 1
    assert call("# a comment\n" + SOURCE) == (115.0, True)
    assert call(SOURCE.replace("3.0 * x", "4.0 * x")) == (116.0, False)
    assert call(SOURCE.replace("2.0]", "4.0]")) == (117.0, False)
    assert call(SOURCE.replace("10.0", "20.0")) == (125.0, False)
    assert call(SOURCE.replace("+ SHIFT", "- SHIFT")) == (95.0, False)
    assert call(offset=200.0) == (215.0, False)
    assert call() == (115.0, True)


def test_a_damaged_file_is_replaced(call, tmp_path):
    call()
    (path,) = (tmp_path / "otslra").iterdir()
    content = np.frombuffer(path.read_bytes(), np.uint8).copy()
    content[len(content) // 2] ^= 1
    path.write_bytes(content.tobytes())
    assert [call(), call()] == [(115.0, False), (115.0, True)]


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told_of_the_wait_and_only_once(terminal, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    _kernel_cache._announce.cache_clear()
    _kernel_cache._announce()
    _kernel_cache._announce()
    assert stream.getvalue().count("compiling") == terminal


def test_an_unknown_numba_is_used_through_its_public_options(call, monkeypatch, tmp_path):
    monkeypatch.setattr("otslra._utils._jit._KNOWN", ((0, 0), (0, 1)))
    assert call() == (115.0, False)
    assert not (tmp_path / "otslra").exists()
