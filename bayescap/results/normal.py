"""Labelled values that are known by their estimates and covariance, and are taken to be normal on a link scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from bayescap._arrays import BoolArray, FloatArray
from bayescap.parameters.parameter import LINKS
from bayescap.results.contrast import Contrast
from bayescap.results.intervals import lognormal, z_value

_Z_GRID = np.concatenate([[0.02], np.arange(0.2, 4.01, 0.2), [4.5, 5.0]])
_MOST_WITHOUT_SE = 0.5  # the weight of models that give a value no SE, at which their average has none either


@dataclass(frozen=True, eq=False)
class NormalValues:
    """Each array has an entry for each row. The covariance is kept as a factor, since most of it is often 0."""

    index: pd.Index
    estimate: FloatArray  # on the natural scale; NaN if there is none
    factor: sparse.csr_array  # (row, independent error): the covariance is factor @ factor.T
    has_se: BoolArray
    links: Sequence[str]
    floor: FloatArray | None = None  # for a number of animals, the number seen; otherwise NaN
    se_factor: FloatArray | float = 1.0  # multiplies the SE in `table`, and leaves the limits alone
    draws = None

    @property
    def se(self) -> FloatArray:
        return np.where(
            self.has_se & ~np.isnan(self.estimate), np.sqrt((self.factor * self.factor).sum(axis=1)), np.nan
        )

    def covariance(self) -> pd.DataFrame:
        """The covariance of the rows, with NaN for any that has no SE."""
        is_known = np.where(np.isnan(self.se), np.nan, 1.0)
        return pd.DataFrame(
            (self.factor @ self.factor.T).toarray() * np.outer(is_known, is_known), self.index, self.index
        )

    def limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        """Limits that are symmetric on each row's link scale. A value that is fixed is its own limits."""
        se, limits = self.se, np.empty((2, len(self.index)))
        with np.errstate(all="ignore"):
            for name in set(self.links):
                link, own = LINKS[name], np.array(self.links) == name
                reach = z_value(level) * se[own] / link.derivative(self.estimate[own])
                limits[:, own] = link.inverse(link.function(self.estimate[own]) + np.outer([-1, 1], reach))
        if self.floor is not None:
            limits = np.where(np.isnan(self.floor), limits, lognormal(self.estimate, se, self.floor, level))
        lower, upper = np.where(se == 0, self.estimate, limits)
        return lower, upper

    def table(self, level: float = 0.95) -> pd.DataFrame:
        lower, upper = self.limits(level)
        se = self.se * self.se_factor
        return pd.DataFrame({"estimate": self.estimate, "se": se, "lower": lower, "upper": upper}, self.index)

    def share_below(self, value: float, or_equal: bool) -> FloatArray:
        """The probability that each row is below a value, under the distribution that gives its limits."""
        is_fixed, is_below = self.se == 0, self.estimate <= value if or_equal else self.estimate < value
        return np.where(is_fixed, is_below, share_below_from_limits(self.limits, value))

    def mapped(self, index: pd.Index, matrix: sparse.csr_array) -> "NormalValues":
        """Some weighted sums of the rows, from a (sum, row) matrix. Only a row that is copied keeps its link."""
        has_se = abs(matrix) @ ~self.has_se == 0
        is_one_row = (np.diff(matrix.indptr) == 1) & (matrix.sum(axis=1) == 1)
        links = [
            self.links[matrix.indices[start]] if alone else "identity"
            for start, alone in zip(matrix.indptr, is_one_row, strict=False)
        ]
        return NormalValues(index, matrix @ self.estimate, matrix @ self.factor, has_se, links)

    def combination(self, name: str, weights: FloatArray, level: float, scale: str) -> Contrast:
        """A weighted sum of the rows; or if `scale` is "ratio" or "growth", a product of their powers."""
        is_product, row = scale in ("ratio", "growth"), sparse.csr_array(weights[None])
        values = self
        if is_product:
            with np.errstate(all="ignore"):
                by_row = sparse.diags_array(np.where(weights != 0, 1 / self.estimate, 0.0))
                values = replace(
                    self,
                    estimate=np.log(self.estimate),
                    factor=sparse.csr_array(by_row @ self.factor),
                    links=["identity"] * len(weights),
                )
        estimate, se, lower, upper = values.mapped(pd.Index([name]), row).table(level).iloc[0]
        if is_product:
            estimate, se, lower, upper = np.exp(estimate), se * np.exp(estimate), np.exp(lower), np.exp(upper)
        return Contrast(name, float(estimate), float(se), float(lower), float(upper), level)


def share_below_from_limits(limits: Callable[[float], tuple[FloatArray, FloatArray]], value: float) -> FloatArray:
    """The probability that each row is below a value, by finding the level at which one of its limits reaches that.

    `limits` gives the rows' lower and upper limits at a level. The result is NaN on a side that has no limit.
    """
    lowers, uppers = np.swapaxes([limits(2 * ndtr(z) - 1) for z in _Z_GRID], 0, 1)
    z, shares = np.concatenate([-_Z_GRID[::-1], _Z_GRID]), []
    for ends in np.vstack([lowers[::-1], uppers]).T:
        is_finite = np.isfinite(ends)
        below = np.nan if not is_finite[0] else -np.inf
        above = np.nan if not is_finite[-1] else np.inf
        if not is_finite.any():
            shares.append(np.nan)
        elif value <= ends[is_finite][0]:
            shares.append(ndtr(below))
        else:
            shares.append(ndtr(np.interp(value, ends[is_finite], z[is_finite], right=above)))
    return np.array(shares)


def averaged(models: Sequence[NormalValues], weights: FloatArray, most_unknown: float) -> NormalValues:
    """The weighted mean of some models' values, with a covariance that includes the spread between the models.

    In each row the weight is shared among the models that have an estimate, unless the others hold `most_unknown`.
    """
    is_known = ~np.isnan([model.estimate for model in models])
    values = np.where(is_known, [model.estimate for model in models], 0.0)
    shares = is_known * weights[:, None] / np.maximum(weights @ is_known, 1e-300)
    mean = (shares * values).sum(axis=0)
    mean = np.where(np.ptp(values, axis=0) == 0, values[0], mean)  # exactly, whatever the rounding of the weights
    has_se = np.array([model.has_se for model in models])
    within = [
        sparse.diags_array(np.sqrt(share) * own) @ model.factor
        for model, share, own in zip(models, shares, has_se, strict=True)
    ]
    between = sparse.csr_array((np.sqrt(shares) * (values - mean)).T)
    return replace(
        models[0],
        estimate=np.where(weights @ ~is_known < most_unknown, mean, np.nan),
        factor=sparse.csr_array(sparse.hstack([*within, between])),
        has_se=(shares * ~has_se).sum(axis=0) < _MOST_WITHOUT_SE,
    )
