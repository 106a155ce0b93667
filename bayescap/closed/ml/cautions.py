"""Warnings about a maximum that should not be taken at its word."""

from typing import Any

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.closed.ml.parameters import doubtful_parameters
from bayescap.closed.ml.rules import least_abundance
from bayescap.closed.ml.solve import QUADRATURE_TOLERANCE, Solution
from bayescap.errors import BayescapWarning, listing, of_groups
from bayescap.variation.quadrature import coarse_warning


def about_abundance(solution: Solution, variance: FloatArray) -> list[BayescapWarning]:
    """`variance` is that of each fitted group's N."""
    design, found = solution.likelihood.design, []
    groups, value = np.array(design.groups, dtype=object), solution.abundance.ravel()

    def add(code: str, where: Any, message: str) -> None:
        if np.any(where):
            found.append(BayescapWarning(code, message.replace("{where}", of_groups(groups[np.ravel(where)]))))

    add(
        "infinite-estimate",
        solution.infinite,
        "The likelihood keeps rising as N grows{where}, so there is no estimate and no upper limit. Fit a "
        "simpler model, share detection between groups, or collect more occasions.",
    )
    add(
        "ridge",
        solution.ridge & solution.converged,
        f"The likelihood is flat along a direction that changes N{{where}} (condition number "
        f"{solution.condition.max():.1e}), so the estimate is one of many that fit alike and has no SE. Fit a "
        "simpler model.",
    )
    add(
        "not-converged",
        solution.ridge & ~solution.converged,
        "The optimiser was still moving when it stopped{where}, so the estimate has no SE and should not be "
        "quoted. Fit a simpler model.",
    )
    add(
        "boundary",
        (value <= least_abundance(design)) & ~solution.infinite.ravel(),
        "N equals the number seen{where}, which is its lower bound, so it has no SE. Quote the interval, which "
        "is from the profile likelihood.",
    )
    with np.errstate(invalid="ignore"):
        vague = np.sqrt(variance) > 0.5 * value
    add(
        "imprecise",
        vague & ~(solution.infinite | solution.ridge).ravel(),
        "The SE is over half of N{where}, so the lognormal interval is unreliable and the estimate may be far "
        "too high. Use interval='profile', or the Bayesian fit.",
    )
    return found


def about_parameters(solution: Solution) -> list[BayescapWarning]:
    doubtful = doubtful_parameters(solution)
    if not doubtful or (solution.infinite | solution.ridge).all():
        return []
    names = [name + of_groups([group]).replace("'", "") for group, name in doubtful]
    message = (
        f"On a boundary or not identified, and so without an SE: {listing(names)}. The SE of N treats them "
        "as known, and may be too small. A simpler model will fit about as well."
    )
    return [BayescapWarning("boundary", message)]


def about_quadrature(solution: Solution, nodes: int | None) -> list[BayescapWarning]:
    error = solution.quadrature_error[~solution.infinite.all(axis=0)].max(initial=0)
    return [coarse_warning(len(solution.rule.nodes), nodes, float(error))] if error > QUADRATURE_TOLERANCE else []
