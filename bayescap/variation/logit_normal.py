"""Normal individual effects, which make p logit-normal, or a sighting rate lognormal."""

import numpy as np
from scipy.special import ndtri, roots_hermitenorm

from bayescap._arrays import FloatArray
from bayescap.priors import Priors
from bayescap.variation.quadrature import ROUGH, Rule
from bayescap.variation.scaled import Scaled

_FEW_NODES = 11  # in the ROUGH rule


class LogitNormal(Scaled):
    """Each animal's offset is sigma times a standard normal variable."""

    name = "logit-normal"
    reach, is_normal = 6.0, True

    @staticmethod
    def log_density(z: FloatArray) -> FloatArray:
        return -(z**2) / 2

    @staticmethod
    def quantile(share: FloatArray) -> FloatArray:
        return ndtri(share)

    @staticmethod
    def draw(rng: np.random.Generator, size: int) -> FloatArray:
        return rng.standard_normal(size)

    def rule(self, information: float, nodes: int | None, level: int) -> Rule:
        """Gauss-Hermite quadrature, as in MARK, if `nodes` is set or the level is ROUGH; otherwise an even grid."""
        if nodes is None and level != ROUGH:
            return super().rule(information, nodes, level)
        points, weights = roots_hermitenorm(nodes or _FEW_NODES)
        return Rule(points[weights > 0], np.log(weights[weights > 0] / weights.sum()))

    def allows_flat_prior(self, priors: Priors, shared: bool) -> bool:
        return priors.sigma.distribution in ("HalfNormal", "Uniform") and not shared
