"""Measures how an estimator did over a scenario's replicates. Each measure has a Monte Carlo error, `_mcse`."""

from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import Array


def is_difference(quantity: str) -> bool:
    """Whether a quantity is the difference between two groups: "difference", or in a period "difference[3]"."""
    return quantity.startswith("difference")


def _mean(values: Array) -> tuple[float, float]:
    """The mean and its Monte Carlo error."""
    if not len(values):
        return np.nan, np.nan
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def _median(values: Array) -> tuple[float, float]:
    """The median and its Monte Carlo error, which comes from the order statistics one binomial SD either side."""
    if not len(values):
        return np.nan, np.nan
    half = min(0.5 / np.sqrt(len(values)), 0.5)
    low, high = np.quantile(values, [0.5 - half, 0.5 + half], method="nearest")
    return float(np.median(values)), float(high - low) / 2


def metrics(records: pd.DataFrame) -> dict[str, Any]:
    """One row of the study's table, from the replicates of one scenario, estimator and quantity.

    Means are over the replicates that gave an estimate. An infinite estimate still counts in the median.
    """
    failed = (records["failure"] != "").to_numpy()
    truth, estimate, lower, upper, p_value = records[["truth", "estimate", "lower", "upper", "p_value"]].to_numpy().T
    with np.errstate(all="ignore"):
        relative_error = (estimate - truth) / np.where(truth == 0, np.nan, np.abs(truth))
        has_interval = ~failed & ~np.isnan(lower) & ~np.isnan(upper)
        mse, mse_error = _mean((estimate - truth)[~failed] ** 2)
        if is_difference(records["quantity"].iloc[0]):
            # A replicate that failed has detected nothing.
            detected = (has_interval & ((lower > 0) | (upper < 0))) if has_interval.any() else np.zeros(0)
        else:
            detected = p_value[~np.isnan(p_value)] < 0.05
        measures = {
            "mean": _mean(estimate[~failed]),
            "relative_bias": _mean(relative_error[~failed]),
            "median_bias": _median(relative_error[~np.isnan(relative_error)]),
            "rmse": (np.sqrt(mse), mse_error / (2 * np.sqrt(mse)) if mse else 0.0),
            "coverage": _mean(((lower <= truth) & (truth <= upper))[has_interval]),
            "interval_width": _median((upper - lower)[has_interval]),
            "power": _mean(detected),
            "failure_rate": _mean(failed),
        }
    row: dict[str, Any] = {"replicates": len(records), "failures": int(failed.sum()), "truth": float(truth.mean())}
    for name, (value, error) in measures.items():
        row |= {name: value, f"{name}_mcse": error}
    return row
