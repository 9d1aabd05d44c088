"""At each tick, make the scan's peaks candidates, and test the candidates that are due."""

from streamcp.engine.ar.likelihood import compare
from streamcp.engine.ar.scores import GLANCE, LEFT_RATIO, glance, lags_to_test, strength
from streamcp.engine.detect.calibration import octave_of
from streamcp.engine.detect.decision import offer
from streamcp.engine.kernels import hot, lean, lean_entry
from streamcp.engine.records import MAX_CANDIDATES, SHORTEST, SPLIT, TICK, Floats, Record, Runs
from streamcp.engine.tuning import CLOSER, ENTER, STAY, TEST

NEAREST = SHORTEST // TICK


@lean_entry
def restart(s: Record, start: int) -> None:
    """Begin a regime, and scan it from its first sample."""
    s.start, s.cursor = start, min(start // TICK * TICK, s.watched)
    s.pending = s.refit_at = s.scored = s.closed_at = 0


@hot
def first_tick(s: Record) -> int:
    """The first tick whose rows, with their lags, all lie in the current regime."""
    return int((s.start + max(s.max_order, 1) + TICK - 1) // TICK)


@hot
def earliest_split(s: Record) -> int:
    return int(max(first_tick(s) + max(NEAREST, s.span // TICK), s.earliest // TICK + NEAREST))


@lean
def left_edge(first: int, span: int, split: int, now: int) -> int:
    return max(first, split - max(LEFT_RATIO * (now - split), span))


@lean
def strength_at(s: Record, sums: Floats, split: int, now: int) -> float:
    low = left_edge(first_tick(s), s.span // TICK, split, now)
    return strength(s, sums, low, split, now, octave_of(TICK * (now - split)))


@hot
def scan(s: Record, sums: Floats, ended: bool) -> None:
    """Look 16, 24, 32, 48 ... samples back, at each distance about three times in its length."""
    now, earliest = s.cursor // TICK, earliest_split(s)
    first, span = first_tick(s), s.span // TICK
    width, octave, pace, peak = NEAREST, 0, 1, 0.0
    while width * TICK <= s.window and (ended or now & (pace - 1) == 0):
        split = max(now - width, earliest)
        if now - split < NEAREST:
            break
        found = glance(s, sums, left_edge(first, span, split, now), split, now, octave)
        if found > GLANCE:
            found = strength_at(s, sums, split, now)
        peak = max(peak, found)
        if found > ENTER:
            reach = max(width // 3, 1)
            nominate(s, sums, max(split - reach, earliest), min(split + reach, now - NEAREST))
        if split == earliest:
            break
        if width & (width - 1):
            width, octave = 2 * pace, octave + 1
        else:
            width, pace = 3 * width // 2, width
    s.scan = peak


@lean
def nominate(s: Record, sums: Floats, low: int, high: int) -> None:
    """Make the scan's peak between two ticks a candidate, in place of any other there."""
    now, peak, best = s.cursor // TICK, low, 0.0
    for i in range(s.pending):
        if low <= s.splits[i] <= high and s.dues[i] > now + (high - low) // 2:
            return  # the scan will come this way again before that one is tested
    for split in range(low, high + 1, 1 + (high - low) // 16):
        found = strength_at(s, sums, split, now)
        if found > best:
            peak, best = split, found
    weakest = 0
    for i in range(s.pending):
        if low <= s.splits[i] <= high:
            s.splits[i] = peak
            return
        if s.strengths[i] < s.strengths[weakest]:
            weakest = i
    if s.pending < MAX_CANDIDATES:
        weakest = s.pending
        s.pending += 1
    s.splits[weakest], s.dues[weakest], s.strengths[weakest] = peak, now, best
    s.hurdles[weakest] = TEST


@hot
def revalidate(s: Record, x: Floats, run: Runs, sums: Floats, ended: bool) -> None:
    """Test each candidate that is due, and leave a verdict for the best that passes."""
    now = s.cursor // TICK
    for i in range(s.pending - 1, -1, -1):
        split = s.splits[i]
        if s.dues[i] > now and not ended:
            continue
        found = strength_at(s, sums, split, now) if split >= earliest_split(s) else 0.0
        octave = octave_of(TICK * (now - split))
        least = TEST + CLOSER * min(octave, 5)
        s.hurdles[i] = max(0.99 * s.hurdles[i], least)
        s.strengths[i], s.dues[i] = found, now + 1 + (now - split) // 16
        for other in range(i):
            if s.splits[other] == split:
                found = 0.0
        if found < STAY:
            last = s.pending = s.pending - 1
            s.splits[i], s.dues[i], s.strengths[i] = s.splits[last], s.dues[last], s.strengths[last]
            s.hurdles[i] = s.hurdles[last]
        elif found > (TEST if ended else s.hurdles[i]):
            low, at = TICK * left_edge(first_tick(s), s.span // TICK, split, now), TICK * split
            high = s.settled if ended else s.cursor
            octave = octave_of(high - at)
            top = lags_to_test(s, sums, low // TICK, split, now)
            evidence = compare(s.model, x, run, low, at, high, top, s.inflation[octave])
            bar = s.bars[octave]
            share = s.strengths[i] = evidence / bar
            # The test is the main cost, so a failed one waits for the scan to close the gap, and
            # for a quarter of the rows that would close it at the pace so far.
            s.hurdles[i] = found * (1 + 0.6 * max(1 - share, 0.0))
            lacking = (now - split) * min((1 / (share + 1e-9) - 1) / 4, 1.0)
            s.dues[i] = max(s.dues[i], now + 1 + int(lacking))
            offer(s, SPLIT, low, at, high, evidence, bar)
