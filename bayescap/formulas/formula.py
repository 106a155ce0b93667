"""Formulas: parsed by formulaic, and evaluated here without running any code."""

import ast
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from bayescap._arrays import Array, FloatArray
from bayescap.errors import ModelError, unknown

# The factors that multiply to give one term, as Python expressions; () is the intercept.
Term: TypeAlias = tuple[str, ...]

BUILT_IN = ("time", "trend", "behaviour", "group", "mixture")
ALIASES = {"behavior": "behaviour", "c": "behaviour", "Time": "trend"}
_SUM_OF_NAMES = re.compile(r"~ *(1|[A-Za-z]\w*)( *\+ *[A-Za-z]\w*)* *", re.ASCII)
_MAX_LENGTH = 2000
_MAX_CROSSINGS = 10
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")},
    "I": np.asarray,
}
_FUNCTIONS = (*_ELEMENTWISE, "center", "scale", "poly", "C", "factor")


@lru_cache(maxsize=256)
def parse(formula: str) -> tuple[Term, ...]:
    """The terms of a formula such as "~ time + mass", with the intercept as the empty term."""
    # Each crossing doubles the terms, so a short formula could otherwise take hours to expand.
    if len(formula) > _MAX_LENGTH or formula.count("*") - 2 * formula.count("**") > _MAX_CROSSINGS:
        raise ModelError(f"A formula may have {_MAX_LENGTH} characters and {_MAX_CROSSINGS} '*'. Shorten it.")
    if re.search(r"(\*\*|\^)\s*\d{2,}|\)\s*(\*\*|\^)\s*[5-9]", formula):
        raise ModelError(f"The power in {formula!r} is too high. Use a lower one.")
    if _SUM_OF_NAMES.fullmatch(formula):  # importing formulaic takes longer than most fits
        names = re.findall(r"[A-Za-z]\w*", formula)
        return ((), *dict.fromkeys((ALIASES.get(name, name),) for name in names))
    from formulaic import Formula

    try:
        parsed = [[(factor.expr, factor.eval_method.value) for factor in term.factors] for term in Formula(formula[1:])]
    except Exception as error:  # formulaic reports bad input through many unrelated classes
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).split("\n")[0]
        raise ModelError(f"Cannot read the formula {formula!r} ({reason}). Write it like '~ time + mass'.") from None
    terms = []
    for factors in parsed:
        term = [
            as_term(ALIASES.get(text, text)) if how == "lookup" else _checked(text)
            for text, how in factors
            if (text, how) != ("1", "literal")
        ]
        terms.append(tuple(dict.fromkeys(term)))
    return tuple(dict.fromkeys(terms))


def without_offsets(formula: str) -> tuple[str, tuple[str, ...]]:
    """The formula with each offset(...) term taken out, and what was inside those."""
    offsets = []
    while match := re.search(r"([~+])\s*offset\s*\(", formula):
        masked = re.sub(r"`[^`]*`", lambda name: "_" * len(name[0]), formula)[match.end() :]
        depth = 1 + np.cumsum([{"(": 1, ")": -1}.get(character, 0) for character in masked])
        if not (depth == 0).any():
            raise ModelError(f"The offset in {formula!r} has no closing bracket. Add one.")
        end = match.end() + int(np.argmax(depth == 0))
        offsets.append(_checked(f"I({formula[match.end() : end]})"))
        formula = formula[: match.start()].rstrip() + ("~ 1" if match[1] == "~" else "") + formula[end + 1 :]
    return formula, tuple(offsets)


def as_term(name: str) -> str:
    """A covariate's name as a formula takes it."""
    return name if name.isidentifier() else f"`{name}`"


def _tree(expression: str) -> tuple[ast.expr, dict[str, str]]:
    """The syntax tree, and the column behind each stand-in for a `quoted name` or a Python keyword."""
    if re.fullmatch(r"\w+", expression) and expression.isidentifier():
        return ast.Name(expression), {}
    quoted = {f"_quoted{i}_": name for i, name in enumerate(re.findall(r"`([^`]*)`", expression))}
    for stand_in, name in quoted.items():
        expression = expression.replace(f"`{name}`", stand_in, 1)
    try:
        return ast.parse(expression, mode="eval").body, quoted
    except (SyntaxError, ValueError, RecursionError):
        raise ModelError(f"Cannot read {expression!r} in the formula. Check its brackets.") from None


def _checked(expression: str) -> str:
    """The expression, once it is known to hold only arithmetic and the allowed functions of covariates."""
    plain = (ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, *_OPERATORS)
    for node in ast.walk(_tree(expression)[0]):
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            if name not in _FUNCTIONS:
                raise ModelError(unknown("function in the formula", name, _FUNCTIONS))
            if node.keywords or len(node.args) != (2 if name == "poly" else 1):
                raise ModelError(f"In {expression!r}: poly takes a covariate and a degree, the others one value.")
        elif not isinstance(node, plain) or (isinstance(node, ast.Compare) and len(node.ops) > 1):
            raise ModelError(f"{expression!r} is not allowed in a formula. Use arithmetic on covariates only.")
    if not variables(expression):
        raise ModelError(f"{expression!r} in the formula names no covariate. Remove it.")
    return expression


def variables(expression: str) -> set[str]:
    """The covariates and built-in variables that one expression uses."""
    tree, quoted = _tree(expression)
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called]
    return {quoted.get(name) or ALIASES.get(name, name) for name in names}


def names_in_terms(terms: Iterable[Term]) -> set[str]:
    """Every covariate or built-in variable that these terms use."""
    return {name for term in terms for expression in term for name in variables(expression)}


def names_in(formula: str) -> list[str]:
    """Every covariate or built-in variable that a formula uses, those in its offsets too."""
    plain, offsets = without_offsets(formula)
    return sorted(names_in_terms([*parse(plain), offsets]))


def written_as_factors(terms: Iterable[Term]) -> set[str]:
    """The covariates that these terms turn into factors, by C(x) or factor(x)."""
    names = set()
    for expression in {expression for term in terms for expression in term}:
        tree, quoted = _tree(expression)
        for node in ast.walk(tree):
            match node:
                case ast.Call(func=ast.Name(id="C" | "factor"), args=[ast.Name(id=name)]):
                    names.add(quoted.get(name) or ALIASES.get(name, name))
    return names


def degree(expression: str) -> float:
    """The degree of a polynomial, such as 2 for I(w**2). Any other function raises its argument's by a half."""

    def of(node: ast.expr) -> float:
        match node:
            case ast.Constant():
                return 0.0
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int() | float() as power)) if power >= 1:
                return of(node.left) * power
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return max(of(node.left), of(node.right))
            case ast.BinOp():
                return of(node.left) + of(node.right)
            case ast.UnaryOp():
                return of(node.operand)
            case ast.Call(func=ast.Name(id=name)):
                return of(node.args[0]) + (0.0 if name in ("I", "center", "scale") else 0.5)
            case ast.Compare():
                return of(node.left) + 0.5
        return 1.0

    return of(_tree(expression)[0])


def evaluate(expression: str, table: Mapping[str, Array], weights: FloatArray) -> Array:
    """The value on each row of `table`: floats, (row,) or (row, column), or objects for a factor."""
    tree, quoted = _tree(expression)

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                return table[quoted.get(name) or ALIASES.get(name, name)]
            case ast.Constant(value=str() as text):
                return np.array(text, dtype=object)
            case ast.Constant(value=number):
                return np.float64(number)  # type: ignore[arg-type]
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](numeric(node.operand))
            case ast.BinOp():
                return _OPERATORS[type(node.op)](numeric(node.left), numeric(node.right))
            case ast.Compare():
                return _OPERATORS[type(node.ops[0])](value(node.left), value(node.comparators[0])) * 1.0
            case ast.Call(func=ast.Name(id="C" | "factor")):
                return value(node.args[0]).astype(object)
            case ast.Call(func=ast.Name(id=name)) if name in _ELEMENTWISE:
                return _ELEMENTWISE[name](numeric(node.args[0]))
            case ast.Call(func=ast.Name(id=name)):
                centred = numeric(node.args[0])
                centred = centred - np.average(centred, weights=weights)
                if name == "center":
                    return centred
                scaled = centred / np.sqrt(np.average(centred**2, weights=weights))
                if name == "scale":
                    return scaled
                degree = float(numeric(node.args[1]))
                if degree not in range(1, 7):
                    raise ValueError("the degree must be from 1 to 6")
                return scaled[:, None] ** np.arange(1, degree + 1)
        raise ValueError("it is not arithmetic")

    def numeric(node: ast.expr) -> Any:
        result = value(node)
        if result.dtype == object:
            raise ValueError(f"{ast.unparse(node)} is not a number")
        return result

    try:
        with np.errstate(all="ignore"):
            return value(tree)
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"Cannot work out {expression!r} in the formula: {error}. Correct the term.") from None


def model_call(text: str, classes: Mapping[str, Callable[..., Any]]) -> Any:
    """The model that text such as "POPAN(p='~ period')" makes, if it names one of `classes`. Otherwise None."""
    match = re.fullmatch(r"\s*(\w+)\s*(\(.*\))?\s*", text, re.DOTALL)
    name = next((name for name in classes if match and name.lower() == match[1].lower()), None)
    if match is None or name is None:
        return None
    try:
        call: Any = ast.parse(f"f{match[2] or '()'}", mode="eval").body
        positional = [ast.literal_eval(argument) for argument in call.args]
        named = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        return classes[name](*positional, **named)
    except (SyntaxError, ValueError, AttributeError, RecursionError):
        raise ModelError(f"Cannot read the model {text!r}. Write it as in Python, with formulas in quotes.") from None
    except TypeError as error:
        raise ModelError(f"Cannot make the model {text!r}: {error}. Correct its arguments.") from None
