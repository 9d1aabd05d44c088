"""Sums of lag products, and the least-squares fits that they give at every order."""

import math

import numpy as np

from streamcp.engine.compiling import entry, kernel, lean, lean_entry
from streamcp.engine.lanes import load, spread, total
from streamcp.engine.state import TICK, Floats

ROUNDING = 1e-12  # the share of a sum of squares that arithmetic can't resolve


@lean
def dot(a: Floats, b: Floats) -> float:
    """The sum of products over the length of `a`."""
    even = odd = spread(0.0)
    whole = len(a) // (2 * TICK) * (2 * TICK)
    for at in range(0, whole, 2 * TICK):
        even = even + load(a, at) * load(b, at)
        odd = odd + load(a, at + TICK) * load(b, at + TICK)
    found: float = total(even + odd)
    for at in range(whole, len(a)):
        found += a[at] * b[at]
    return found


@entry
def lag_products(y: Floats, weights: Floats, top: int, floor: float) -> Floats:
    """The weighted sums of products of (1, y[t-1] ... y[t-top], y[t]), as a lower triangle.

    `y` has `top` samples before the first row. `floor` is added to each sample's variance.
    """
    rows = len(weights)
    sums = np.zeros((top + 2, top + 2))
    weighted = np.empty(rows)
    for t in range(rows):
        sums[0, 0] += weights[t]
    for i in range(1, top + 2):
        column = y[top - i % (top + 1) :]
        for t in range(rows):
            weighted[t] = weights[t] * column[t]
        sums[i, 0] = dot(weights, column)
        for j in range(1, i + 1):
            sums[i, j] = dot(weighted, y[top - j % (top + 1) :])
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
