"""Answer: what any fit or average knows about N. The classes that users hold each wrap one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.errors import BayescapWarning, ModelError, check_choice, unknown
from bayescap.records.captures import Captures
from bayescap.records.values import label
from bayescap.results.contrast import Contrast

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

    def total(self, groups: Sequence[object] | None, quantity: str = "N", level: float = 0.95) -> Contrast:
        weights = np.zeros(len(self.data.groups))
        chosen = self.data.groups if groups is None else [groups] if isinstance(groups, str) else groups
        if not len(chosen):
            raise ModelError("Name at least one group to total, or leave groups out for all.")
        weights[[position(self.data.groups, group) for group in chosen]] = 1
        return self.combination(f"total {quantity}", weights, quantity, level, "total")


def position(groups: tuple[str, ...], group: object) -> int:
    if label(group) not in groups:
        raise ModelError(unknown("group", group, groups))
    return groups.index(label(group))


def check_quantity(quantity: str) -> None:
    check_choice("quantity", quantity, QUANTITIES)


def abundance_table(data: Captures, **columns: Any) -> pd.DataFrame:
    return data.observed.to_frame().assign(**columns)


def estimated_groups(answer: Answer) -> list[str]:
    """Those with animals, and any others that a model for N gives an estimate."""
    observed = answer.data.observed
    return list(observed.index if observed.all() else observed.index[(observed > 0) | answer.point_estimates().notna()])
