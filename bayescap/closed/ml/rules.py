"""MARK's conventions for reporting a maximum. One fit and a batch of replicates both take them from here."""

from typing import Any

import numpy as np

from bayescap._arrays import FloatArray, IntArray
from bayescap._version import FORMAT
from bayescap.closed.design import Design
from bayescap.closed.making import make_design
from bayescap.closed.ml.solve import Solution
from bayescap.closed.model import Model
from bayescap.engines.ml.ratios import boundary_p_value, variances_p_value
from bayescap.errors import ModelError
from bayescap.records.captures import Captures


def ml_design(
    data: Captures, model: Model, likelihood: str, nodes: int | None = None, conventions: int = FORMAT
) -> Design:
    if model.abundance and model.pooling != "complete":
        raise ModelError(
            "By maximum likelihood, a model for N across groups needs pooling='complete'. Let detection differ by a "
            "group covariate or by 'group' in its formula, or use fit."
        )
    if model.pooling == "partial":
        raise ModelError("Partial pooling is Bayesian. Use fit, or pooling='none' or 'complete'.")
    design = make_design(data, model, conventions=conventions)
    if likelihood == "full" and design.variables.individual and not model.abundance:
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


def corrected_p_value(design: Design, statistic: Any, df: int) -> FloatArray:
    """Of a likelihood ratio against equal catchability, which lies on the boundary."""
    return (boundary_p_value if design.variation.has_named_classes else variances_p_value)(statistic, df)
