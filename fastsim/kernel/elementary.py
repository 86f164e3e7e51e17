"""Vector exp, log, pow, sin and cos, written as graphs of basic instructions.

Each is within 2 ulp of the true value and treats zeros, subnormals, infinities and NaN as C does.
They are the textbook reductions followed by a Taylor series, without tables, so nothing is gathered.
"""

import functools
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fastsim.model.graph import (
    INFINITY,
    NAN,
    ZERO,
    Node,
    apply,
    is_nan,
    number,
    where,
)

# Constants in parts, whose sum is more exact than one float.
_LN2 = (0.6931471805598903, 5.497923018708371e-14)  # the first ends in 11 zero bits, so multiples are exact
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_TWO_THIRDS = (2 / 3, 3.700743415417188e-17)

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that number in the lowest bits
_SMALLEST_NORMAL = 2.0**-1022
_LARGEST_PLAIN_EXPONENT = 708  # below it, exp neither overflows nor is subnormal
_LARGEST_EXPONENT = 750  # above it, exp is infinite or zero
_LARGEST_PLAIN_ANGLE = 1e9


@dataclass(frozen=True)
class Formula:
    """`quick` is right where `is_ordinary` holds. `careful` runs only if some lane needs it."""

    is_ordinary: Node
    quick: tuple[Node, ...]
    careful: tuple[Node, ...]


def fma(a: Node | float, b: Node | float, c: Node | float) -> Node:
    return apply("fma", a, b, c)


def _with_bits(bits: int) -> Node:
    return number(struct.unpack("d", struct.pack("Q", bits))[0])


def _bits_of(value: float) -> int:
    return int(struct.unpack("Q", struct.pack("d", value))[0])


def _polynomial(x: Node, coefficients: Sequence[float]) -> Node:
    """Horner's rule on the even and the odd terms apart, which halves the latency."""
    square = x * x
    even, odd = (
        functools.reduce(
            lambda total, c: fma(total, square, c), map(number, reversed(coefficients[first::2]))
        )
        for first in (0, 1)
    )
    return fma(odd, x, even)


def _is_odd(whole: Node) -> Node:
    return apply("ne", apply("floor", whole * 0.5) * 2, whole)


def _scaled(value: Node | float, rounded: Node) -> Node:
    """value * 2^n, where `rounded` is n + _ROUNDER."""
    return apply("add_bits", value, apply("shift_left", rounded, _with_bits(52)))


def _exp_reduced(x: Node, correction: Node) -> tuple[Node, Node]:
    """m and n + _ROUNDER, such that exp(x + correction) = m 2^n."""
    rounded = fma(x, 1 / math.log(2), _ROUNDER)
    n = rounded - _ROUNDER
    r = fma(n, -_LN2[0], x) + fma(n, -_LN2[1], correction)
    return fma(r * r, _polynomial(r, [1 / math.factorial(k) for k in range(2, 14)]), r) + 1, rounded


def _exp(x: Node, correction: Node = ZERO) -> Formula:
    bounded = apply("min", apply("max", x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    m, rounded = _exp_reduced(bounded, where(abs(x) < _LARGEST_EXPONENT, correction, 0))
    half = fma(rounded - _ROUNDER, 0.5, _ROUNDER)  # 2^n may not be a float, but its two halves are
    careful = m * _scaled(1, half) * _scaled(1, rounded - half + _ROUNDER)
    quick = _scaled(*_exp_reduced(x, correction))
    return Formula(abs(x) < _LARGEST_PLAIN_EXPONENT, (quick,), (where(is_nan(x), x, careful),))


def _sum_and_error(large: Node, small: Node) -> tuple[Node, Node]:
    total = large + small
    return total, large - total + small


def _log_of_normal(x: Node, extra_exponent: Node = ZERO) -> tuple[Node, Node]:
    """log(x 2^extra_exponent) in two parts, to about 63 bits, which is what pow needs."""
    root_half = _bits_of(math.sqrt(0.5))
    moved = apply("add_bits", x, _with_bits(_bits_of(1) - root_half))
    biased = apply("add_bits", apply("shift_right", moved, _with_bits(52)), 2.0**52)
    exponent = biased - (2.0**52 + 1023) + extra_exponent
    m = apply("add_bits", apply("and_bits", moved, _with_bits(2**52 - 1)), _with_bits(root_half))

    # log m = 2 s + 2/3 s^3 + 2/5 s^5 + ..., with s = (m - 1) / (m + 1). Two terms keep their rounding errors.
    f, inverse = m - 1, 1 / (m + 1)
    s = f * inverse
    s_error = fma(-s, f, fma(s, -2, f)) * inverse
    square = s * s
    cube = square * s
    cube_error = fma(fma(s, s, -square), s, fma(square, s, -cube))
    term = cube * _TWO_THIRDS[0]
    series = fma(square, _polynomial(square, [2 / k for k in range(5, 25, 2)]), _TWO_THIRDS[1])
    rest = fma(cube, series, fma(cube_error, _TWO_THIRDS[0], fma(cube, _TWO_THIRDS[0], -term)))
    rest = fma(exponent, _LN2[1], fma(s_error, fma(square, 2, 2), rest))

    total, first_error = _sum_and_error(exponent * _LN2[0], s + s)
    total, second_error = _sum_and_error(total, term)
    return _sum_and_error(total, first_error + second_error + rest)


def _log_magnitude(signed: Node) -> Formula:
    x = abs(signed)
    is_subnormal = x < _SMALLEST_NORMAL
    high, low = _log_of_normal(x * 2.0**54, number(-54))
    high = where(apply("eq", x, 0), -INFINITY, where(is_subnormal, high, x))
    return Formula((x >= _SMALLEST_NORMAL) & (x < INFINITY), _log_of_normal(x), (high, low))


def _power(x: Node, y: Node, log_high: Node, log_low: Node) -> Formula:
    product = y * log_high
    magnitude = _exp(product, fma(y, log_low, fma(y, log_high, -product)))
    is_whole = apply("eq", apply("floor", y), y)
    careful = where(magnitude.is_ordinary, magnitude.quick[0], magnitude.careful[0])
    careful = where(is_whole & _is_odd(y), apply("copysign", careful, x), careful)
    careful = where((x < 0) & (x > -INFINITY) & ~is_whole, NAN, careful)
    is_one = apply("eq", y, 0) | apply("eq", x, 1) | (apply("eq", x, -1) & apply("eq", abs(y), INFINITY))
    return Formula((x > 0) & magnitude.is_ordinary, magnitude.quick, (where(is_one, 1, careful),))


def _sine(name: str, quarter_turns: int, x: Node) -> Formula:
    """sin(x + quarter_turns pi/2). Huge angles need hundreds of digits of pi, and go to libm."""
    n = fma(x, 2 / math.pi, _ROUNDER) - _ROUNDER
    r = functools.reduce(lambda rest, part: fma(n, -part, rest), _HALF_PI, x)
    square = r * r
    taylor = [(-1) ** (k // 2) / math.factorial(k) for k in range(18)]
    sine = fma(r * square, _polynomial(square, taylor[3::2]), r)
    cosine = fma(square, _polynomial(square, taylor[2::2]), 1)
    quadrant = n + quarter_turns
    value = where(_is_odd(quadrant), cosine, sine)
    value = where(_is_odd(apply("floor", quadrant * 0.5)), -value, value)
    if name == "sin":
        value = where(apply("eq", x, 0), x, value)  # keeps the sign of a zero
    return Formula(abs(x) < _LARGEST_PLAIN_ANGLE, (value,), (apply(f"libm_{name}", x),))


FORMULAS: dict[str, Callable[..., Formula]] = {
    "exp": _exp,
    "log_magnitude": _log_magnitude,
    "power": _power,
    "sin": functools.partial(_sine, "sin", 0),
    "cos": functools.partial(_sine, "cos", 1),
}


def rough_log2(x: Node) -> Node:
    """Within 0.09, for a positive normal x: its bits, read as a number."""
    return fma(
        apply("add_bits", apply("shift_right", x, _with_bits(20)), 2.0**52), 2.0**-32, -(2.0**20 + 1023)
    )


def rough_exp2(x: Node) -> Node:
    """The inverse of `rough_log2`."""
    return apply("shift_left", fma(x, 2.0**32, 2.0**52 + 1023 * 2.0**32), _with_bits(20))
