"""Add a case to those that the caller is told, if it is wanted."""

from streamcp.engine.ar.model import choose_units
from streamcp.engine.input.stride import rates_of
from streamcp.engine.kernels import lean
from streamcp.engine.locate.records import NO_LEAD
from streamcp.engine.locate.sides import leads, measure
from streamcp.engine.records import LEVEL, TICK, Floats, Record
from streamcp.engine.telling.effects import Wants, weigh_effects
from streamcp.engine.tuning import CLEAR, PLAIN


@lean
def tell(s: Record, x: Floats, case: Record, told: Record, count: int, wants: Wants) -> bool:
    """Put it after the first `count` of those told. One more place after that is room to work in.

    The scan may be catching up. A level is then told up to now, or to the next change, but a
    modest move that has been undone meanwhile is no news.
    """
    end = s.origin + s.settled
    told[count] = case
    news = told[count]
    news.latest, news.latest_time = s.latest, s.latest_time
    news.usable_rate, news.rate = rates_of(s)
    if end - case.position - case.rows > 2 * TICK and leads(case, LEVEL) and case.lead == NO_LEAD:
        news.open_at, news.former[0], news.former[1] = s.samples, case.before.mean, case.before.std
        describe_until(s, x, news, end)
        if is_undone(case, news):
            news.before, news.after, news.open_at = case.before, case.after, 0
            for part in range(3):
                news.parts[part] *= part != LEVEL and news.parts[part] > CLEAR
    if not weigh_effects(news, wants):
        return False
    if count and told[count - 1].open_at == s.samples:
        told[count + 1] = told[count - 1]
        describe_until(s, x, told[count + 1], case.position)
        if weigh_effects(told[count + 1], wants):
            told[count - 1] = told[count + 1]
    return True


@lean
def is_undone(case: Record, news: Record) -> bool:
    """Whether a signal that wanders made no plain move, and the samples since lie the other way."""
    before, after = case.before, case.after
    shift, spread = after.mean - before.mean, max(before.std, after.std)
    wandered = spread > 2 * max(before.rough, after.rough) and abs(shift) < PLAIN * spread
    return bool(wandered and shift * (news.after.mean - news.before.mean) < 0)


@lean
def describe_until(s: Record, x: Floats, case: Record, end: int) -> None:
    before, after, low = case.before, case.after, max(case.position - s.origin, 0)
    after.mean, after.std = level_of(case, x[low : max(end - s.origin, low + 2)])
    lately = level_of(case, x[max(2 * low + s.origin - end, 0) : max(low, 2)])
    as_it_was = (after.mean - lately[0]) * (after.mean - case.former[0]) > 0
    before.mean, before.std = (case.former[0], case.former[1]) if as_it_was else lately


@lean
def level_of(case: Record, x: Floats) -> tuple[float, float]:
    """The samples' mean and standard deviation."""
    choose_units(case.new, x)
    measure(case.new, x, case.lately)
    return case.lately.mean, case.lately.std
