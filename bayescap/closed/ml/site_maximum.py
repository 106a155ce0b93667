"""The Optimum of a closed model that has a model for N across groups.

A site's N is its number seen plus the expected number unseen. Its variance adds that of the count to the estimates'.
"""

from typing import Any

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.closed.ml import rules
from bayescap.closed.ml.goodness import goodness_of_fit
from bayescap.closed.ml.sites import ONE_BLOCK, SiteObjective, SiteSolution, solve_sites
from bayescap.closed.ml.solve import QUADRATURE_TOLERANCE, RUNAWAY
from bayescap.engines.ml.information import Information, value_and_gradient, with_steps
from bayescap.inference.optimum import Optimum, Score
from bayescap.inference.protocol import changed
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import Estimates
from bayescap.results.intervals import whole_limits
from bayescap.variation.quadrature import Rule, coarse_warning

_SAVED = ("loglik", "converged", "quadrature_error")


def maximise_sites(setup: Any) -> Optimum:
    solution = _solution(setup)
    objective, theta, rule = solution.objective, solution.theta[:, None], solution.objective.layout.rule
    information = Information(objective.information(theta, ONE_BLOCK))
    sizes = _SiteSizes(solution, information)
    estimates = sizes.at_sampled_sites()
    is_coarse = solution.quadrature_error > QUADRATURE_TOLERANCE and not estimates.unbounded.any()
    return Optimum(
        setup=changed(setup, likelihood=objective.likelihood, rule=rule),
        likelihood="across groups",
        theta=theta,
        covariance=information.covariance.transpose(2, 0, 1),
        flat_axes=information.flat_axes.transpose(2, 0, 1),
        condition_number=float(information.condition[0]),
        score=Score(-2 * solution.loglik, len(theta), float(rules.sample_sizes(setup.design).sum())),
        abundance=estimates,
        saved=({name: getattr(solution, name) for name in _SAVED}, {"theta": solution.theta, **vars(rule)}),
        is_infinite=np.isinf(estimates.value),
        warnings=(coarse_warning(len(rule.nodes), setup.options.nodes, solution.quadrature_error),)
        if is_coarse
        else (),
        profiles="A model for N across groups sums each N out, so it has no profile. Use the default interval.",
        goodness_of_fit=lambda: goodness_of_fit(
            objective.likelihood, objective.parameters(theta), objective.layout.size
        ),
        predicted=sizes.at_new_sites,
    )


def _solution(setup: Any) -> SiteSolution:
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
        design, seen, at = self._objective.design, self._objective.sites.seen, self._objective.at_sites(self._steps)
        alpha, unseen = self._alpha[0], at.unseen[:, 0]
        sampling = alpha**2 * unseen * (1 + unseen * at.unseen_dispersion[:, 0])
        if "alpha" in design.model.fixed:
            sampling += (seen + unseen) * alpha * (1 - alpha)
        from_common_factor = np.outer(seen + unseen, seen + unseen) * at.factor_variance[0]
        size = self._alpha * (seen[:, None] + at.unseen)
        return self._estimates(size, sampling, rules.least_abundance(design), from_common_factor)

    def at_new_sites(self, new: Captures) -> Estimates:
        objective = self._objective
        log_mean = objective.sites.at(new).linear(self._steps[objective.coefficients])
        mean = np.exp(np.minimum(log_mean, 200)) * self._alpha
        between_sites = mean[:, 0] * (1 + mean[:, 0] * objective.dispersion(self._steps)[0])
        return self._estimates(mean, between_sites, np.zeros(len(mean)))

    @np.errstate(all="ignore")
    def _estimates(self, size: FloatArray, sampling: FloatArray, floor: FloatArray, extra: Any = 0.0) -> Estimates:
        """`size` is (site, step), and `extra` is added to the covariance. The sites are judged by their total."""
        value, gradient = value_and_gradient(size)
        total = value.sum()
        variance, is_adrift = self._information.delta_method(
            np.full((1, 1), total), gradient.sum(axis=0)[:, None, None]
        )
        is_far = total > RUNAWAY * self._objective.design.data.n_observed and floor.any()
        # Far out on a ridge, a trace of curvature is no maximum that anyone should quote.
        is_vague = not variance.item() < ((1.5 if is_far else 30) * total) ** 2
        is_unbounded = bool(is_adrift.any() or not self._converged or is_vague)
        covariance = gradient @ self._information.covariance[:, :, 0] @ gradient.T + extra
        estimate = np.where(is_unbounded and is_far, np.inf, value)
        return Estimates(estimate, covariance, sampling, floor, np.full(len(value), is_unbounded), whole_limits)
