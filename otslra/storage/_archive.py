"""The container of a saved result: a zip of one JSON tree and of one array that holds all its numbers."""

from __future__ import annotations

import io
import json
import math
import re
import zipfile
import zlib
from collections import Counter
from typing import Any, BinaryIO, cast

import numpy as np

from otslra._utils._files import replacing
from otslra._utils._types import FloatArray
from otslra.arguments._settings import setting
from otslra.storage._footprint import footprint
from otslra.storage._stored_distributions import xml_of
from otslra.storage._tree import FAULTS, Branch, Refusal, last_read
from otslra.storage._trial import try_reading

FORMAT, VERSION = "otslra.LowRankResult", 3
_TREE, _NUMBERS = "result.json", "numbers.npy"
_TREE_SHARE = 16  # parsed JSON takes about this many times its size
_MOST_AXES = 8
_LONGEST_PLACE = 100  # characters kept of an entry's place, for messages
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, *FAULTS)


def _detail(cause: object) -> str:
    return (
        f"it lacks {cause}"
        if isinstance(cause, KeyError)
        else re.sub(r"\w+Exception : (Error:? )?", "", str(cause))[:300].rstrip(".")
    )


def _corrupt(path: str, cause: object) -> ValueError:
    return ValueError(
        f"{path} is truncated or damaged ({_detail(cause)}). Copy it again, in binary mode, or save it anew."
    )


def damaged(path: str, cause: object) -> ValueError:
    """For a fault of the content, once the checksums have shown that the file came through whole."""
    if isinstance(cause, Refusal):
        return ValueError(
            f"{path} is not safe to load: {_detail(cause)}. Fit again with another distribution."
        )
    place = f" (at or near {last_read.get()})" if last_read.get() else ""
    return ValueError(
        f"{path} is not a saved result that this installation can read: {_detail(cause)}{place}. The copy is "
        "whole, so the file was edited, or written by other software. Save it anew."
    )


def _write(file: BinaryIO, tree: dict[str, Any]) -> None:
    arrays: list[FloatArray] = [np.empty(0)]
    ends = [0]

    def reference(array: Any) -> dict[str, Any]:
        arrays.append(np.asarray(array, dtype=float).ravel())
        ends.append(ends[-1] + arrays[-1].size)
        return {"start": ends[-2], "shape": list(np.shape(array))}

    text = json.dumps({"format": FORMAT, "version": VERSION, **tree}, default=reference, allow_nan=False)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_TREE), text, zipfile.ZIP_DEFLATED)
        member = zipfile.ZipInfo(_NUMBERS)
        member.compress_type = zipfile.ZIP_DEFLATED
        with archive.open(member, "w", force_zip64=ends[-1] > 2**27) as stream:
            np.lib.format.write_array(stream, np.concatenate(arrays).astype("<f8", copy=False), (1, 0))


def pack(tree: dict[str, Any]) -> bytes:
    """The bytes of the file that would hold this tree."""
    _write(stream := io.BytesIO(), tree)
    return stream.getvalue()


def unpack(data: bytes) -> dict[str, Any]:
    """The tree that was packed. It comes from a pickle, which is trusted, so no limit is put on it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        tree = json.loads(archive.read(_TREE))
        _check_version("This pickle", tree["version"])
        return cast(Branch, _Numbers(archive.read(_NUMBERS)).resolve(tree, ""))


def _check_version(source: str, version: Any) -> None:
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{source} has format version {version}, newer than version {VERSION}, which this release "
            "of otslra reads. Upgrade otslra."
        )


def write(path: str, tree: dict[str, Any]) -> None:
    """Write the file whole, or not at all."""
    with replacing(path, "Cannot save the result") as file:
        _write(file, tree)


def read(path: str) -> dict[str, Any]:
    """The tree that was written, with its arrays back in place."""
    last_read.set("")
    with open(path, "rb") as file, _open(path, file) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        costs = Counter({"its text": _TREE_SHARE * sizes[_TREE], "its arrays": sizes.get(_NUMBERS, 0)})
        _check_size(path, costs)
        try:
            text, numbers = _member(archive, _TREE), None
            if _NUMBERS in sizes:
                numbers = _member(archive, _NUMBERS)
        except _ZIP_FAULTS as error:
            raise _corrupt(path, error) from None
    try:
        tree = json.loads(text)
    except FAULTS as error:
        raise damaged(path, f"{_TREE} cannot be parsed: {error}") from None
    if not isinstance(tree, dict) or tree.get("format") != FORMAT:
        raise _foreign(path)
    _check_version(path, version := tree.get("version"))
    if numbers is None:
        raise _corrupt(path, KeyError(_NUMBERS))
    try:
        if version not in range(1, VERSION + 1):
            raise ValueError(f"its format version is {version!r:.40}")
        tree = _Numbers(numbers).resolve(tree, "")
        costs.update(footprint(tree))
    except FAULTS as error:
        raise damaged(path, error) from None
    _check_size(path, costs)
    try:
        try_reading(xml_of(tree["distribution"]), setting("LowRankResult-MaximumFileSize"))
    except FAULTS as error:
        raise damaged(path, error) from None
    return cast(Branch, tree)


def _check_size(path: str, costs: Counter[str]) -> None:
    size, limit = costs.total() / 2**20, setting("LowRankResult-MaximumFileSize")
    if size > limit:
        raise ValueError(
            f"{path} would take {math.ceil(size)} MB in memory, above the limit of {limit} MB, mostly for "
            f"{costs.most_common(1)[0][0]}. If you trust it, raise 'LowRankResult-MaximumFileSize' with "
            "ot.ResourceMap.SetAsUnsignedInteger."
        )


def _foreign(path: str) -> ValueError:
    return ValueError(
        f"{path} is not a saved otslra result. Give a file that LowRankResult.save wrote; "
        "read a pickle with pickle.load, and an XML study with ot.Study."
    )


def _open(path: str, file: BinaryIO) -> zipfile.ZipFile:
    start = file.read(256)
    if not start:
        raise _corrupt(path, "it is empty")
    ours = b"PK\x03\x04".startswith(start[:4]) or _TREE.encode() in start
    try:
        archive = zipfile.ZipFile(file)
    except _ZIP_FAULTS:
        raise (_corrupt(path, "its table of contents is unreadable") if ours else _foreign(path)) from None
    if _TREE not in archive.namelist():
        raise _corrupt(path, f"it lacks {_TREE}") if _NUMBERS in archive.namelist() else _foreign(path)
    return archive


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Unpack no more than the size that was declared and checked. Reaching the end checks the CRC."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("its compression method is unknown")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


class _Numbers:
    """Hands out the arrays that a tree refers to, which together cannot exceed what is stored."""

    def __init__(self, data: bytes) -> None:
        stream = io.BytesIO(data)
        if np.lib.format.read_magic(stream) != (1, 0):
            raise ValueError(f"{_NUMBERS} has an unknown version")
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype != np.dtype("<f8") or shape != ((len(data) - stream.tell()) / 8,):
            raise ValueError(f"{_NUMBERS} is not a whole vector of doubles")
        self._values = np.frombuffer(data, dtype, offset=stream.tell())
        self._left = len(self._values)

    def resolve(self, node: Any, name: str) -> Any:
        if isinstance(node, list):
            return [self.resolve(item, f"{name}[{i}]") for i, item in enumerate(node)]
        if not isinstance(node, dict):
            return node
        if node.keys() != {"start", "shape"}:
            place = name and f"{name[-_LONGEST_PLACE:]}."
            branch = Branch(
                {key: self.resolve(value, place + key[:_LONGEST_PLACE]) for key, value in node.items()}
            )
            branch.place = place
            return branch
        start, shape = node["start"], node["shape"]
        counts = [start, *shape] if isinstance(shape, list) and len(shape) <= _MOST_AXES else [None]
        if not all(type(n) is int and 0 <= n <= len(self._values) for n in counts):
            raise ValueError(f"its array {name!r} has a shape or a start that its numbers cannot fill")
        size = math.prod(shape)
        self._left -= size
        if self._left < 0 or start + size > len(self._values):
            raise ValueError(f"with the array {name!r}, it needs more numbers than it holds")
        return self._values[start : start + size].reshape(shape).astype(float)
