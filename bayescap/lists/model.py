"""LogLinear: which lists depend on each other, with no data in it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from bayescap.errors import ModelError, check_choice, unknown

Term: TypeAlias = tuple[int, ...]  # some lists, by their places
HETEROGENEITY = ("darroch", "chao", "poisson", "gamma")
_NAME = re.compile(r"`([^`]+)`|(?<![\w^])([^\W\d][\w.]*)")
_MOST_CHARACTERS = 20_000


@dataclass(frozen=True, repr=False)
class LogLinear:
    """A log-linear model for the number of people on each combination of lists. Each group is fitted apart.

    Parameters
    ----------
    formula
        The lists that depend on each other, by name: "A * B + C * D", or "A * B * C" with all of its pairs. Every list
        has its own effect, named or not. "." makes them independent, ".^2" has all pairs, and "1" makes them alike.
        Put a name in backticks if it is not a plain word.
    heterogeneity
        A term in s, the number of lists that a person is on: "darroch" (s^2 / 2), "poisson" (2^s - 1),
        "gamma" (-log(1 + s / 3.5)), or "chao" (for his lower bound).

    Examples
    --------
    >>> print(LogLinear("clinic * court", heterogeneity="darroch"))
    clinic * court (darroch)
    """

    formula: str = "."
    heterogeneity: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str) or not 0 < len(self.formula) <= _MOST_CHARACTERS:
            raise ModelError(f"A log-linear model is a formula such as 'A * B + C', not {self.formula!r}.")
        if self.heterogeneity is not None:
            check_choice("heterogeneity", self.heterogeneity, HETEROGENEITY)
        object.__setattr__(self, "formula", self.formula.strip().removeprefix("~").strip())

    def __str__(self) -> str:
        usual = {".": "independent lists", "1": "alike lists", ".^2": "all pairs", ".^3": "all pairs and triples"}
        return usual.get(self.formula, self.formula) + (f" ({self.heterogeneity})" if self.heterogeneity else "")

    def __repr__(self) -> str:
        return f"LogLinear({self.formula!r}{f', heterogeneity={self.heterogeneity!r}' if self.heterogeneity else ''})"


@lru_cache(maxsize=1024)
def interactions(formula: str, lists: tuple[str, ...]) -> tuple[Term, ...]:
    """The terms for two or more lists, the smallest first."""

    def stand_in(match: re.Match[str]) -> str:
        if (name := match[1] or match[2]) not in lists:
            is_part = any(name in other.split() for other in lists)
            hint = " Put a name with spaces between backticks: `like this`." if is_part else ""
            raise ModelError(unknown("list", name, lists) + hint)
        return f"x{lists.index(name)}"

    text = _NAME.sub(stand_in, formula).replace(".", f"({' + '.join(f'x{j}' for j in range(len(lists)))})")
    if not re.fullmatch(r"(x\d+|(\^|\*\*) *\d|1|[-+*:() ])+", text):
        raise ModelError(f"Cannot read {formula!r}. Join the lists' names with + and *, as in 'A * B + C'.")
    if re.fullmatch(r"[x\d :+]+", text) and not re.search(r"(^|[:+]) *([:+\d]|$)|\d +x", text):
        named = [part.split(":") for part in text.split("+")]  # importing formulaic takes longer than most fits
    else:
        named = _expanded(text, formula)
    return in_order(tuple(sorted({int(name.strip()[1:]) for name in term})) for term in named)


def _expanded(text: str, formula: str) -> list[list[str]]:
    from formulaic import Formula

    try:
        return [[factor.expr for factor in term.factors if factor.expr != "1"] for term in Formula(text)]
    except Exception:  # formulaic reports bad input through many unrelated classes
        raise ModelError(f"Cannot read {formula!r}. Check its brackets, and write it like 'A * B + C'.") from None


def in_order(terms: Iterable[Term]) -> tuple[Term, ...]:
    return tuple(sorted({term for term in terms if len(term) > 1}, key=lambda term: (len(term), term)))


def with_terms(terms: Sequence[Term], lists: Sequence[str], heterogeneity: str | None = None) -> LogLinear:
    """For terms that include all of their own parts."""
    names = [name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`" for name in lists]
    largest = [term for term in terms if not any(set(term) < set(other) for other in terms)]
    parts = [("*" if len(term) > 2 else ":").join(names[j] for j in term) for term in sorted(largest)]
    return LogLinear(" + ".join(parts) or ".", heterogeneity)
