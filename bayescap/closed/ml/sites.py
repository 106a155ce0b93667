"""Maximum likelihood under a model for N across groups.

The vector that is optimised is detection's, then the coefficients for N, and then the negative binomial's CV. That
enters as itself, since the likelihood is even in it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bayescap._arrays import FloatArray, IntArray
from bayescap.closed.across_groups import Sites, log_counts, unseen_mean_and_dispersion
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.closed.ml.objective import Objective
from bayescap.closed.ml.solve import QUADRATURE_TOLERANCE
from bayescap.engines.ml.information import by_differences
from bayescap.engines.ml.newton import best_of
from bayescap.variation.quadrature import MAX_REFINEMENTS, Rule

ONE_BLOCK = np.zeros(1, dtype=np.int64)


class SiteObjective(Objective):
    def __init__(self, likelihood: Likelihood, sites: Sites, rule: Rule) -> None:
        super().__init__(likelihood, rule, False)
        self.sites, self.detection = sites, slice(self.layout.size)
        self.coefficients = slice(self.layout.size, self.layout.size + len(sites.predictor.basis.names))
        # With this the likelihood is that of independent counts of each history, as unmarked has it.
        self._constant = self.design.constant[0] - gammaln(self.design.data.tally.frequency + 1).sum()

    def parameters(self, theta: FloatArray) -> Parameters:
        return self.layout.unpack(theta[self.detection])

    def dispersion(self, theta: FloatArray) -> FloatArray:
        return theta[-1] ** 2 * self.sites.is_overdispersed

    def information(self, theta: FloatArray, block: IntArray, gradient: FloatArray | None = None) -> FloatArray:
        return by_differences(self, theta, block, gradient)

    def starts(self) -> FloatArray:
        """(entry, start, 1)."""
        detection, sites = self.layout.starts()[:, :, 0], self.sites
        log_p_star = sites.log_p_star(self.likelihood.log_p_star(self.layout.unpack(detection)))
        theta = np.zeros((self.coefficients.stop + sites.is_overdispersed, detection.shape[1]))
        theta[self.detection], theta[self.coefficients.stop :] = detection, 0.5
        chances = np.exp(sites.columns.offset[:, None] + log_p_star).sum(axis=0)
        theta[self.coefficients.start] = np.log(sites.seen.sum() / chances)
        return theta[:, :, None]

    def _evaluate(self, theta: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray]:
        design, sites, parameters = self.design, self.sites, self.parameters(theta)
        weight, seen, at = design.rows.weight, design.strata.seen, self.likelihood(parameters)
        log_mean = sites.columns.linear(theta[self.coefficients]) + sites.log_p_star(at.log_p_star)
        counts, on_mean, on_dispersion = log_counts(sites.seen, log_mean, self.dispersion(theta))
        value = design.statistic.T @ parameters.beta + weight.T @ at.log_row - seen.T @ at.log_p_star
        derivative = at.pull_back(weight * np.ones(len(block)), sites.pull_back(at.log_p_star, on_mean) - seen)
        derivative = derivative._replace(beta=derivative.beta + design.statistic)
        gradient = [
            self.layout.pull_back(theta[self.detection], parameters, derivative),
            sites.columns.x.T @ on_mean,
        ]
        if sites.is_overdispersed:
            gradient.append(2 * theta[-1:] * on_dispersion.sum(axis=0))
        return value[0] + counts.sum(axis=0) + self._constant, np.concatenate(gradient)

    def at_sites(self, theta: FloatArray) -> "AtSites":
        by_stratum = self.likelihood.log_p_star(self.parameters(theta))
        expected = np.exp(np.minimum(self.sites.columns.linear(theta[self.coefficients]), 200))
        p_star = np.exp(self.sites.log_p_star(by_stratum))
        unseen = unseen_mean_and_dispersion(self.sites.seen, expected, p_star, self.dispersion(theta))
        return AtSites(expected, p_star, *unseen, self.sites.factor_variance(by_stratum))


@dataclass(frozen=True)
class AtSites:
    """Each but the last is (site, batch)."""

    expected: FloatArray
    p_star: FloatArray
    unseen: FloatArray  # their mean number, given the number seen
    unseen_dispersion: FloatArray
    factor_variance: FloatArray


@dataclass(frozen=True)
class SiteSolution:
    objective: SiteObjective
    theta: FloatArray  # (entry,)
    loglik: float
    converged: bool
    quadrature_error: float


def solve_sites(likelihood: Likelihood, sites: Sites, nodes: int | None) -> SiteSolution:
    """The quadrature is refined until a finer rule agrees."""
    design, start = likelihood.design, None
    for level in range(MAX_REFINEMENTS + 1):
        objective, error = SiteObjective(likelihood, sites, design.rule(nodes, level)), 0.0
        theta, loglik, converged = best_of(objective, objective.starts() if start is None else start, ONE_BLOCK)
        if design.variation.uses_quadrature:
            finer = SiteObjective(likelihood, sites, design.finer_rule(nodes, level))
            error = float(np.nan_to_num(abs(finer(theta, ONE_BLOCK)[0] - loglik)[0], nan=np.inf))
        if nodes is not None or error <= QUADRATURE_TOLERANCE / 10:
            break
        start = theta[:, None]
    theta[objective.detection] = objective.layout.relabelled(theta[objective.detection])
    return SiteSolution(objective, theta[:, 0], float(loglik[0]), bool(converged[0]), error)
