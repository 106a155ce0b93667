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
from bayescap.formulas import formula
from bayescap.formulas.columns import check_group_columns
from bayescap.parameters.parameter import Parameter
from bayescap.parameters.predictor import Columns, Predictor, table_predictor
from bayescap.records.captures import Captures
from bayescap.records.sites import group_table
from bayescap.variation.conjugate import Counts, Derivatives
from bayescap.variation.gamma import Gamma

ABUNDANCE = Parameter("abundance", "log", "N", prior="abundance_intercept")


@dataclass(frozen=True)
class Sites:
    """Strata are counted here over all blocks, as in a flattened (stratum, block) array.

    With individual covariates a few animals would give a poor p_star for their site, and none no p_star at all. So a
    site's is that of a typical animal there, divided by one factor for all sites, Horvitz and Thompson's: the mean
    over the animals seen of the typical animal's p_star over their own.
    """

    formula: str
    table: pd.DataFrame  # the covariates, indexed by site
    predictor: Predictor
    seen: IntArray
    is_overdispersed: bool
    typical: IntArray  # (site,): the stratum of a typical animal there
    site: IntArray  # (stratum,)
    share: FloatArray | None  # (stratum,): of all the animals seen; None without individual covariates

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

    @property
    def columns(self) -> Columns:
        return self.predictor.on_profiles

    def at(self, new: Captures) -> Columns:
        """The predictor's columns at sites that were not sampled."""
        return self.predictor.at(_checked(new.group_covariates.set_axis(list(new.groups)), self.formula))


def make_sites(
    data: Captures, model: Model, typical: IntArray, site: IntArray, share: FloatArray | None, conventions: int
) -> Sites:
    text, table = str(model.abundance), group_table(data).set_axis(list(data.groups))
    is_overdispersed, seen = model.abundance_family == "negative-binomial", data.observed.to_numpy()
    predictor = table_predictor(ABUNDANCE, text, _checked(table, text), conventions)
    return Sites(text, table, predictor, seen, is_overdispersed, typical, site, share)


def _checked(table: pd.DataFrame, text: str) -> pd.DataFrame:
    factors = formula.written_as_factors(formula.parse(formula.without_offsets(text)[0]))
    check_group_columns(table, formula.names_in(text), factors)
    return table


def log_counts(seen: IntArray, log_mean: FloatArray, dispersion: FloatArray) -> Derivatives:
    """The log chance of each site's number seen, plus log n!; and its derivatives. Each is (site, batch)."""
    return Gamma().log_probability(log_mean, dispersion, Counts(np.arange(len(seen)), seen, np.ones_like(seen)))


def unseen_mean_and_dispersion(
    seen: IntArray, expected: FloatArray, p_star: FloatArray, dispersion: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """A site with more animals seen than expected probably has more unseen too. Arrays are (site, batch)."""
    more = 1 + dispersion * seen[:, None]
    return expected * (1 - p_star) * more / (1 + dispersion * expected * p_star), dispersion / more
