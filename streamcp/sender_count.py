"""Follow the count that a sender gives its samples, through gaps, repeats and restarts."""

import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

from streamcp.block import Floats

_LONGEST_REPEAT = 1_000_000  # samples; a sender that goes further back has restarted
_LONGEST_SKIP = 10**9  # and one that goes further ahead has renumbered its samples
_MOST_SKIPPED = 2**52  # in all, so that indices stay exact as floats
_FAR = 16  # blocks
_MARKED = 8  # samples
_EARLIEST_DATE = 5e8  # a smaller time is the sender's own, and may restart with its count


class Dropped(NamedTuple):
    """Samples that came too late, that came again, and that their sender counted but never sent."""

    late: int
    repeated: int
    skipped: int


@dataclass
class SenderCount:
    """A count that goes back is a repeat if the samples are old ones, and otherwise a restart.

    Attributes:
        expected: What the next block's `first_index` should be.
        origin: The first index seen of the present count.
        blocks: How many it has had.
        time: That of its last sample, if the sender gave it.
        hole: The indices that its last long leap passed over, in case that was a stray.
        marks: The index, length and checksum of the first samples of a few blocks, which lie ever
            further apart. A restart comes by the early ones.
    """

    expected: int | None = None
    origin: int = 0
    blocks: int = 0
    time: float | None = None
    hole: list[int] = field(default_factory=lambda: [0, 0])
    marks: list[list[int]] = field(default_factory=list)
    repeated: int = 0
    skipped: int = 0

    def follow(self, first: int, values: Floats, times: Floats, rate: float) -> tuple[int, int]:
        """How many samples are missing before a block, and how many of its own are repeats.

        `times` is empty unless they are the sender's, and `rate` is 0 if it is unknown.
        """
        count, expected = len(values), self.expected
        if expected is None or (
            first < expected and self._restarts(expected, first, values, times)
        ):
            expected, self.origin, self.blocks, self.marks = first, first, 0, []
            self.hole = [0, 0]
        skipped, repeated = max(first - expected, 0), min(max(expected - first, 0), count)
        if skipped > _FAR * count:
            self.hole = [expected, first]
            if not self._is_gap(skipped, times, rate):
                skipped = 0
        self.expected = max(expected, first + count)
        if repeated < count:
            self._remember(first, values, times)
        self.skipped += skipped
        self.repeated += repeated
        return skipped, repeated

    def _restarts(self, expected: int, first: int, values: Floats, times: Floats) -> bool:
        count = len(values)
        if expected - first > _LONGEST_REPEAT + count:
            return True
        if len(times) and self.time is not None and times[0] > self.time:
            return True
        if (
            first + _FAR * count < self.origin
            or self.hole[0] <= first < self.hole[1] - _FAR * count
        ):
            return True  # These were never seen.
        for index, length, checksum in self.marks:
            if index == first and length <= count:
                if zlib.crc32(values[:length].tobytes()) != checksum:
                    return True
                # A steady whole number, such as the 0 of a device that boots, proves nothing.
                if len(set(values[:length].tolist())) > 1 or not values.item(0).is_integer():
                    return False
        if len(times) and self.time is not None and times[0] >= _EARLIEST_DATE:
            return False
        return first == 0 < expected - _FAR * count

    def _is_gap(self, skipped: int, times: Floats, rate: float) -> bool:
        """Whether so many samples can have been lost, in the time that has passed."""
        if skipped > _LONGEST_SKIP or self.skipped + skipped > _MOST_SKIPPED:
            return False
        if len(times) and self.time is not None and rate:
            return not 0 <= _FAR * (times[0] - self.time) * rate < skipped
        return True

    def _remember(self, first: int, values: Floats, times: Floats) -> None:
        self.time = times.item(-1) if len(times) else None
        # Blocks 0 to 7, and then four in each doubling.
        if self.blocks % (1 << max(self.blocks.bit_length() - 3, 0)) == 0:
            start = values[:_MARKED]
            self.marks.append([first, len(start), zlib.crc32(start.tobytes())])
        self.blocks += 1
