"""Plots that show what a model assumes and how it fits, and how estimators behave."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.display.style import BLUE, GREY, PALE, VERMILION, axes, label_ticks, legend, plain, series
from bayescap.errors import check_choice
from bayescap.parameters.labels import Reported
from bayescap.results.check import CLOSURE

SHARES = (np.arange(400) + 0.5) / 400


def detection(quantiles: FloatArray, label: str, is_rate: bool, ax: Any) -> Any:
    """Draw the cumulative distribution of p, or of the sighting rate. `quantiles` is (share, draw), at SHARES."""
    ax = axes(ax)
    style = {**series(len(ax.lines)), "marker": None}
    lower, middle, upper = np.quantile(quantiles, [0.025, 0.5, 0.975], axis=1)
    ax.plot(middle, SHARES, **style, label=label + (" (95% band)" if quantiles.shape[1] > 1 else ""))
    ax.fill_betweenx(SHARES, lower, upper, color=style["color"], alpha=0.18, linewidth=0)
    ax.set(ylabel="Share of animals at or below", ylim=(0, 1))
    if is_rate:
        ax.set(xlabel="Sightings per animal")
    else:
        ax.set(xlabel="Capture probability p", xlim=(0, 1))
    legend(ax, loc="lower right")
    return ax


def prior_posterior(
    prior: Mapping[tuple[str, str], Reported],
    posterior: Mapping[tuple[str, str], Reported],
    parameter: str | None,
    group: object,
    ax: Any,
) -> Any:
    """Draw one parameter's prior and posterior. Each mapping holds the draws of the parameters by (group, name)."""
    keys = [key for key, row in posterior.items() if key in prior and np.isfinite(row.natural).all()]
    if group is not None:
        check_choice("group", str(group), dict.fromkeys(owner for owner, _ in keys))
        keys = [key for key in keys if key[0] == str(group)]
    names = list(dict.fromkeys(name for _, name in keys))
    of_heterogeneity = [key[1] for key in keys if posterior[key].edge is not None and posterior[key].link == "log"]
    parameter = parameter or (of_heterogeneity or names)[0]
    check_choice("parameter", parameter, names)
    key = next(key for key in keys if key[1] == parameter)
    prior_draws, posterior_draws = prior[key].natural, posterior[key].natural
    ends = np.concatenate([np.quantile(prior_draws, [0.005, 0.9]), np.quantile(posterior_draws, [0.001, 0.99])])
    low, high = (0, 1) if posterior[key].link == "logit" else (ends.min(), ends.max() + 1e-9)
    ax = axes(ax)
    filled = {"fill": True, "color": BLUE, "label": "Posterior"}
    dashed = {"color": VERMILION, "linestyle": "--", "linewidth": 1.5, "label": "Prior", "baseline": None}
    for draws, bins, style in ((posterior_draws, 80, filled), (prior_draws, 20, dashed)):
        counts, edges = np.histogram(draws, bins, (low, high))
        ax.stairs(counts / len(draws) / np.diff(edges), edges, **style)
    ax.set(xlabel=plain(parameter) + (f", {plain(key[0])}" if key[0] != "all" else ""), ylabel="Density")
    legend(ax)
    return ax


def predictive(check: Any, name: str | None = None, *, ax: Any = None) -> Any:
    """Draw the observed values of a predictive check against the central 95% of the simulated ones.

    Parameters
    ----------
    check
        The result of `predictive_check`.
    name
        The one check to draw. By default each has a panel, or if `ax` is given the first is drawn.
    ax
        The matplotlib axes to draw on; by default those of a new figure.
    """
    check = check.predictive_check() if hasattr(check, "predictive_check") else check
    names = list(check.readings)
    if name is None and ax is None and len(names) > 1:
        import matplotlib.pyplot as plt

        rows = (len(names) + 1) // 2
        panels = plt.subplots(rows, 2, figsize=(8, 3 * rows), layout="constrained", squeeze=False)[1].ravel()
        for spare in panels[len(names) :]:
            spare.remove()
        return np.array([predictive(check, key, ax=panel) for key, panel in zip(names, panels, strict=False)])
    name = name or names[0]
    check_choice("check", name, names)
    table, ax = check.table.loc[name], axes(ax)
    at = np.arange(len(table))
    ax.bar(at, table["upper"] - table["lower"], 0.7, table["lower"], color=PALE, label="Simulated, 95%")
    ax.hlines(table["expected"], at - 0.35, at + 0.35, color=BLUE)
    ax.plot(at, table["observed"], "o", color=VERMILION, markersize=5 if len(at) < 20 else 3, label="Observed")
    ax.use_sticky_edges = False
    label_ticks(ax.xaxis, table.index)
    ax.set_title(f"{name.capitalize()} (p = {check.p_values[name]:.2f})", fontsize="medium")
    if name == CLOSURE:
        ax.set(xticks=[], xlim=(-1.5, 1.5), ylabel="First to last capture,\nrelative to chance")
    else:
        ax.set(xlabel=check.axes[name], ylabel="Number")
    if name == names[0]:
        legend(ax)
    return ax


def study(
    table: pd.DataFrame, parameters: list[str], measure: str = "relative_bias", x: str | None = None, *, ax: Any = None
) -> Any:
    """Draw a measure in a study's `table` against `x`, which is one of its scenarios' `parameters`."""
    check_choice("measure", measure, [name for name in table.columns if f"{name}_mcse" in table])
    varied = [name for name in parameters if table[name].nunique(dropna=False) > 1]
    x = x or (varied[-1] if varied else "scenario")
    check_choice("scenario parameter", x, ["scenario", *parameters])
    table = table.dropna(subset=measure)
    others = [name for name in (*varied, "quantity") if name != x and table[name].nunique(dropna=False) > 1]
    ax = axes(ax, 3.6, 7)
    for position, (key, part) in enumerate(table.groupby(["estimator", *others], sort=False, dropna=False)):
        label = ", ".join([key[0], *(f"{name} {value}" for name, value in zip(others, key[1:], strict=True))])
        at = part[x] if part[x].dtype.kind in "if" else part[x].map(plain)
        ax.errorbar(at, part[measure], 2 * part[f"{measure}_mcse"], **series(position), capsize=2, label=plain(label))
    if (ideal := {"relative_bias": 0, "median_bias": 0, "coverage": 0.95}.get(measure)) is not None:
        ax.axhline(ideal, color=GREY, linewidth=0.8)
    ax.set(xlabel=plain(x), ylabel=measure.replace("_", " ").capitalize().replace("Rmse", "RMSE"))
    if len(table):
        legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
