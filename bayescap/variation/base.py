"""What a distribution among animals provides. The base class is the one with no variation at all.

Most distributions are a set of latent classes: an animal is in class k with probability pi_k, and then has an offset
added to its logit. A continuous one takes its classes from a quadrature rule.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayescap._arrays import BoolArray, FloatArray
from bayescap.priors import Priors
from bayescap.variation.quadrature import NO_SPREAD, Rule

# A sigma, or 1 / sqrt(tau), below this is at 0.
ZERO = 2e-3


class Offsets(NamedTuple):
    """A distribution's values, or the derivatives with respect to them."""

    gamma: FloatArray  # (class column, class, batch): added to the coefficients; the first column is the intercept
    log_pi: FloatArray  # (pi set, class, batch)
    spread: FloatArray  # (batch,): sigma, or 1 / tau


class GraphOffsets(NamedTuple):
    """The same in PyTensor."""

    offset: Any = None  # (block, class)
    slopes: Any = None  # (class column, block, class), where classes cross other terms
    log_pi: Any = None  # (block or pi set, class), or (class,)
    tau: Any = None
    sigma: Any = None


@dataclass(frozen=True)
class Shape:
    """The sizes that a distribution meets in one design."""

    n_coefficients: int
    n_class_columns: int  # the coefficients that differ between classes
    n_pi_sets: int
    rule: Rule


class ShapeParameter(NamedTuple):
    """One of a distribution's own parameters, such as sigma or the share of one class."""

    symbol: str
    link: str
    value: FloatArray  # (batch,), on the link's scale
    fixed: bool = False
    pi_set: int | None = None
    class_number: int | None = None  # counted from 1


class Variation:
    name: ClassVar[str] = ""
    priors: ClassVar[tuple[str, ...]] = ()  # the fields of Priors that it uses, each named for its parameter
    variables: ClassVar[tuple[str, ...]] = ()  # those that `from_draws` reads
    fixable: ClassVar[tuple[str, ...]] = ()
    simulated_by: ClassVar[tuple[str, ...]] = ()  # its arguments to `simulate`
    has_offsets: ClassVar[bool] = False
    has_named_classes: ClassVar[bool] = False  # they are reported one by one, and may cross other terms
    uses_quadrature: ClassVar[bool] = False
    is_normal: ClassVar[bool] = False  # so that `peaks.py` applies
    boundary: ClassVar[Mapping[str, float]] = {}  # each parameter's value when animals are alike

    def __init__(self, classes: int = 2, fixed: Mapping[str, Any] | None = None, pi_by_group: bool = False) -> None:
        self.classes, self.fixed, self.pi_by_group = classes, fixed or {}, pi_by_group

    # What it is.

    @property
    def varies(self) -> bool:
        return bool(self.name)

    @property
    def label(self) -> str:
        """In words, before 'heterogeneity'."""
        return self.name

    @property
    def is_trivial(self) -> bool:
        """Whether its fixed parameters make all animals alike."""
        return False

    @property
    def n_shape_parameters(self) -> int:
        """Those that are estimated, and shape how often animals are caught."""
        return 0

    def obstacle(self, has_occasions: bool, p_changes: bool) -> str:
        """Why it cannot be used, if it cannot. `p_changes` says that one animal's p differs between occasions."""
        return ""

    def rule(self, information: float, nodes: int | None, level: int) -> Rule:
        """`information` is about the most that one animal's record has on its own effect."""
        return NO_SPREAD

    def n_classes(self, rule: Rule) -> int:
        return len(rule.nodes)

    def labels(self, at: Offsets) -> list[ShapeParameter]:
        return []

    def quantiles(self, shares: FloatArray, at: Offsets, p_given: Callable[[Offsets], FloatArray]) -> FloatArray:
        """The p below which each share lies, (share, batch). `p_given` gives each class's, (class, batch)."""
        return np.broadcast_to(p_given(at), (len(shares), len(at.spread)))

    # By maximum likelihood. `free` is its part of the unconstrained vector, (entry, batch).

    def n_free(self, shape: Shape) -> int:
        return 0

    def from_free(self, free: FloatArray, shape: Shape) -> Offsets:
        batch = free.shape[1]
        return Offsets(np.zeros((0, 1, batch)), np.zeros((shape.n_pi_sets, 1, batch)), np.zeros(batch))

    def pull_back(self, free: FloatArray, at: Offsets, derivative: Offsets, shape: Shape) -> FloatArray:
        """The gradient in `free`, from that in the offsets."""
        return free

    def starts(self, shape: Shape) -> tuple[FloatArray, FloatArray]:
        """Starting values (entry, start), and what each adds to the intercept's."""
        return np.zeros((0, 1)), np.zeros(1)

    def relabelled(self, free: FloatArray, shape: Shape) -> tuple[FloatArray, FloatArray | float]:
        """The same fit in a standard order, and what that adds to the class columns' coefficients."""
        return free, 0.0

    def on_boundary(self, free: FloatArray) -> BoolArray:
        return np.zeros(free.shape[1], dtype=bool)

    # In PyMC.

    @classmethod
    def add_variables(cls, add: Any) -> GraphOffsets:
        """Adds its random variables to the open model. It may use only what `add` has, so that code can be reused."""
        return GraphOffsets()

    def inputs(self, rule: Rule) -> dict[str, Any]:
        """The numbers that `add_variables` asks for, by name."""
        return {}

    def coords(self, class_coefficients: list[str]) -> dict[str, list[Any]]:
        return {}

    def from_draws(self, own: Mapping[str, FloatArray], batch: int, shape: Shape) -> Offsets:
        """From one block's draws of each variable, with the draws on the last axis."""
        return self.from_free(np.zeros((0, batch)), shape)

    def allows_flat_prior(self, priors: Priors, shared: bool) -> bool:
        """Whether a uniform prior on N can leave the posterior proper. `shared` is by several groups."""
        return not self.varies

    # In simulation, which is written apart from the likelihood so that each checks the other.

    @classmethod
    def draw_offsets(cls, rng: np.random.Generator, size: int, values: Mapping[str, FloatArray]) -> FloatArray:
        """What is added to each animal's logit: (animal, 1), or (animal, occasion)."""
        return np.zeros((size, 1))

    @classmethod
    def draw_about(cls, rng: np.random.Generator, mean: FloatArray, values: Mapping[str, FloatArray]) -> FloatArray:
        """Each animal's own p or rate, given its mean."""
        return mean
