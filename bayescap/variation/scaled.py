"""The base class of continuous distributions that are integrated out by quadrature."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp

from bayescap._arrays import BoolArray, FloatArray
from bayescap.variation.base import ZERO, GraphOffsets, Offsets, Shape, ShapeParameter, Variation
from bayescap.variation.quadrature import Rule

_MAX_NODES = 4001


class Scaled(Variation):
    """Each animal's offset is sigma * z. A subclass gives only the standard distribution of z."""

    priors = variables = fixable = simulated_by = ("sigma",)
    has_offsets = uses_quadrature = True
    boundary: ClassVar[Mapping[str, float]] = {"sigma": 0.0}
    reach: ClassVar[float]  # z has negligible probability outside (-reach, reach)

    @staticmethod
    def log_density(z: FloatArray) -> FloatArray:
        """The log density of z, up to a constant. It must be even in z."""
        raise NotImplementedError

    @staticmethod
    def quantile(share: FloatArray) -> FloatArray:
        """The quantile function of z."""
        raise NotImplementedError

    @staticmethod
    def draw(rng: np.random.Generator, size: int) -> FloatArray:
        """Draws `size` values of z."""
        raise NotImplementedError

    @property
    def is_trivial(self) -> bool:
        return self.fixed.get("sigma") == 0

    @property
    def n_shape_parameters(self) -> int:
        return 0 if "sigma" in self.fixed else 1

    def rule(self, information: float, nodes: int | None, level: int) -> Rule:
        """An even grid, which gets finer and wider with `level`.

        An animal's likelihood peaks within about 1 / (sigma * sqrt(information)) of its own effect. An even grid
        that resolves the peak converges exponentially, while Gauss-Hermite spends most nodes in the far tails.
        """
        step = min(0.5, 0.62 / np.sqrt(information)) / 1.6**level
        reach = self.reach * (1 + level / 4)
        n_nodes = nodes or min(2 * int(np.ceil(reach / step)) + 1, _MAX_NODES + 500 * level)
        z = np.linspace(-reach, reach, n_nodes)
        return Rule(z, self.log_density(z) - logsumexp(self.log_density(z)))

    def labels(self, at: Offsets) -> list[ShapeParameter]:
        return [ShapeParameter("sigma", "log", np.log(np.abs(at.spread)), "sigma" in self.fixed)]

    def quantiles(self, shares: FloatArray, at: Offsets, p_given: Callable[[Offsets], FloatArray]) -> FloatArray:
        return p_given(at._replace(gamma=self.quantile(shares)[None, :, None] * np.abs(at.spread)))

    def _offsets(self, sigma: FloatArray, shape: Shape) -> Offsets:
        """One latent class for each node of the rule, with offset sigma * node. `sigma` is (batch,)."""
        rule = shape.rule
        log_pi = np.broadcast_to(rule.log_weight[None, :, None], (shape.n_pi_sets, len(rule.nodes), len(sigma)))
        return Offsets((rule.nodes[:, None] * sigma)[None], log_pi, sigma)

    def n_free(self, shape: Shape) -> int:
        return self.n_shape_parameters

    def from_free(self, free: FloatArray, shape: Shape) -> Offsets:
        # The free parameter is sigma itself. The likelihood is even in it, so 0 is a stationary point like any other.
        return self._offsets(free[0] if len(free) else np.full(free.shape[1], self.fixed["sigma"]), shape)

    def pull_back(self, free: FloatArray, at: Offsets, derivative: Offsets, shape: Shape) -> FloatArray:
        return (shape.rule.nodes @ derivative.gamma[0] + derivative.spread)[None] if len(free) else free

    def starts(self, shape: Shape) -> tuple[FloatArray, FloatArray]:
        return np.full((self.n_free(shape), 1), 0.7), np.zeros(1)

    def on_boundary(self, free: FloatArray) -> BoolArray:
        return (np.abs(free) < ZERO).any(axis=0)

    @classmethod
    def add_variables(cls, add: Any) -> GraphOffsets:
        sigma = add.varying("sigma", "sigma", positive=True)
        return GraphOffsets(sigma[:, None] * add.data("nodes"), log_pi=add.data("node_log_weight"), sigma=sigma)

    def inputs(self, rule: Rule) -> dict[str, Any]:
        return {"nodes": rule.nodes, "node_log_weight": rule.log_weight}

    def from_draws(self, own: Mapping[str, FloatArray], batch: int, shape: Shape) -> Offsets:
        return self._offsets(own["sigma"], shape)

    @classmethod
    def draw_offsets(cls, rng: np.random.Generator, size: int, values: Mapping[str, FloatArray]) -> FloatArray:
        return values["sigma"] * cls.draw(rng, size)[:, None]
