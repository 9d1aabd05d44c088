"""Now and then, look for a cycle in a young stream, or see what has become of a known one."""

from streamcp.engine.ar.model import fit_afresh, standardised
from streamcp.engine.detect.scan import restart
from streamcp.engine.kernels import kernel, lean, long_lean_entry
from streamcp.engine.records import RESHAPED, REVIEW, SPIKE, SPLIT, WARM_UP, Floats, Record, Samples
from streamcp.engine.routines import shape, windows
from streamcp.engine.routines.seeding import seed_from_samples
from streamcp.engine.tuning import GLIMPSE, LONG_WARM_UP, PAIRED, REVIEW_EVERY, REVIEW_SOONEST


@long_lean_entry
def leaves_candidate(s: Record, samples: Samples, case: Record, ended: bool) -> bool:
    """Whether no cycle explains the case's verdict, or a review gives it one of a new shape."""
    if case.verdict.kind == REVIEW:
        return review(s, samples, case, ended)
    if case.verdict.kind == SPIKE:
        return True
    if windows.explain(s, samples, case):
        return False
    young = s.origin + s.settled < LONG_WARM_UP and not (s.cycle or ended)
    if young and case.verdict.kind == SPLIT and looks_rough(s, samples, case):
        s.warm_up = LONG_WARM_UP
        restart(s, s.start)
        return False
    return True


@lean
def looks_rough(s: Record, samples: Samples, case: Record) -> bool:
    """Heavy tails or a signal far smoother than noise: what a cycle looks like from inside."""
    split, model, rough = case.verdict.split, case.old, False
    for low, high in ((min(s.max_order, split // 2), split), (split, case.verdict.high)):
        fit_afresh(s, samples, model, low, high, s.max_order)
        rough |= model.reach < 8 * model.size**2 or model.size < 0.05
    return rough


@lean
def review(s: Record, samples: Samples, case: Record, ended: bool) -> bool:
    now, lived = s.watched, s.origin + s.watched
    if not s.cycle:
        s.review_at = 2 * lived if lived < windows.COMPARED else 0
        if lived > WARM_UP and windows.may_be_cyclic(s):
            windows.adopt_cycle(s, samples, case.old, now)
        return False
    low, mature = max(s.start, now - windows.COMPARED), windows.is_mature(s)
    s.review_at = lived + (REVIEW_EVERY if mature else max((now - low) // 4, REVIEW_SOONEST))
    if not s.stroke.known and now - low >= 2 * s.cycle:
        seed_from_samples(s, samples.x, max(low, now - 4 * s.cycle), now)
    if not windows.renew(s, samples, case.old):
        return False
    due = ended or not (mature and lived // REVIEW_EVERY % 2)
    return bool(due and is_reshaped(s, samples.x, case, low, ended))


@kernel
def is_reshaped(s: Record, x: Floats, case: Record, low: int, ended: bool) -> bool:
    now, verdict, place = s.watched, case.verdict, case.place
    first, last = max(s.span, s.earliest + shape.WIDTH - low), now - low - s.span
    if first >= last:
        return False
    y = standardised(s.model, x[low:now])
    rough = s.roughness / s.model.unit
    coarse = 4 if rough < PAIRED**2 else 2 if rough < PAIRED else 1
    looks = (shape.FEW, coarse, GLIMPSE), (shape.QUERIES, max(coarse // 2, 1), 1.0)
    for queries, coarseness, share in looks:
        scores = shape.profile(y, s.cycle, queries, coarseness)
        split, evidence = shape.best_split(scores, first, last)
        lacking = 1 - evidence / (share * 0.72 * s.bar)
        if lacking > 0:
            # As a test that failed, it waits the longer the further it fell short.
            s.review_at += int(lacking * (now - low) / 4) * (not windows.is_mature(s))
            return False
        if split > last - shape.WIDTH and not ended:  # the peak may be yet to come
            s.review_at = s.origin + now + REVIEW_SOONEST
            return False
    lowest, highest = shape.splits_around(scores, split)
    place.lowest, place.highest = low + max(lowest, 1), low + min(highest, last + s.span // 2)
    place.split = verdict.split = low + split
    verdict.kind, verdict.evidence = RESHAPED, evidence
    verdict.low, verdict.high = low + s.max_order, now
    return True
