"""Logarithms and exponentials of eight numbers at once. The C library takes them one by one."""

import math

from streamcp.engine.kernels import hot, lean
from streamcp.engine.vectors import Lanes, add_product, binary_parts, greater, power_of_two, spread

LN2 = math.log(2)
WHOLE = 1.5 * 2.0**52  # adding this and taking it off again rounds to a whole number
_ATANH = tuple(2 / power for power in range(19, 0, -2))
_EXP = tuple(1 / math.factorial(power) for power in range(11, -1, -1))


@lean
def logarithm(x: Lanes) -> Lanes:
    """Of positive, normal numbers, to about 15 digits."""
    fraction, exponent = binary_parts(x)
    z = (fraction - 1.0) / (fraction + 1.0)
    return add_product(exponent * LN2, z, polynomial(_ATANH, z * z))


@lean
def exponential(x: Lanes) -> Lanes:
    """Of numbers up to 700, to about 13 digits. Any below -700 count as that."""
    x = greater(x, -700.0)
    twos = x * (1 / LN2) + WHOLE - WHOLE
    return polynomial(_EXP, x - twos * LN2) * power_of_two(twos)


@hot
def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    found = spread(0.0)
    for coefficient in coefficients:
        found = add_product(spread(coefficient), found, x)
    return found
