"""Sums of lag products, and the least-squares fits that they give at every order."""

import math

import numpy as np
from numpy import uint64

from streamcp.engine.kernels import entry, hot, kernel, lean, lean_entry
from streamcp.engine.records import TICK, Floats
from streamcp.engine.vectors import (
    add_product,
    add_up,
    greater,
    largest,
    lesser,
    load,
    spread,
    total,
)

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


@lean
def sum_of(a: Floats) -> float:
    found = 0.0
    for at in range(len(a)):
        found = add_up(found, a[at])
    return found


@lean
def extent(a: Floats) -> tuple[float, float]:
    """The least and the most."""
    least = most = spread(a[0])
    for at in range(0, len(a) - TICK + 1, TICK):
        least, most = lesser(least, load(a, at)), greater(most, load(a, at))
    for at in range(len(a) // TICK * TICK, len(a)):
        least, most = lesser(least, a[at]), greater(most, a[at])
    return -largest(least * -1.0), largest(most)


@entry
def lag_products(y: Floats, weights: Floats, top: int, floor: float) -> Floats:
    """The weighted sums of products of (1, y[t-1] ... y[t-top], y[t]), as a lower triangle.

    `y` has `top` samples before the first row. `floor` is added to each sample's variance.
    """
    sums, weighted = np.zeros((top + 2, top + 2)), np.empty(len(weights))
    sums[0, 0] = sum_of(weights)
    for i in range(1, top + 2):
        column = y[lagged(i, top) :]
        for t in range(len(weights)):
            weighted[t] = weights[t] * column[t]
        lagged_products(weighted, y, top, sums[i, : i + 1])
        sums[i, i] += floor * sums[0, 0] + ROUNDING * sums[i, i]
    return sums


@entry
def factorise(sums: Floats) -> Floats:
    """The Cholesky factor. Its last row holds what each regressor in turn explains of y[t]."""
    size = len(sums)
    factor = np.zeros((size, size))
    for j in range(size):
        pivot = sums[j, j] - shared(factor, j, j)
        factor[j, j] = math.sqrt(max(pivot, 0.1 * ROUNDING * sums[j, j], 1e-200))
        gain = 1 / factor[j, j]
        for i in range(j + 1, size):
            factor[uint64(i), j] = (sums[uint64(i), j] - shared(factor, i, j)) * gain
    return factor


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
        left += factor[-1, j] * factor[-1, j]
    return left


@kernel
def coefficients(factor: Floats, order: int) -> Floats:
    """The intercept, then the coefficient of each lag."""
    solved = np.empty(order + 1)
    for j in range(order, -1, -1):
        rest = factor[-1, j]
        for k in range(j + 1, order + 1):
            rest -= factor[k, j] * solved[k]
        solved[j] = rest / factor[j, j]
    return solved


@entry
def unexplained_with(factor: Floats, column: Floats, square: float) -> Floats:
    """The residual sum of squares at each order, given one more regressor.

    `column` holds its products with each of the sums' terms, and `square` with itself.
    """
    size = len(factor)
    along = np.empty(size)
    left = np.empty(size - 1)
    cross, least = column[-1], 1e-9 * square
    for j in range(size - 1):
        rest = column[j]
        for k in range(j):
            rest -= factor[j, k] * along[k]
        along[j] = rest / factor[j, j]
        square -= along[j] * along[j]
        cross -= along[j] * factor[-1, j]
        plain = unexplained(factor, j)
        left[j] = max(plain - cross * cross / max(square, least), 1e-9 * plain)
    return left
