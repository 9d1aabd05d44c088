"""streamcp and its peers behind one interface, each peer with a fair setting.

A detector takes standardised values and how many of the first it may study before it starts. It
returns (estimated index, index at which it was reported) for each change.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Alarms = list[tuple[int, int]]
BUDGET = 100_000  # streamcp's default false_alarm_every
_ORDER, _TRAINING = 4, 200
_SHORT = 20_000


class Contender(NamedTuple):
    """`ladder` holds the values of the one setting that is tuned, most sensitive first.

    `stream` is how long a calm stream it can take in reasonable time.
    """

    detect: Callable[..., Alarms]
    setting: str = ""
    ladder: Sequence[float] = ()
    stream: int = 1_000_000
    hindsight: bool = False

    @property
    def slow(self) -> bool:
        return self.stream <= _SHORT

    def tuned(self) -> "Contender":
        """The most sensitive rung that keeps to streamcp's budget on white noise."""
        noise = np.random.default_rng(1000).normal(size=BUDGET * (1 if self.slow else 3))

        def quiet(rung: float) -> bool:
            alarms = self.detect(noise, len(noise), **{self.setting: rung})
            return len(alarms) <= len(noise) / BUDGET

        rung = self.ladder[bisect_left(self.ladder, True, key=quiet)]
        detect = partial(self.detect, **{self.setting: rung})
        return self._replace(detect=detect, setting=f"{self.setting} {rung:g}", ladder=())


def streaming(values: np.ndarray, _: int) -> Alarms:
    from streamcp import Detector

    detector = Detector()
    return [(c.index, c.detected_index) for c in detector.update_many(values) + detector.flush()]


def hindsight(values: np.ndarray, _: int) -> Alarms:
    from streamcp import segment

    return [(change.index, len(values)) for change in segment(values).changes]


def river(name: str, age: Callable, values: np.ndarray, _: int, **settings: float) -> Alarms:
    """`age` is the detector's own idea of how long ago the change was."""
    from river import drift

    detector, alarms = getattr(drift, name)(**settings), []
    for now, value in enumerate(values.tolist()):
        detector.update(value)
        if detector.drift_detected:
            alarms.append((now + 1 - int(age(detector)), now))
    return alarms


def focus(values: np.ndarray, _: int, threshold: float, whiten: bool = False) -> Alarms:
    """Restarts after each alarm; with `whiten`, on the errors of an autoregression fitted anew."""
    from changepoint_online import Focus, Gaussian

    alarms, start = [], 0
    while start < len(values) - whiten * _TRAINING:
        detector, feed = Focus(Gaussian()), values[start:]
        if whiten:
            weights, noise = _autoregression(feed[:_TRAINING])
            start += _ORDER
            feed = (np.convolve(feed, np.r_[1, -weights[:0:-1]], "valid") - weights[0]) / noise
        for now, value in enumerate(map(float, feed), start):
            detector.update(value)
            if detector.statistic() >= threshold:
                alarms.append((start + detector.changepoint()["changepoint"], now))
                break
        start = now + 1
    return alarms


def clasp_stream(values: np.ndarray, study: int) -> Alarms:
    from claspy.streaming.segmentation import StreamingClaSPSegmentation

    detector = StreamingClaSPSegmentation(min(len(values), 10_000), study, log_cps=True)
    alarms: Alarms = []
    for now, value in enumerate(values):
        detector.update(value)
        alarms += [(int(index), now) for index in detector.change_points[len(alarms) :]]
    return alarms


def pelt_mean(values: np.ndarray, _: int) -> Alarms:
    from ruptures import KernelCPD  # PELT in C; the linear kernel is the squared-error cost

    ends = KernelCPD("linear").fit(values).predict(pen=3 * math.log(len(values)))
    return [(end, len(values)) for end in ends[:-1]]


def pelt_ar(values: np.ndarray, _: int) -> Alarms:
    from ruptures import Pelt

    blocks = np.array_split(values, max(len(values) // _TRAINING, 1))
    noise = np.median([_autoregression(block)[1] for block in blocks])
    search = Pelt("ar", params={"order": _ORDER}, min_size=20, jump=max(5, len(values) // 200))
    ends = search.fit(values).predict(pen=(_ORDER + 3) * math.log(len(values)) * noise**2)
    return [(end, len(values)) for end in ends[:-1]]


def _autoregression(values: np.ndarray) -> tuple[np.ndarray, float]:
    """The intercept and the weights, oldest lag first, and the errors' standard deviation."""
    rows = sliding_window_view(values, _ORDER + 1)
    lags = np.c_[np.ones(len(rows)), rows[:, :-1]]
    weights = np.linalg.lstsq(lags, rows[:, -1])[0]
    return weights, max(float(np.std(rows[:, -1] - lags @ weights, ddof=_ORDER + 1)), 1e-9)


CONTENDERS = {
    "streamcp": Contender(streaming),
    "streamcp segment": Contender(hindsight, hindsight=True),
    "ADWIN": Contender(
        partial(river, "ADWIN", lambda detector: detector.width),
        "delta",
        (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001),
    ),
    "PageHinkley": Contender(
        # With its default forgetting, no threshold is quiet on a long stream.
        partial(river, "PageHinkley", lambda _: 1, delta=0.25, alpha=1),
        "threshold",
        range(10, 100, 2),
    ),
    "KSWIN": Contender(
        partial(river, "KSWIN", lambda detector: detector.stat_size, seed=0),
        "alpha",
        (1e-4, 1e-5, 1e-6),
        stream=_SHORT,
    ),
    "FOCuS": Contender(focus, "threshold", range(10, 40), BUDGET),
    "FOCuS on AR errors": Contender(
        partial(focus, whiten=True), "threshold", range(10, 40), BUDGET
    ),
    "ClaSS": Contender(clasp_stream, stream=_SHORT),
    "PELT, mean": Contender(pelt_mean, stream=_SHORT, hindsight=True),
    "PELT, AR": Contender(pelt_ar, stream=_SHORT, hindsight=True),
    "never alarms": Contender(lambda values, _: []),
}
