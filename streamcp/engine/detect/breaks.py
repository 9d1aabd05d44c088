"""The best step or bend in a short series, against a straight line with correlated noise."""

import math

from numpy import uint64

from streamcp.engine.kernels import hot, lean, lean_entry
from streamcp.engine.records import TICK, Floats
from streamcp.engine.tuning import DOUBT, LINE_COST, SMOOTH
from streamcp.engine.vectors import (
    COUNTING,
    add_product,
    add_up,
    greater,
    lane,
    largest,
    lesser,
    load,
    magnitude,
    spread,
    store,
    sums_from,
    totals,
    where,
)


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
    each item, or NaN for single samples, which are too few to show a bend. Both arrays end in a
    spare tick, and are overwritten.
    """
    n, bends = len(y) - TICK, not math.isnan(within)
    unit, tt, ty, yy = normalise(t, y)
    cost, floor = 1 + LINE_COST / n, min(grain / unit, 1e6) ** 2 + 1e-12
    plain = min(yy, (yy - ty * ty / (tt + 1e-12)) * cost)
    place, bent, aa, at, ay = least_left(t, y, first, last, (tt, ty, yy), bends)
    t, y = t[:n], y[:n]
    best, size, slope = left_over(tt, ty, yy, aa, at, ay, cost)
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


@hot
def normalise(t: Floats, y: Floats) -> tuple[float, float, float, float]:
    """Centre and scale both, and clear their spare ticks. Returns y's unit, then tt, ty and yy."""
    n, first_t, first_y = len(y) - TICK, t[0], y[0]
    store(t, n, first_t)
    store(y, n, first_y)
    times = values = sizes = spread(0.0)
    for at in range(0, n, TICK):
        times, values = times + (load(t, at) - first_t), values + (load(y, at) - first_y)
        sizes = sizes + magnitude(load(y, at) - first_y)
    means = totals((times, values, sizes)) / n
    mean_t, mean_y, unit = lane(means, 0), lane(means, 1), lane(means, 2) + 1e-290
    tt = ty = yy = spread(0.0)
    for at in range(0, n, TICK):
        inside = n - at >= load(COUNTING, 0)
        u = (load(t, at) - first_t - mean_t) * (inside * (2 / mean_t))
        v = (load(y, at) - first_y - mean_y) * (inside * (1 / unit))
        store(t, at, u)
        store(y, at, v)
        tt, ty, yy = add_product(tt, u, u), add_product(ty, u, v), add_product(yy, v, v)
    store(t, n, 0.0)
    store(y, n, 0.0)
    products = totals((tt, ty, yy))
    return unit, lane(products, 0), lane(products, 1), lane(products, 2)


@hot
def least_left(
    t: Floats, y: Floats, first: int, last: int, sums: tuple[float, ...], bends: bool
) -> tuple[int, bool, float, float, float]:
    """Try eight places at a time. Returns the best, whether it bends, and its shape's products."""
    n, (tt, ty, yy) = len(y) - TICK, sums
    per_item, per_tt, cost = 1 / n, 1 / (tt + 1e-12), 1 + LINE_COST / n
    best, which = spread(1e299), spread(2.0 * last)  # twice the place, and 1 for a bend
    best_aa = best_at = best_ay = spread(0.0)
    st = stt = sy = sty = spread(0.0)
    for k in range(first + (n - 1 - first) // TICK * TICK, first - 1, -TICK):
        here, values, m = load(t, k), load(y, k), (n - k + 1) - load(COUNTING, 0)
        st, stt = sums_from(here) + lane(st, 0), sums_from(here * here) + lane(stt, 0)
        sy, sty = sums_from(values) + lane(sy, 0), sums_from(here * values) + lane(sty, 0)
        knee, barred = (here + load(t, k - 1)) * 0.5, (n - last - 1.0 >= m) * 1e300
        total, along = st - knee * m, stt - knee * st
        for bent in range(1 + bends):
            aa = along - knee * total - total * total * per_item if bent else m - m * m * per_item
            at, ay = along if bent else st, sty - knee * sy if bent else sy
            aa = greater(aa, 1e-12)
            rest, beyond = greater(aa - at * at * per_tt, aa * 1e-9), ay - at * (ty * per_tt)
            alone = greater(yy - ay * ay / aa, 0.0)
            both = greater(yy - ty * ty * per_tt - beyond * beyond / rest, 0.0) * cost
            # Where the two are hard to tell apart, a level steps and a slope bends.
            dear = alone >= both if bends and not bent else both >= alone
            left = lesser(alone, both) * (1.0 + dear * (cost - 1) * bends) + barred
            kept = left >= best
            best, which = lesser(best, left), where(kept, which, (n - m) * 2.0 + bent)
            best_aa, best_at = where(kept, best_aa, aa), where(kept, best_at, at)
            best_ay = where(kept, best_ay, ay)
    i = int(largest((-largest(best * -1.0) >= best) * load(COUNTING, 0))) - 1
    place, bent = divmod(int(lane(which, i)), 2)
    return place, bent > 0, lane(best_aa, i), lane(best_at, i), lane(best_ay, i)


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


@hot
def shape(t: Floats, i: int, place: int, bent: bool) -> float:
    beyond = t[uint64(i)] - (t[uint64(place)] + t[uint64(place - 1)]) / 2
    return float((i >= place) * (beyond if bent else 1.0))


@lean
def weigh_break(t: Floats, y: Floats, place: int, bent: bool, floor: float, phi: float) -> float:
    """The break's squared t, once the noise is whitened as an autoregression of `phi`."""
    n = len(y)
    st = sa = sy = tt = ty = yy = aa = at = ay = 0.0
    for i in range(1, n):
        now, last = uint64(i), uint64(i - 1)
        u, v = t[now] - phi * t[last], y[now] - phi * y[last]
        a = shape(t, i, place, bent) - phi * shape(t, i - 1, place, bent)
        st, sa, sy = add_up(st, u), add_up(sa, a), add_up(sy, v)
        tt, ty, yy = add_up(tt, u * u), add_up(ty, u * v), add_up(yy, v * v)
        aa, at, ay = add_up(aa, a * a), add_up(at, a * u), add_up(ay, a * v)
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
    total = squares = products = late_total = late_squares = 0.0
    earlier, last = y[0] - slope * t[0], 0.0
    for i in range(1, n):
        rest = y[uint64(i)] - slope * t[uint64(i)] - size * shape(t, i, place, bent)
        error, earlier = rest - phi * earlier, rest
        total, squares = add_up(total, error), add_up(squares, error * error)
        products, last, late = add_up(products, error * last), error, error * (i >= place)
        late_total, late_squares = add_up(late_total, late), add_up(late_squares, late * late)
    mean = total / (n - 1)
    variance = max(squares / (n - 1) - mean * mean, 1e-14)
    memory = (products / (n - 2) - mean * mean) / variance
    since = (late_squares - 2 * mean * late_total + (n - place) * mean * mean) / (n - place - 1)
    return min(max(memory, -1.0), 1.0), variance, since
