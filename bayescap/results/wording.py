"""Sentences that the findings of any analysis share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.errors import joined
from bayescap.records.captures import Captures
from bayescap.records.repeats import repeats

ALLOWED_FOR = 0.05  # a weight
_CONTROLS = ("control", "ctrl", "untreated", "reference")
SMALL_CHANGE = np.log(1.25)  # an effect on log N


def shown(value: float) -> str:
    """A ratio or an SD in a sentence."""
    return "no limit" if value > 1e6 else f"{value:.2f}" if value < 10 else f"{value:,.0f}"


def with_interval(estimate: float, lower: float, upper: float) -> str:
    """A ratio and its limits in a sentence."""
    return f"{shown(estimate)} (95% interval {shown(lower)} to {shown(upper)})"


def ratio_in_words(
    column: pd.Series,
    log_ratios: Mapping[str, FloatArray],
    replicate: str | None,
    data: Captures,
    symbol: str = "N",
    noun: str = "Abundance",
) -> tuple[bool, str]:
    """Whether N was found to depend on a group covariate, and a paragraph on how much it does or still could.

    `log_ratios` has the estimate and the limits of each coefficient, by the factor's level, or by "" for a number.
    `replicate` is the repeated column whose levels are the replicates, if the groups themselves are not. `symbol` and
    `noun` are what the sentences call N.
    """
    is_measurement = "" in log_ratios and column.nunique() > 2
    step = (column.std() if is_measurement else column.max() - column.min()) if "" in log_ratios else 1.0
    effects, parts = step * np.array(list(log_ratios.values())), []
    first = min(set(map(str, column.dropna())) - set(log_ratios), default="the first level")
    for level, effect in zip(log_ratios, effects, strict=True):
        is_turned = level.casefold() in _CONTROLS  # so that a treatment is always given against its control
        where = f"From {level!r} to {first!r}" if is_turned else f"From {first!r} to {level!r}"
        if not level:
            where = f"For a rise of {step:.3g}{' (one SD)' if is_measurement else ''} in {column.name!r}"
        with np.errstate(over="ignore"):
            ratio = with_interval(*np.exp(-effect[[0, 2, 1]] if is_turned else effect))
        parts.append(f"{where}, {symbol} is multiplied by {ratio}.")
    if len(parts) > 1:
        parts.append("The intervals are widened to allow for there being several comparisons.")
    if is_found := bool(((effects[:, 1] > 0) | (effects[:, 2] < 0)).any()):
        opening = f"{noun} depends on {column.name!r}."
    elif np.abs(effects).max() < SMALL_CHANGE:
        opening = f"{noun} depends little or not at all on {column.name!r}."
    else:
        opening = f"{noun} may depend on {column.name!r}, but the data neither show this nor rule it out."
    among = f"{repeats(data)[replicate].max() + 1} levels of {replicate!r}" if replicate else f"{len(column)} groups"
    return is_found, " ".join([opening, *parts, f"The {among} are the replicates for this comparison."])


def left_out_covariates(left_out: Mapping[str, str]) -> list[str]:
    """A sentence that names the covariates that were not used, each with its reason, if there are any."""
    reasons = [f"{name!r} ({reason})" for name, reason in left_out.items()]
    shown = reasons if len(reasons) <= 6 else [*reasons[:5], f"{len(reasons) - 5} more"]
    noun = "covariate" if len(reasons) == 1 else "covariates"
    return [f"We did not use the {noun} {joined(shown)}."] if reasons else []
