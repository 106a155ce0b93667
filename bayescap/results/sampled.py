"""Answers that hold draws of N."""

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.records.captures import Captures
from bayescap.results.answer import LEAST_IN_A_LOG, Answer, abundance_table, check_quantity
from bayescap.results.contrast import Contrast
from bayescap.results.intervals import hpd


def summarise(draws: FloatArray, level: float) -> dict[str, float]:
    lower, upper = hpd(draws, level)
    return {
        "estimate": float(np.median(draws)),
        "se": float(draws.std(ddof=1)),
        "lower": lower,
        "upper": upper,
        "mean": float(draws.mean()),
    }


class SampledAnswer(Answer):
    abundances: dict[str, FloatArray]  # by quantity: (chain, draw, unit)

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        """A row per group: `observed`, the median (`estimate`), SD (`se`), HPD limits and `mean`."""
        check_quantity(quantity)
        rows = pd.DataFrame([summarise(draws, level) for draws in self.abundances[quantity].T])
        return abundance_table(self.data, **{str(name): column.to_numpy() for name, column in rows.items()})

    def combination(self, name: str, weights: FloatArray, quantity: str, level: float, scale: str) -> Contrast:
        check_quantity(quantity)
        used = weights != 0
        values = self.abundances[quantity][..., used].reshape(-1, used.sum())
        is_product = scale in ("ratio", "growth")
        if scale == "growth":
            values = np.where(values == 0, LEAST_IN_A_LOG, values)
        if scale == "ratio":
            values = np.where((values == 0).all(axis=1, keepdims=True), 1.0, values)  # two Ns of 0 are equal
        with np.errstate(divide="ignore", invalid="ignore"):
            draws = (values ** weights[used]).prod(axis=1) if is_product else values @ weights[used]
            # Rounding must not turn a tie into an excess.
            excess = np.nan if np.isnan(draws).any() else float(np.mean(draws > is_product + 1e-9))
            summary = summarise(draws, level)
        probability = None if scale == "total" else excess
        return Contrast(name, **summary, level=level, probability=probability, draws=draws, _neutral=int(is_product))


class Drawn(SampledAnswer):
    def __init__(self, data: Captures, abundances: dict[str, FloatArray]) -> None:
        self.data, self.abundances = data, abundances


def has_heavy_tail(draws: FloatArray) -> bool:
    """Whether the tail of N is too long for a variance, by Hill's index on the top 2%, or already very wide."""
    ordered = np.sort(draws, axis=None)
    if np.isnan(ordered[-1]):
        return False
    top = ordered[-max(len(ordered) // 50, 5) :]
    return bool(np.log(top / max(top[0], 1)).mean() > 0.45 or ordered.std() > 2 * np.median(ordered))
