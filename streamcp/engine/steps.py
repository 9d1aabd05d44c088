"""Settle each verdict and go on with the loop, without Python unless a step needs it."""

from typing import NamedTuple

from streamcp.engine.judge import NEWS, UNWANTED, WAIT, carry_out, open_case, rule_on
from streamcp.engine.kernels import long_lean_entry
from streamcp.engine.linking import at_address
from streamcp.engine.locate.verdicts import examine_case
from streamcp.engine.loop import consume
from streamcp.engine.records import SPIKE, ZONE, Floats, Indices, Record, Runs, Samples
from streamcp.engine.routines.review import leaves_candidate
from streamcp.engine.telling.effects import Wants
from streamcp.engine.telling.teller import tell

# The steps that `run_on` may begin with; then those that it leaves to Python.
OPEN, TRY, RULE, CONSUME = range(4)
FIND_ZONE, RECOGNISE, SET_AGAINST_ROUTINE, HAND_OVER, DONE = range(4, 9)
UNHEARD = 100_000  # samples after which a verdict lets Python hear of Ctrl-C


class Addresses(NamedTuple):
    """Of the machine code of three large entries, which are compiled apart and side by side."""

    consume: int
    leaves_candidate: int
    examine_case: int


_consume, _leaves_candidate, _examine_case = map(
    at_address, (consume, leaves_candidate, examine_case)
)


@long_lean_entry
def run_on(
    state: Record,
    x: Floats,
    run: Runs,
    index: Indices,
    time: Floats,
    sums: Floats,
    whiten: Floats,
    values: Floats,
    times: Floats,
    arrival: bool,
    ended: bool,
    case: Record,
    told: Record,
    count: Indices,
    wants: Wants,
    at: Addresses,
    step: int,
) -> tuple[int, int, tuple[int, float, float]]:
    """Go on from a step, and add what is news to the `count[0]` cases in `told`.

    Returns the step that is left to Python, and how many samples were taken. When it is DONE, the
    rest is how long `consume` can wait.
    """
    s, samples, taken, wait = state[0], Samples(x, run, index, time), 0, (0, 0.0, 0.0)
    while step <= CONSUME:
        if step == OPEN:
            in_doubt = open_case(s, x, case)
            step = FIND_ZONE if case.verdict.kind == ZONE else RECOGNISE if in_doubt else TRY
        elif step == TRY:
            step = CONSUME
            if _leaves_candidate(at.leaves_candidate, (s, samples, case, ended)):
                of_routine = _examine_case(at.examine_case, (s, samples, case))
                step = SET_AGAINST_ROUTINE if of_routine else RULE
        elif step == RULE:
            ruling = rule_on(s, samples, case, ended)
            if ruling == NEWS and not tell(s, x, case, told, count[0], wants):
                ruling = UNWANTED
            if ruling != WAIT and case.verdict.kind != SPIKE:  # a spike starts no regime
                carry_out(s, x, case, ruling, ended)
            count[0] += ruling == NEWS
            step = CONSUME if count[0] + 1 < len(told) and taken < UNHEARD else HAND_OVER
        else:
            given = values[taken:], times[taken:], arrival, ended
            found = _consume(at.consume, (state, x, run, index, time, sums, whiten) + given)  # noqa: RUF005
            taken, wait = taken + found[0], found[1:]
            step = DONE if wait[0] else OPEN
    return step, taken, wait
