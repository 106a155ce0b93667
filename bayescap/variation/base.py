"""The interface of a distribution of catchability among animals. The base class has no variation at all.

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

# A sigma, or 1 / sqrt(tau), below this is taken to be on its boundary at 0.
ZERO = 2e-3


class Offsets(NamedTuple):
    """The latent classes that a distribution's parameters imply, or a gradient with respect to those arrays.

    A "class column" is a column of the design matrix whose coefficient differs between classes. A "pi set" is one set
    of class probabilities: each group has its own under `pi_by_group`, and otherwise there is only one.
    """

    gamma: FloatArray  # (class column, class, batch): added to the coefficients; the first column is the intercept
    log_pi: FloatArray  # (pi set, class, batch): the log probability of each class
    spread: FloatArray  # (batch,): sigma, or 1 / tau


class GraphOffsets(NamedTuple):
    """The PyTensor counterpart of `Offsets`. A distribution leaves the fields that it does not have as None."""

    offset: Any = None  # (block, class): added to the intercept
    slopes: Any = None  # (class column, block, class): added to the coefficients, if classes cross other terms
    log_pi: Any = None  # (block or pi set, class), or (class,)
    tau: Any = None
    sigma: Any = None


@dataclass(frozen=True)
class Shape:
    """The array sizes and the quadrature rule that a distribution must use in one design."""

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
    """No variation among animals. A subclass overrides the methods that its own distribution needs."""

    name: ClassVar[str] = ""
    priors: ClassVar[tuple[str, ...]] = ()  # the fields of Priors that it uses, each named for its parameter
    variables: ClassVar[tuple[str, ...]] = ()  # the PyMC variables that `from_draws` reads
    fixable: ClassVar[tuple[str, ...]] = ()  # the parameters that a user may fix
    simulated_by: ClassVar[tuple[str, ...]] = ()  # its arguments to `simulate`
    has_offsets: ClassVar[bool] = False  # it adds an offset to the logit of each latent class
    has_named_classes: ClassVar[bool] = False  # its classes are reported one by one, and may cross other terms
    uses_quadrature: ClassVar[bool] = False
    is_normal: ClassVar[bool] = False  # its offsets are normal, so `peaks.py` applies
    boundary: ClassVar[Mapping[str, float]] = {}  # each parameter's value when animals are alike

    def __init__(self, classes: int = 2, fixed: Mapping[str, Any] | None = None, pi_by_group: bool = False) -> None:
        self.classes, self.fixed, self.pi_by_group = classes, fixed or {}, pi_by_group

    # Describing the distribution.

    @property
    def varies(self) -> bool:
        """Whether animals differ at all, which is so for every subclass."""
        return bool(self.name)

    @property
    def label(self) -> str:
        """The distribution's name in words, as it is shown before the word 'heterogeneity'."""
        return self.name

    @property
    def is_trivial(self) -> bool:
        """Whether its fixed parameters make all animals alike."""
        return False

    @property
    def n_shape_parameters(self) -> int:
        """The number of estimated parameters that shape the distribution of how often animals are caught."""
        return 0

    def obstacle(self, has_occasions: bool, p_changes: bool) -> str:
        """The reason why this distribution cannot be used, or "" if it can.

        `p_changes` says whether one animal's p differs between occasions.
        """
        return ""

    def rule(self, information: float, nodes: int | None, level: int) -> Rule:
        """The quadrature rule for integrating over an animal's individual effect.

        `information` is about the most Fisher information that one animal's record has on its own effect. `nodes` sets
        the number of nodes, and a higher `level` asks for a finer rule.
        """
        return NO_SPREAD

    def n_classes(self, rule: Rule) -> int:
        return len(rule.nodes)

    def labels(self, at: Offsets) -> list[ShapeParameter]:
        """The distribution's own parameters at the offsets `at`, labelled for a table of estimates."""
        return []

    def quantiles(self, shares: FloatArray, at: Offsets, p_given: Callable[[Offsets], FloatArray]) -> FloatArray:
        """The quantiles of p among animals at the probabilities `shares`, (share, batch).

        `p_given` turns offsets into each class's p, (class, batch).
        """
        return np.broadcast_to(p_given(at), (len(shares), len(at.spread)))

    # Fitting by maximum likelihood. `free` is the distribution's part of the optimiser's unconstrained parameter
    # vector, (entry, batch).

    def n_free(self, shape: Shape) -> int:
        """The number of entries in `free`."""
        return 0

    def from_free(self, free: FloatArray, shape: Shape) -> Offsets:
        """The offsets that the unconstrained parameters imply."""
        batch = free.shape[1]
        return Offsets(np.zeros((0, 1, batch)), np.zeros((shape.n_pi_sets, 1, batch)), np.zeros(batch))

    def pull_back(self, free: FloatArray, at: Offsets, derivative: Offsets, shape: Shape) -> FloatArray:
        """The gradient in `free`, by the chain rule from `derivative`, which is the gradient in the offsets `at`."""
        return free

    def starts(self, shape: Shape) -> tuple[FloatArray, FloatArray]:
        """Starting values for `free`, (entry, start), and what each adds to the starting intercept, (start,)."""
        return np.zeros((0, 1)), np.zeros(1)

    def relabelled(self, free: FloatArray, shape: Shape) -> tuple[FloatArray, FloatArray | float]:
        """The same fit with its classes in a standard order, and the shift in the class columns' coefficients."""
        return free, 0.0

    def on_boundary(self, free: FloatArray) -> BoolArray:
        """Whether each fit lies on the boundary where animals are alike, (batch,)."""
        return np.zeros(free.shape[1], dtype=bool)

    # Building the PyMC model.

    @classmethod
    def add_variables(cls, add: Any) -> GraphOffsets:
        """Adds the distribution's random variables to the PyMC model that is open, through the builder `add`.

        It may use only what `add` provides, so that the compiled program can be reused for other data.
        """
        return GraphOffsets()

    def inputs(self, rule: Rule) -> dict[str, Any]:
        """The numbers that `add_variables` asks for, by name."""
        return {}

    def coords(self, class_coefficients: list[str]) -> dict[str, list[Any]]:
        """The labels along each PyMC dimension that the distribution's variables use."""
        return {}

    def from_draws(self, own: Mapping[str, FloatArray], batch: int, shape: Shape) -> Offsets:
        """The offsets for one block. `own` holds its draws of each of `variables`, with the draws on the last axis."""
        return self.from_free(np.zeros((0, batch)), shape)

    def allows_flat_prior(self, priors: Priors, shared: bool) -> bool:
        """Whether a uniform prior on N can leave the posterior proper.

        `shared` says whether several groups share the distribution's parameters.
        """
        return not self.varies

    # Simulating. This is written apart from the likelihood, so that each checks the other.

    @classmethod
    def draw_offsets(cls, rng: np.random.Generator, size: int, values: Mapping[str, FloatArray]) -> FloatArray:
        """Draws the offset that is added to each animal's logit: (animal, 1), or (animal, occasion)."""
        return np.zeros((size, 1))

    @classmethod
    def draw_about(cls, rng: np.random.Generator, mean: FloatArray, values: Mapping[str, FloatArray]) -> FloatArray:
        """Draws each animal's own p or sighting rate from a distribution with the given mean."""
        return mean
