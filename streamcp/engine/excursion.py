"""A drifting signal can slide a long way in steps that its model finds ordinary. So where it is now
is also set against where it has kept, and judged by how far a random walk would stray."""

import numpy as np

from streamcp.engine.compiling import hot, kernel
from streamcp.engine.state import STRAYED, Floats, Record
from streamcp.engine.wild import in_order

USUAL, MOVING, STAYING = 768, 256, 128  # samples in the three stretches, oldest first
SPAN = USUAL + MOVING + STAYING
STRIDE = 16
ROAMING = 12.0  # a spread of this many errors is a smooth curve's, which has kept to no place
CLEAR = 2.5  # spreads beyond which the signal has left
FAR = 8.0  # spreads
# For a random walk, minus the logarithm of the rate of straying grows in a line, by simulation.
AT_NO_DISTANCE, PER_SPREAD = 5.3, 0.6


@hot
def look_for_excursion(s: Record, x: Floats) -> None:
    end = s.cursor
    if end % (STAYING // 2) or end - s.start < SPAN or s.cycle or s.verdict.kind:
        return
    if abs(x[end - 1] - x[end - SPAN // 2]) > FAR * s.model.unit * s.model.size:
        test_excursion(s, x)


@kernel
def test_excursion(s: Record, x: Floats) -> None:
    low, high = s.cursor - SPAN, s.cursor
    usual = np.empty(USUAL // STRIDE)
    for i in range(len(usual)):
        usual[i] = x[low + STRIDE * i]
    usual, quarter = in_order(usual), len(usual) // 4
    centre = usual[2 * quarter - 1] / 2 + usual[2 * quarter] / 2
    middle_half = usual[3 * quarter] - usual[quarter - 1]
    noise = max(1.25 * s.model.unit * s.model.size, s.model.resolution)
    spread = max(middle_half / 1.4, noise)
    if spread > ROAMING * noise:
        return
    per_spread = (1 if x[high - 1] > centre else -1) / spread
    distance = 1e3
    for t in range(high - STAYING, high):
        distance = min(distance, (x[t] - centre) * per_spread)
    evidence = AT_NO_DISTANCE + PER_SPREAD * distance
    if distance > FAR and evidence > s.bar:
        split = high - STAYING
        while split > low + USUAL // 2 and (x[split - 1] - centre) * per_spread > CLEAR:
            split -= 1
        verdict = s.verdict
        verdict.kind, verdict.evidence = STRAYED, evidence
        verdict.low, verdict.split, verdict.high = low, split, high
