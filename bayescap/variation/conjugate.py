"""Distributions that integrate out exactly, and so have no classes. An animal has one p, or rate, throughout.

They are written in a dispersion of 1 / tau, so that 0 is an ordinary value.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, IntArray
from bayescap.variation.base import ZERO, GraphOffsets, Offsets, Shape, ShapeParameter, Variation

# A log probability, and its derivatives by the linear predictor and by the dispersion.
Derivatives: TypeAlias = tuple[FloatArray, FloatArray, FloatArray]


@dataclass(frozen=True)
class Counts:
    """Cases of so many captures in so many trials, each at one cell's linear predictor."""

    cell: IntArray
    captures: IntArray
    trials: IntArray


class Conjugate(Variation):
    priors = variables = simulated_by = ("tau",)
    boundary: ClassVar[Mapping[str, float]] = {"tau": np.inf}

    def log_probability(self, eta: FloatArray, dispersion: FloatArray, cases: Counts) -> Derivatives:
        """Of one particular record. `eta` is (cell, batch), and each result is (case, batch)."""
        raise NotImplementedError

    def log_ways(self, cases: Counts) -> FloatArray:
        """What turns that into the log probability of the number of captures."""
        raise NotImplementedError

    def likelihood_inputs(self, seen: Counts, weight: FloatArray, missed: Counts, n_cells: int) -> dict[str, Any]:
        """The numbers that `likelihood` asks for. `weight` is the animals in each (case, block) of `seen`."""
        raise NotImplementedError

    @classmethod
    def likelihood(cls, add: Any, eta: Any, tau: Any) -> tuple[Any, Any]:
        """In PyTensor: the log probability of all the records seen, and p_star for each (stratum, block)."""
        raise NotImplementedError

    @staticmethod
    def log_record(eta: Any, tau: Any, captures: Any, trials: Any) -> Any:
        """`log_probability` in PyTensor, for each animal apart."""
        raise NotImplementedError

    def draw_sightings(self, rng: np.random.Generator, rate: FloatArray, tau: FloatArray) -> IntArray:
        """Without fixed occasions: each animal's number of sightings, given at least one."""
        raise NotImplementedError

    def p_after_misses(self, p: FloatArray, misses: IntArray, dispersion: FloatArray) -> FloatArray:
        """With fixed occasions: the chance of a first capture, for an animal missed so often."""
        raise NotImplementedError

    def draw_p_after_capture(self, rng: np.random.Generator, p: FloatArray, misses: IntArray, tau: Any) -> FloatArray:
        """With fixed occasions: an animal's own p, given that it was first caught after so many misses."""
        raise NotImplementedError

    @property
    def n_shape_parameters(self) -> int:
        return 1

    def labels(self, at: Offsets) -> list[ShapeParameter]:
        return [ShapeParameter("tau", "log", -np.log(at.spread))]

    def n_free(self, shape: Shape) -> int:
        return 1

    def from_free(self, free: FloatArray, shape: Shape) -> Offsets:
        # The dispersion enters as a square. The likelihood is even in its root, so 0 is an ordinary stationary point.
        return super().from_free(free, shape)._replace(spread=free[0] ** 2)

    def pull_back(self, free: FloatArray, at: Offsets, derivative: Offsets, shape: Shape) -> FloatArray:
        return 2 * free * derivative.spread

    def starts(self, shape: Shape) -> tuple[FloatArray, FloatArray]:
        return np.full((1, 1), 0.4), np.zeros(1)

    def on_boundary(self, free: FloatArray) -> BoolArray:
        return np.abs(free[0]) < ZERO

    @classmethod
    def add_variables(cls, add: Any) -> GraphOffsets:
        return GraphOffsets(tau=add.varying("tau", "tau", positive=True))

    def from_draws(self, own: Mapping[str, FloatArray], batch: int, shape: Shape) -> Offsets:
        return self.from_free(np.zeros((1, batch)), shape)._replace(spread=1 / own["tau"])


def animals_exceeding(count: IntArray, cell: IntArray, weight: FloatArray, n_cells: int, steps: int) -> FloatArray:
    """How many animals have a count above each j, (cell, block, j).

    Both likelihoods are sums of log(a + j / tau) over j below a count, so these are all that they need of the data.
    """
    tally = np.zeros((n_cells, weight.shape[1], steps + 1))
    np.add.at(tally.swapaxes(1, 2), (cell, count), weight)
    return tally[..., :0:-1].cumsum(axis=-1)[..., ::-1]
