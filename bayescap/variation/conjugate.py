"""The base class of distributions that integrate out exactly, and so need no latent classes.

An animal has one p, or one sighting rate, throughout. The formulas use the dispersion 1 / tau, so that the case of no
variation is the ordinary value 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, IntArray
from bayescap.variation.base import ZERO, GraphOffsets, Offsets, Shape, ShapeParameter, Variation

# A log probability, and its derivatives with respect to the linear predictor and to the dispersion.
Derivatives: TypeAlias = tuple[FloatArray, FloatArray, FloatArray]


@dataclass(frozen=True)
class Counts:
    """Cases of `captures` in `trials`, each with the linear predictor of one `cell`. Every array is (case,)."""

    cell: IntArray
    captures: IntArray
    trials: IntArray


class Conjugate(Variation):
    """A distribution of p or of the sighting rate whose mean comes from the formula, and whose precision is tau."""

    priors = variables = simulated_by = ("tau",)
    boundary: ClassVar[Mapping[str, float]] = {"tau": np.inf}

    def log_probability(self, eta: FloatArray, dispersion: FloatArray, cases: Counts) -> Derivatives:
        """The log probability of one particular record in each case, and its derivatives.

        `eta` is the linear predictor, (cell, batch), and `dispersion` is (batch,). Each result is (case, batch).
        """
        raise NotImplementedError

    def log_ways(self, cases: Counts) -> FloatArray:
        """The term, (case,), that turns a record's log probability into that of its number of captures."""
        raise NotImplementedError

    def likelihood_inputs(self, seen: Counts, weight: FloatArray, missed: Counts, n_cells: int) -> dict[str, Any]:
        """The numbers that `likelihood` asks for, by name.

        `weight` is the number of animals in each case of `seen`, (case, block). `missed` has a case for each stratum:
        that of an animal which is never caught.
        """
        raise NotImplementedError

    @classmethod
    def likelihood(cls, add: Any, eta: Any, tau: Any) -> tuple[Any, Any]:
        """The log probability of all the records seen, and p_star for each (stratum, block), both in PyTensor."""
        raise NotImplementedError

    @staticmethod
    def log_record(eta: Any, tau: Any, captures: Any, trials: Any) -> Any:
        """The log probability of each animal's record, as in `log_probability` but in PyTensor."""
        raise NotImplementedError

    def draw_sightings(self, rng: np.random.Generator, rate: FloatArray, tau: FloatArray) -> IntArray:
        """Draws each animal's number of sightings, given at least one. This is for data without fixed occasions."""
        raise NotImplementedError

    def p_after_misses(self, p: FloatArray, misses: IntArray, dispersion: FloatArray) -> FloatArray:
        """The probability of a first capture on a fixed occasion, for an animal already missed `misses` times."""
        raise NotImplementedError

    def draw_p_after_capture(self, rng: np.random.Generator, p: FloatArray, misses: IntArray, tau: Any) -> FloatArray:
        """Draws an animal's own p, given that it was first caught after `misses` misses on fixed occasions."""
        raise NotImplementedError

    @property
    def n_shape_parameters(self) -> int:
        return 1

    def labels(self, at: Offsets) -> list[ShapeParameter]:
        return [ShapeParameter("tau", "log", -np.log(at.spread))]

    def n_free(self, shape: Shape) -> int:
        return 1

    def from_free(self, free: FloatArray, shape: Shape) -> Offsets:
        # The free parameter is the dispersion's root. The likelihood is even in it, so 0 is a stationary point like any
        # other.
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
    """The number of animals whose count is above j, for each j below `steps`: (cell, block, j).

    `count` and `cell` are (case,), and `weight` is (case, block). The beta and gamma likelihoods are both sums of log(a
    + j / tau) over j below a count, so these numbers are all that they need of the data.
    """
    tally = np.zeros((n_cells, weight.shape[1], steps + 1))
    np.add.at(tally.swapaxes(1, 2), (cell, count), weight)
    return tally[..., :0:-1].cumsum(axis=-1)[..., ::-1]
