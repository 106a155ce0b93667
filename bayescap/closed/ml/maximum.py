"""Turns the solver's Solution into the Optimum that every kind of model hands back.

The counts of parameters and the sample sizes follow MARK. One fit and a batch of replicates both take them from here.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from bayescap._arrays import FloatArray, IntArray
from bayescap._version import FORMAT
from bayescap.closed.build_design import make_design
from bayescap.closed.design import Design, apart_by_group
from bayescap.closed.likelihood import Likelihood
from bayescap.closed.ml.goodness import goodness_of_fit_at
from bayescap.closed.ml.profile import Profiles, can_profile
from bayescap.closed.ml.solve import QUADRATURE_TOLERANCE, Solution, solve
from bayescap.closed.model import Model
from bayescap.engines.ml.ratios import boundary_p_value, variances_p_value
from bayescap.errors import ModelError
from bayescap.inference.optimum import Optimum, Score
from bayescap.inference.protocol import changed
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import Estimates
from bayescap.results.covariance import Covariance
from bayescap.variation.quadrature import Rule, coarse_warning

_SAVED = [field.name for field in fields(Solution) if field.name not in ("likelihood", "full", "rule")]
_NO_PROFILES = (
    "A profile needs N in the likelihood. N is not in it if the model has individual covariates or "
    "misidentification, or if the '.' occasions differ within a group. Use interval='lognormal'."
)


def ml_design(
    data: Captures, model: Model, likelihood: str, nodes: int | None = None, conventions: int = FORMAT
) -> Design:
    """Reduces the data for maximum likelihood, and refuses the models that only a Bayesian fit can take."""
    if model.abundance and model.pooling != "complete":
        raise ModelError(
            "By maximum likelihood, a model for N across groups needs pooling='complete'. To let capture probability "
            "differ, put a group covariate or 'group' in its formula. Otherwise use fit, which is Bayesian."
        )
    if model.pooling == "partial":
        raise ModelError(
            "Partial pooling is Bayesian, so maximum likelihood cannot fit it. Use fit, or set pooling='none' or "
            "'complete'."
        )
    design = make_design(data, model, conventions=conventions)
    design.predictor.require_fixed_effects()
    if likelihood == "full" and design.variables.individual and not model.abundance:
        raise ModelError(
            "The full likelihood would need the covariates of animals never seen. Use likelihood='conditional'."
        )
    return design.with_own_nodes(nodes)


def least_abundance(design: Design) -> FloatArray:
    """The least N of each group: the number seen, unless some of those may be misread animals counted twice."""
    alpha = design.model.fixed.get("alpha", 0.0 if design.model.misidentification else 1.0)
    surely_real = alpha if alpha == 1 or design.conventions == 1 else 0.0
    return design.observed * surely_real


def sample_sizes(design: Design) -> FloatArray:
    """The sample size for each block's AICc: the number seen times the number of occasions."""
    return design.strata.seen.sum(axis=0) * (design.data.n_occasions or 1)


def parameter_counts(solution: Solution) -> IntArray:
    """The number of parameters in each block, with those on a boundary and each f0 of the full likelihood."""
    design = solution.likelihood.design
    has_f0 = np.zeros((design.unseen_pool.max() + 1, len(design.blocks)), dtype=bool)
    if solution.full:
        np.logical_or.at(has_f0, design.unseen_pool, design.strata.seen > 0)
    return len(solution.theta) - (design.missing.n_tilts if design.missing else 0) + has_f0.sum(axis=0)


def corrected_p_value(design: Design, statistic: Any, df: int) -> FloatArray:
    """The p-value of a likelihood ratio against equal catchability, which lies on the boundary."""
    return (boundary_p_value if design.variation.has_named_classes else variances_p_value)(statistic, df)


def maximise(setup: Any) -> Optimum:
    """The Optimum of a closed model that has no model for N across groups."""
    design, options, solution = setup.design, setup.options, _solution(setup)
    theta, layout, estimates = solution.theta, solution.objective.layout, _estimates(solution)
    is_on_boundary = layout.animals_alike(theta) | layout.no_misreads(theta)
    # An estimate that has run to infinity does so under any rule.
    coarseness = float(solution.quadrature_error[~solution.infinite.all(axis=0)].max(initial=0))
    is_coarse = coarseness > QUADRATURE_TOLERANCE
    borrowing = np.asarray(estimates.chance_missed) > 0
    n_parameters = int(parameter_counts(solution).sum())
    return Optimum(
        setup=changed(setup, likelihood=solution.likelihood, rule=solution.rule, borrowing=borrowing),
        likelihood=options.likelihood,
        theta=theta,
        covariance=solution.covariance,
        flat_axes=solution.flat_axes,
        condition_number=float(solution.condition.max()),
        score=Score(float(-2 * solution.loglik.sum()), n_parameters, float(sample_sizes(design).sum())),
        abundance=estimates,
        saved=({}, {name: getattr(solution, name) for name in _SAVED} | vars(solution.rule)),
        converged=_for_all_groups(design, np.broadcast_to(solution.converged, solution.infinite.shape), True),
        is_infinite=_for_all_groups(design, solution.infinite, False),
        is_interior=not (solution.flat_axes.any() or is_on_boundary.any()),
        groups_are_apart=apart_by_group(design),
        warnings=(coarse_warning(len(solution.rule.nodes), options.nodes, coarseness),) if is_coarse else (),
        profiles=Profiles(solution, options.nodes) if can_profile(solution) else _NO_PROFILES,
        goodness_of_fit=lambda: goodness_of_fit_at(solution.objective, theta),
        objective=solution.objective,
    )


def _solution(setup: Any) -> Solution:
    """Maximises the likelihood, or takes the Solution from a saved fit."""
    is_full = setup.options.likelihood == "full"
    if not (saved := setup.options.saved):
        return solve(setup.design, is_full, setup.options.nodes)
    arrays = saved["arrays"]
    rule = Rule(arrays["nodes"], arrays["log_weight"])
    return Solution(setup.likelihood, is_full, rule, **{name: arrays[name] for name in _SAVED})


def _for_all_groups(design: Design, by_member: Any, otherwise: Any) -> Any:
    """Puts a Solution's (member, block) values in an array that has an entry for each of the data's groups."""
    return design.for_all_groups(by_member.ravel(), otherwise)


def _estimates(solution: Solution) -> Estimates:
    """Every group's estimate of N. An empty group gets 0 if it can borrow detection, and otherwise none."""
    design, within_blocks = solution.likelihood.design, solution.abundance_covariance
    fitted, size, is_unbounded = design.group_places, len(design.data.groups), solution.infinite | solution.ridge
    covariance = np.full((size, size), np.nan)
    is_one_block = within_blocks.shape[2] == 1
    covariance[np.ix_(fitted, fitted)] = within_blocks[:, :, 0] if is_one_block else np.diag(within_blocks[0, 0])
    missed = np.zeros(size) if is_unbounded.any() else _chance_missed(solution)
    has_estimate = np.isin(np.arange(size), fitted) | (missed > 0)
    covariance[np.outer(has_estimate, has_estimate) & np.logical_or.outer(missed, missed)] = 0
    if_empty = np.where(missed > 0, 0.0, np.nan)
    return Estimates(
        _for_all_groups(design, np.where(solution.infinite, np.inf, solution.abundance), if_empty),
        Covariance.of_matrix(covariance),
        _for_all_groups(design, solution.sampling, if_empty),
        _for_all_groups(design, least_abundance(design), if_empty),
        _for_all_groups(design, is_unbounded, False),
        chance_missed=missed,
    )


def _chance_missed(solution: Solution) -> FloatArray:
    """For each of the data's groups that is empty and shares detection, the chance that an animal there was missed.

    It is 0 for the other groups. Empty groups add nothing to the likelihood, so they are left out of the fit, and the
    estimates are then applied to a Design that has them.
    """
    fitted = solution.likelihood.design
    data, missed = fitted.data, np.zeros(len(fitted.data.groups))
    if data.observed.all() or fitted.model.pooling != "complete" or fitted.conventions < 4:
        return missed
    design = make_design(data, fitted.model, keep_empty=True)
    if design.groups == fitted.groups or design.basis.names != fitted.basis.names:
        return missed
    log_p_star = Likelihood(design).log_p_star(solution.parameters)[:, 0]
    # An empty group has just one stratum.
    missed[np.array(design.group_places)[design.strata.group[:, 0]]] = np.maximum(-np.expm1(log_p_star), 1e-300)
    return np.where(data.observed.to_numpy() == 0, missed, 0.0)
