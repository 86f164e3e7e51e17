"""The rest of C's mathematical functions, most of them derived from those in `elementary`.

Each is within 4 ulp of the true value, also near its zeros, and `mod` is exact. An argument outside a
formula's ordinary range, such as an infinity, goes to libm.
"""

import functools
import math
from collections.abc import Callable, Sequence

from fastsim.compiler import elementary
from fastsim.compiler.elementary import Formula, fma, rebased
from fastsim.ir.graph import INFINITY, ONE, Node, apply, number, where

# In two parts, whose sum is more exact than one float.
_LOG10_OF_TWO = (0.3010299956639812, -2.8037281277851704e-18)
_QUARTER_PI = (math.pi / 4, 3.061616997868383e-17)

_LARGEST_EXPONENT = 700
_SATURATED = 40  # exp(-40) is lost when added to 1
_LARGEST_ROOT = 1e150  # its square and its reciprocal's are normal numbers
_LARGEST_QUOTIENT = 2.0**50

Quick = tuple[Node, Node]  # where a formula holds, and its value there


def _horner(x: Node, coefficients: Sequence[float]) -> Node:
    return functools.reduce(lambda total, c: fma(total, x, c), map(number, reversed(coefficients)))


def _signed(magnitude: Node, like: Node) -> Node:
    return apply("copysign", magnitude, like)


def _quick(op: str, x: Node) -> Quick:
    formula = elementary.FORMULAS[op](x)
    return formula.is_ordinary, formula.quick[0]


def _expm1(x: Node) -> Quick:
    near_zero = fma(x * x, _horner(x, [1 / math.factorial(k) for k in range(2, 19)]), x)
    _, exp = _quick("exp", apply("max", x, -_SATURATED))
    return x < _LARGEST_EXPONENT, _signed(where(abs(x) < 0.75, near_zero, exp - 1), x)


def _sinh(x: Node) -> Quick:
    is_ordinary, grown = _expm1(abs(x))
    return is_ordinary, _signed(0.5 * (grown + grown / (grown + 1)), x)


def _cosh(x: Node) -> Quick:
    _, exp = _quick("exp", abs(x))
    return abs(x) < _LARGEST_EXPONENT, fma(0.5, exp, 0.5 / exp)


def _tanh(x: Node) -> Quick:
    is_ordinary, grown = _expm1(apply("min", 2 * abs(x), _SATURATED))
    return is_ordinary, _signed(grown / (grown + 2), x)


def _log(from_base_two: Callable[[Sequence[Node]], Node], x: Node) -> Quick:
    log2 = elementary.FORMULAS["log2_parts"](x)
    return log2.is_ordinary, from_base_two(log2.quick)


def _log1p(x: Node) -> Quick:
    """The second term is what rounding took from 1 + x."""
    total = 1 + x
    is_ordinary, log = _log(rebased, total)
    return is_ordinary, _signed(log + (x - (total - 1)) / total, x)


def _asinh(x: Node) -> Quick:
    _, log = _log1p(abs(x) + x * x / (1 + apply("sqrt", fma(x, x, 1))))
    return abs(x) < _LARGEST_ROOT, _signed(log, x)


def _acosh(x: Node) -> Quick:
    _, log = _log1p(x - 1 + apply("sqrt", fma(x, x, -1)))
    return (x >= 1) & (x < _LARGEST_ROOT), log


def _atanh(x: Node) -> Quick:
    _, log = _log1p(2 * abs(x) / (1 - abs(x)))
    return abs(x) < 1, _signed(0.5 * log, x)


def _tan(x: Node) -> Quick:
    (is_ordinary, sine), (_, cosine) = _quick("sin", x), _quick("cos", x)
    return is_ordinary, sine / cosine


def _atan2(y: Node, x: Node) -> Quick:
    """A multiple of pi/4, plus or minus an angle of at most pi/8, which has a short series."""
    small, large = (apply(op, abs(x), abs(y)) for op in ("min", "max"))
    is_diagonal = small > math.tan(math.pi / 8) * large
    t = where(is_diagonal, small - large, small) / where(is_diagonal, small + large, large)
    angle = fma(t * t * t, _horner(t * t, [(-1) ** k / (2 * k + 1) for k in range(1, 22)]), t)
    eighths = where(is_diagonal, 1, 0)
    for is_mirrored, mirror in [(abs(y) > abs(x), 2), (x < 0, 4)]:
        eighths, angle = where(is_mirrored, mirror - eighths, eighths), where(is_mirrored, -angle, angle)
    total = fma(eighths, _QUARTER_PI[0], fma(eighths, _QUARTER_PI[1], angle))
    return (large > 1 / _LARGEST_ROOT) & (large < _LARGEST_ROOT), _signed(total, y)


def _other_leg(x: Node) -> Node:
    return apply("sqrt", fma(-x, x, 1))


def _hypot(x: Node, y: Node) -> Quick:
    large = apply("max", abs(x), abs(y))
    is_ordinary = apply("eq", large, 0) | ((large > 1 / _LARGEST_ROOT) & (large < _LARGEST_ROOT))
    return is_ordinary, apply("sqrt", fma(x, x, y * y))


def _mod(x: Node, y: Node) -> Formula:
    """The remainder towards zero is always a float. It then moves to the side of y, as in Python."""

    def floored(magnitude: Node) -> Node:
        is_opposite = (magnitude > 0) & apply("ne", x < 0, y < 0)
        return _signed(where(is_opposite, abs(y) - magnitude, magnitude), y)

    quotient = abs(x) / abs(y)
    rest = fma(-apply("floor", quotient), abs(y), abs(x))
    rest = where(rest < 0, rest + abs(y), rest)  # the quotient was rounded up to a whole number
    is_ordinary = (quotient < _LARGEST_QUOTIENT) & (abs(y) < INFINITY)
    return Formula(is_ordinary, (floored(rest),), (floored(abs(apply("libm_fmod", x, y))),))


_QUICK: dict[str, Callable[..., Quick]] = {
    "expm1": _expm1,
    "log1p": _log1p,
    "log2": functools.partial(_log, lambda parts: parts[0]),
    "log10": functools.partial(_log, lambda parts: rebased(parts, _LOG10_OF_TWO)),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "asinh": _asinh,
    "acosh": _acosh,
    "atanh": _atanh,
    "tan": _tan,
    "asin": lambda x: _atan2(x, _other_leg(x)),
    "acos": lambda x: _atan2(_other_leg(x), x),
    "atan": lambda x: _atan2(x, ONE),
    "atan2": _atan2,
    "hypot": _hypot,
}


def _backed_by_libm(name: str, *args: Node) -> Formula:
    is_ordinary, value = _QUICK[name](*args)
    return Formula(is_ordinary, (value,), (apply(f"libm_{name}", *args),))


FORMULAS: dict[str, Callable[..., Formula]] = {
    **elementary.FORMULAS,
    **{name: functools.partial(_backed_by_libm, name) for name in _QUICK},
    "mod": _mod,
}
