"""Assembles the PyMC model. N is not among its variables: it is summed out here and drawn exactly afterwards."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayescap._arrays import Array
from bayescap.closed.bayes.graph import histories
from bayescap.closed.bayes.site_graph import numbers_seen
from bayescap.closed.bayes.structure import Structure
from bayescap.closed.bayes.variables import Variables, covariate_model, detection


def assemble(structure: Structure, inputs: Mapping[str, Array], coords: Mapping[str, list[Any]]) -> Any:
    with pm.Model(coords=coords, model=None) as model:
        add = Variables(structure, inputs)
        log_p, p_star = histories(add, detection(add))
        unseen = augmented(add, p_star) if structure.augmented else _conditional(add, p_star)
        pm.Potential("likelihood", log_p + add.data("constant") + unseen)
    return model


def _conditional(add: Variables, p_star: Any) -> Any:
    """Summing N out under 1/N leaves Huggins's likelihood; a uniform prior adds a factor 1 / p_star, and a model
    for N the chance of the numbers seen."""
    term = -(add.data("seen") * pt.log(p_star)).sum()
    if add.structure.sites:
        return term + numbers_seen(add, p_star)
    return term + flat_prior(add, p_star) if add.structure.uniform else term


def flat_prior(add: Variables, p_star: Any) -> Any:
    inverse = (add.data("share") / p_star).ravel()
    return pt.log(pt.zeros_like(add.data("observed"))[add.data("stratum_group").ravel()].inc(inverse)).sum()


def augmented(add: Variables, p_star: Any) -> Any:
    """Each of M pseudo-animals is real with probability psi. A flat psi is uniform on N; 1 / psi gives 1/N."""
    psi = pm.Uniform("psi", 0, 1, dims="group")
    where, observed = add.data("unseen_strata"), add.data("observed")
    chance, term = p_star.ravel()[where.ravel()], 0
    if add.has("covariate_mean") or add.has("covariate_levels"):
        weights, term = covariate_model(add)
        chance = (weights * chance.reshape(weights.shape)).sum(axis=1)
    real = (observed - int(not add.structure.uniform)) * pt.log(psi)
    return term + (real + (add.data("augmented_size") - observed) * pt.log1p(-psi * chance)).sum()
