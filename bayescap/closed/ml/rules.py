"""MARK's conventions for reporting a maximum. One fit and a batch of replicates both take them from here."""

from typing import Any

import numpy as np

from bayescap._arrays import FloatArray, IntArray
from bayescap._version import FORMAT
from bayescap.closed.design import Design
from bayescap.closed.making import make_design
from bayescap.closed.ml.solve import Solution, solve
from bayescap.closed.model import Model, homogeneous
from bayescap.engines.ml.ratios import boundary_p_value, variances_p_value
from bayescap.errors import ModelError, check_choice
from bayescap.protocol import Maximum
from bayescap.records.captures import Captures

LIKELIHOODS = ("conditional", "full")
# The p-values above which a runaway is taken to fit no better than its plain version.
_IDLE_MIXTURE, _IDLE_VARIANCE = 0.01, 0.1
# The SE over N above which a finite estimate counts as a runaway.
_VAGUE_MIXTURE, _VAGUE_VARIANCE = 0.5, 2.0


def ml_design(
    data: Captures, model: Model, likelihood: str, nodes: int | None = None, conventions: int = FORMAT
) -> Design:
    check_choice("likelihood", likelihood, LIKELIHOODS)
    if model.pooling == "partial":
        raise ModelError("Partial pooling is Bayesian. Use fit, or pooling='none' or 'complete'.")
    design = make_design(data, model, conventions=conventions)
    if likelihood == "full" and design.variables.individual:
        raise ModelError(
            "The full likelihood would need the covariates of animals never seen. Use likelihood='conditional'."
        )
    return design.with_own_nodes(nodes)


def least_abundance(design: Design) -> FloatArray:
    """For each group: the number seen, unless some of those may be misread animals counted twice."""
    alpha = design.model.fixed.get("alpha", 0.0 if design.model.misidentification else 1.0)
    return design.observed * (alpha if alpha == 1 or design.conventions == 1 else 0.0)


def sample_sizes(design: Design) -> FloatArray:
    """For each block's AICc: the number seen times the number of occasions."""
    return design.strata.seen.sum(axis=0) * (design.data.n_occasions or 1)


def parameter_counts(solution: Solution) -> IntArray:
    """For each block. Those on a boundary are counted, and so is each f0 of the full likelihood."""
    design = solution.likelihood.design
    has_f0 = np.zeros((design.unseen_pool.max() + 1, len(design.blocks)), dtype=bool)
    if solution.full:
        np.logical_or.at(has_f0, design.unseen_pool, design.strata.seen > 0)
    return len(solution.theta) + has_f0.sum(axis=0)


def estimates_heterogeneity(design: Design) -> bool:
    return design.variation.n_shape_parameters > 0


def with_equal_catchability(solution: Solution) -> Solution:
    design = solution.likelihood.design
    return solve(make_design(design.data, homogeneous(design.model), conventions=design.conventions), solution.full)


def corrected_p_value(design: Design, statistic: Any, df: int) -> FloatArray:
    """Of a likelihood ratio against equal catchability, which lies on the boundary."""
    return (boundary_p_value if design.variation.has_named_classes else variances_p_value)(statistic, df)


def runs_away_idly(fit: Maximum, design: Design, worst_cv: float) -> bool:
    """Whether heterogeneity has taken N far out at next to no gain in fit. `worst_cv` is the largest SE over its N.

    Where animals are alike, a mixture can add a class that is all but never caught at no cost in fit, so it is
    suspected sooner than the other families.
    """
    is_mixture = design.variation.has_named_classes
    if not (fit.estimates.unbounded.any() or worst_cv > (_VAGUE_MIXTURE if is_mixture else _VAGUE_VARIANCE)):
        return False
    try:
        return fit.heterogeneity_test().p_value > (_IDLE_MIXTURE if is_mixture else _IDLE_VARIANCE)
    except ModelError:
        return False
