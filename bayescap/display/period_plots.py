"""Plots of an open population through time."""

from typing import Any

import numpy as np
import pandas as pd

from bayescap.display.style import axes, legend_above, plain, series
from bayescap.errors import ModelError, check_choice
from bayescap.parameters.labels import NOT_IDENTIFIED
from bayescap.results.answer import answer_of

_MOST_SERIES = 8
_BETWEEN_PERIODS = ("phi", "f", "gamma", "gamma_prime")
_MEANINGS = {
    "phi": "Survival phi",
    "p": "Capture probability p",
    "B": "Recruits B",
    "pent": "Share entering, pent",
    "f": "Recruitment f",
    "lambda": "Growth lambda",
    "seniority": "Seniority",
}


def _lines(ax: Any, tables: dict[str, pd.DataFrame], level: float) -> Any:
    """Draw a line with intervals for each table, by period. An arrow marks a limit that is far beyond the rest."""
    ax, shown = axes(ax), dict(list(tables.items())[:_MOST_SERIES])
    every = pd.concat(shown.values()).replace(np.inf, np.nan)
    top = min(every[["estimate", "upper"]].max().max(), 4 * every["estimate"].quantile(0.8))
    for place, (name, table) in enumerate(shown.items()):
        dodge = 0.3 * (place - (len(shown) - 1) / 2) / max(len(shown), 2)
        at, style = table.index + dodge, series(place)
        ax.plot(at, table["estimate"].where(table["estimate"] <= top), **style, markersize=5, label=plain(name) or None)
        ax.vlines(at, table["lower"].clip(upper=top), table["upper"].clip(upper=top), color=style["color"])
        ax.plot(at[table["upper"] > top], np.full((table["upper"] > top).sum(), top), "^", color=style["color"])
        if "observed" in table:
            label = "Caught" if place == len(shown) - 1 else None
            ax.plot(at, table["observed"], "x", color=style["color"], alpha=0.7, label=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    left_out = f"; {len(tables) - len(shown)} more are not shown" if len(tables) > len(shown) else ""
    ax.set(xlabel=f"Period (bars are {level:.0%} intervals{left_out})", ylim=(0, None))
    if ax.get_legend_handles_labels()[0]:
        legend_above(ax, 4)
    return ax


def through_time(table: pd.DataFrame, level: float, ax: Any) -> Any:
    """Draw N in each period, from an abundance table that is indexed by (group, period)."""
    if table["estimate"].isna().all():
        raise ModelError("This model gives no N to draw. Use plot.by_period for its survival, or fit POPAN.")
    by_group = {str(group): rows.droplevel(0) for group, rows in table.groupby(level=0, sort=False)}
    ax = _lines(ax, by_group if len(by_group) > 1 else {"Estimate": next(iter(by_group.values()))}, level)
    blank = table[table["estimate"].isna() & (table["observed"] == 0)]
    for period in blank.index.unique("period"):
        ax.text(
            period, 0.04, "none caught;\nN unknown", transform=ax.get_xaxis_transform(), ha="center", size="x-small"
        )
    ax.set(ylabel="Abundance N")
    return ax


def by_period(result: Any, parameter: str = "phi", *, level: float = 0.95, ax: Any = None) -> Any:
    """Draw one of an open model's parameters through time, with a line for each group.

    Parameters
    ----------
    result
        A fit of an open model, or an analysis.
    parameter
        The parameter's symbol, such as "phi", "B" or "lambda".
    level
        The coverage of the intervals.
    ax
        The matplotlib axes to draw on; by default those of a new figure.
    """
    fit, table = answer_of(result).best, result.parameters(level)
    if "status" in table:
        table.loc[table["status"] == NOT_IDENTIFIED, "estimate"] = np.nan  # it is only where the optimiser stopped
    table = table[["estimate", "lower", "upper"]]
    labels = [row.label for row in fit.reported.values()]
    check_choice("parameter", parameter, dict.fromkeys(label.symbol for label in labels))
    n_periods = max(result.data.periods)
    last = n_periods - 1 if parameter in _BETWEEN_PERIODS else n_periods
    lines: dict[str, dict[Any, pd.Series]] = {}
    for label in (label for label in labels if label.symbol == parameter):
        period = label.level_of("period")
        periods: Any = range(1, last + 1) if period is None else [period]
        line = lines.setdefault(label.without("period").group_and_place, {})
        line |= dict.fromkeys(periods, table.loc[label.key])
    ax = _lines(ax, {name: pd.DataFrame.from_dict(rows, "index") for name, rows in lines.items()}, level)
    ax.set(ylabel=_MEANINGS.get(parameter, plain(parameter)))
    return ax
