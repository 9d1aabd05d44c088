"""Rows of a group whose streams come in their own time."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcp.block import Floats
from streamcp.grouping.aligning import Aligner
from streamcp.service.pipeline.tape import NO_TIME, Nanoseconds, Tape

# What every stream has reached; that and what was marked as overdue; or everything.
Reach = Literal["ready", "overdue", "all"]
_MOST_CELLS = 1 << 22


class Table(NamedTuple):
    """Rows by streams.

    Attributes:
        starts: How many samples each stream had given before, if each gives one to every row.
    """

    names: list[str]
    rows: Floats
    times: Nanoseconds
    starts: dict[str, int] | None = None


class Rows:
    """Holds each stream's samples until the others have caught up.

    So while no stream stalls, the rows don't depend on how the messages fell into batches.
    """

    def __init__(self) -> None:
        self.tapes: dict[str, Tape] = {}
        self._overdue: dict[str, int] = {}
        self._newest: dict[str, int] = {}
        self._latest = NO_TIME
        self._aligner = Aligner()

    @property
    def held(self) -> int:
        return sum(map(len, list(self.tapes.values())))

    def mark(self) -> None:
        """What is held now will be overdue."""
        self._overdue = {name: tape.stop for name, tape in self.tapes.items() if len(tape)}

    def take(self, reach: Reach) -> Iterator[Table]:
        if reach == "all":
            self.mark()
        tapes, overdue = self.tapes, {} if reach == "ready" else self._overdue
        self._newest |= {name: t.arrays()[0].item(-1) for name, t in tapes.items() if len(t)}
        if max(self._newest.values(), default=NO_TIME) < self._latest:  # The clocks were set back.
            self._latest, self._aligner = NO_TIME, Aligner()
        ready = min(map(len, tapes.values()), default=0)
        if all(tape.bunched for tape in tapes.values()):
            owed = (stop - tapes[name].start for name, stop in overdue.items() if name in tapes)
            yield from self._side_by_side(max(ready, *owed, 0))
            return
        if ready and not self._aligner.to_dict()["waiting"][0]:
            first, *others = (tape.arrays()[0][:ready] for tape in tapes.values())
            if all(np.array_equal(first, other) for other in others):
                yield from self._side_by_side(ready)
                if not overdue:
                    return
        yield from self._by_time(overdue, last=reach == "all")

    def _side_by_side(self, count: int) -> Iterator[Table]:
        tallest = max(_MOST_CELLS // max(len(self.tapes), 1), 1)
        for top in range(0, count, tallest):
            height = min(tallest, count - top)
            starts = {name: tape.start for name, tape in self.tapes.items()}
            rows, times = np.full((height, len(starts)), np.nan), np.full(height, NO_TIME)
            for column, tape in enumerate(self.tapes.values()):
                own, values = tape.take(height)
                rows[: len(own), column] = values
                np.maximum(times[: len(own)], own, out=times[: len(own)])
            self._latest = times.item(-1)
            yield Table(list(starts), rows, times, starts)

    def _by_time(self, overdue: dict[str, int], *, last: bool) -> Iterator[Table]:
        waiting = {name: tape for name, tape in self.tapes.items() if len(tape)}
        horizon = min((self._newest.get(name, NO_TIME) for name in self.tapes), default=NO_TIME)
        reached = {name: np.maximum.accumulate(t.arrays()[0]) for name, t in waiting.items()}
        for name, tape in waiting.items():
            if (owed := overdue.get(name, 0) - tape.start) > 0:
                horizon = max(horizon, reached[name].item(owed - 1))
        taken = {
            name: self._timely(*tape.take(count))
            for name, tape in waiting.items()
            if (count := int(np.searchsorted(reached[name], horizon, "right")))
        }
        if not taken and not last:
            return
        names = np.repeat(np.array(list(taken), object), [len(t) for t, _ in taken.values()])
        times = np.concatenate([np.empty(0, np.int64), *(t for t, _ in taken.values())])
        values = np.concatenate([np.empty(0), *(v for _, v in taken.values())])
        self._latest = int(times.max(initial=self._latest))
        known = set(self._aligner.names)
        self._aligner.names += [name for name in self.tapes if name not in known]
        for columns, moments in self._aligner.feed(names, times, values, last):
            yield Table(list(columns), np.column_stack(list(columns.values())), moments)

    def _timely(self, times: Nanoseconds, values: Floats) -> tuple[Nanoseconds, Floats]:
        """Of readings whose rows have gone, only a stream's newest still says something."""
        kept = times >= self._latest
        kept[-1] = True
        return np.maximum(times[kept], self._latest), values[kept]

    def leave(self, name: str) -> None:
        self.tapes.pop(name, None)
        self._newest.pop(name, None)

    def parts(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        header = {
            "tapes": {n: (t.start, len(t), t.dated, t.bunched) for n, t in self.tapes.items()},
            "overdue": self._overdue,
            "newest": self._newest,
            "latest": self._latest,
            "aligner": self._aligner.to_dict(),
        }
        whole = Tape()
        for tape in self.tapes.values():
            whole.extend(*tape.arrays())
        return header, dict(zip(("times", "values"), whole.arrays(), strict=True))

    @classmethod
    def from_parts(cls, header: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> Self:
        rows, at = cls(), 0
        for name, (start, count, dated, bunched) in header["tapes"].items():
            tape = rows.tapes[name] = Tape(start)
            tape.extend(*(arrays[part][at : at + count].copy() for part in ("times", "values")))
            tape.dated, tape.bunched, at = dated, bunched, at + count
        rows._overdue, rows._newest = header["overdue"], header["newest"]
        rows._latest, rows._aligner = header["latest"], Aligner.from_dict(header["aligner"])
        return rows
