"""What a published method hands back, before its changes are described."""

from typing import Any, NamedTuple

from streamcp.block import Floats


class Verdict(NamedTuple):
    """A method's decision on one candidate. The p-values are natural logarithms."""

    place: int
    statistic: float
    accepted: bool
    log_p: float | None = None
    log_adjusted_p: float | None = None


class Search(NamedTuple):
    """The candidates in order, the options in force, and the scan if the method has one."""

    verdicts: list[Verdict]
    options: dict[str, Any]
    scan: Floats | None = None


class TooShortError(Exception):
    """The series has fewer usable samples than the method needs."""

    def __init__(self, needed: int | None) -> None:
        self.needed = needed
