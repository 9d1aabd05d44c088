"""The best step or bend in a short series, against a straight line with correlated noise."""

import math

from numpy import uint64

from streamcp.engine.kernels import hot, lean, lean_entry
from streamcp.engine.records import TICK, Floats
from streamcp.engine.tuning import DOUBT, LINE_COST, SMOOTH
from streamcp.engine.vectors import COUNTING, SCRATCH, add_up, at_most, load, scratch, store

ROOM = SCRATCH // 5  # items after the first place, for which `may_break` can keep its sums


@lean
def centre(y: Floats) -> float:
    """Bring a series to a mean of 0 and a mean size of 1, and return its unit."""
    first, shift, unit = y[0], 0.0, 1e-290
    for i in range(len(y)):
        shift = add_up(shift, y[i] - first)
    shift /= len(y)
    for i in range(len(y)):
        y[i] = y[i] - first - shift
        unit = add_up(unit, abs(y[i]))
    unit /= len(y)
    gain = 1 / unit
    for i in range(len(y)):
        y[i] *= gain
    return unit


@hot
def left_over(
    tt: float, ty: float, yy: float, aa: float, at: float, ay: float, cost: float
) -> tuple[float, float, float]:
    """What a regressor `a` leaves of `y`, with a slope if that pays; its size, and that slope."""
    aa, tt = aa + 1e-12, tt + 1e-12
    alone = yy - ay * ay / aa
    rest, along = max(aa - at * at / tt, 1e-9 * aa), ay - at * ty / tt
    both = max(yy - ty * ty / tt - along * along / rest, 0.0) * cost
    if alone <= both:
        return max(alone, 0.0), ay / aa, 0.0
    return both, along / rest, (ty - along / rest * at) / tt


@lean_entry
def best_break(
    t: Floats, y: Floats, first: int, last: int, grain: float, within: float, least: float
) -> tuple[int, bool, float, float, float]:
    """The best break from item `first` to `last`, and whether it is a bend.

    Then its squared t, which is 0 if plainly below `least`; how far it has moved the series; and
    half its 95% interval, in items. `grain` is the least noise. `within` is the spread inside
    each item, or NaN for single samples, which are too few to show a bend. Both arrays are
    overwritten.
    """
    n, cost, bends = len(y), 1 + LINE_COST / len(y), not math.isnan(within)
    centre(t)
    unit = centre(y)
    tt, ty, yy = 0.0, 0.0, 0.0
    for i in range(n):
        tt, ty, yy = add_up(tt, t[i] * t[i]), add_up(ty, t[i] * y[i]), add_up(yy, y[i] * y[i])
    floor = min(grain / unit, 1e6) ** 2 + 1e-12
    plain = min(yy, (yy - ty * ty / (tt + 1e-12)) * cost)
    place, bent, best, size, slope = last, False, math.inf, 0.0, 0.0
    screened = least > 0 and n - first + TICK <= ROOM
    if screened and not may_break(t, y, first, last, (tt, ty, yy), least, floor):
        return place, bent, 0.0, 0.0, 0.0
    m = st = stt = sy = sty = 0.0
    for k in range(n - 1, first - 1, -1):
        m, st, stt, sy, sty = m + 1, st + t[k], stt + t[k] * t[k], sy + y[k], sty + t[k] * y[k]
        if k > last:
            continue
        left, found, sloped = left_over(tt, ty, yy, m - m * m / n, st, sy, cost)
        # Where the two are hard to tell apart, a level steps and a slope bends.
        left *= cost if sloped and bends else 1.0
        if left < best:
            place, bent, best, size, slope = k, False, left, found, sloped
        if bends:
            knee = (t[k] + t[k - 1]) / 2
            total, along = st - knee * m, stt - knee * st
            square = along - knee * total - total * total / n
            left, found, sloped = left_over(tt, ty, yy, square, along, sty - knee * sy, cost)
            left *= 1.0 if sloped else cost
            if left < best:
                place, bent, best, size, slope = k, True, left, found, sloped
    best /= cost if bends and bent != (slope != 0) else 1.0
    if gain(yy, plain, best, bent or slope != 0) < least * (best / n + floor):
        return place, bent, 0.0, 0.0, 0.0

    memory, noise, _ = residuals(t, y, place, bent, size, slope, 0.0)
    # A break that is fitted hides some of the correlation. And blocks that differ by as much as
    # their own samples do belong to a signal that wanders.
    phi = memory * (1.0 if bends else 1.6) + 3 / n + DOUBT * math.sqrt((1 - memory * memory) / n)
    phi = max(phi, math.sqrt(noise) * unit / within if within > 0 else 0.0, 0.0)
    curve = left_by_curve(t, y, tt, ty, yy) < best or (
        not bends and memory > SMOOTH and noise > floor
    )
    square = 0.0 if curve else weigh_break(t, y, place, bent, floor, 1.0 if phi > 0.85 else phi)
    noise = (noise + floor) * min((1 + memory) / (1 - memory + 1e-9), n)
    moved = size * (t[-1] - t[place - 1] if bent else 1.0)
    sharpness = (moved / (n - place) if bent else moved) ** 2 / noise + 1e-9
    doubt = 4 * sharpness ** (-1 / 3) if bent else 11 / sharpness
    return place, bent, square, moved * unit, doubt


@lean
def may_break(
    t: Floats, y: Floats, first: int, last: int, sums: tuple[float, ...], least: float, floor: float
) -> bool:
    """Whether a step or a bend, beside a line or alone, might have a squared t of `least`.

    Few have, and this takes no division to tell.
    """
    n, (tt, ty, yy) = len(y), sums
    per_item, per_tt, cost = 1 / n, 1 / (tt + 1e-12), 1 + LINE_COST / n
    beside_line, shrink = yy - ty * ty * per_tt, 1.000001 / (1 + least * per_item)
    allowed = (min(yy, beside_line * cost) - least * floor) * shrink
    with_line, bend_alone = beside_line - allowed / cost, yy - allowed
    # A step alone has to beat both no change and, by a third as much, a line.
    beats_line = (min(yy, beside_line * cost) - least * floor / 3) / (1 + least * per_item / 3)
    step_alone = yy - min((yy - least * floor) * shrink, 1.000001 * beats_line)
    tails = scratch()
    sum_from(t, y, first, tails)
    for k in range(0, last - first + 1, TICK):
        m, knee = (n - first - k + 1) - load(COUNTING, 0), load(tails, k)
        st, stt = load(tails, ROOM + k), load(tails, 2 * ROOM + k)
        sy, sty = load(tails, 3 * ROOM + k), load(tails, 4 * ROOM + k)
        total, along = st - knee * m, stt - knee * st
        bend = along - knee * total - total * total * per_item
        for aa, at, ay, alone in (
            (m - m * m * per_item, st, sy, step_alone),
            (bend, along, sty - knee * sy, bend_alone),
        ):
            beyond = ay - at * (ty * per_tt)
            enough = (beyond * beyond >= (aa - at * at * per_tt) * with_line) + (
                ay * ay >= aa * alone
            )
            if not at_most(enough * (m >= n - last), 0.0):
                return True
    return False


@hot
def sum_from(t: Floats, y: Floats, first: int, tails: Floats) -> None:
    """For each item from `first`: the time just before it, and t, tt, y and ty summed from it."""
    for row in range(5):
        store(tails, row * ROOM + len(y) - first, 0.0)
    st = stt = sy = sty = 0.0
    for k in range(len(y) - 1, first - 1, -1):
        here, value, at = t[uint64(k)], y[uint64(k)], k - first
        st, stt, sy, sty = st + here, stt + here * here, sy + value, sty + here * value
        tails[uint64(at)] = (here + t[uint64(k - 1)]) / 2
        tails[uint64(ROOM + at)], tails[uint64(2 * ROOM + at)] = st, stt
        tails[uint64(3 * ROOM + at)], tails[uint64(4 * ROOM + at)] = sy, sty


@lean
def gain(flat: float, plain: float, broken: float, sloped: bool) -> float:
    """What a break explains. A line mimics a step, so a step need only clearly beat it."""
    return max(plain - broken if sloped else min(flat - broken, 3 * (plain - broken)), 0.0)


@lean
def left_by_curve(t: Floats, y: Floats, tt: float, ty: float, yy: float) -> float:
    """What a parabola leaves: the crest of a wave is no bend."""
    aa = at = ay = 0.0
    for i in range(len(y)):
        a = t[i] * t[i] - tt / len(y)
        aa, at, ay = aa + a * a, at + a * t[i], ay + a * y[i]
    return left_over(tt, ty, yy, aa, at, ay, 1 + LINE_COST / len(y))[0]


@lean
def shape(t: Floats, i: int, place: int, bent: bool) -> float:
    if i < place:
        return 0.0
    return float(t[i] - (t[place] + t[place - 1]) / 2) if bent else 1.0


@lean
def weigh_break(t: Floats, y: Floats, place: int, bent: bool, floor: float, phi: float) -> float:
    """The break's squared t, once the noise is whitened as an autoregression of `phi`."""
    n = len(y)
    st = sa = sy = tt = ty = yy = aa = at = ay = 0.0
    for i in range(1, n):
        u, v = t[i] - phi * t[i - 1], y[i] - phi * y[i - 1]
        a = shape(t, i, place, bent) - phi * shape(t, i - 1, place, bent)
        st, sa, sy, tt, ty, yy = st + u, sa + a, sy + v, tt + u * u, ty + u * v, yy + v * v
        aa, at, ay = aa + a * a, at + a * u, ay + a * v
    m, cost = n - 1, 1 + LINE_COST / n
    tt, ty, yy = max(tt - st * st / m, 1e-9), ty - st * sy / m, yy - sy * sy / m
    left, size, slope = left_over(
        tt, ty, yy, aa - sa * sa / m, at - sa * st / m, ay - sa * sy / m, cost
    )
    memory, overall, since = residuals(t, y, place, bent, size, slope, phi)
    memory = min(max(memory, 0.0), 0.95)
    # A burst fits badly after the break, which a long past would hide.
    variance = (max(overall * n / (n - 4), 0.7 * since) + floor) * (1 + memory) / (1 - memory)
    return gain(yy, min(yy, (yy - ty * ty / tt) * cost), left, bent or slope != 0) / variance


@lean
def residuals(
    t: Floats, y: Floats, place: int, bent: bool, size: float, slope: float, phi: float
) -> tuple[float, float, float]:
    """Their correlation with the one before; their variance in all, and since the break."""
    n = len(y)
    earlier = y[0] - slope * t[0]
    total = squares = products = last = late_total = late_squares = 0.0
    for i in range(1, n):
        rest = y[i] - slope * t[i] - size * shape(t, i, place, bent)
        error, earlier = rest - phi * earlier, rest
        total, squares, products = total + error, squares + error * error, products + error * last
        last = error
        if i >= place:
            late_total, late_squares = late_total + error, late_squares + error * error
    mean = total / (n - 1)
    variance = max(squares / (n - 1) - mean * mean, 1e-14)
    memory = (products / (n - 2) - mean * mean) / variance
    since = (late_squares - 2 * mean * late_total + (n - place) * mean * mean) / (n - place - 1)
    return min(max(memory, -1.0), 1.0), variance, since
