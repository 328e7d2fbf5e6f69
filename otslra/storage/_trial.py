"""A trial reading of stored XML, in a process that may die of it.

OpenTURNS trusts its own XML: a member of the wrong class crashes it, and some parameters keep it busy for
good. No list of such faults would be complete.
"""

from __future__ import annotations

import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable

from otslra.storage import _distribution_xml
from otslra.storage._tree import Refusal

_MEGABYTES_PER_SECOND = 200  # the limit on memory sets that on time: 10 s by default
_PATIENCE = 6  # seconds on the clock for each second of processor time, on a busy machine
_SCRIPT = """
import json, sys
sys.path, paths, megabytes, seconds = json.load(sys.stdin)
import openturns as ot
try:
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
    with open("/proc/self/statm") as file:
        size = int(file.read().split()[0]) * resource.getpagesize() + megabytes * 2**20
    resource.setrlimit(resource.RLIMIT_AS, (size, size))
except (ImportError, OSError, OverflowError, ValueError):
    pass
print("started", flush=True)
for path in paths:
    try:
        study, distribution = ot.Study(path), ot.Distribution()
        study.load()
        study.fillObject("law", distribution)
        distribution.getMarginal(0).getRange()
    except Exception as error:
        if isinstance(error, MemoryError) or "alloc" in str(error):
            raise
"""
_passed: set[bytes] = set()


def try_reading(texts: Iterable[str], megabytes: int) -> None:
    """Raise unless OpenTURNS survives each text. Where no Python can be started, nothing is tried."""
    fresh = {key: text for text in texts if (key := hashlib.sha256(text.encode()).digest()) not in _passed}
    if not fresh or not os.path.basename(sys.executable or "").lower().startswith("python"):
        return
    seconds = max(megabytes // _MEGABYTES_PER_SECOND, 5)
    with tempfile.TemporaryDirectory() as folder:
        paths = [
            _distribution_xml.write(text, os.path.join(folder, f"{i}.xml"))
            for i, text in enumerate(fresh.values())
        ]
        order = json.dumps([list(map(str, sys.path)), paths, megabytes, seconds]).encode()
        try:
            done = subprocess.run(
                [sys.executable, "-I", "-c", _SCRIPT],
                input=order,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                timeout=_PATIENCE * seconds,
            )
            failed = done.returncode != 0 and b"started" in done.stdout
        except subprocess.TimeoutExpired:
            failed = True
        except OSError:
            return
    if failed:
        raise Refusal(
            f"the XML of its distribution crashes OpenTURNS, or takes over {seconds} s or {megabytes} MB to "
            "read, the limits that 'LowRankResult-MaximumFileSize' sets"
        )
    _passed.update(fresh)
