"""The operations on vector registers, against numpy."""

import numpy as np
import pytest

from streamcp.engine import elementary, vectors
from streamcp.engine.kernels import entry
from streamcp.engine.records import TICK
from tests.engine.signals import white
from tests.engine.test_kernels import assert_close, each_seed


@entry
def lanewise(x, small, at):
    a, b, out = vectors.load(x, at), vectors.load(small, at), np.zeros((18, TICK))
    vectors.store(out, 0, a + b)
    vectors.store(out, TICK, 2 - a * b)
    vectors.store(out, 2 * TICK, b / a - 0.5)
    vectors.store(out, 3 * TICK, b >= 128)
    vectors.store(out, 4 * TICK, vectors.clip(a, 0.7))
    vectors.store(out, 5 * TICK, vectors.spread(3))
    vectors.store(out, 6 * TICK, vectors.total(a))
    vectors.store(out, 7 * TICK, vectors.magnitude(a))
    vectors.store(out, 8 * TICK, vectors.lesser(a, 0.2))
    vectors.store(out, 9 * TICK, vectors.add_product(a, b, 1.5))
    vectors.store(out, 10 * TICK, vectors.lane(a, 5))
    vectors.store(out, 11 * TICK, 1.0 * vectors.at_most(a, x[at : at + TICK].max()))
    vectors.store(out, 12 * TICK, 1.0 * vectors.at_most(a, x[at : at + TICK].max() - 1e-9))
    vectors.store(out, 13 * TICK, vectors.greater(a, 0.2))
    vectors.store(out, 14 * TICK, vectors.largest(a))
    vectors.store(out, 15 * TICK, vectors.where(a, b, a))
    vectors.store(out, 16 * TICK, vectors.root(b))
    vectors.store(out, 17 * TICK, vectors.totals((a, b, a * b, a * a, b - a)))
    return out


@each_seed
def test_lanes(seed):
    x, small = white(16, seed), np.random.default_rng(seed).integers(256, size=16, dtype=np.uint8)
    a, b = x[seed : seed + TICK], small[seed : seed + TICK]
    expected = [a + b, 2 - a * b, b / a - 0.5, b >= 128, a.clip(-0.7, 0.7), 3, a.sum()]
    expected += [abs(a), np.minimum(a, 0.2), a + 1.5 * b, a[5], 1, 0]
    expected += [np.maximum(a, 0.2), a.max(), np.where(a > 0, b, a), np.sqrt(1.0 * b)]
    *found, totals = lanewise(x, small, seed)
    assert_close(found, np.broadcast_arrays(*expected), 1e-14)
    assert_close(totals, [a.sum(), b.sum(), a @ b, a @ a, (b - a).sum(), 0, 0, 0], 1e-12)


@entry
def move_down(array, at, count):
    vectors.move_down(array, at, count)


def test_move_down_copies_overlapping_stretches():
    array = np.arange(20.0)
    move_down(array, 3, 15)
    assert array.tolist() == [*range(3, 18), *range(15, 20)]


@entry
def across(x, small, first, second):
    out = np.empty(TICK)
    vectors.store(out, 0, vectors.sums_from(vectors.load(x, 0)))
    wide = vectors.total(vectors.load_wide(x, 0))
    return out, wide, vectors.signs(vectors.load(x, 0)), vectors.unlike(small, first, second)


@each_seed
def test_operations_across_lanes(seed):
    x, small = white(TICK, seed), np.random.default_rng(seed).integers(256, size=200, dtype="u1")
    tails, wide, signs, unlike = across(x, small, 3, 50 + seed)
    assert_close(tails, x[::-1].cumsum()[::-1], 1e-14)
    assert_close(wide, x[: vectors.WIDE].sum(), 1e-14)
    assert signs == np.packbits(x > 0)[0]
    assert unlike == np.unpackbits(small[3:][:64] ^ small[50 + seed :][:64]).sum()


@entry
def functions_of(positive, powers):
    logs, exponentials = np.empty(len(positive)), np.empty(len(powers))
    for at in range(0, len(logs), TICK):
        vectors.store(logs, at, elementary.logarithm(vectors.load(positive, at)))
        vectors.store(exponentials, at, elementary.exponential(vectors.load(powers, at)))
    return logs, exponentials


def test_logarithms_and_exponentials():
    positive = np.r_[np.geomspace(1e-300, 1e300, 2000), np.linspace(0.5, 2, 2000)]
    powers = np.linspace(-800, 700, 4000)
    logs, exponentials = functions_of(positive, powers)
    assert_close(logs, np.log(positive), 1e-14)
    assert exponentials == pytest.approx(np.exp(powers.clip(-700)), rel=1e-12, abs=0)


@entry
def sums_in_room(count, size):
    first, second, matrix = vectors.room(count), vectors.room(count), vectors.square(size)
    blank = matrix.sum() == 0
    for at in range(count):
        first[at], second[at] = at, 1
    for row in range(size):
        matrix[row, size - 1] = row
    return first.sum(), second.sum(), blank, matrix[:, size - 1].sum(), matrix.sum()


@pytest.mark.parametrize(("count", "size"), [(1, 2), (vectors.ROOM, 10), (vectors.ROOM + 1, 34)])
def test_room_on_the_stack_and_beyond_it(count, size):
    column = sum(range(size))
    assert sums_in_room(count, size) == (sum(range(count)), count, True, column, column)
