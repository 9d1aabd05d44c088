"""A drifting signal can slide a long way in steps that its model finds ordinary. So where it is now
is also set against where it has kept, and judged by how far a random walk would stray."""

import numpy as np

from streamcp.engine.input.wild import in_order
from streamcp.engine.kernels import hot, kernel
from streamcp.engine.records import STRAYED, Floats, Record

# Of the samples looked at, six ninths show what is usual, two may be on the way, and one has left.
LEAST_SPAN, SPAN = 432, 1152
EVERY, PROBES = 64, 48
ROAMING = 12.0  # a spread of this many errors is a smooth curve's, which has kept to no place
CLEAR, FAR = 2.5, 8.0  # spreads at which the signal has left, and at which that may count
# For a random walk, minus the logarithm of the rate of straying grows in a line, by simulation.
AT_NO_DISTANCE, PER_SPREAD = 5.3, 0.6


@hot
def look_for_excursion(s: Record, x: Floats) -> None:
    end, span = s.cursor, min(s.cursor - s.start, SPAN)
    if end % EVERY or span < LEAST_SPAN or s.cycle or s.verdict.kind:
        return
    if abs(x[end - 1] - x[end - span // 2]) > FAR * s.model.unit * s.model.size:
        test_excursion(s, x, end - span, end)


@kernel
def test_excursion(s: Record, x: Floats, low: int, high: int) -> None:
    ninth, quarter = (high - low) // 9, PROBES // 4
    usual = np.empty(PROBES)
    for i in range(PROBES):
        usual[i] = x[low + 6 * ninth * i // PROBES]
    usual = in_order(usual)
    centre = usual[2 * quarter - 1] / 2 + usual[2 * quarter] / 2
    noise = max(1.25 * s.model.unit * s.model.size, s.model.resolution)
    spread = max((usual[3 * quarter] - usual[quarter - 1]) / 1.4, noise)
    if spread > ROAMING * noise * np.sqrt((high - low) / SPAN):
        return
    per_spread, distance = (1 if x[high - 1] > centre else -1) / spread, 1e3
    for t in range(high - ninth, high):
        distance = min(distance, (x[t] - centre) * per_spread)
    evidence = AT_NO_DISTANCE + PER_SPREAD * distance
    if distance > FAR and evidence > s.bar:
        split = high - ninth
        while split > low + 3 * ninth and (x[split - 1] - centre) * per_spread > CLEAR:
            split -= 1
        verdict = s.verdict
        verdict.kind, verdict.evidence = STRAYED, evidence
        verdict.low, verdict.split, verdict.high = low + s.max_order, split, high
