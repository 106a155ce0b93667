"""Maximum likelihood under a model for N across groups.

The vector that is optimised is detection's, then the coefficients for N, and then the negative binomial's CV. That
enters as itself, since the likelihood is even in it.

A site's N is its number seen plus the expected number unseen. Its variance adds that of the count to the estimates'.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from bayescap._arrays import FloatArray, IntArray
from bayescap.closed.across_groups import Sites, log_counts, unseen_mean_and_dispersion
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.closed.missing import Versions
from bayescap.closed.ml.goodness import goodness_of_fit_at
from bayescap.closed.ml.maximum import least_abundance, sample_sizes
from bayescap.closed.ml.objective import Objective
from bayescap.closed.ml.solve import QUADRATURE_TOLERANCE, RUNAWAY
from bayescap.closed.parameter_values import Fitted
from bayescap.engines.ml.information import Information, by_differences, value_and_gradient, with_steps
from bayescap.engines.ml.newton import best_of
from bayescap.inference.optimum import Optimum, Score
from bayescap.inference.protocol import changed
from bayescap.parameters.points import Points
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import Estimates
from bayescap.results.covariance import Covariance
from bayescap.results.intervals import whole_limits
from bayescap.variation.quadrature import MAX_REFINEMENTS, Rule, coarse_warning

ONE_BLOCK = np.zeros(1, dtype=np.int64)
_SAVED = ("loglik", "converged", "quadrature_error")


class SiteObjective(Objective):
    """Huggins's likelihood times the probability of each site's number seen."""

    def __init__(self, likelihood: Likelihood, sites: Sites, rule: Rule) -> None:
        super().__init__(likelihood, rule, False)
        self.sites, self.detection = sites, slice(self.layout.size)
        self.coefficients = slice(self.layout.size, self.layout.size + len(sites.predictor.basis.names))
        # With this the likelihood is that of independent counts of each history, as unmarked has it.
        self._constant = self.design.constant[0] - gammaln(self.design.data.tally.frequency + 1).sum()

    def parameters(self, theta: FloatArray) -> Parameters:
        """The detection parameters in an (entry, batch) vector."""
        return self.layout.unpack(theta[self.detection])

    def dispersion(self, theta: FloatArray) -> FloatArray:
        """The negative binomial's dispersion, (batch,), which is 0 for the Poisson."""
        return theta[-1] ** 2 if self.sites.is_overdispersed else np.zeros(theta.shape[1])

    def information(self, theta: FloatArray, block: IntArray, gradient: FloatArray | None = None) -> FloatArray:
        return by_differences(self, theta, block, gradient)

    def starts(self) -> FloatArray:
        """The optimiser's starting points, (entry, start, 1)."""
        detection, sites = self.layout.starts()[:, :, 0], self.sites
        log_p_star = sites.log_p_star(self.likelihood.log_p_star(self.layout.unpack(detection)))
        size = self.coefficients.stop + (1 if sites.is_overdispersed else 0)
        theta = np.zeros((size, detection.shape[1]))
        theta[self.detection], theta[self.coefficients.stop :] = detection, 0.5
        chances = np.exp(sites.columns.offset[:, None] + log_p_star).sum(axis=0)
        theta[self.coefficients.start] = np.log(sites.seen.sum() / chances)
        return theta[:, :, None]

    def _evaluate(self, theta: FloatArray, block: IntArray) -> tuple[FloatArray, FloatArray]:
        design, sites, parameters = self.design, self.sites, self.parameters(theta)
        weight, seen, evaluation = design.rows.weight, design.strata.seen, self.likelihood(parameters)
        versions = design.missing and Versions(design, parameters, evaluation, block)
        sites = sites.given(versions.seen) if versions else sites
        log_mean = sites.columns.linear(theta[self.coefficients]) + sites.log_p_star(evaluation.log_p_star)
        counts, d_log_mean, d_dispersion = log_counts(sites.seen, log_mean, self.dispersion(theta))
        value = design.statistic.T @ parameters.beta + weight.T @ evaluation.log_row - seen.T @ evaluation.log_p_star
        d_stratum = sites.pull_back(evaluation.log_p_star, d_log_mean) - seen
        derivative = evaluation.pull_back(weight * np.ones(len(block)), d_stratum)
        derivative = derivative._replace(beta=derivative.beta + design.statistic)
        d_detection = self.layout.pull_back(theta[self.detection], parameters, derivative)
        if versions:
            value = value + versions.log_likelihood
            through_seen = versions.gradient_of_seen(sites.gradient_by_seen(evaluation.log_p_star, d_log_mean))
            for part in (versions.gradient(), through_seen):
                d_detection += self.layout.pull_back(theta[self.detection], parameters, part)
        gradient = [d_detection, sites.columns.x.T @ d_log_mean]
        if sites.is_overdispersed:
            gradient.append(2 * theta[-1:] * d_dispersion.sum(axis=0))
        return value[0] + counts.sum(axis=0) + self._constant, np.concatenate(gradient)


@dataclass(frozen=True)
class SiteSolution:
    """The maximum of a SiteObjective."""

    objective: SiteObjective
    theta: FloatArray  # (entry,)
    loglik: float
    converged: bool
    quadrature_error: float


def solve_sites(likelihood: Likelihood, sites: Sites, nodes: int | None) -> SiteSolution:
    """Maximises the likelihood, and refines the quadrature until a finer rule agrees."""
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


def maximise_sites(setup: Any) -> Optimum:
    """The Optimum of a closed model that has a model for N across groups."""
    solution = _solution(setup)
    objective, theta, rule = solution.objective, solution.theta[:, None], solution.objective.layout.rule
    information = Information(objective.information(theta, ONE_BLOCK))
    sizes = _SiteSizes(solution, information)
    estimates = sizes.at_sampled_sites()
    coarseness, likelihood = solution.quadrature_error, objective.likelihood
    n_tilts = setup.design.missing.n_tilts if setup.design.missing else 0
    is_coarse = coarseness > QUADRATURE_TOLERANCE and not estimates.unbounded.any()
    return Optimum(
        setup=changed(setup, likelihood=likelihood, rule=rule),
        likelihood="across groups",
        theta=theta,
        covariance=information.covariance.transpose(2, 0, 1),
        flat_axes=information.flat_axes.transpose(2, 0, 1),
        condition_number=float(information.condition[0]),
        score=Score(-2 * solution.loglik, len(theta) - n_tilts, float(sample_sizes(setup.design).sum())),
        abundance=estimates,
        saved=({name: getattr(solution, name) for name in _SAVED}, {"theta": solution.theta, **vars(rule)}),
        is_infinite=np.isinf(estimates.value),
        warnings=(coarse_warning(len(rule.nodes), setup.options.nodes, coarseness),) if is_coarse else (),
        profiles=(
            "A model for N across groups has no profile, because its likelihood sums over each group's N. Use the "
            "default interval."
        ),
        goodness_of_fit=lambda: goodness_of_fit_at(objective, theta),
        objective=objective,
        predicted=sizes.at_new_sites,
    )


def _solution(setup: Any) -> SiteSolution:
    """Maximises the likelihood, or takes the maximum from a saved fit."""
    if not (saved := setup.options.saved):
        return solve_sites(setup.likelihood, setup.design.sites, setup.options.nodes)
    arrays = saved["arrays"]
    objective = SiteObjective(setup.likelihood, setup.design.sites, Rule(arrays["nodes"], arrays["log_weight"]))
    return SiteSolution(objective, arrays["theta"], *(saved[name] for name in _SAVED))


class _SiteSizes:
    """Estimates of N at sites, with their covariance by the delta method."""

    def __init__(self, solution: SiteSolution, information: Information) -> None:
        self._objective, self._converged, self._information = solution.objective, solution.converged, information
        self._steps = with_steps(solution.theta[:, None])[:, :, 0]
        self._alpha = solution.objective.parameters(self._steps).alpha

    def at_sampled_sites(self) -> Estimates:
        """Each site's number seen, plus the expected number unseen given that."""
        objective, steps = self._objective, self._steps
        sites = Fitted(objective.likelihood, objective.layout.rule, Points(theta=steps[:, :, None])).sites(slice(None))
        design, seen = objective.design, sites.seen
        by_stratum = objective.likelihood.log_p_star(objective.parameters(steps))
        expected = np.exp(np.minimum(sites.columns.linear(steps[objective.coefficients]), 200))
        p_star = np.exp(sites.log_p_star(by_stratum))
        mean_unseen, dispersion = unseen_mean_and_dispersion(seen, expected, p_star, objective.dispersion(steps))
        # The first of the steps is the estimate itself.
        alpha, unseen = self._alpha[0], mean_unseen[:, 0]
        sampling = alpha**2 * unseen * (1 + unseen * dispersion[:, 0])
        if "alpha" in design.model.fixed:
            sampling += (seen + unseen) * alpha * (1 - alpha)
        from_common_factor = (seen + unseen) * np.sqrt(sites.factor_variance(by_stratum)[0])
        size = self._alpha * (seen[:, None] + mean_unseen)
        return self._estimates(size, sampling, least_abundance(design), from_common_factor)

    def at_new_sites(self, new: Captures) -> Estimates:
        """The expected N at sites that were not sampled, with the variance of a new site about that."""
        objective = self._objective
        log_mean = objective.sites.at(new).linear(self._steps[objective.coefficients])
        mean = np.exp(np.minimum(log_mean, 200)) * self._alpha
        between_sites = mean[:, 0] * (1 + mean[:, 0] * objective.dispersion(self._steps)[0])
        return self._estimates(mean, between_sites, np.zeros(len(mean)))

    @np.errstate(all="ignore")
    def _estimates(
        self, size: FloatArray, sampling: FloatArray, floor: FloatArray, shared_error: Any = 0.0
    ) -> Estimates:
        """Applies the delta method to (site, step) values of N, and adds an error that all the sites share.

        Whether N is bounded is judged from the total over the sites.
        """
        value, gradient = value_and_gradient(size)
        total = value.sum()
        total_gradient = gradient.sum(axis=0)[:, None, None]
        variance, is_adrift = self._information.delta_method(np.full((1, 1), total), total_gradient)
        is_far = total > RUNAWAY * self._objective.design.data.n_observed and floor.any()
        # Far out on a ridge, a trace of curvature is no maximum that anyone should quote.
        is_vague = not variance.item() < ((1.5 if is_far else 30) * total) ** 2
        is_unbounded = bool(is_adrift.any() or not self._converged or is_vague)
        loadings = gradient @ self._information.covariance_root[:, :, 0]
        covariance = Covariance(np.column_stack([loadings, shared_error + np.zeros(len(value))]))
        estimate = np.where(is_unbounded and is_far, np.inf, value)
        return Estimates(estimate, covariance, sampling, floor, np.full(len(value), is_unbounded), whole_limits)
