"""Expands a log-linear formula into its interactions.

A general formula parser multiplies a power out in full before it drops the repeats, which takes hours for ".^9". Here a
term is an integer whose bit j says whether it holds list j, so repeats vanish at each step, and a formula with too many
terms is refused as soon as that shows.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NoReturn, TypeAlias

import numpy as np

from bayescap.errors import ModelError, quoted, unknown

Term: TypeAlias = tuple[int, ...]  # some lists, by their places
_TOKEN = re.compile(r"`[^`]+`|[^\W\d][\w.]*|[0-9]+|\*\*|\S")
_NAME = re.compile(r"`([^`]+)`|([^\W\d][\w.]*)")
_MOST_EXPANDED = 4_096  # terms in any part of a formula, which is well over what a whole model may have
_NO_LIST = 0  # the term that a formula writes as 1


@lru_cache(maxsize=1024)
def interactions(formula: str, lists: tuple[str, ...]) -> tuple[Term, ...]:
    """The formula's terms for two or more lists, the smallest first."""
    terms = _Parser(formula, lists).whole_formula()
    return in_order(tuple(j for j in range(len(lists)) if term >> j & 1) for term in terms)


def in_order(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The distinct interactions among these terms, the smallest first."""
    return tuple(sorted({term for term in terms if len(term) > 1}, key=lambda term: (len(term), term)))


class _Parser:
    """Reads a formula from left to right. As in R, ^ binds most tightly, then :, then *, and last + and -."""

    def __init__(self, formula: str, lists: tuple[str, ...]) -> None:
        self._formula, self._lists = formula, lists
        self._unread: list[str] = _TOKEN.findall(formula)[::-1]

    def whole_formula(self) -> set[int]:
        try:
            terms = self._sum()
        except RecursionError:
            self._refuse("its brackets are nested too deeply")
        if self._unread:
            self._refuse(f"{quoted(self._unread[-1])} is out of place")
        return terms

    def _sum(self) -> set[int]:
        terms: set[int] = set()
        sign = self._take("+", "-") or "+"
        while sign:
            part = self._crossing()
            terms = self._within_limit(terms | part if sign == "+" else terms - part)
            sign = self._take("+", "-")
        return terms

    def _crossing(self) -> set[int]:
        terms = self._interaction()
        while self._take("*"):
            other = self._interaction()
            terms = self._within_limit(terms | other | self._products(terms, other))
        return terms

    def _interaction(self) -> set[int]:
        terms = self._power()
        while self._take(":"):
            terms = self._products(terms, self._power())
        return terms

    def _power(self) -> set[int]:
        terms = self._operand()
        while self._take("^", "**"):
            exponent, base = self._next(), terms
            if not re.fullmatch(r"[1-9][0-9]{0,8}", exponent):
                self._refuse("a power must be a whole number, such as the 2 in '.^2'")
            # No term holds more than all the lists, so a higher power adds nothing.
            for _ in range(min(int(exponent), len(self._lists)) - 1):
                terms = self._products(terms, base)
        return terms

    def _operand(self) -> set[int]:
        token = self._next()
        if token == "(":
            terms = self._sum()
            if not self._take(")"):
                self._refuse("a bracket is not closed")
            return terms
        if token == ".":
            return {1 << j for j in range(len(self._lists))}
        if token == "1":
            return {_NO_LIST}
        if not (match := _NAME.fullmatch(token)):
            self._refuse(f"{quoted(token)} is out of place")
        if (name := match[1] or match[2]) not in self._lists:
            is_part = any(name in re.split(r"\W+", other) for other in self._lists)
            hint = " Put a name with spaces or punctuation between backticks: `like this`." if is_part else ""
            raise ModelError(unknown("list", name, self._lists) + hint)
        return {1 << self._lists.index(name)}

    def _products(self, first: set[int], second: set[int]) -> set[int]:
        """Each term of one set, joined with each term of the other."""
        occurs, others = np.zeros(2 ** len(self._lists), dtype=bool), np.array(list(second), dtype=np.int64)
        for term in first:
            occurs[term | others] = True
        return self._within_limit(set(np.flatnonzero(occurs).tolist()))

    def _within_limit(self, terms: set[int]) -> set[int]:
        if len(terms) > _MOST_EXPANDED:
            raise ModelError(
                f"The formula {quoted(self._formula)} has over {_MOST_EXPANDED:,} interactions, too many for "
                f"{len(self._lists)} lists. Keep to pairs, as in '.^2', and name the few other terms that you need."
            )
        return terms

    def _take(self, *wanted: str) -> str:
        """Read the next token if it is one of these. Otherwise leave it, and return ''."""
        return self._unread.pop() if self._unread and self._unread[-1] in wanted else ""

    def _next(self) -> str:
        if not self._unread:
            self._refuse("it ends too soon")
        return self._unread.pop()

    def _refuse(self, cause: str) -> NoReturn:
        remedy = "Join the lists' names with + and *, as in 'A * B + C'."
        raise ModelError(f"Cannot read {quoted(self._formula)}: {cause}. {remedy}") from None
