"""From draws of the parameters to each site's N, under a model for N across groups."""

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.closed.across_groups import Sites, unseen_mean_and_dispersion
from bayescap.closed.bayes.abundance import without_misreads
from bayescap.closed.bayes.draws import Draws
from bayescap.records.captures import Captures
from bayescap.results.unseen import poisson


def at_sampled_sites(draws: Draws, sites: Sites, rng: np.random.Generator) -> dict[str, FloatArray]:
    """`N`, `N_expected` and `p_star`, each (site, draw)."""
    p_star, factor = np.empty((len(sites.seen), draws.count)), np.empty(draws.count)
    for part in draws.parts():
        by_stratum = draws.log_p_star(part)
        p_star[:, part], spread = np.exp(sites.log_p_star(by_stratum)), np.sqrt(sites.factor_variance(by_stratum))
        factor[part] = np.exp(spread * rng.standard_normal(len(spread)))
    coefficients, dispersion = draws.site_parameters()
    # More animals that are hard to catch mean a larger N, and as many seen.
    expected, p_star = _exp(sites.columns.linear(coefficients)) * factor, np.minimum(p_star / factor, 1)
    mean, dispersion = unseen_mean_and_dispersion(sites.seen, expected, p_star, dispersion)
    alpha, seen = draws.alpha[draws.design.group_block], sites.seen[:, None]
    size = without_misreads(draws, seen + _counts(mean, dispersion, rng), rng)
    return {"N": size, "N_expected": alpha * (seen + mean), "p_star": p_star}


def at_new_sites(draws: Draws, sites: Sites, new: Captures, rng: np.random.Generator) -> dict[str, FloatArray]:
    """`N` and `N_expected`, each (site, draw)."""
    coefficients, dispersion = draws.site_parameters()
    mean = _exp(sites.at(new).linear(coefficients)) * draws.alpha.mean(axis=0)
    return {"N": _counts(mean, dispersion, rng), "N_expected": mean}


def _exp(log_mean: FloatArray) -> FloatArray:
    return np.exp(np.minimum(log_mean, 200))


def _counts(mean: FloatArray, dispersion: FloatArray, rng: np.random.Generator) -> FloatArray:
    if dispersion.any():
        shape = np.broadcast_to(1 / np.maximum(dispersion, 1e-12), mean.shape)
        mean = mean * rng.standard_gamma(shape) / shape
    return poisson(rng, mean)
