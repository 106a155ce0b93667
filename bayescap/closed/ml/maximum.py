"""From the solver's Solution for each block to the Optimum that every kind of model hands back."""

from dataclasses import fields
from typing import Any

import numpy as np

from bayescap.closed.design import apart_by_group
from bayescap.closed.ml import rules
from bayescap.closed.ml.empty_groups import chance_missed
from bayescap.closed.ml.goodness import goodness_of_fit
from bayescap.closed.ml.profile import Profiles, can_profile
from bayescap.closed.ml.solve import QUADRATURE_TOLERANCE, Solution, solve
from bayescap.inference.optimum import Optimum, Score
from bayescap.inference.protocol import changed
from bayescap.results.asymptotic import Estimates
from bayescap.variation.quadrature import Rule, coarse_warning

_SAVED = [field.name for field in fields(Solution) if field.name not in ("likelihood", "full", "rule")]
_NO_PROFILES = (
    "A profile needs N in the likelihood, and it is not there with individual covariates, misidentification, or '.' "
    "occasions that differ within a group. Use interval='lognormal'."
)


def maximise(setup: Any) -> Optimum:
    design, options, solution = setup.design, setup.options, _solution(setup)
    theta, layout, estimates = solution.theta, solution.objective.layout, _estimates(solution)
    is_on_boundary = layout.animals_alike(theta) | layout.no_misreads(theta)
    # An estimate that has run to infinity does so under any rule.
    coarseness = float(solution.quadrature_error[~solution.infinite.all(axis=0)].max(initial=0))
    is_coarse = coarseness > QUADRATURE_TOLERANCE
    borrowing = np.asarray(estimates.chance_missed) > 0
    return Optimum(
        setup=changed(setup, likelihood=solution.likelihood, rule=solution.rule, borrowing=borrowing),
        likelihood=options.likelihood,
        theta=theta,
        covariance=solution.covariance,
        flat_axes=solution.flat_axes,
        condition_number=float(solution.condition.max()),
        score=Score(
            float(-2 * solution.loglik.sum()),
            int(rules.parameter_counts(solution).sum()),
            float(rules.sample_sizes(design).sum()),
        ),
        abundance=estimates,
        saved=({}, {name: getattr(solution, name) for name in _SAVED} | vars(solution.rule)),
        converged=_for_all_groups(solution, np.broadcast_to(solution.converged, solution.infinite.shape), True),
        is_infinite=_for_all_groups(solution, solution.infinite, False),
        is_interior=not (solution.flat_axes.any() or is_on_boundary.any()),
        groups_are_apart=apart_by_group(design),
        warnings=(coarse_warning(len(solution.rule.nodes), options.nodes, coarseness),) if is_coarse else (),
        profiles=Profiles(solution, options.nodes) if can_profile(solution) else _NO_PROFILES,
        goodness_of_fit=lambda: goodness_of_fit(solution.likelihood, solution.parameters, len(theta)),
    )


def _solution(setup: Any) -> Solution:
    is_full = setup.options.likelihood == "full"
    if not (saved := setup.options.saved):
        return solve(setup.design, is_full, setup.options.nodes)
    arrays = saved["arrays"]
    rule = Rule(arrays["nodes"], arrays["log_weight"])
    return Solution(setup.likelihood, is_full, rule, **{name: arrays[name] for name in _SAVED})


def _for_all_groups(solution: Solution, values: Any, otherwise: Any) -> Any:
    """Values of the groups that were fitted, among those of all the data's groups."""
    design = solution.likelihood.design
    result = np.full(len(design.data.groups), otherwise)
    result[design.group_places] = values.ravel()
    return result


def _estimates(solution: Solution) -> Estimates:
    """An empty group that can borrow detection gets an N of 0, and one that cannot gets none."""
    design, within_blocks = solution.likelihood.design, solution.abundance_covariance
    fitted, size, is_unbounded = design.group_places, len(design.data.groups), solution.infinite | solution.ridge
    covariance = np.full((size, size), np.nan)
    is_one_block = within_blocks.shape[2] == 1
    covariance[np.ix_(fitted, fitted)] = within_blocks[:, :, 0] if is_one_block else np.diag(within_blocks[0, 0])
    missed = np.zeros(size) if is_unbounded.any() else chance_missed(solution)
    has_estimate = np.isin(np.arange(size), fitted) | (missed > 0)
    covariance[np.outer(has_estimate, has_estimate) & np.logical_or.outer(missed, missed)] = 0
    if_empty = np.where(missed > 0, 0.0, np.nan)
    return Estimates(
        _for_all_groups(solution, np.where(solution.infinite, np.inf, solution.abundance), if_empty),
        covariance,
        _for_all_groups(solution, solution.sampling, if_empty),
        _for_all_groups(solution, rules.least_abundance(design), if_empty),
        _for_all_groups(solution, is_unbounded, False),
        chance_missed=missed,
    )
