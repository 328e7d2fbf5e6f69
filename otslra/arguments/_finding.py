"""A warning about a fit, in parts that a report can lay out."""

from typing import NamedTuple


class Finding(NamedTuple):
    """Something that limits a result. As a string it is the text of its ``OtslraWarning``."""

    kind: str  # a stable key, such as "poor_fit"
    cause: str  # whole sentences, with no name of a Python method
    remedy: str
    rows: tuple[int, ...] = ()  # the user's rows that it names, from 0

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}".strip()
