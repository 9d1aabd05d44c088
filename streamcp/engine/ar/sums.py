"""Sums of lag products, and the least-squares fits that they give at every order."""

import math

import numpy as np

from streamcp.engine.kernels import entry, kernel, lean, lean_entry
from streamcp.engine.records import TICK, Floats
from streamcp.engine.vectors import add_product, load, spread, total

ROUNDING = 1e-12  # the share of a sum of squares that arithmetic can't resolve


@lean
def lagged_products(a: Floats, y: Floats, top: int, sums: Floats) -> None:
    """Fill `sums` with the products of `a` and as many of (1, y[t-1] ... y[t-top], y[t])."""
    count, whole = len(sums) - 1, len(a) // TICK * TICK
    sums[0] = sum_of(a)
    # Three at a time, so that each load of `a` serves more than one.
    for first in range(1, count + 1, 3):
        i, j, k = first, min(first + 1, count), min(first + 2, count)
        from_i, from_j, from_k = top - i % (top + 1), top - j % (top + 1), top - k % (top + 1)
        one = two = three = spread(0.0)
        for at in range(0, whole, TICK):
            rows = load(a, at)
            one = add_product(one, rows, load(y, from_i + at))
            two = add_product(two, rows, load(y, from_j + at))
            three = add_product(three, rows, load(y, from_k + at))
        sums[i], sums[j], sums[k] = total(one), total(two), total(three)
    for i in range(1, count + 1):
        for at in range(whole, len(a)):
            sums[i] += a[at] * y[top - i % (top + 1) + at]


@lean
def sum_of(a: Floats) -> float:
    lanes, whole = spread(0.0), len(a) // TICK * TICK
    for at in range(0, whole, TICK):
        lanes = lanes + load(a, at)
    found: float = total(lanes)
    for at in range(whole, len(a)):
        found += a[at]
    return found


@entry
def lag_products(y: Floats, weights: Floats, top: int, floor: float) -> Floats:
    """The weighted sums of products of (1, y[t-1] ... y[t-top], y[t]), as a lower triangle.

    `y` has `top` samples before the first row. `floor` is added to each sample's variance.
    """
    sums, weighted = np.zeros((top + 2, top + 2)), np.empty(len(weights))
    sums[0, 0] = sum_of(weights)
    for i in range(1, top + 2):
        column = y[top - i % (top + 1) :]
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
        pivot = sums[j, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        factor[j, j] = math.sqrt(max(pivot, 0.1 * ROUNDING * sums[j, j], 1e-200))
        for i in range(j + 1, size):
            rest = sums[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = rest / factor[j, j]
    return factor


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
