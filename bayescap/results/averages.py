"""Model-averaged abundance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.errors import BayescapWarning
from bayescap.records.captures import Captures
from bayescap.results.answer import QUANTITIES, Answer
from bayescap.results.asymptotic import AsymptoticAnswer, Estimates
from bayescap.results.intervals import lognormal, whole_limits
from bayescap.results.sampled import SampledAnswer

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
    """What the averages of both engines share."""

    def __init__(self, fits: Sequence[Any], weights: FloatArray, warnings: Sequence[BayescapWarning]) -> None:
        self.data, self.warnings = fits[0].data, tuple(warnings)
        self._fits, self._weights = fits, weights

    @property
    def best(self) -> Any:
        return self._fits[0].best

    def predicted(self, new: Captures) -> "Average":
        return type(self)([fit.predicted(new) for fit in self._fits], self._weights, ())


class AveragedEstimates(Average, AsymptoticAnswer):
    """N averaged over maximum-likelihood fits. The SE includes the spread between the models."""

    def __init__(
        self, fits: Sequence[AsymptoticAnswer], weights: FloatArray, warnings: Sequence[BayescapWarning]
    ) -> None:
        super().__init__(fits, weights, warnings)
        fits = [fit for fit, weight in zip(fits, weights, strict=True) if weight > 0]
        weights = weights[weights > 0]
        each = [fit.estimates for fit in fits]
        lost = np.array([one.unbounded for one in each])
        unknown = np.isnan([one.value for one in each]) & ~lost
        unusable = lost | unknown
        weight = weights[:, None] * ~unusable
        with np.errstate(invalid="ignore"):
            weight = weight / weight.sum(axis=0)
        values = np.where(unusable, 0, [one.value for one in each])
        mean = (weight * values).sum(axis=0)
        floor = np.fmin.reduce([one.floor for one in each])
        mean = np.where((values == floor).all(axis=0), floor, mean)  # exactly, whatever the rounding of the weights
        root, spread = np.sqrt(weight), values - mean
        covariance = np.zeros((len(mean), len(mean)))
        for one, is_lost, own_root, own_spread in zip(each, unusable, root, spread, strict=True):
            within = np.where(is_lost[:, None] | is_lost, 0, one.covariance)
            covariance += np.outer(own_root, own_root) * (within + np.outer(own_spread, own_spread))
        no_estimate = (weights @ ~lost < LEAST_BOUNDED_WEIGHT) | (weights @ unknown >= _most_unknown_weight(self.data))
        self.estimates = Estimates(
            np.select([lost.all(axis=0), no_estimate], [np.inf, np.nan], mean),
            covariance,
            (weight * np.where(unusable, 0, [one.sampling for one in each])).sum(axis=0),
            floor,
            weights @ lost > UNBOUNDED_WEIGHT,
            whole_limits if all(one.limits is whole_limits for one in each) else lognormal,
            chance_missed=np.where(
                no_estimate, 0, (weight * [np.broadcast_to(one.chance_missed, mean.shape) for one in each]).sum(axis=0)
            ),
        )

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        """As for one fit. Where every model puts N at the number seen, the upper limit is the highest of theirs."""
        table = super().abundance(level, quantity=quantity)
        if (table["upper"].isna() & table["estimate"].notna()).any():
            fits = [fit for fit, weight in zip(self._fits, self._weights, strict=True) if weight > _NEGLIGIBLE]
            highest = pd.concat([fit.abundance(level)["upper"] for fit in fits], axis=1).max(axis=1)
            table["upper"] = table["upper"].fillna(highest.where(table["estimate"].notna()))
        return table


def mixture(draws: Sequence[FloatArray], weights: FloatArray, data: Captures) -> FloatArray:
    """Evenly spaced rows of each model's (draw, unit) array, in proportion to its weight."""
    counts = np.diff(np.round(np.append(0, weights.cumsum()) * _DRAWS)).astype(int)
    mixed = np.concatenate([own[np.arange(n) * len(own) // max(n, 1)] for own, n in zip(draws, counts, strict=True)])
    unknown = np.isnan(mixed)
    for unit in np.flatnonzero(unknown.any(axis=0) & (unknown.mean(axis=0) < _most_unknown_weight(data))):
        known, gaps = mixed[~unknown[:, unit], unit], unknown[:, unit].sum()
        mixed[unknown[:, unit], unit] = known[np.arange(gaps) * len(known) // gaps]
    return mixed


class AveragedDraws(Average, SampledAnswer):
    """The mixture of several posteriors of N. Groups are drawn together, so differences stay valid."""

    def __init__(self, fits: Sequence[SampledAnswer], weights: FloatArray, warnings: Sequence[BayescapWarning]) -> None:
        super().__init__(fits, weights, warnings)
        self.abundances = {
            symbol: mixture([fit.quantity(symbol).draws for fit in fits], weights, self.data)[None]
            for symbol in QUANTITIES
        }
