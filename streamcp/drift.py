"""streamcp as a river drift detector."""

from collections.abc import Iterable, Mapping

from river import base

from streamcp.change import Change
from streamcp.detector import Detector
from streamcp.errors import UsageError
from streamcp.settings import Duration
from streamcp.status import Status

_STATUS_EVERY = 8  # samples: a status costs as much as a hundred updates


# river's checks take only an Estimator, which its drift detectors by themselves are not.
class SpectralDrift(base.DriftAndWarningDetector, base.Estimator):
    """Drift detection for autocorrelated signals, by changes in level, variance or spectrum.

    The stream is modelled as an autoregression. Candidate changes stay pending while evidence
    gathers: a strong one raises the warning, and a confirmed one is a drift. The warning is off
    on the step of a drift, as `river.drift.DriftRetrainingClassifier` needs. Booleans count as
    0 and 1, and NaN as missing.

    Parameters
    ----------
    false_alarm_every
        On average at most one false drift in this many samples, or in a duration such as "30d"
        if `rate` is given. By default 100,000 samples.
    warning_strength
        The share of the evidence for a drift at which a candidate raises the warning. Only the
        candidates that `status` lists count, and it leaves out the weak ones.
    window
        The scan radius. By default it follows the signal.
    max_order
        The highest autoregressive order. By default 8.
    kinds
        Which of "level", "variance", "spectrum", "trend", "rhythm" and "spike" count as a drift.
        By default all but "spike".
    min_effect
        The least effect worth reporting: one number, or one for each kind.
    min_shift
        The least shift in level worth reporting, in the signal's own units.
    rate
        Samples a second.
    routines
        Whether what recurs comes to count as normal. By default it does.
    counter
        Whether the stream is a running total. By default that is recognised.
    wraps_at
        The value at which readings go round, such as 360 for a direction.

    Attributes
    ----------
    change
        The latest drift as a `streamcp.Change`: where it began, what changed and how sure it is.

    Examples
    --------
    >>> import random
    >>> from streamcp.drift import SpectralDrift

    >>> rng = random.Random(1)
    >>> stream = [rng.gauss(0, 1 if i < 2000 else 4) for i in range(3000)]

    >>> detector = SpectralDrift()
    >>> for x in stream:
    ...     detector.update(x)
    ...     if detector.drift_detected:
    ...         print(detector.change.kinds[0], "changed near", round(detector.change.index, -2))
    variance changed near 2000

    References
    ----------
    [^1]: Ma, Grant and Sofronov (2020). Multiple change point detection and validation in
    autoregressive time series data. Statistical Papers 61, 1507-1528.

    """

    # For those pickled before these settings existed.
    routines: bool | None = None
    counter: bool | str | None = None
    wraps_at: float | None = None

    def __init__(
        self,
        false_alarm_every: int | Duration | None = None,
        warning_strength: float = 0.8,
        window: int | None = None,
        max_order: int | None = None,
        kinds: Iterable[str] | None = None,
        min_effect: float | Mapping[str, float] | None = None,
        min_shift: float | None = None,
        rate: float | None = None,
        routines: bool | None = None,
        counter: bool | str | None = None,
        wraps_at: float | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(warning_strength, int | float) or not 0 < warning_strength <= 1:
            raise UsageError(
                f"warning_strength must be above 0 and at most 1, not {warning_strength!r}"
            )
        self.false_alarm_every = false_alarm_every
        self.warning_strength = warning_strength
        self.window = window
        self.max_order = max_order
        self.kinds = kinds
        self.min_effect = min_effect
        self.min_shift = min_shift
        self.rate = rate
        self.routines = routines
        self.counter = counter
        self.wraps_at = wraps_at
        self._reset()

    def _reset(self) -> None:
        super()._reset()
        settings = self._get_params()
        del settings["warning_strength"]
        self._detector = Detector(**settings)
        self._samples = 0
        self.change: Change | None = None

    @property
    def status(self) -> Status:
        """The state of the detector inside: its model, its candidates and its counts."""
        return self._detector.status

    def update(self, x: int | float) -> None:
        """Take one sample, and set `drift_detected` and `warning_detected`."""
        changes = self._detector.update(x)
        self._samples += 1
        self._drift_detected = bool(changes)
        if changes:
            self.change = changes[-1]
            self._warning_detected = False
        elif self._samples % _STATUS_EVERY == 0:
            self._warning_detected = self._detector.state == "candidate pending" and any(
                candidate.strength >= self.warning_strength for candidate in self.status.pending
            )
