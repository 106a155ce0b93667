"""Averages N, or any parameter, over several models, from their estimates or from their posterior draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import Array, FloatArray, IntArray
from bayescap.errors import BayescapWarning
from bayescap.records.captures import Captures
from bayescap.results import normal
from bayescap.results.answer import QUANTITIES, Answer
from bayescap.results.asymptotic import AsymptoticAnswer, Estimates
from bayescap.results.covariance import Covariance
from bayescap.results.intervals import lognormal, whole_limits
from bayescap.results.sampled import DrawnValues, SampledAnswer

# Models with no upper limit take the average's away once they hold the upper tail's share of the weight.
UNBOUNDED_WEIGHT = 0.025
# The others give no estimate at all unless they hold this much.
LEAST_BOUNDED_WEIGHT = 0.1
# An N that some models cannot estimate comes from the rest, unless those models hold this much.
UNKNOWN_WEIGHT = 0.25
# Where nothing was seen, only the models that borrow detection have an N, and the rest may hold this much.
_UNKNOWN_WEIGHT_IF_EMPTY = 0.9
_NEGLIGIBLE = 0.001
_DRAWS = 20_000


def _most_unknown_weight(data: Captures) -> FloatArray:
    """For each unit, the weight of models with no N there at which the average has none either."""
    return np.where(data.units.to_numpy() > 0, UNKNOWN_WEIGHT, _UNKNOWN_WEIGHT_IF_EMPTY)


class Average(Answer):
    """N averaged over some fits, best first, by their (model,) weights. Each engine has its own subclass."""

    def __init__(self, fits: Sequence[Any], weights: FloatArray, warnings: Sequence[BayescapWarning]) -> None:
        self.data, self.warnings = fits[0].data, tuple(warnings)
        self._fits, self._weights = fits, weights

    @property
    def best(self) -> Any:
        return self._fits[0].best

    @property
    def members(self) -> list[tuple[Any, float]]:
        return [(fit.best, float(weight)) for fit, weight in zip(self._fits, self._weights, strict=True)]

    def predicted(self, new: Captures) -> "Average":
        return type(self)([fit.predicted(new) for fit in self._fits], self._weights, ())

    def in_region(self, region: Any) -> "Average":
        parts = [fit.in_region(region) for fit in self._fits]
        return type(self)(parts, self._weights, list(dict.fromkeys(one for part in parts for one in part.warnings)))


def _averaged(models: Sequence[Estimates], weights: FloatArray, data: Captures) -> Estimates:
    """The weighted mean of the models' estimates, with a covariance that includes the spread between them.

    In each unit, the weight is shared among only those models that have a bounded estimate there. `unbounded`,
    `unknown`, `shares` and `values` are (model, unit).
    """
    unbounded = np.array([model.unbounded for model in models])
    unknown = np.isnan([model.value for model in models]) & ~unbounded
    unusable = unbounded | unknown
    shares = np.where(unusable, 0, weights[:, None])
    with np.errstate(invalid="ignore"):
        shares = shares / shares.sum(axis=0)
    values = np.where(unusable, 0, [model.value for model in models])
    mean = (shares * values).sum(axis=0)
    floor = np.fmin.reduce([model.floor for model in models])
    mean = np.where((values == floor).all(axis=0), floor, mean)  # exactly, whatever the rounding of the weights

    covariance = Covariance((np.sqrt(shares) * (values - mean)).T)  # between the models
    for model, root_share in zip(models, np.sqrt(shares), strict=True):
        covariance += model.covariance.scaled(root_share)
    sampling = (shares * np.where(unusable, 0, [model.sampling for model in models])).sum(axis=0)
    chance_missed = (shares * [np.broadcast_to(model.chance_missed, mean.shape) for model in models]).sum(axis=0)

    no_estimate = (weights @ ~unbounded < LEAST_BOUNDED_WEIGHT) | (weights @ unknown >= _most_unknown_weight(data))
    return Estimates(
        np.select([unbounded.all(axis=0), no_estimate], [np.inf, np.nan], mean),
        covariance,
        sampling,
        floor,
        weights @ unbounded > UNBOUNDED_WEIGHT,
        whole_limits if all(model.limits is whole_limits for model in models) else lognormal,
        chance_missed=np.where(no_estimate, 0, chance_missed),
        expected=_averaged(apart, weights, data)
        if (apart := [model.expected for model in models if model.expected])
        else None,
    )


class AveragedEstimates(Average, AsymptoticAnswer):
    """N averaged over maximum-likelihood fits. The SE includes the spread between the models."""

    def __init__(self, fits: Sequence[Any], weights: FloatArray, warnings: Sequence[BayescapWarning]) -> None:
        super().__init__(fits, weights, warnings)
        models = [fit.estimates for fit, weight in zip(fits, weights, strict=True) if weight > 0]
        self.estimates = _averaged(models, weights[weights > 0], self.data)

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        """The table of N. Where every model puts N at the number seen, the upper limit is the highest of theirs."""
        table = super().abundance(level, quantity=quantity)
        if (table["upper"].isna() & table["estimate"].notna()).any():
            fits = [fit for fit, weight in zip(self._fits, self._weights, strict=True) if weight > _NEGLIGIBLE]
            highest = pd.concat([fit.abundance(level)["upper"] for fit in fits], axis=1).max(axis=1)
            table["upper"] = table["upper"].fillna(highest.where(table["estimate"].notna()))
        return table


def averaged_values(models: Sequence[Any], weights: Sequence[float]) -> Any:
    """The average of the same labelled values under several models, from their draws or from their estimates."""
    shares = np.array(weights) / sum(weights)
    if len(models) == 1:
        return models[0]
    if models[0].draws is None:
        return normal.averaged(models, shares, UNKNOWN_WEIGHT)
    return DrawnValues(models[0].index, _pooled([model.draws for model in models], shares, UNKNOWN_WEIGHT))


def mixture(draws: Sequence[FloatArray], weights: FloatArray, data: Captures) -> FloatArray:
    """The draws of N in an average, from each model's (draw, unit) array."""
    return _pooled(draws, weights, _most_unknown_weight(data))


def draws_from_each(weights: FloatArray, total: int = _DRAWS) -> IntArray:
    """How many of an average's draws come from each model."""
    return np.diff(np.round(np.append(0, weights.cumsum()) * total)).astype(np.int64)


def evenly_spaced(draws: Array, count: int) -> Array:
    """So many evenly spaced rows of some draws, in their own order. If there are too few, some are repeated."""
    return draws[np.arange(count) * len(draws) // max(count, 1)]


def _pooled(draws: Sequence[FloatArray], weights: FloatArray, most_unknown: FloatArray | float) -> FloatArray:
    """Pool evenly spaced rows of each model's (draw, unit) array, in proportion to its weight.

    Where models with less than `most_unknown` of the weight have no value, the other models' draws fill the gaps.
    """
    mixed = np.concatenate([evenly_spaced(rows, n) for rows, n in zip(draws, draws_from_each(weights), strict=True)])
    unknown = np.isnan(mixed)
    for unit in np.flatnonzero(unknown.any(axis=0) & (unknown.mean(axis=0) < most_unknown)):
        mixed[unknown[:, unit], unit] = evenly_spaced(mixed[~unknown[:, unit], unit], unknown[:, unit].sum())
    return mixed


class AveragedDraws(Average, SampledAnswer):
    """The mixture of several posteriors of N. Groups are drawn together, so differences stay valid."""

    def __init__(self, fits: Sequence[SampledAnswer], weights: FloatArray, warnings: Sequence[BayescapWarning]) -> None:
        super().__init__(fits, weights, warnings)
        self.abundances = {
            symbol: mixture([fit.quantity(symbol).draws for fit in fits], weights, self.data)[None]
            for symbol in QUANTITIES
        }
