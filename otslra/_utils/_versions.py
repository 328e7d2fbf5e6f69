"""Version checks for the few places that rely on another library's internals."""

import re


def release(version: str) -> tuple[int, ...]:
    """The major and minor numbers of a version string: (1, 28) for "1.28.post1"."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))
