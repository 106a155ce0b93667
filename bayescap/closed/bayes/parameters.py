"""From the variables of the PyMC model to the Parameters of the NumPy likelihood."""

from collections.abc import Mapping

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.closed.across_groups import log_counts
from bayescap.closed.design import Design
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.variation.quadrature import Rule


def parameters_of(
    design: Design, values: Mapping[str, FloatArray], block: int, which: slice | np.ndarray, rule: Rule
) -> Parameters:
    """For one block, at some of the draws. Each variable is (draw, block, ...)."""
    model = design.model

    def own(name: str) -> FloatArray:
        by_group = name == "pi" and model.pi_by_group and "pi" not in model.fixed
        return np.moveaxis(values[name][which] if by_group else values[name][which, block], 0, -1)

    beta = own("intercept")[None]
    batch = beta.shape[1]
    if "effect" in values:
        beta = np.concatenate([beta, own("effect")])
    drawn = {name: own(name) for name in design.variation.variables if name in values}
    offsets = design.variation.from_draws(drawn, batch, design.shape(rule))
    return Parameters(beta, *offsets, own("alpha") if "alpha" in values else np.ones(batch))


def log_likelihood(design: Design, values: Mapping[str, FloatArray], rule: Rule, given_seen: bool) -> float:
    """Of all the histories at the first draw, without the design's constant."""
    likelihood, total, by_block = Likelihood(design), 0.0, []
    for block in range(len(design.blocks)):
        parameters = parameters_of(design, values, block, slice(1), rule)
        at = likelihood(parameters)
        total += (design.statistic[:, block] @ parameters.beta + design.rows.weight[:, block] @ at.log_row).item()
        if given_seen:
            total -= (design.strata.seen[:, block] @ at.log_p_star).item()
        by_block.append(at.log_p_star)
    if (sites := design.sites) is not None:
        coefficients, dispersion = site_parameters(values, slice(1))
        log_p_star = sites.log_p_star(np.stack(by_block, axis=1).reshape(-1, 1))
        total += log_counts(sites.seen, sites.regression.linear(coefficients) + log_p_star, dispersion)[0].sum().item()
    return total


def site_parameters(values: Mapping[str, FloatArray], which: slice | np.ndarray) -> tuple[FloatArray, FloatArray]:
    """The coefficients of the model for N, (column, draw), and its dispersion."""
    coefficients = values["abundance_intercept"][which][None]
    if "abundance_effect" in values:
        coefficients = np.concatenate([coefficients, values["abundance_effect"][which].T])
    cv = values["abundance_cv"][which] if "abundance_cv" in values else np.zeros(coefficients.shape[1])
    return coefficients, cv**2
