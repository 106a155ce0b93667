"""Answer: what any fit or average knows about N. The classes that users hold each wrap one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.errors import BayescapWarning, ModelError, check_choice
from bayescap.records.captures import Captures
from bayescap.results.contrast import Contrast
from bayescap.results.units import units_of

QUANTITIES = ("N", "N_expected")
NO_PREDICTION = "Predicting needs a model for N across groups, such as Model('M0', abundance='~ cover'). Fit one."


class Answer:
    data: Captures
    warnings: tuple[BayescapWarning, ...] = ()
    versions: dict[str, str] | None = None  # of the software that made a fit, once it has been saved

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        raise NotImplementedError

    def combination(self, name: str, weights: FloatArray, quantity: str, level: float, scale: str) -> Contrast:
        """A weighted sum of N. `scale` is "difference", "total" or "ratio" (exp of a sum of log N)."""
        raise NotImplementedError

    def predicted(self, new: Captures) -> "Answer":
        """For groups that were not sampled, and have only their covariates."""
        raise ModelError(NO_PREDICTION)

    def point_estimates(self) -> pd.Series:
        return self.abundance()["estimate"]

    def total(
        self, groups: Sequence[object] | None, quantity: str = "N", level: float = 0.95, period: int | None = None
    ) -> Contrast:
        name = f"total {quantity}" + (f" in period {period}" if period is not None else "")
        return self.combination(name, units_of(self.data).total(groups, period), quantity, level, "total")


def check_quantity(quantity: str) -> None:
    check_choice("quantity", quantity, QUANTITIES)


def abundance_table(data: Captures, **columns: Any) -> pd.DataFrame:
    return data.units.to_frame().assign(**columns)


def overall(answers: Sequence[Answer], level: float = 0.95) -> list[Contrast]:
    """One figure for each: N summed over the groups, and averaged over those periods in which all of them have one."""
    data = answers[0].data
    if data.by_period:
        known = np.all([answer.point_estimates().notna() for answer in answers], axis=0).reshape(len(data.groups), -1)
        with_animals = data.observed.to_numpy() > 0
        periods = known[with_animals].all(axis=0)
        weights = np.outer(with_animals, periods).ravel() / max(periods.sum(), 1)
    else:
        weights = np.asarray(data.observed > 0, dtype=float)
        if not weights.all():
            weights[answers[0].point_estimates().notna()] = 1  # a model for N gives empty groups an estimate too
    if not weights.any():
        return [Contrast("N", np.nan, np.nan, np.nan, np.nan, level)] * len(answers)
    return [answer.combination("N", weights, "N", level, "total") for answer in answers]
