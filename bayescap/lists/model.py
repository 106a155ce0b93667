"""LogLinear: which lists depend on each other, with no data in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from bayescap.errors import ModelError, check_choice
from bayescap.lists.expansion import Term

HETEROGENEITY = ("darroch", "chao", "poisson", "gamma")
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


class Shrunk(LogLinear):
    """A model that `analyse` samples. On purpose it may have more terms than the data can estimate, shrunk by priors.

    It is the same model as the LogLinear with its arguments, but its blank coefficients are no cause for a warning.
    """

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LogLinear) and vars(self) == vars(other)

    __hash__ = LogLinear.__hash__


def with_terms(terms: Sequence[Term], lists: Sequence[str], heterogeneity: str | None = None) -> LogLinear:
    """For terms that include all of their own parts."""
    names = [name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`" for name in lists]
    largest = [term for term in terms if not any(set(term) < set(other) for other in terms)]
    parts = [("*" if len(term) > 2 else ":").join(names[j] for j in term) for term in sorted(largest)]
    return LogLinear(" + ".join(parts) or ".", heterogeneity)
