"""A model for N across groups, which are called sites here.

    N ~ Poisson(lambda), or negative binomial with mean lambda,        log lambda = X b + offset

N sums out. The number seen, n, has the same family with mean lambda p_star, and given n so has the number unseen. The
likelihood is therefore Huggins's, times the probability of each site's n. The negative binomial is written in its
dispersion, 1 / shape, so that 0 is the Poisson.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray, IntArray
from bayescap.closed.model import Model
from bayescap.formulas.regression import Regression, regression
from bayescap.records.captures import Captures
from bayescap.records.sites import group_table
from bayescap.variation.conjugate import Counts, Derivatives
from bayescap.variation.gamma import Gamma


@dataclass(frozen=True)
class Sites:
    """Strata are counted here over all blocks, as in a flattened (stratum, block) array.

    With individual covariates a few animals would give a poor p_star for their site, and none no p_star at all. So a
    site's is that of a typical animal there, divided by one factor for all sites, Horvitz and Thompson's: the mean
    over the animals seen of the typical animal's p_star over their own.
    """

    formula: str
    table: pd.DataFrame  # the covariates, indexed by site
    regression: Regression
    seen: IntArray
    is_overdispersed: bool
    typical: IntArray  # (site,): the stratum of a typical animal there
    site: IntArray  # (stratum,)
    share: FloatArray | None  # (stratum,): of all the animals seen; None without individual covariates
    conventions: int

    def log_p_star(self, by_stratum: FloatArray) -> FloatArray:
        """(site, batch), from the log of each stratum's."""
        if self.share is None:
            return by_stratum[self.typical]
        return np.minimum(by_stratum[self.typical] - np.log(self.share @ self._weights(by_stratum)), 0)

    def pull_back(self, by_stratum: FloatArray, on_site: FloatArray) -> FloatArray:
        """From a derivative by that, to the one by `by_stratum`."""
        found = np.zeros_like(by_stratum)
        on_site = on_site * (self.log_p_star(by_stratum) < 0)
        found[self.typical] = on_site
        if self.share is not None:
            part = self.share[:, None] * self._weights(by_stratum)
            on_own = part / part.sum(axis=0) * on_site.sum(axis=0)
            np.subtract.at(found, self.typical[self.site], on_own)
            found += on_own
        return found

    def factor_variance(self, by_stratum: FloatArray) -> FloatArray:
        """The squared CV of that factor, which rests on a sample of animals: (batch,)."""
        if self.share is None:
            return np.zeros(by_stratum.shape[1])
        weights = self._weights(by_stratum)
        return self.share @ (weights / (self.share @ weights) - 1) ** 2 / self.seen.sum()

    def _weights(self, by_stratum: FloatArray) -> FloatArray:
        return np.exp(np.minimum(by_stratum[self.typical[self.site]] - by_stratum, 300))

    def at(self, new: Captures) -> Regression:
        return regression(self.formula, self.table, new.group_covariates.set_axis(list(new.groups)), self.conventions)


def make_sites(
    data: Captures, model: Model, typical: IntArray, site: IntArray, share: FloatArray | None, conventions: int
) -> Sites:
    formula, table = str(model.abundance), group_table(data).set_axis(list(data.groups))
    overdispersed, seen = model.abundance_family == "negative-binomial", data.observed.to_numpy()
    fitted = regression(formula, table, conventions=conventions)
    return Sites(formula, table, fitted, seen, overdispersed, typical, site, share, conventions)


def log_counts(seen: IntArray, log_mean: FloatArray, dispersion: FloatArray) -> Derivatives:
    """The log chance of each site's number seen, plus log n!; and its derivatives. Each is (site, batch)."""
    return Gamma().log_probability(log_mean, dispersion, Counts(np.arange(len(seen)), seen, np.ones_like(seen)))


def unseen_mean_and_dispersion(
    seen: IntArray, expected: FloatArray, p_star: FloatArray, dispersion: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """A site with more animals seen than expected probably has more unseen too. Arrays are (site, batch)."""
    more = 1 + dispersion * seen[:, None]
    return expected * (1 - p_star) * more / (1 + dispersion * expected * p_star), dispersion / more


def labelled_coefficients(sites: Sites, b: FloatArray, alpha: FloatArray) -> dict[str, FloatArray]:
    """In the user's units. The formula is fitted to identities, of which alpha are animals."""
    found = dict(zip(sites.regression.basis.user_names, sites.regression.in_user_units(b), strict=True))
    found["intercept"] = found["intercept"] + np.log(alpha)
    return {f"abundance[{name}]": value for name, value in found.items()}
