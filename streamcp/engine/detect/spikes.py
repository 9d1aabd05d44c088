"""Up to three odd samples, for those who ask: far from their neighbours, and not common."""

from streamcp.engine.detect.tails import t_surprise
from streamcp.engine.kernels import lean
from streamcp.engine.records import SPIKE, Floats, Record
from streamcp.engine.tuning import ALONE, ODD, SPIKE_FREEDOM, SPIKES_KEPT, UNCOMMON

PEAK = 7  # its place among the latest samples: four follow it


@lean
def look_for_spike(s: Record, x: Floats) -> None:
    latest, sizes = s.spikes.latest, s.spikes.sizes
    for i in range(len(latest) - 1):
        latest[i] = latest[i + 1]
    latest[-1] = x[s.count - 1]
    for side in range(2):
        for i in range(sizes.shape[1]):
            sizes[side, i] *= SPIKES_KEPT
    if s.settled < 2 * len(latest):
        return
    peak, usual = latest[PEAK], (latest[0] + latest[1] + latest[2] + latest[3]) / 4
    size, away = abs(peak - usual), 0
    sign, step = 1.0 if peak > usual else -1.0, max(s.roughness, s.model.resolution / 4)
    if not size > ODD * step:
        return
    for i in range(len(latest)):
        height = sign * (latest[i] - usual)
        if height > size or (height == size and i < PEAK):
            return
        away += abs(height) > size / 2
    if away > 3 or sign * (latest[-1] - usual) > size / 2:
        return
    largest, split = sizes[int(sign < 0)], s.count - len(latest) + PEAK
    plain, alone = size > 2 * ODD * step, s.origin + split - s.spikes.large_at > ALONE
    uncommon = size > UNCOMMON * largest[-1] and (plain or largest[-1] > 0)
    odd = uncommon or (plain and alone and size > 0.7 * largest[0])
    if plain and size > 0.1 * largest[0]:
        s.spikes.large_at = s.origin + split
    if odd and not s.verdict.kind and s.origin + split > s.since:
        verdict = s.verdict
        verdict.kind, verdict.size = SPIKE, peak
        verdict.evidence = t_surprise(min(size / (step + 1e-290), 1e50) ** 2, SPIKE_FREEDOM)
        verdict.low, verdict.split, verdict.high = split - PEAK, split, s.count
    for i in range(len(largest)):
        largest[i], size = max(largest[i], size), min(largest[i], size)
