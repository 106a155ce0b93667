"""Optimum: what a solver hands back. `maximum.py` turns it into tables, tests and warnings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from bayescap._arrays import BoolArray, FloatArray, IntArray
from bayescap.errors import BayescapWarning
from bayescap.parameters.layout import NamedEntries
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import Estimates


class Score(NamedTuple):
    """What goes into AICc."""

    neg2loglik: float
    n_parameters: int
    sample_size: float


class Profiles(Protocol):
    """The full likelihood as a function of each group's N. A deviance is twice its fall from the maximum."""

    @property
    def groups(self) -> IntArray:
        """The places, among the data's units, of those that have a profile."""

    def limits(self, groups: IntArray, deviance: float) -> FloatArray:
        """The (lower and upper, group) values of N at which the deviance is so large."""

    def deviances(self, group: int, sizes: FloatArray) -> FloatArray: ...


@dataclass(frozen=True, eq=False)
class Optimum:
    """A block is a set of groups that share their coefficients. Nothing here allows for overdispersion."""

    setup: Any  # as the solver left it, with whatever quadrature it came to need
    likelihood: str
    theta: FloatArray  # (entry, block)
    covariance: FloatArray  # (block, entry, entry), over the directions that are not flat
    flat_axes: FloatArray  # (block, entry, axis): the directions in which the likelihood is flat; the rest are 0
    condition_number: float
    score: Score
    abundance: Estimates
    saved: tuple[dict[str, Any], dict[str, Any]]  # the JSON and the arrays from which it can be made again
    converged: BoolArray | bool = True  # for each unit, or for all
    is_infinite: BoolArray | bool = False  # whether the likelihood was still rising at a vast N
    is_interior: bool = False  # the solver knows that no parameter is on a boundary or adrift, so none need be judged
    groups_are_apart: bool = False  # each group's N rests on its own animals alone
    warnings: tuple[BayescapWarning, ...] = ()  # those that only this solver can give
    common_score: Score | None = None  # on the scale of other kinds with the same scope, if that differs
    profiles: Profiles | str = "This model has no profile limits for N. Use interval='lognormal', or the Bayesian fit."
    goodness_of_fit: Callable[[], Any] | None = None
    objective: Any = None  # gives the log likelihood and its gradient at (entry, batch) vectors in some blocks
    predicted: Callable[[Captures], Estimates] | None = None  # N in groups that were not sampled
    named: NamedEntries = field(default_factory=dict)  # theta, if the fit of a similar model can start from it
