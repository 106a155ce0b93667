"""Assembles the PyMC model. N is not among its variables: it is summed out here and drawn exactly afterwards."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayescap.closed.bayes.huggins import histories
from bayescap.closed.bayes.variables import Variables, covariate_model, detection


def add_likelihood(add: Variables) -> None:
    log_p, p_star = histories(add, detection(add))
    unseen = augmented(add, p_star) if add.structure.augmented else _conditional(add, p_star)
    pm.Potential("likelihood", log_p + add.data("constant") + unseen)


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


def numbers_seen(add: Variables, p_star: Any) -> Any:
    """The log chance of each site's number seen, up to a constant. It follows `closed/across_groups.py`.

    `p_star` is (stratum, block), and the sites are (1, site).
    """
    log_mean = add.data("site_offset") + add.draw("abundance_intercept", "abundance_intercept", ())
    if add.has("abundance_effects"):
        effect = add.draw("abundance_effect", "abundance_effects", ("abundance_coefficient",))
        log_mean = log_mean + (effect[:, None] * add.data("site_columns")).sum(axis=0, keepdims=True)
    log_mean = log_mean + pt.log(_at_sites(add, p_star.ravel()))[None]
    seen, mean = add.data("site_seen"), pt.exp(log_mean)
    if not add.has("abundance_cv"):
        return add.data("counted") * (seen * log_mean - mean).sum()
    dispersion = add.draw("abundance_cv", "abundance_cv", ()) ** 2
    rising = (add.data("sites_exceeding") * pt.log1p(add.data("site_steps") * dispersion)).sum()
    rest = (seen * log_mean - (seen + 1 / dispersion) * pt.log1p(dispersion * mean)).sum()
    return add.data("counted") * (rising + rest)


def _at_sites(add: Variables, by_stratum: Any) -> Any:
    typical = by_stratum[add.data("site_typical")]
    if not add.structure.sites_adjusted:
        return typical
    factor = (add.data("stratum_share") * by_stratum[add.data("stratum_typical")] / by_stratum).sum()
    return pt.minimum(typical / factor, 1.0)
