"""Sums of lag products, and the least-squares fits that they give at every order."""

import math

import numpy as np
from numpy import uint64

from streamcp.engine.arrays import sum_of
from streamcp.engine.kernels import entry, hot, lean, lean_entry
from streamcp.engine.records import TICK, Floats, Runs
from streamcp.engine.vectors import (
    COUNTING,
    WIDE,
    Lanes,
    add_product,
    load,
    load_wide,
    scratch,
    spread,
    total,
)

Three = tuple[int, int, int]

ROUNDING = 1e-12  # the share of a sum of squares that arithmetic can't resolve


@lean
def lagged_products(a: Floats, y: Floats, top: int, sums: Floats) -> None:
    """Fill `sums` with the products of `a` and as many of (1, y[t-1] ... y[t-top], y[t])."""
    count, whole = len(sums) - 1, len(a) // TICK * TICK
    # Five at a time, so that each load of `a` serves more than one.
    for first in range(1, count + 1, 5):
        i, j = first, min(first + 1, count)
        k, m, n = min(first + 2, count), min(first + 3, count), min(first + 4, count)
        plain = one = two = three = four = five = spread(0.0)
        for at in range(0, whole, TICK):
            rows = load(a, at)
            plain = plain + rows
            one = add_product(one, rows, load(y, lagged(i, top) + at))
            two = add_product(two, rows, load(y, lagged(j, top) + at))
            three = add_product(three, rows, load(y, lagged(k, top) + at))
            four = add_product(four, rows, load(y, lagged(m, top) + at))
            five = add_product(five, rows, load(y, lagged(n, top) + at))
        sums[0], sums[i], sums[j] = total(plain), total(one), total(two)
        sums[k], sums[m], sums[n] = total(three), total(four), total(five)
    for at in range(whole, len(a)):
        value = a[uint64(at)]
        sums[0] += value
        for i in range(1, count + 1):
            sums[uint64(i)] += value * y[uint64(lagged(i, top) + at)]


@hot
def lagged(term: int, top: int) -> int:
    """Where a term's column begins in the samples."""
    return top - term if term <= top else top


@lean_entry
def lag_products(y: Floats, weights: Floats, floor: float, sums: Floats) -> None:
    """Fill a lower triangle with the weighted sums of products of (1, y[t-1] ... y[t-top], y[t]).

    `y` has `top` samples before the first row. `floor` is added to each sample's variance.
    """
    count = len(sums) - 1
    whole = len(weights) // WIDE * WIDE
    sums[0, 0] = sum_of(weights)
    for i in range(1, count + 1, 3):
        rows = i, min(i + 1, count), min(i + 2, count)
        for j in range(1, i, 3):
            add_block(sums, y, weights[:whole], rows, (j, j + 1, j + 2))
        add_corner(sums, y, weights[:whole], rows)
    for row in range(whole, len(weights)):
        add_row(sums, y[row:], weights[row], count)
    add_floor(sums, floor)


@lean
def add_block(sums: Floats, y: Floats, weights: Floats, rows: Three, columns: Three) -> None:
    """Three terms times three earlier ones: as many sums as sixteen registers can keep up."""
    top, zero = len(sums) - 2, load_wide(COUNTING, 0) * 0.0
    first = second = third = zero, zero, zero
    for at in range(0, len(weights), WIDE):
        weight = load_wide(weights, at)
        a, b, c = three_terms(y, top, rows, at)
        others = three_terms(y, top, columns, at)
        first = add_times(first, weight * a, others)
        second = add_times(second, weight * b, others)
        third = add_times(third, weight * c, others)
    for i, found in ((rows[0], first), (rows[1], second), (rows[2], third)):
        for j in range(3):
            sums[i, columns[j]] = total(found[j])


@lean
def add_corner(sums: Floats, y: Floats, weights: Floats, terms: Three) -> None:
    """Three terms times 1 and one another. The last of them may be the same."""
    plain_a = plain_b = plain_c = aa = ba = bb = ca = cb = cc = load_wide(COUNTING, 0) * 0.0
    for at in range(0, len(weights), WIDE):
        a, b, c = three_terms(y, len(sums) - 2, terms, at)
        weight = load_wide(weights, at)
        wa, wb, wc = weight * a, weight * b, weight * c
        plain_a, plain_b, plain_c = plain_a + wa, plain_b + wb, plain_c + wc
        aa, ba, bb = add_product(aa, wa, a), add_product(ba, wb, a), add_product(bb, wb, b)
        ca, cb, cc = add_product(ca, wc, a), add_product(cb, wc, b), add_product(cc, wc, c)
    i, j, k = terms
    sums[i, 0], sums[j, 0], sums[k, 0] = total(plain_a), total(plain_b), total(plain_c)
    sums[i, i], sums[j, i], sums[j, j] = total(aa), total(ba), total(bb)
    sums[k, i], sums[k, j], sums[k, k] = total(ca), total(cb), total(cc)


@hot
def three_terms(y: Floats, top: int, terms: Three, at: int) -> tuple[Lanes, Lanes, Lanes]:
    return (
        load_wide(y, lagged(terms[0], top) + at),
        load_wide(y, lagged(terms[1], top) + at),
        load_wide(y, lagged(terms[2], top) + at),
    )


@hot
def add_times(
    sums: tuple[Lanes, ...], term: Lanes, others: tuple[Lanes, ...]
) -> tuple[Lanes, Lanes, Lanes]:
    return (
        add_product(sums[0], term, others[0]),
        add_product(sums[1], term, others[1]),
        add_product(sums[2], term, others[2]),
    )


@lean
def add_row(sums: Floats, y: Floats, weight: float, count: int) -> None:
    """Add the products of the first `count` terms after the 1, in the row that `y` begins with."""
    top = len(sums) - 2
    for i in range(1, count + 1):
        weighted, row = weight * y[uint64(lagged(i, top))], sums[uint64(i)]
        row[0] += weighted
        for j in range(1, i + 1):
            row[uint64(j)] += weighted * y[uint64(lagged(j, top))]


@lean
def add_floor(sums: Floats, floor: float) -> None:
    for i in range(1, len(sums)):
        sums[i, i] += floor * sums[0, 0] + ROUNDING * sums[i, i]


@entry
def plain_products(y: Floats, run: Runs, top: int, floor: float) -> Floats:
    """As `lag_products`, with a weight of 1 for each row that has no gap among its lags.

    A product of two lags is then that of the two before them, but for the rows at each edge.
    """
    sums, target, rows = np.zeros((top + 2, top + 2)), y[top:], count_intact(run, top)
    if rows == len(run):
        add_row(sums, y, 1.0, top)
        add_row(sums, y[rows:], -1.0, top)
    else:
        target, intact = np.empty(len(run)), False
        for row in range(len(run) + 1):
            if intact != (row < len(run) and run[row] >= top):
                intact = not intact
                add_row(sums, y[row:], 1.0 if intact else -1.0, top)
        for row in range(len(run)):
            target[row] = y[uint64(top + row)] * (run[row] >= top)
    lagged_products(target, y, top, sums[-1])
    for i in range(1, top + 1):
        sums[i, 0] += sums[i - 1 if i > 1 else -1, 0]
        sums[i, 1] += sums[-1, i - 1 if i > 1 else -1]
        for j in range(2, i + 1):
            sums[i, j] += sums[i - 1, j - 1]
    sums[0, 0] = rows
    add_floor(sums, floor)
    return sums


@lean
def count_intact(run: Runs, lags: int) -> int:
    count, least = np.int32(0), np.uint8(lags)  # narrow, so that many go side by side
    for t in range(len(run)):
        count = np.int32(count + (run[t] >= least))
    return int(count)


@lean_entry
def factorise(sums: Floats) -> None:
    """Turn sums into their Cholesky factor, whose last row is what each term explains of y[t]."""
    for j in range(len(sums)):
        pivot = sums[j, j] - shared(sums, j, j)
        sums[j, j] = math.sqrt(max(pivot, 0.1 * ROUNDING * sums[j, j], 1e-200))
        gain = 1 / sums[j, j]
        for i in range(j + 1, len(sums)):
            sums[uint64(i), j] = (sums[uint64(i), j] - shared(sums, i, j)) * gain


@hot
def shared(factor: Floats, i: int, j: int) -> float:
    """The product of rows `i` and `j`, over the columns before `j`."""
    found = 0.0
    for k in range(j):
        found += factor[uint64(i), k] * factor[uint64(j), k]
    return found


@lean_entry
def unexplained(factor: Floats, order: int) -> float:
    """The residual sum of squares at one order."""
    left = 0.0
    for j in range(order + 1, len(factor)):
        left += factor[-1, uint64(j)] ** 2
    return left


@lean
def solve(factor: Floats, order: int, solved: Floats) -> None:
    """Fill in the intercept, then the coefficient of each lag."""
    for j in range(order, -1, -1):
        rest = factor[-1, j]
        for k in range(j + 1, order + 1):
            rest -= factor[uint64(k), j] * solved[uint64(k)]
        solved[j] = rest / factor[j, j]


@lean_entry
def add_regressor(factor: Floats, column: Floats, square: float) -> None:
    """Turn `column` into the residual sum of squares at each order, given one more regressor.

    It holds that one's products with each of the sums' terms, and `square` with itself.
    """
    size, along = len(factor), scratch()
    cross, least = column[size - 1], 1e-9 * square
    for j in range(size - 1):
        rest = column[j]
        for k in range(j):
            rest -= factor[j, k] * along[k]
        along[j] = rest * (1 / factor[j, j])
        square -= along[j] * along[j]
        cross -= along[j] * factor[-1, j]
        plain = unexplained(factor, j)
        column[j] = max(plain - cross * cross / max(square, least), 1e-9 * plain)
