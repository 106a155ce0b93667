"""Answers that hold estimates of N and their covariance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, FloatArray
from bayescap.errors import check_level
from bayescap.records.captures import Captures
from bayescap.results.answer import LEAST_IN_A_LOG, Answer, check_quantity
from bayescap.results.contrast import Contrast
from bayescap.results.covariance import Covariance
from bayescap.results.intervals import lognormal, whole_limits, z_value

Limits: TypeAlias = Callable[[Any, Any, Any, float], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class Estimates:
    """The estimates of N and their uncertainty. The arrays are (unit,).

    A unit that has no estimate has NaN.
    """

    value: FloatArray
    covariance: Covariance  # from the uncertainty in detection
    sampling: FloatArray  # the variance added by the chance of who was caught
    floor: FloatArray  # no limit goes below this
    unbounded: BoolArray  # the data set no upper limit
    limits: Limits = lognormal  # the interval for one N, from its estimate, SE and floor
    lowest_limit: FloatArray | float = 0.0  # no lower limit goes below this, even where the floor does
    # Where nothing was seen and detection is borrowed, the chance that an animal there was missed; elsewhere 0.
    chance_missed: FloatArray | float = 0.0
    se_factor: FloatArray | float = 1.0  # multiplies the SE in the table of N, and leaves the limits alone
    # Where N is a draw from a process, as in a spatial model, "N_expected" is its mean, which is estimated apart.
    expected: "Estimates | None" = None

    def overdispersed(self, c_hat: float) -> "Estimates":
        """The same, with every variance multiplied by c-hat."""
        if c_hat == 1:
            return self
        missed = self.chance_missed ** (1 / c_hat)
        covariance = self.covariance.scaled(np.full(len(self.value), np.sqrt(c_hat)))
        expected = self.expected and self.expected.overdispersed(c_hat)
        return replace(
            self, covariance=covariance, sampling=c_hat * self.sampling, chance_missed=missed, expected=expected
        )

    def most_all_missed(self, level: float) -> FloatArray:
        """For each unit in which nothing was seen, the most animals that could all have been missed; elsewhere 0."""
        check_level(level)
        with np.errstate(divide="ignore"):
            hazard = np.abs(np.log(self.chance_missed + np.zeros(len(self.value))))
            return -np.log((1 - level) / 2) / hazard

    def limits_of(self, quantity: str, is_sum: bool = False) -> Limits:
        """The interval for one unit, or for a sum of several. Whole limits suit only N, and symmetric ones one unit."""
        is_unsuited = quantity != "N" if self.limits is whole_limits else is_sum
        return lognormal if is_unsuited else self.limits

    def variance_of(self, quantity: str) -> FloatArray:
        """The variance of each unit's "N", which includes the chance of who was caught, or of its "N_expected"."""
        check_quantity(quantity)
        return self.covariance.diagonal() + (self.sampling if quantity == "N" else 0.0)

    def covariance_of(self, quantity: str) -> FloatArray:
        """The (unit, unit) covariance of "N" or of "N_expected"."""
        matrix = self.covariance.matrix()
        np.fill_diagonal(matrix, self.variance_of(quantity))
        return matrix


def standard_error_and_limits(
    value: FloatArray,
    variance: FloatArray,
    floor: FloatArray,
    unbounded: BoolArray,
    level: float,
    limits: Limits = lognormal,
) -> dict[str, FloatArray]:
    """The `se`, `lower` and `upper` of some estimates. One that is at its floor, or has no upper limit, has no SE."""
    se = np.where(unbounded | (value <= floor), np.nan, np.sqrt(variance))
    lower, upper = limits(value, se, floor, level)
    lower = np.where(np.isnan(lower) & (unbounded | ~np.isnan(value)), floor, lower)
    return {"se": se, "lower": lower, "upper": np.where(unbounded, np.inf, upper)}


class AsymptoticAnswer(Answer):
    """An Answer whose N is known by its estimates and their covariance."""

    estimates: Estimates

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        return self.wald_table(level, quantity)

    def _apart(self, quantity: str) -> "Estimated | None":
        """The answer that holds "N_expected", if that is what is asked for and it has estimates of its own."""
        expected = self.estimates.expected
        return Estimated(self.data, expected) if quantity == "N_expected" and expected is not None else None

    def wald_table(self, level: float = 0.95, quantity: str = "N") -> pd.DataFrame:
        """The table of N, with limits that come from each SE."""
        if apart := self._apart(quantity):
            return apart.wald_table(level, quantity)
        estimates = self.estimates
        variance = estimates.variance_of(quantity)
        limits = standard_error_and_limits(
            estimates.value, variance, estimates.floor, estimates.unbounded, level, estimates.limits_of(quantity)
        )
        if (is_empty := (most := estimates.most_all_missed(level)) > 0).any():
            limits["lower"] = np.where(is_empty, np.floor(limits["lower"]), limits["lower"])
            limits["upper"] = np.where(is_empty, np.fmax(limits["upper"], estimates.value + most), limits["upper"])
        limits["lower"] = np.maximum(limits["lower"], estimates.lowest_limit)
        limits["se"] = limits["se"] * estimates.se_factor
        return self.data.units.to_frame().assign(estimate=estimates.value, **limits)

    def point_estimates(self) -> pd.Series:
        return self.wald_table()["estimate"]

    def covariance(self, *, quantity: str = "N") -> pd.DataFrame:
        """The covariance of the groups' estimates; NaN for a group that has no SE."""
        if apart := self._apart(quantity):
            return apart.covariance(quantity=quantity)
        matrix = self.estimates.covariance_of(quantity)
        matrix[self.estimates.unbounded] = matrix[:, self.estimates.unbounded] = np.nan
        return pd.DataFrame(matrix, index := self.data.units.index, index if self.data.by_period else list(index))

    def combination(self, name: str, weights: FloatArray, quantity: str, level: float, scale: str) -> Contrast:
        if apart := self._apart(quantity):
            return apart.combination(name, weights, quantity, level, scale)
        if scale == "total":
            result = self._total(weights, quantity, level)
        elif scale == "difference":
            result = self._difference(weights, quantity, level)
        else:
            result = self._product(weights, quantity, level, is_ratio=scale == "ratio")
        estimate, se, lower, upper = map(float, result)
        return Contrast(name, estimate, se, lower, upper, level)

    def _standard_error(self, gradient: FloatArray, used: BoolArray, quantity: str) -> float:
        """By the delta method, for a function of the units `used`. It is NaN if any of them has no upper limit."""
        if self.estimates.unbounded[used].any():
            return np.nan
        check_quantity(quantity)
        with np.errstate(all="ignore"):
            from_sampling = gradient**2 @ self.estimates.sampling[used] if quantity == "N" else 0.0
            return float(np.sqrt(self.estimates.covariance.variance_of_sum(gradient, used) + from_sampling))

    def _limits(
        self, centre: float, se: float, extra: FloatArray, used: BoolArray, level: float
    ) -> tuple[float, float]:
        """Normal limits, each widened by those of the `extra` one-sided errors that point its way."""
        if self.estimates.unbounded[used].any():
            return -np.inf, np.inf
        below, above = (np.hypot(z_value(level) * se, np.linalg.norm(extra[side])) for side in (extra < 0, extra > 0))
        return centre - below, centre + above

    @np.errstate(all="ignore")
    def _difference(self, weights: FloatArray, quantity: str, level: float) -> tuple[float, float, float, float]:
        """The estimate, SE and normal limits of a weighted sum of N."""
        used = weights != 0
        weights = weights[used]
        centre, se = weights @ self.estimates.value[used], self._standard_error(weights, used, quantity)
        return centre, se, *self._limits(centre, se, weights * self._reach_above(used, level), used, level)

    @np.errstate(all="ignore")
    def _product(
        self, powers: FloatArray, quantity: str, level: float, is_ratio: bool
    ) -> tuple[float, float, float, float]:
        """The estimate, SE and limits of a ratio or a growth factor. The limits are normal on the log scale."""
        used = powers != 0
        size, powers, reach = self.estimates.value[used], powers[used], self._reach_above(used, level)
        is_near_zero = (self.estimates.most_all_missed(level)[used] > 0) & (size < LEAST_IN_A_LOG)
        nonzero_size = np.where(is_near_zero, LEAST_IN_A_LOG, size)
        relative_reach = np.where(is_near_zero, np.log1p(reach / nonzero_size), reach / nonzero_size)
        centre, se = powers @ np.log(nonzero_size), self._standard_error(powers / nonzero_size, used, quantity)
        lower, upper = np.exp(self._limits(centre, se, powers * relative_reach, used, level))
        if not (is_ratio and is_near_zero.any()):
            return np.exp(centre), se * np.exp(centre), lower, upper
        # Unlike a growth factor, a ratio can be stated with an N of 0 in it.
        lower = 0 if is_near_zero[powers > 0].any() else lower
        upper = np.inf if is_near_zero[powers < 0].any() else upper
        return np.prod(size**powers), np.nan, lower, upper

    @np.errstate(all="ignore")
    def _total(self, weights: FloatArray, quantity: str, level: float) -> tuple[float, float, float, float]:
        """The estimate, SE and limits of a total. Its lower limit is never under the sum of the floors."""
        estimates, used = self.estimates, weights != 0
        weights = weights[used]
        centre, floor = weights @ estimates.value[used], weights @ estimates.floor[used]
        if centre <= floor:
            return centre, np.nan, floor, weights @ self.abundance(level)["upper"].to_numpy()[used]
        se = self._standard_error(weights, used, quantity)
        if estimates.unbounded[used].any() or np.isinf(centre + se):
            return centre, se, floor, np.inf
        lower, upper = estimates.limits_of(quantity, is_sum=len(weights) > 1)(centre, se, floor, level)
        if np.isfinite(upper) and (reach := self._reach_above(used, level)).any():
            upper = centre + np.hypot(upper - centre, np.linalg.norm(weights * reach))
        return centre, se, float(lower), float(upper)

    def _reach_above(self, used: BoolArray, level: float) -> FloatArray:
        """How far each unit's N may lie above its estimate, beyond what its variance says.

        That matters for a unit that is estimated at its floor and so has no variance, or in which nothing was seen.
        """
        estimates = self.estimates
        at_floor = ((estimates.value <= estimates.floor) & ~estimates.unbounded)[used]
        all_missed = estimates.most_all_missed(level)[used]
        if not at_floor.any():
            return all_missed
        if level not in self._upper_limits:
            self._upper_limits[level] = self.abundance(level)["upper"].to_numpy()
        reach = (self._upper_limits[level] - estimates.value)[used]
        return np.where(at_floor & ~np.isnan(reach), reach, all_missed)

    @cached_property
    def _upper_limits(self) -> dict[float, FloatArray]:
        """Each unit's upper limit by level. They are kept, because they may need a profile likelihood."""
        return {}


class Estimated(AsymptoticAnswer):
    """Estimates of N that come with no fit, such as those for sites that were not sampled."""

    def __init__(self, data: Captures, estimates: Estimates) -> None:
        self.data, self.estimates = data, estimates
