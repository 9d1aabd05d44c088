"""The compiled loop over a group's rows."""

import math

from streamcp.engine.joint.blame import CLEARED, WORSE, accuse, clear, review
from streamcp.engine.joint.readings import take
from streamcp.engine.joint.records import ACCUSED, ERROR, OWN, RELATED, Floats, State
from streamcp.engine.joint.relations import error_of, explain, fit, remember
from streamcp.engine.joint.statistics import follow, gather, is_over
from streamcp.engine.joint.tuning import BLOCK, MEMORY, RECENT, SPARSEST
from streamcp.engine.joint.usual import learn, set_bars, tally
from streamcp.engine.kernels import lean, long_lean_entry


@long_lean_entry
def consume(state: State, rows: Floats) -> tuple[int, bool]:
    """Take rows until one accuses or clears a sensor. Return how many, and whether one did."""
    g, sensors = state.group[0], state.sensors
    count = len(sensors) - 1
    for row in range(len(rows)):
        if g.rows % BLOCK == 0:
            _end_block(state)
        for i in range(count):
            take(state, i, rows[row, i], g.rows % RECENT)
        g.rows += 1
        explain(state)
        for i in range(count):  # all first, so that each one's values are stored when read as lanes
            s = sensors[i]
            if s.fresh:
                follow(s, OWN, s.held)
                if s.related == RELATED:
                    follow(s, ERROR, error_of(state, i))
        over = cleared = anyone = False
        for i in range(count + 1):
            s = sensors[i]
            if i == count:
                gather(state)
            if s.fresh:
                tally(s)
                if not s.accused:
                    over |= is_over(s) and not (i == count and anyone)
                elif s.accused == ACCUSED:
                    s.trusted_from = g.rows
                    verdict = review(s, i == count)
                    if verdict == CLEARED:
                        clear(state, i)
                        cleared = True
                    elif verdict == WORSE:
                        s.accused, over = 0, True
            anyone |= s.accused != 0
        over = over and accuse(state)
        if over or anyone or g.frozen:
            g.trusted_from = g.rows
        if over or cleared:
            return row + 1, True
    return len(rows), False


@lean
def _end_block(state: State) -> None:
    g, count = state.group[0], len(state.sensors) - 1
    first = g.rows - 2 * BLOCK
    trusted = first >= g.trusted_from
    for row in range(first, first + BLOCK * trusted):
        g.learned += 1
        g.credit += max(min(MEMORY / g.learned, 1.0), 1 / SPARSEST)
        if g.credit >= 1:
            g.credit -= 1
            remember(state, row % RECENT)
    if g.kept and g.learned >= g.fit_due:
        fit(state)
        g.fit_due = g.learned + min(math.ceil(g.learned / 8), 2 * MEMORY)
    crowd = state.sensors[count]
    crowd.wander[OWN] = crowd.wander[ERROR] = 0.0
    for i in range(count + 1):
        s = state.sensors[i]
        blameless = first >= max(s.trusted_from, crowd.trusted_from)
        learn(s, trusted if i == count else blameless, g.routines != 0, i == count)
        set_bars(g, s, count, i == count)
        for series in range(2 * (i < count)):
            crowd.wander[series] += s.wander[series] / count
