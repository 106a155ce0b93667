"""How an estimator did over a scenario's replicates, each figure with its Monte Carlo error (`_mcse`)."""

from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import Array


def is_difference(quantity: str) -> bool:
    """Whether a quantity is the difference between two groups: "difference", or in a period "difference[3]"."""
    return quantity.startswith("difference")


def _mean(values: Array) -> tuple[float, float]:
    if not len(values):
        return np.nan, np.nan
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def _median(values: Array) -> tuple[float, float]:
    """The error is from the order statistics one binomial SD either side."""
    if not len(values):
        return np.nan, np.nan
    half = min(0.5 / np.sqrt(len(values)), 0.5)
    low, high = np.quantile(values, [0.5 - half, 0.5 + half], method="nearest")
    return float(np.median(values)), float(high - low) / 2


def metrics(records: pd.DataFrame) -> dict[str, Any]:
    """Means are over the replicates that gave an estimate. An infinite estimate still counts in the median."""
    failed = (records["failure"] != "").to_numpy()
    truth, estimate, lower, upper, p_value = (
        records[c].to_numpy() for c in ("truth", "estimate", "lower", "upper", "p_value")
    )
    with np.errstate(all="ignore"):
        relative = (estimate - truth) / np.where(truth == 0, np.nan, np.abs(truth))
        bounded = ~failed & ~np.isnan(lower) & ~np.isnan(upper)
        squared, squared_error = _mean((estimate - truth)[~failed] ** 2)
        if is_difference(records["quantity"].iloc[0]):
            # A replicate that failed has detected nothing.
            detected = (bounded & ((lower > 0) | (upper < 0))) if bounded.any() else np.zeros(0)
        else:
            detected = p_value[~np.isnan(p_value)] < 0.05
        found = {
            "mean": _mean(estimate[~failed]),
            "relative_bias": _mean(relative[~failed]),
            "median_bias": _median(relative[~np.isnan(relative)]),
            "rmse": (np.sqrt(squared), squared_error / (2 * np.sqrt(squared)) if squared else 0.0),
            "coverage": _mean(((lower <= truth) & (truth <= upper))[bounded]),
            "interval_width": _median((upper - lower)[bounded]),
            "power": _mean(detected),
            "failure_rate": _mean(failed),
        }
    row: dict[str, Any] = {"replicates": len(records), "failures": int(failed.sum()), "truth": float(truth.mean())}
    for name, (value, error) in found.items():
        row |= {name: value, f"{name}_mcse": error}
    return row
