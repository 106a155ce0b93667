"""From draws of the parameters to each site's N, under a model for N across groups."""

import numpy as np
from scipy.special import gammaln

from bayescap._arrays import FloatArray, IntArray
from bayescap.closed.across_groups import Sites, labelled_coefficients, log_counts, unseen_mean_and_dispersion
from bayescap.closed.bayes.abundance import Draws, without_misreads
from bayescap.closed.bayes.parameters import site_parameters
from bayescap.records.captures import Captures
from bayescap.results.unseen import poisson


def at_sampled_sites(draws: Draws, sites: Sites, rng: np.random.Generator) -> dict[str, FloatArray]:
    """`N`, `N_expected` and `p_star`, each (site, draw)."""
    p_star, factor = np.empty((len(sites.seen), draws.count)), np.empty(draws.count)
    for part in draws.parts():
        by_stratum = _log_by_stratum(draws, part)
        p_star[:, part], spread = np.exp(sites.log_p_star(by_stratum)), np.sqrt(sites.factor_variance(by_stratum))
        factor[part] = np.exp(spread * rng.standard_normal(len(spread)))
    coefficients, dispersion = site_parameters(draws.values, slice(None))
    # More animals that are hard to catch mean a larger N, and as many seen.
    expected, p_star = _exp(sites.regression.linear(coefficients)) * factor, np.minimum(p_star / factor, 1)
    mean, dispersion = unseen_mean_and_dispersion(sites.seen, expected, p_star, dispersion)
    alpha, seen = draws.alpha[draws.design.group_block], sites.seen[:, None]
    size = without_misreads(draws, seen + _counts(mean, dispersion, rng), rng)
    return {"N": size, "N_expected": alpha * (seen + mean), "p_star": p_star}


def at_new_sites(draws: Draws, sites: Sites, new: Captures, rng: np.random.Generator) -> dict[str, FloatArray]:
    """`N` and `N_expected`, each (chain, draw, site)."""
    coefficients, dispersion = site_parameters(draws.values, slice(None))
    mean = _exp(sites.at(new).linear(coefficients)) * draws.alpha.mean(axis=0)
    found = {"N": _counts(mean, dispersion, rng), "N_expected": mean}
    return {name: value.T.reshape(*draws.shape, -1) for name, value in found.items()}


def log_likelihoods(draws: Draws, sites: Sites) -> FloatArray:
    """Of each site's number seen: (site, draw)."""
    found = np.empty((len(sites.seen), draws.count))
    for part in draws.parts():
        found[:, part] = log_counts(sites.seen, *log_mean_seen(draws, sites, part))[0]
    return found - gammaln(sites.seen + 1)[:, None]


def log_mean_seen(draws: Draws, sites: Sites, which: slice | IntArray) -> tuple[FloatArray, FloatArray]:
    """(site, draw); and the dispersion."""
    coefficients, dispersion = site_parameters(draws.values, which)
    return sites.regression.linear(coefficients) + sites.log_p_star(_log_by_stratum(draws, which)), dispersion


def labelled(draws: Draws, sites: Sites) -> dict[tuple[str, str], FloatArray]:
    coefficients, dispersion = site_parameters(draws.values, slice(None))
    found = labelled_coefficients(sites, coefficients, draws.alpha.mean(axis=0))
    found |= {"abundance_cv": np.sqrt(dispersion)} if sites.is_overdispersed else {}
    return {("all", name): value for name, value in found.items()}


def _log_by_stratum(draws: Draws, which: slice | IntArray) -> FloatArray:
    p_star = draws.p_star(which)
    return np.log(p_star.reshape(-1, p_star.shape[2]))


def _exp(log_mean: FloatArray) -> FloatArray:
    return np.exp(np.minimum(log_mean, 200))


def _counts(mean: FloatArray, dispersion: FloatArray, rng: np.random.Generator) -> FloatArray:
    if dispersion.any():
        shape = np.broadcast_to(1 / np.maximum(dispersion, 1e-12), mean.shape)
        mean = mean * rng.standard_gamma(shape) / shape
    return poisson(rng, mean)
