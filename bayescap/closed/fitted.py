"""Fitted: a closed model with values for its parameters, from either engine."""

from functools import cached_property
from typing import Any

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.closed.ml.layout import Layout
from bayescap.parameters.points import Points
from bayescap.variation.quadrature import Rule

_DRAWS_CHECKED = 24
EVERY_POINT = slice(None)


class Fitted:
    """Turns the optimiser's vector, or the sampler's draws, into the Parameters that the likelihood takes."""

    def __init__(self, likelihood: Likelihood, rule: Rule, points: Points) -> None:
        self.likelihood, self.design, self.rule = likelihood, likelihood.design, rule
        self.points, self.values, self.count = points, points.draws, points.count

    def parameters(self, block: int, which: Any = EVERY_POINT, rule: Rule | None = None) -> Parameters:
        """One block's Parameters, with some of the points as the batch."""
        design, rule = self.design, rule or self.rule
        if self.points.theta is not None:
            layout = Layout(design, rule)
            return layout.unpack(self.points.theta[: layout.size, which, block])

        def of_block(name: str) -> FloatArray:
            is_by_group = name == "pi" and design.model.pi_by_group and "pi" not in design.model.fixed
            return np.moveaxis(self.values[name][which] if is_by_group else self.values[name][which, block], 0, -1)

        beta = of_block("intercept")[None]
        batch = beta.shape[1]
        if "effect" in self.values:
            beta = np.concatenate([beta, of_block("effect")])
        drawn = {name: of_block(name) for name in design.variation.variables if name in self.values}
        offsets = design.variation.from_draws(drawn, batch, design.shape(rule))
        return Parameters(beta, *offsets, of_block("alpha") if "alpha" in self.values else np.ones(batch))

    @cached_property
    def few_points(self) -> list[Parameters]:
        """The estimate, or a few of the draws, each with the blocks as its batch. The checks are run on these."""
        which = self.points.spaced(_DRAWS_CHECKED)
        blocks = [self.parameters(block, which) for block in range(len(self.design.blocks))]
        by_point = Parameters(*(np.stack(values, axis=-2) for values in zip(*blocks, strict=True)))
        return [by_point.take(point) for point in range(len(which))]

    @property
    def alpha(self) -> FloatArray:
        """The (block, point) chance that an identity is read correctly, or ones that broadcast to that shape."""
        if self.points.theta is not None:
            return np.stack([self.parameters(block).alpha for block in range(len(self.design.blocks))])
        return self.values["alpha"].T if "alpha" in self.values else np.ones((len(self.design.blocks), 1))

    def site_parameters(self, which: Any = EVERY_POINT) -> tuple[FloatArray, FloatArray]:
        """The (column, point) coefficients of the model for N across groups, and its dispersion."""
        sites = self.design.sites
        assert sites is not None
        if self.points.theta is not None:
            theta = self.points.theta[Layout(self.design, self.rule).size :, which, 0]
            return theta[: len(sites.predictor.basis.names)], theta[-1] ** 2 * sites.is_overdispersed
        coefficients = self.values["abundance_intercept"][which][None]
        if "abundance_effect" in self.values:
            coefficients = np.concatenate([coefficients, self.values["abundance_effect"][which].T])
        cv = self.values["abundance_cv"][which] if sites.is_overdispersed else np.zeros(coefficients.shape[1])
        return coefficients, cv**2

    def log_p_star(self, which: Any) -> FloatArray:
        """The log chance of being seen at all, as (stratum, point), with the strata counted over all the blocks."""
        blocks = range(len(self.design.blocks))
        by_block = np.stack([self.likelihood.log_p_star(self.parameters(block, which)) for block in blocks], axis=1)
        return by_block.reshape(-1, by_block.shape[2])

    def log_mean_seen(self, which: Any) -> tuple[FloatArray, FloatArray]:
        """The (site, point) log of the number expected to be seen, and the dispersion of the model for N."""
        sites = self.design.sites
        assert sites is not None
        coefficients, dispersion = self.site_parameters(which)
        return sites.columns.linear(coefficients) + sites.log_p_star(self.log_p_star(which)), dispersion
