"""PyTensor's scalar operations as LLVM instructions. Every value is a double or a 64-bit integer."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir

from bayescap.engines.bayes.native import series

REAL, INTEGER = ir.DoubleType(), ir.IntType(64)
_COMPARISONS = {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NEQ": "!="}
_FUNCTIONS = {"Sqrt": "llvm.sqrt.f64", "GammaLn": "lgamma", "Erf": "erf", "Erfc": "erfc"}


def type_of(dtype: str) -> Any:
    """The LLVM type for a NumPy dtype. Booleans are integers."""
    return REAL if dtype.startswith("float") else INTEGER


class Scalars:
    """Writes scalar arithmetic through the llvmlite builder `b`."""

    def __init__(self, builder: Any) -> None:
        self.b = builder
        self.inline = False  # whether exp and log are written out, as they must be in a loop that is to be vectorised

    def cast(self, value: Any, to: Any) -> Any:
        if value.type == to:
            return value
        return self.b.sitofp(value, to) if to == REAL else self.b.fptosi(value, to)

    def call(self, name: str, *values: Any) -> Any:
        """Calls a pure function of doubles, from the C library or LLVM's intrinsics, and declares it on first use."""
        module = self.b.module
        if name not in module.globals:
            declared = ir.Function(module, ir.FunctionType(REAL, [REAL] * len(values)), name)
            declared.attributes.add("readnone")
            declared.attributes.add("nounwind")
        return self.b.call(module.globals[name], values)

    def compare(self, operator: str, x: Any, y: Any) -> Any:
        """Compares two values by an operator such as "<". As in NumPy, only "!=" is true of a NaN."""
        if x.type == y.type == INTEGER:
            return self.b.icmp_signed(operator, x, y)
        test = self.b.fcmp_unordered if operator == "!=" else self.b.fcmp_ordered
        return test(operator, self.cast(x, REAL), self.cast(y, REAL))

    def add(self, x: Any, y: Any) -> Any:
        # Allowing sums to be reordered is what lets LLVM vectorise them.
        return self.b.fadd(x, y, flags=["reassoc", "nsz"]) if x.type == REAL else self.b.add(x, y)

    def exp(self, x: Any) -> Any:
        return series.exp(self, x) if self.inline else self.call("exp", x)

    def expm1(self, x: Any) -> Any:
        return series.expm1(self, x) if self.inline else self.call("expm1", x)

    def log(self, x: Any) -> Any:
        return series.log(self, x) if self.inline else self.call("log", x)

    def log1p(self, x: Any) -> Any:
        return series.log1p(self, x) if self.inline else self.call("log1p", x)

    def softplus(self, x: Any) -> Any:
        """log(1 + exp(x)), worked out as max(x, 0) + log(1 + exp(-|x|)) so that it cannot overflow."""
        b, small = self.b, self.exp(self.b.fneg(self.call("llvm.fabs.f64", x)))
        rest = series.log1p_of_fraction(self, small) if self.inline else self.call("log1p", small)
        return b.fadd(b.select(self.compare(">", x, REAL(0.0)), x, REAL(0.0)), rest)

    def apply(self, name: str, values: list[Any], dtype: str) -> Any:
        """Writes the PyTensor scalar operation called `name`, with a result of the given dtype."""
        b, llvm_type = self.b, type_of(dtype)
        if name in _COMPARISONS:
            return b.zext(self.compare(_COMPARISONS[name], *values), INTEGER)
        if name == "Switch":
            chosen = self.compare("!=", values[0], INTEGER(0))
            return b.select(chosen, self.cast(values[1], llvm_type), self.cast(values[2], llvm_type))
        if name in ("IsInf", "IsNan"):
            size = self.call("llvm.fabs.f64", self.cast(values[0], REAL))
            test = self.compare("==", size, REAL(math.inf)) if name == "IsInf" else self.compare("!=", size, size)
            return b.zext(test, INTEGER)
        values = [self.cast(value, llvm_type) for value in values]
        x, is_real, zero, one = values[0], llvm_type == REAL, llvm_type(0), llvm_type(1)
        if name in _FUNCTIONS:
            return self.call(_FUNCTIONS[name], x)
        multiply, subtract = (b.fmul, b.fsub) if is_real else (b.mul, b.sub)
        operations: dict[str, Callable[[], Any]] = {
            "Add": lambda: reduce(b.fadd if is_real else b.add, values),
            "Mul": lambda: reduce(multiply, values),
            "Sub": lambda: subtract(*values),
            "TrueDiv": lambda: b.fdiv(*values),
            "Reciprocal": lambda: b.fdiv(one, x),
            "Neg": lambda: subtract(zero, x),
            "Sqr": lambda: multiply(x, x),
            "Pow": lambda: self.call("llvm.pow.f64", *values),
            "Abs": lambda: b.select(self.compare("<", x, zero), subtract(zero, x), x),
            "Sign": lambda: b.select(
                self.compare("<", x, zero), llvm_type(-1), b.select(self.compare(">", x, zero), one, x)
            ),
            "Maximum": lambda: b.select(self.compare(">", *values), *values),
            "Minimum": lambda: b.select(self.compare("<", *values), *values),
            "Exp": lambda: self.exp(x),
            "Expm1": lambda: self.expm1(x),
            "Log": lambda: self.log(x),
            "Log1p": lambda: self.log1p(x),
            "Erfcx": lambda: b.fmul(self.exp(b.fmul(x, x)), self.call("erfc", x)),  # it overflows past x = 26
            "Log1mexp": lambda: self.log(b.fneg(self.expm1(x))),
            "Softplus": lambda: self.softplus(x),
            "Sigmoid": lambda: b.fdiv(one, b.fadd(one, self.exp(b.fneg(x)))),
            "AND": lambda: reduce(b.and_, values),
            "OR": lambda: reduce(b.or_, values),
            "Invert": lambda: b.xor(x, one),
            "Cast": lambda: x,
            "Identity": lambda: x,
        }
        if name not in operations:
            raise NotImplementedError(f"scalar operation {name}")
        return operations[name]()
