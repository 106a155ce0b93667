"""Formulas: their terms, as formulaic parses them, and the variables that those use."""

import ast
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from bayescap.errors import ModelError
from bayescap.formulas.expressions import ALIASES, Term, as_term, checked, made_factors, variables
from bayescap.formulas.random_terms import RandomTerm, is_random_term, masked, outermost_parts, read_random_terms

BUILT_IN = ("time", "trend", "behaviour", "group", "mixture")
_NAMES_CROSSED = r"[A-Za-z]\w*(:[A-Za-z]\w*)*"
_SUM_OF_NAMES = re.compile(rf"~ *(1|{_NAMES_CROSSED})( *\+ *{_NAMES_CROSSED})* *", re.ASCII)
_MAX_LENGTH = 2000
_MAX_CROSSINGS = 10


@lru_cache(maxsize=256)
def parse(formula: str) -> tuple[Term, ...]:
    """The terms of a formula such as "~ time + mass", with the intercept as the empty term.

    A random effect or a smooth is a term with one expression, which `random_terms.py` reads.
    """
    # Each crossing doubles the terms, so a short formula could otherwise take hours to expand.
    if len(formula) > _MAX_LENGTH or formula.count("*") - 2 * formula.count("**") > _MAX_CROSSINGS:
        raise ModelError(
            f"A formula may have at most {_MAX_LENGTH} characters, and may use '*' at most {_MAX_CROSSINGS} times. "
            "Shorten it."
        )
    if re.search(r"(\*\*|\^)\s*\d{2,}|\)\s*(\*\*|\^)\s*[5-9]", formula):
        raise ModelError(f"The power in {formula!r} is too high. Use a lower one.")
    fixed, random_texts = _without_random_terms(_with_powers(formula))
    random = [term for text in random_texts for term in read_random_terms(text, _fixed_terms)]
    # A smooth is a straight line, and a curve about that which is shrunk towards 0.
    lines = [line for term in random if term.knots for line in term.straight_line]
    return tuple(dict.fromkeys([*_fixed_terms(fixed), *lines, *((term.text,) for term in random)]))


def _with_powers(formula: str) -> str:
    """The formula with ** for each ^ inside a function, as in R's I(mass^2). Outside one, a ^ crosses terms."""
    characters, plain = list(formula), masked(formula)
    is_call: list[bool] = []  # for each bracket that is still open
    for place, character in enumerate(plain):
        if character == "(":
            is_call.append(plain[:place].rstrip()[-1:].isalnum())
        elif character == ")" and is_call:
            is_call.pop()
        elif character == "^" and any(is_call):
            characters[place] = "**"
    return "".join(characters)


def _without_random_terms(formula: str) -> tuple[str, list[str]]:
    """The formula without its random effects and smooths, and the text of each of those."""
    if "|" not in formula and not re.search(r"\bs *\(", formula):
        return formula, []
    fixed, random = [], []
    for sign, piece in outermost_parts(formula[1:], "+-"):
        if is_random_term(piece) and sign != "-":
            random.append(piece)
        elif "|" in masked(piece):
            raise ModelError(
                f"Cannot read {piece!r} in the formula. A random effect is a term of its own, in brackets, as in "
                "'~ sex + (1 | grid)'. For an effect of each grid in each year, write (1 | grid:year)."
            )
        elif piece:
            fixed.append(f"{sign} {piece}")
    return "~ " + (" ".join(fixed).strip().removeprefix("+ ") or "1"), random


def _fixed_terms(formula: str) -> tuple[Term, ...]:
    """The terms of a formula that has no random effect or smooth."""
    if _SUM_OF_NAMES.fullmatch(formula):  # importing formulaic takes longer than most fits
        return _sum_of_names(formula)
    from formulaic import Formula

    try:
        parsed = [[(factor.expr, factor.eval_method.value) for factor in term.factors] for term in Formula(formula[1:])]
    except Exception as error:  # formulaic reports bad input through many unrelated classes
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).split("\n")[0]
        raise ModelError(f"Cannot read the formula {formula!r} ({reason}). Write it like '~ time + mass'.") from None
    terms = []
    for factors in parsed:
        term = [
            as_term(ALIASES.get(text, text)) if how == "lookup" else checked(text)
            for text, how in factors
            if (text, how) != ("1", "literal")
        ]
        terms.append(tuple(dict.fromkeys(term)))
    return tuple(dict.fromkeys(terms))


def _sum_of_names(formula: str) -> tuple[Term, ...]:
    """The terms of a formula with only names, + and :. As in formulaic, a:b is b:a, and lower orders come first."""
    written: dict[frozenset[str], list[str]] = {}
    for match in re.finditer(_NAMES_CROSSED, formula):
        written.setdefault(frozenset(names := match[0].split(":")), names)
    in_order = (written[names] for names in sorted(written, key=len))
    return ((), *dict.fromkeys(tuple(dict.fromkeys(ALIASES.get(name, name) for name in names)) for names in in_order))


def without_offsets(formula: str) -> tuple[str, tuple[str, ...]]:
    """The formula with each offset(...) term taken out, and what was inside those."""
    offsets = []
    while match := re.search(r"([~+])\s*offset\s*\(", formula):
        depth = 1 + np.cumsum([{"(": 1, ")": -1}.get(character, 0) for character in masked(formula)[match.end() :]])
        if not (depth == 0).any():
            raise ModelError(f"The offset in {formula!r} has no closing bracket. Add one.")
        end = match.end() + int(np.argmax(depth == 0))
        offsets.append(checked(_with_powers(f"I({formula[match.end() : end]})")))
        formula = formula[: match.start()].rstrip() + ("~ 1" if match[1] == "~" else "") + formula[end + 1 :]
    return formula, tuple(offsets)


def fixed_terms(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The terms that are neither random effects nor the curves of smooths."""
    return tuple(term for term in terms if not (term and is_random_term(term[0])))


def random_terms(terms: Iterable[Term]) -> tuple[RandomTerm, ...]:
    """The random effects and the smooths among some terms."""
    return tuple(_random_term(term[0]) for term in terms if term and is_random_term(term[0]))


@lru_cache(maxsize=256)
def _random_term(text: str) -> RandomTerm:
    (term,) = read_random_terms(text, _fixed_terms)
    return term


def written_out(terms: Iterable[Term]) -> str:
    """A formula that has these terms."""
    return "~ " + " + ".join([":".join(term) or "1" for term in terms] or ["1"])


def with_fixed_effects(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The terms with a fixed effect in place of each random one, so that a check can use maximum likelihood."""
    terms = tuple(terms)
    # A fixed spline holds the straight line of the smooth that it stands for.
    lines = {line for term in random_terms(terms) if term.knots for line in term.straight_line if term.slope[0] in line}
    kept = [term for term in fixed_terms(terms) if term not in lines]
    return tuple(dict.fromkeys([*kept, *(term.as_fixed for term in random_terms(terms))]))


def names_in_terms(terms: Iterable[Term]) -> set[str]:
    """Every covariate or built-in variable that these terms use."""
    terms = tuple(terms)
    expressions = [expression for term in fixed_terms(terms) for expression in term]
    return set().union(*map(variables, expressions), *(term.variables for term in random_terms(terms)))


def names_in(formula: str) -> list[str]:
    """Every covariate or built-in variable that a formula uses, those in its offsets too."""
    plain, offsets = without_offsets(formula)
    return sorted(names_in_terms([*parse(plain), offsets]))


def written_as_factors(terms: Iterable[Term]) -> set[str]:
    """The covariates that these terms use only as factors, by C(x) or factor(x), or as a random effect's levels."""
    terms = tuple(terms)
    random = random_terms(terms)
    expressions = [expression for term in (*fixed_terms(terms), *(one.slope for one in random)) for expression in term]
    only_levels = {name for term in random for name in term.factors}.difference(*map(variables, expressions))
    return only_levels.union(*map(made_factors, expressions))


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
