"""The table of a fit's parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.engines.ml.information import Interval

Row: TypeAlias = tuple[float, float, float, float, str]


@dataclass(frozen=True)
class Reported:
    group: str
    name: str
    link: str
    value: FloatArray  # (batch,), on the link scale
    fixed: bool = False
    # The parts of `name` that label an open model's arrays, such as "phi" and "period 2".
    symbol: str = ""
    place: str = ""


def parameter_row(one: Reported, found: Interval, edge: float | None = None) -> Row:
    """`edge` is its value, if it is known to be on a boundary."""
    no_interval = np.nan, np.nan, np.nan
    if one.fixed:
        return found.estimate, *no_interval, "fixed"
    if np.isnan(one.value).all():
        return np.nan, *no_interval, "confounded"
    if edge is not None:
        return edge, *no_interval, "boundary"
    if found.identified:
        return found.estimate, found.se, found.lower, found.upper, ""
    if one.link == "logit" and min(found.estimate, 1 - found.estimate) < 1e-4:
        return round(found.estimate), *no_interval, "boundary"
    return found.estimate, *no_interval, "not identified"


def table_of_rows(rows: Mapping[tuple[str, str], Row]) -> pd.DataFrame:
    labels = pd.MultiIndex.from_tuples(rows, names=["group", "parameter"])
    table = pd.DataFrame(rows.values(), labels, ["estimate", "se", "lower", "upper", "status"])
    return table.astype({"estimate": float})
