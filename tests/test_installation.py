"""What importing costs, and where compiled kernels are kept."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import otslra

PACKAGE = Path(otslra.__file__).parent
EVALUATE = """
import openturns as ot, otslra
print(otslra.__file__, otslra.PolynomialBasis(ot.Uniform(), 1)([[0.5]])[0, 1] ** 2)
"""


def python(code, folder, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(folder), **variables}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_importing_loads_nothing_slow_or_optional():
    loaded = python("import otslra, sys; print(*sys.modules)", PACKAGE.parent)
    assert not {"joblib", "tqdm", "matplotlib", "pandas", "scipy.linalg", "scipy.special"} & set(loaded)


def test_an_installation_with_nowhere_to_write_works(tmp_path):
    """Files stand where the cache folders would go: permissions do not bind an administrator."""
    shutil.copytree(PACKAGE, tmp_path / "otslra", ignore=shutil.ignore_patterns("__pycache__"))
    for module in tmp_path.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    blocked = str(tmp_path / "otslra" / "__pycache__")
    path, value = python(EVALUATE, tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked)
    assert Path(path).is_relative_to(tmp_path)
    assert abs(float(value) - 0.75) < 1e-14
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_reference_lists_every_public_name():
    reference = (Path(__file__).parents[1] / "doc" / "reference.rst").read_text().split()
    assert set(otslra.__all__) <= set(reference)
