"""Plots of a model for N across groups."""

from typing import Any

import numpy as np
import pandas as pd

from bayescap.data.capture_data import captures_of
from bayescap.display.style import BLUE, GREY, PALE, VERMILION, axes, label_ticks, legend_above, plain
from bayescap.errors import ModelError, check_choice, silenced
from bayescap.records import values
from bayescap.records.sites import group_table, size_covariates
from bayescap.results.answer import answer_of


def coefficients(result: Any, *, level: float = 0.95, ax: Any = None) -> Any:
    """Draw each effect on log N (`abundance[...]`) and on logit p (`beta[...]`), per unit of its covariate.

    Only the effects that all groups share are drawn, without the intercepts.

    Parameters
    ----------
    result
        A fit, or an analysis.
    level
        The coverage of the intervals.
    ax
        The matplotlib axes to draw on; by default those of a new figure.
    """
    labels = [row.label for row in answer_of(result).best.reported.values()]
    effects = [label for label in labels if label.group == "all" and label.level_of("term") not in (None, "intercept")]
    table = result.parameters(level).loc[[label.key for label in effects]].droplevel("group")
    if table.empty:
        raise ModelError("This model has no coefficients to draw. Fit a formula with a covariate in it.")
    ax, at = axes(ax, 1.3 + 0.35 * len(table)), np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(at, table["lower"], table["upper"], color=BLUE, linewidth=2)
    ax.plot(table["estimate"], at, "o", color=BLUE)
    label_ticks(ax.yaxis, table.index, 100)
    ax.set(xlabel=f"Effect per unit, with {level:.0%} interval", ylim=(len(table) - 0.4, -0.6))
    return ax


def _is_continuous(covariate: pd.Series) -> bool:
    return covariate.dtype == float and covariate.nunique() > 5


def effect(result: Any, covariate: str, *, per: str | None = None, level: float = 0.95, ax: Any = None) -> Any:
    """Draw expected N against one group covariate, beside each group's own estimate.

    The other covariates are fixed at their mean, or at their commonest level.

    Parameters
    ----------
    result
        A fit or an analysis that has a model for N across groups.
    covariate
        The name of the group covariate.
    per
        The covariate that N is divided by; by default the one that is named as an area or a length, if there is one.
    level
        The coverage of the intervals.
    ax
        The matplotlib axes to draw on; by default those of a new figure.
    """
    data = captures_of(result.data)
    sites, sizes = group_table(data), [name for name in size_covariates(data) if name != covariate]
    check_choice("group covariate", covariate, sites.columns)
    per, x = per or (sizes[0] if len(sizes) == 1 else None), sites[covariate]
    grid = np.linspace(x.min(), x.max(), 40) if _is_continuous(x) else np.sort(x.dropna().unique())
    complete = sites.dropna(axis=1)
    typical = {name: column.mean() if _is_continuous(column) else column.mode()[0] for name, column in complete.items()}
    with silenced():
        predicted = result.predict(pd.DataFrame({**typical, covariate: grid}))
    if per:
        curve, by_group = predicted.density(per, level, quantity="N_expected"), result.density(per, level)
    else:
        curve, by_group = predicted.abundance(level, quantity="N_expected"), result.abundance(level)
    ax = axes(ax)
    label = f"Expected, {level:.0%} interval"
    in_formula = answer_of(result).best.setup.predictors["abundance"].variables
    if others := [name for name in typical if name in in_formula and name not in (covariate, per)]:
        shown = [f"{typical[name]:.3g}" if sites[name].dtype == float else typical[name] for name in others]
        label += plain("\nwith " + ", ".join(f"{name} = {value}" for name, value in zip(others, shown, strict=True)))
    if _is_continuous(x):
        ax.fill_between(grid, curve["lower"], curve["upper"], color=PALE, linewidth=0)
        ax.plot(grid, curve["estimate"], color=BLUE, label=label)
    else:
        x, at = pd.Index(grid).get_indexer(x) + np.linspace(0.1, 0.3, len(x)), np.arange(len(grid))
        ax.vlines(at, curve["lower"], curve["upper"], color=BLUE, linewidth=2)
        ax.plot(at, curve["estimate"], "s", color=BLUE, label=label)
        label_ticks(ax.xaxis, map(values.label, grid))
    ax.plot(x, by_group["estimate"], "o", color=VERMILION, markersize=3.5, clip_on=False, label="Each group")
    ax.set(xlabel=plain(covariate), ylabel=f"N per unit of {plain(per)}" if per else "Abundance N", ylim=(0, None))
    legend_above(ax, 2)
    return ax
