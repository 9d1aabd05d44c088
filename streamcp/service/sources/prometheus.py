"""The series of a PromQL query, by range queries from a stored position."""

import math
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import compress
from typing import Any
from urllib.parse import quote, urlencode

import numpy as np
import orjson
from numpy.typing import NDArray

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.formats.vocabulary.times import to_text
from streamcp.service.http_client import HTTP_OPTIONS, HttpClient, HttpError
from streamcp.service.log import Throttle, log
from streamcp.service.sources.base import Source
from streamcp.settings import seconds

# Prometheus refuses more than 11,000 steps in one query.
_MOST_STEPS, _SAMPLES_AT_ONCE, _LONGEST_ANSWER = 10_000, 100_000, 64 * 2**20
_TIMEOUT = 60
_FORM = {"Content-Type": "application/x-www-form-urlencoded"}
_METRIC = re.compile(r"[\w:]+")
_SELECTOR = re.compile(
    r"""([a-zA-Z_:][\w:]*)?\s*(\{("(\\.|[^"\\])*"|'(\\.|[^'\\])*'|`[^`]*`|[^{}"'`#])*\})?"""
)
# How far back it looks to see how often a series is scraped.
_PACE_STEPS, _MOST_PACES = 10, 200_000
_TARGET = ("job", "instance")

Series = dict[str, Any]


class PrometheusSource(Source):
    """Steps lie on a fixed grid of Prometheus's own clock, so each is asked for exactly once.

    Its position has the milliseconds of the `next` step and of the first that is `live`, and the
    metrics that are `counters`.
    """

    options = ("query", "step", "learn", "delay", *HTTP_OPTIONS)

    def check(self) -> None:
        address, options = self.address, self.address.options
        self._query = options.get("query", "").strip()
        if not self._query:
            raise UsageError(f"{address} needs a query, as in ?query=node_load1")
        if self.dtype or self.columns:
            raise UsageError(f"{address} takes neither dtype nor columns")
        self.name = f"{address} {options.get('id') or self._query}"
        self._step = _milliseconds("step", options.get("step", "30s"))
        self._learn = _milliseconds("learn", options["learn"]) if "learn" in options else 0
        # A sample has the time at which its scrape began, and is there when that ends.
        self._delay = _milliseconds("delay", options.get("delay", "10s"))
        self.interval = self._step / 1000
        secure = address.scheme == "prometheus+tls"
        self._client = HttpClient(address, secure=secure, default_port=9090)
        self._api = f"{quote(address.path.rstrip('/'))}/api/v1"
        self._most_steps = _MOST_STEPS
        self._looked_up: set[str] = set()
        self._paces: dict[frozenset[tuple[str, str]], int] = {}
        self._throttle = Throttle(f"warnings came from {self.name}", lines=1)

    @property
    def owner(self) -> str:
        return f"source {self.address.options.get('id') or self.name}"

    def is_counter(self, stream: str) -> bool:
        counters = (self.position or {}).get("counters", ())
        return any(word in counters for word in _METRIC.findall(stream))

    def open(self) -> None:
        self._look_at_clock()
        self._series = len(self._range(self._query, self._ripe, self._ripe))
        if not self._series:
            log.warning("%s: the query matches no series at present", self.name)
        if not self.position:
            first = max(self._ripe - self._learn, 0)
            self.position = {"next": first, "live": self._ripe, "counters": []}

    def close(self) -> None:
        pass

    def read(self, timeout: float) -> list[Message]:
        first = -(-self.position["next"] // self._step) * self._step
        if first > self._ripe:
            due = self._looked_at + min((first - self._ripe_exactly) / 1000, _TIMEOUT)
            time.sleep(min(max(due - time.monotonic(), 0), timeout))
            if time.monotonic() >= due:
                self._look_at_clock()
            if first > self._ripe:
                return []
        learning = first < self.position["live"]
        steps = min(max(_SAMPLES_AT_ONCE // max(self._series, 1), 1), self._most_steps)
        last = min(first + (steps - 1) * self._step, self._ripe)
        if learning:
            last = min(last, (self.position["live"] - 1) // self._step * self._step)
        try:
            found = self._range(self._query, first, last)
            if found and _SELECTOR.fullmatch(self._query):
                found = list(self._without_repeats(found, first, last))
        except OSError:
            # It may have been too much at once.
            self._most_steps = max((last - first) // self._step // 2, 1)
            raise
        self._most_steps = min(self._most_steps + self._most_steps // 8 + 1, _MOST_STEPS)
        self._series = max(self._series, len(found))
        counters = self._counters_among(found)
        messages = [message for series in found for message in self._messages(series)]
        self.learning = learning
        self.position = self.position | {"next": last + self._step, "counters": counters}
        return messages

    def _look_at_clock(self) -> None:
        now = round(self._ask("query", query="time()")["result"][0] * 1000)
        self._looked_at, self._ripe_exactly = time.monotonic(), now - self._delay
        self._ripe: int = self._ripe_exactly // self._step * self._step

    def _range(self, query: str, first: int, last: int) -> list[Series]:
        start, end = to_text(first * 10**6), to_text(last * 10**6)
        asked = {"query": query, "start": start, "end": end, "step": f"{self._step}ms"}
        return list(self._ask("query_range", **asked)["result"])

    def _without_repeats(self, found: list[Series], first: int, last: int) -> Iterator[Series]:
        """Prometheus repeats a last value for minutes. Let it stand only until the next is due."""
        # The window includes both of its ends, and no scrape may count for two steps.
        query = f"last_over_time({self._query}[{max(self._step - 1, 1)}ms])"
        fresh = self._range(query, max(first - _PACE_STEPS * self._step, 0), last)
        scraped = {frozenset(one["metric"].items()): _times(one) for one in fresh}
        if len(self._paces) > _MOST_PACES:
            self._paces.clear()
        for series in found:
            labels = frozenset(series["metric"].items())
            scrapes = scraped.get(labels, _times({}))
            if len(scrapes) > 1:
                self._paces[labels] = int(np.median(np.diff(scrapes)))
            pace, times = self._paces.get(labels, math.inf), _times(series)
            if pace > _PACE_STEPS * self._step or not len(times):
                yield series
                continue
            stands = scrapes.searchsorted(times - pace, "right") < scrapes.searchsorted(
                times, "right"
            )
            if points := list(compress(series["values"], stands)):
                yield series | {"values": points}

    def _counters_among(self, found: list[Series]) -> list[str]:
        """By their declared type, or else by name. A verdict stands, or detectors would restart."""
        counters = set(self.position["counters"])
        metrics = {series["metric"].get("__name__") for series in found} - {None}
        for metric in metrics - counters - self._looked_up:
            family = re.sub(r"_(total|count|sum|bucket)$", "", metric)
            declared = self._type_of(metric) or (family != metric and self._type_of(family))
            is_part = declared in ("histogram", "summary") and metric.endswith(
                ("_count", "_bucket")
            )
            if declared == "counter" or is_part or (not declared and metric.endswith("_total")):
                counters.add(metric)
        self._looked_up |= metrics
        return sorted(counters)

    def _type_of(self, metric: str) -> str | None:
        # Not every server that answers queries has metadata.
        with suppress(HttpError, ValueError, LookupError, TypeError):
            target = f"{self._api}/metadata?{urlencode({'metric': metric})}"
            answer = orjson.loads(self._client.ask(target, most=_LONGEST_ANSWER))
            declared = str(answer["data"][metric][0]["type"])
            return None if declared == "unknown" else declared
        return None

    def _messages(self, series: Series) -> Iterator[Message]:
        """One block of binary samples for each run of steps without a gap."""
        labels, arrival = series["metric"], time.time_ns()
        metric = labels.get("__name__") or self.address.options.get("id") or self._query[:200]
        name = stream_name(metric, labels)
        if not (points := series.get("values")):
            fault = "it is a native histogram; ask for a number, as histogram_quantile() gives"
            yield Message(name, b"", arrival, fault=fault)
            return
        times = _times(series)
        values = np.array([float(point[1]) for point in points], "<f8")
        cuts = np.flatnonzero(np.diff(times) != self._step) + 1
        for run, at in zip(np.split(values, cuts), times[np.r_[0, cuts]].tolist(), strict=True):
            block = {"dtype": "<f8", "stream": name, "time": to_text(at * 10**6)}
            header = {"metric": metric, **labels, **block, "rate": 1000 / self._step}
            yield Message(name, run.tobytes(), arrival, header=header)

    def _ask(self, route: str, **form: str) -> Any:
        target, body = f"{self._api}/{route}", urlencode(form).encode()
        try:
            text = self._client.ask(target, body, _FORM, timeout=_TIMEOUT, most=_LONGEST_ANSWER)
        except HttpError as error:
            with suppress(ValueError, LookupError, TypeError):
                raise HttpError(error.status, orjson.loads(error.body)["error"]) from None
            raise
        if len(text) >= _LONGEST_ANSWER:
            raise ConnectionError(f"the answer is larger than {_LONGEST_ANSWER // 2**20} MiB")
        try:
            answer = orjson.loads(text)
            data = answer["data"]
        except (ValueError, LookupError, TypeError):
            raise ConnectionError("the answer is not one of Prometheus's API") from None
        self._throttle.sum_up(time.monotonic())
        for warning in answer.get("warnings", ()):
            self._throttle.say(f"{self.name} warns: {warning}")
        return data


def stream_name(metric: str, labels: Mapping[str, str]) -> str:
    """The target comes first and the rest has no slash, so a target's series form a group.

    >>> stream_name("free", {"job": "node", "instance": "db:9100", "mount": "/var"})
    'node/db:9100/free,mount=%2Fvar'
    """
    others = sorted(labels.keys() - {"__name__", *_TARGET})
    last = ",".join([metric, *(f"{label}={labels[label]}" for label in others)])
    target = [labels[label] for label in _TARGET if labels.get(label)]
    return "/".join([*target, last.replace("/", "%2F")])


def _times(series: Series) -> NDArray[np.int64]:
    at = np.array([point[0] for point in series.get("values", ())])
    milliseconds: NDArray[np.int64] = np.rint(at * 1000).astype(np.int64)
    return milliseconds


def _milliseconds(name: str, duration: str) -> int:
    if name == "delay" and re.fullmatch("0+s?", duration):
        return 0
    if (length := round(seconds(name, duration) * 1000)) < 1:
        raise UsageError(f"{name} must be at least 1ms")
    return length
