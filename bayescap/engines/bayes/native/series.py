"""Writes exp and log as plain arithmetic, exact to rounding.

A call to the C library would stop a loop from being vectorised. In each function, `ops` is the Scalars that is writing
the code.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

_REAL, _BITS = ir.DoubleType(), ir.IntType(64)
# These sum to ln 2. The first has so few bits that its product with a whole exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_LEAST, _MOST = -708.0, 709.0  # exp(x) neither underflows nor overflows between these
_ROUNDER = 1.5 * 2**52  # adding it leaves a number's whole part in the low bits
# The bit patterns of sqrt(1 / 2) and of _ROUNDER.
_BITS_OF_ROOT_HALF, _BITS_OF_ROUNDER = 0x3FE6A09E667F3BCD, 0x4338000000000000


def _polynomial(ops: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Evaluates a polynomial by Horner's rule. The coefficients run from the constant term up."""
    total = _REAL(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = ops.call("llvm.fmuladd.f64", total, x, _REAL(coefficient))
    return total


def _where(ops: Any, x: Any, operator: str, limit: float, then: Any, otherwise: Any) -> Any:
    """`then` if x compares with `limit` by the operator, and `otherwise` if it does not."""
    return ops.b.select(ops.compare(operator, x, _REAL(limit)), then, otherwise)


def _power_of_two_and_rest(ops: Any, x: Any) -> tuple[Any, Any]:
    """Splits x into k ln 2 + r, with |r| <= ln(2) / 2, and returns 2^k and exp(r) - 1."""
    b = ops.b
    inside = _where(ops, x, "<", _LEAST, _REAL(_LEAST), _where(ops, x, ">", _MOST, _REAL(_MOST), x))
    shifted = b.fadd(b.fmul(inside, _REAL(1 / math.log(2))), _REAL(_ROUNDER))
    k = b.fsub(shifted, _REAL(_ROUNDER))
    r = b.fsub(b.fsub(inside, b.fmul(k, _REAL(_LN2_HIGH))), b.fmul(k, _REAL(_LN2_LOW)))
    power = b.bitcast(b.shl(b.add(b.bitcast(shifted, _BITS), _BITS(1023)), _BITS(52)), _REAL)
    return power, b.fmul(r, _polynomial(ops, r, [1 / math.factorial(n) for n in range(1, 14)]))


def exp(ops: Any, x: Any) -> Any:
    power, rest = _power_of_two_and_rest(ops, x)
    value = ops.call("llvm.fmuladd.f64", power, rest, power)
    return _where(ops, x, ">", _MOST, _REAL(math.inf), _where(ops, x, "<", _LEAST, _REAL(0.0), value))


def expm1(ops: Any, x: Any) -> Any:
    power, rest = _power_of_two_and_rest(ops, x)
    value = ops.call("llvm.fmuladd.f64", power, rest, ops.b.fsub(power, _REAL(1.0)))
    return _where(ops, x, ">", _MOST, _REAL(math.inf), value)


def _log1p_by_artanh(ops: Any, u: Any, terms: int) -> Any:
    """log(1 + u), by the first `terms` terms of the series for 2 artanh(s), where s = u / (2 + u)."""
    s = ops.b.fdiv(u, ops.b.fadd(u, _REAL(2.0)))
    return ops.b.fmul(s, _polynomial(ops, ops.b.fmul(s, s), [2 / (2 * n + 1) for n in range(terms)]))


def log1p_of_fraction(ops: Any, u: Any) -> Any:
    """log(1 + u), for u from 0 to 1."""
    return _log1p_by_artanh(ops, u, 17)


def log(ops: Any, x: Any) -> Any:
    """log(x) as k ln 2 + log(m), where x = 2^k m and m is within a factor of root 2 from 1."""
    b = ops.b
    is_tiny = ops.compare("<", x, _REAL(2.0**-1000))  # below the normal numbers, the bits mean something else
    bits = b.bitcast(b.select(is_tiny, b.fmul(x, _REAL(2.0**100)), x), _BITS)
    k_plus_1024 = b.lshr(b.add(bits, _BITS((1024 << 52) - _BITS_OF_ROOT_HALF)), _BITS(52))
    m = b.bitcast(b.sub(bits, b.shl(b.sub(k_plus_1024, _BITS(1024)), _BITS(52))), _REAL)
    k = b.fsub(b.bitcast(b.add(k_plus_1024, _BITS(_BITS_OF_ROUNDER)), _REAL), _REAL(_ROUNDER))
    k = b.fsub(k, b.select(is_tiny, _REAL(1124.0), _REAL(1024.0)))
    value = ops.call("llvm.fmuladd.f64", k, _REAL(math.log(2)), _log1p_by_artanh(ops, b.fsub(m, _REAL(1.0)), 11))
    not_positive = _where(ops, x, "==", 0.0, _REAL(-math.inf), _REAL(math.nan))
    return _where(ops, x, ">", 0.0, _where(ops, x, "==", math.inf, x, value), not_positive)


def log1p(ops: Any, x: Any) -> Any:
    """log(1 + x), with a correction for what was lost in rounding 1 + x."""
    b = ops.b
    rounded = b.fadd(x, _REAL(1.0))
    lost = b.fdiv(b.fsub(x, b.fsub(rounded, _REAL(1.0))), rounded)
    return b.fadd(log(ops, rounded), b.select(b.fcmp_ordered("ord", lost, lost), lost, _REAL(0.0)))
