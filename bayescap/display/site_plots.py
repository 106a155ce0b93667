"""Plots of a model for N across groups."""

from typing import Any

import numpy as np
import pandas as pd

from bayescap.data.capture_data import captures_of
from bayescap.display.style import BLUE, GREY, PALE, VERMILION, axes, label_ticks, legend, plain
from bayescap.errors import ModelError, check_choice, silenced
from bayescap.records import values
from bayescap.records.sites import group_table, size_covariates
from bayescap.results.answer import answer_of


def coefficient_table(result: Any, level: float = 0.95) -> pd.DataFrame:
    """The effects on N and on detection that all groups share, without the intercepts."""
    labels = [row.label for row in answer_of(result).best.reported.values() if row.label.shows_symbol]
    effects = [label for label in labels if label.group == "all" and label.level_of("term") not in (None, "intercept")]
    return result.parameters(level).loc[[label.key for label in effects]].droplevel("group")


def coefficients(result: Any, *, level: float = 0.95, ax: Any = None) -> Any:
    """Each effect on log N (`abundance[...]`) and on logit p (`beta[...]`), per unit of its covariate."""
    table = coefficient_table(result, level)
    if table.empty:
        raise ModelError("This model has no coefficients to draw. Fit a formula with a covariate in it.")
    ax, at = axes(ax, 1.3 + 0.35 * len(table)), np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(at, table["lower"], table["upper"], color=BLUE, linewidth=2)
    ax.plot(table["estimate"], at, "o", color=BLUE)
    label_ticks(ax.yaxis, table.index, 100)
    ax.set(xlabel=f"Effect per unit, with {level:.0%} interval", ylim=(len(table) - 0.4, -0.6))
    return ax


def effect(result: Any, covariate: str, *, per: str | None = None, level: float = 0.95, ax: Any = None) -> Any:
    """Expected N against one group covariate, with the others at their mean or commonest, and each group's estimate.

    Both are divided by the covariate `per`: by default the one that is named as an area or a length, if there is one.
    """
    data = captures_of(result.data)
    sites, sizes = group_table(data), [name for name in size_covariates(data) if name != covariate]
    check_choice("group covariate", covariate, sites.columns)
    per, x = per or (sizes[0] if len(sizes) == 1 else None), sites[covariate]
    is_number = x.dtype == float and x.nunique() > 5
    grid = np.linspace(x.min(), x.max(), 40) if is_number else np.sort(x.dropna().unique())
    typical = {
        name: c.mean() if c.dtype == float and c.nunique() > 5 else c.mode()[0]
        for name, c in sites.dropna(axis=1).items()
    }
    with silenced():
        predicted = result.predict(pd.DataFrame({**typical, covariate: grid}))
    curve = (
        predicted.density(per, level, quantity="N_expected")
        if per
        else predicted.abundance(level, quantity="N_expected")
    )
    own, ax = result.density(per, level) if per else result.abundance(level), axes(ax)
    label = f"Expected, {level:.0%} interval"
    in_formula = answer_of(result).best.setup.predictors["abundance"].variables
    if others := [name for name in typical if name in in_formula and name not in (covariate, per)]:
        shown = [f"{typical[name]:.3g}" if sites[name].dtype == float else typical[name] for name in others]
        label += plain("\nwith " + ", ".join(f"{name} = {value}" for name, value in zip(others, shown, strict=True)))
    if is_number:
        ax.fill_between(grid, curve["lower"], curve["upper"], color=PALE, linewidth=0)
        ax.plot(grid, curve["estimate"], color=BLUE, label=label)
    else:
        x, at = pd.Index(grid).get_indexer(x) + np.linspace(0.1, 0.3, len(x)), np.arange(len(grid))
        ax.vlines(at, curve["lower"], curve["upper"], color=BLUE, linewidth=2)
        ax.plot(at, curve["estimate"], "s", color=BLUE, label=label)
        label_ticks(ax.xaxis, map(values.label, grid))
    ax.plot(x, own["estimate"], "o", color=VERMILION, markersize=3.5, clip_on=False, label="Each group")
    ax.set(xlabel=plain(covariate), ylabel=f"N per unit of {plain(per)}" if per else "Abundance N", ylim=(0, None))
    legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return ax
