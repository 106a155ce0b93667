"""exp and log as plain arithmetic, exact to rounding. A call to the C library would stop a loop being vectorised.

`on` is the Scalars that is writing the code.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

_REAL, _BITS = ir.DoubleType(), ir.IntType(64)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_LEAST, _MOST = -708.0, 709.0  # between which exp is a normal number
_ROUNDER = 1.5 * 2**52  # adding it leaves a number's whole part in the low bits
_BITS_OF_ROOT_HALF, _BITS_OF_ROUNDER = 0x3FE6A09E667F3BCD, 0x4338000000000000


def _polynomial(on: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """From the constant term up."""
    total = _REAL(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = on.call("llvm.fmuladd.f64", total, x, _REAL(coefficient))
    return total


def _where(on: Any, x: Any, how: str, limit: float, then: Any, otherwise: Any) -> Any:
    return on.b.select(on.compare(how, x, _REAL(limit)), then, otherwise)


def _power_of_two_and_rest(on: Any, x: Any) -> tuple[Any, Any]:
    """With x = k ln 2 + r and |r| <= ln(2) / 2: 2^k, and exp(r) - 1."""
    b = on.b
    inside = _where(on, x, "<", _LEAST, _REAL(_LEAST), _where(on, x, ">", _MOST, _REAL(_MOST), x))
    shifted = b.fadd(b.fmul(inside, _REAL(1 / math.log(2))), _REAL(_ROUNDER))
    k = b.fsub(shifted, _REAL(_ROUNDER))
    r = b.fsub(b.fsub(inside, b.fmul(k, _REAL(_LN2_HIGH))), b.fmul(k, _REAL(_LN2_LOW)))
    power = b.bitcast(b.shl(b.add(b.bitcast(shifted, _BITS), _BITS(1023)), _BITS(52)), _REAL)
    return power, b.fmul(r, _polynomial(on, r, [1 / math.factorial(n) for n in range(1, 14)]))


def exp(on: Any, x: Any) -> Any:
    power, rest = _power_of_two_and_rest(on, x)
    value = on.call("llvm.fmuladd.f64", power, rest, power)
    return _where(on, x, ">", _MOST, _REAL(math.inf), _where(on, x, "<", _LEAST, _REAL(0.0), value))


def expm1(on: Any, x: Any) -> Any:
    power, rest = _power_of_two_and_rest(on, x)
    value = on.call("llvm.fmuladd.f64", power, rest, on.b.fsub(power, _REAL(1.0)))
    return _where(on, x, ">", _MOST, _REAL(math.inf), value)


def _log1p_by_artanh(on: Any, u: Any, terms: int) -> Any:
    """log(1 + u) is 2 artanh(s), for s = u / (2 + u)."""
    s = on.b.fdiv(u, on.b.fadd(u, _REAL(2.0)))
    return on.b.fmul(s, _polynomial(on, on.b.fmul(s, s), [2 / (2 * n + 1) for n in range(terms)]))


def log1p_of_fraction(on: Any, u: Any) -> Any:
    """For u from 0 to 1."""
    return _log1p_by_artanh(on, u, 17)


def log(on: Any, x: Any) -> Any:
    """With x = 2^k m, and m within a factor of root 2 from 1."""
    b = on.b
    is_tiny = on.compare("<", x, _REAL(2.0**-1000))  # below the normal numbers, the bits mean something else
    bits = b.bitcast(b.select(is_tiny, b.fmul(x, _REAL(2.0**100)), x), _BITS)
    k_plus_1024 = b.lshr(b.add(bits, _BITS((1024 << 52) - _BITS_OF_ROOT_HALF)), _BITS(52))
    m = b.bitcast(b.sub(bits, b.shl(b.sub(k_plus_1024, _BITS(1024)), _BITS(52))), _REAL)
    k = b.fsub(b.bitcast(b.add(k_plus_1024, _BITS(_BITS_OF_ROUNDER)), _REAL), _REAL(_ROUNDER))
    k = b.fsub(k, b.select(is_tiny, _REAL(1124.0), _REAL(1024.0)))
    value = on.call("llvm.fmuladd.f64", k, _REAL(math.log(2)), _log1p_by_artanh(on, b.fsub(m, _REAL(1.0)), 11))
    not_positive = _where(on, x, "==", 0.0, _REAL(-math.inf), _REAL(math.nan))
    return _where(on, x, ">", 0.0, _where(on, x, "==", math.inf, x, value), not_positive)


def log1p(on: Any, x: Any) -> Any:
    """What rounding took from 1 + x is added back."""
    b = on.b
    rounded = b.fadd(x, _REAL(1.0))
    lost = b.fdiv(b.fsub(x, b.fsub(rounded, _REAL(1.0))), rounded)
    return b.fadd(log(on, rounded), b.select(b.fcmp_ordered("ord", lost, lost), lost, _REAL(0.0)))
