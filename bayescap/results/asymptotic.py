"""Answers that hold estimates of N and their covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, FloatArray
from bayescap.records.captures import Captures
from bayescap.results.answer import Answer, abundance_table, check_quantity
from bayescap.results.contrast import Contrast
from bayescap.results.intervals import lognormal, whole_limits, z_value

Limits: TypeAlias = Callable[[Any, Any, Any, float], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class Estimates:
    """One entry per unit of the data; NaN for one that has no estimate."""

    value: FloatArray
    covariance: FloatArray  # from the uncertainty in detection
    sampling: FloatArray  # the variance added by the chance of who was caught
    floor: FloatArray  # no limit goes below this
    unbounded: BoolArray  # the data set no upper limit
    counts_unseen: bool = False  # whether `sampling` is the variance of a count, which is often small

    def limits_of(self, quantity: str) -> Limits:
        return whole_limits if self.counts_unseen and quantity == "N" else lognormal

    def covariance_of(self, quantity: str) -> FloatArray:
        check_quantity(quantity)
        return self.covariance + np.diag(self.sampling * (quantity == "N"))


def standard_error_and_limits(
    value: FloatArray,
    variance: FloatArray,
    floor: FloatArray,
    unbounded: BoolArray,
    level: float,
    limits: Limits = lognormal,
) -> dict[str, FloatArray]:
    """An estimate at its floor, or with no upper limit, has no SE."""
    se = np.where(unbounded | (value <= floor), np.nan, np.sqrt(variance))
    lower, upper = limits(value, se, floor, level)
    lower = np.where(np.isnan(lower) & (unbounded | ~np.isnan(value)), floor, lower)
    return {"se": se, "lower": lower, "upper": np.where(unbounded, np.inf, upper)}


class AsymptoticAnswer(Answer):
    estimates: Estimates

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        return self.lognormal_table(level, quantity)

    def lognormal_table(self, level: float = 0.95, quantity: str = "N") -> pd.DataFrame:
        found = self.estimates
        variance = np.diag(found.covariance_of(quantity))
        limits = standard_error_and_limits(
            found.value, variance, found.floor, found.unbounded, level, found.limits_of(quantity)
        )
        return abundance_table(self.data, estimate=found.value, **limits)

    def point_estimates(self) -> pd.Series:
        return self.lognormal_table()["estimate"]

    def covariance(self, *, quantity: str = "N") -> pd.DataFrame:
        """The covariance of the groups' estimates; NaN for a group that has no SE."""
        matrix = self.estimates.covariance_of(quantity)
        matrix[self.estimates.unbounded] = matrix[:, self.estimates.unbounded] = np.nan
        return pd.DataFrame(matrix, index := self.data.units.index, index if self.data.by_period else list(index))

    def combination(self, name: str, weights: FloatArray, quantity: str, level: float, scale: str) -> Contrast:
        found, used = self.estimates, weights != 0
        value, weights, z = found.value[used], weights[used], z_value(level)
        with np.errstate(all="ignore"):
            slope = weights / value if scale == "ratio" else weights
            centre = weights @ (np.log(value) if scale == "ratio" else value)
            se = np.sqrt(slope @ found.covariance_of(quantity)[np.ix_(used, used)] @ slope)
            lower, upper = centre - z * se, centre + z * se
            if scale != "total" and (reach := self._reach_above_floor(used, level)).any():
                lower = centre - np.hypot(z * se, np.linalg.norm((slope * reach)[slope < 0]))
                upper = centre + np.hypot(z * se, np.linalg.norm((slope * reach)[slope > 0]))
            if found.unbounded[used].any():
                se, lower, upper = np.nan, -np.inf, np.inf
            if scale == "ratio":
                centre, se, lower, upper = np.exp(centre), se * np.exp(centre), np.exp(lower), np.exp(upper)
            if scale == "total":
                floor = weights @ found.floor[used]
                lower, upper = (
                    (floor, np.inf) if upper == np.inf else found.limits_of(quantity)(centre, se, floor, level)
                )
                if centre <= floor:
                    se, lower, upper = np.nan, floor, weights @ self.abundance(level)["upper"].to_numpy()[used]
                elif np.isfinite(upper) and (reach := self._reach_above_floor(used, level)).any():
                    upper = centre + np.hypot(upper - centre, np.linalg.norm(weights * reach))
        return Contrast(name, float(centre), float(se), float(lower), float(upper), level)

    def _reach_above_floor(self, used: BoolArray, level: float) -> FloatArray:
        """How far the interval reaches, for each group that is estimated at its floor and so has no variance."""
        found = self.estimates
        at_floor = ((found.value <= found.floor) & ~found.unbounded)[used]
        if not at_floor.any():
            return np.zeros(len(at_floor))
        if level not in self._upper_limits:
            self._upper_limits[level] = self.abundance(level)["upper"].to_numpy()
        reach = (self._upper_limits[level] - found.value)[used]
        return np.where(at_floor & ~np.isnan(reach), reach, 0.0)

    @cached_property
    def _upper_limits(self) -> dict[float, FloatArray]:
        return {}


class Estimated(AsymptoticAnswer):
    def __init__(self, data: Captures, estimates: Estimates) -> None:
        self.data, self.estimates = data, estimates
