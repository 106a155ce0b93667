"""Plots of lists: how they overlap, and how N moves among the models for that."""

from typing import Any

import numpy as np

from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.display.style import BLUE, GREY, PALE, VERMILION, axes, legend, plain
from bayescap.errors import DataError, ModelError, silenced

_MOST_BEHIND = 12.0  # in AICc


def overlaps(data: CaptureData, *, most: int = 24, ax: Any = None) -> Any:
    """The number on each of the `most` common combinations of lists, over dots that show which. Groups are summed."""
    if captures_of(data).kind not in ("lists", "histories") or not data.n_observed:
        raise DataError("These data do not say who is on which list. Read them with layout='lists'.")
    tally = captures_of(data).tally
    patterns, place = np.unique(tally.histories == 1, axis=0, return_inverse=True)
    counts = np.bincount(place.ravel(), tally.frequency)
    shown = np.argsort(-counts, kind="stable")[:most]
    shown = shown[np.argsort(patterns[shown].sum(axis=1), kind="stable")]
    n_lists, at = patterns.shape[1], np.arange(len(shown))
    ax, rows = axes(ax, 2.8 + 0.2 * n_lists, 7), -0.1 * (1 + np.arange(n_lists))
    bars = ax.bar(at, counts[shown] / counts.max(), color=BLUE)
    ax.bar_label(bars, [f"{count:,.0f}" for count in counts[shown]], fontsize="x-small", padding=1)
    for column, on in enumerate(patterns[shown]):
        ax.plot(np.full(n_lists, column), rows, "o", color=PALE, markersize=5)
        ax.plot(np.full(on.sum(), column), rows[on], "o-", color="black", markersize=5, linewidth=1)
    totals = counts @ patterns
    ax.set_yticks(rows, [f"{plain(name)} ({total:,.0f})" for name, total in zip(data.occasions, totals, strict=True)])
    left = f"; {len(counts) - len(shown)} rarer ones are not shown" if len(counts) > len(shown) else ""
    ax.set(xticks=[], ylim=(rows[-1] - 0.07, 1.1), xlabel=f"People on exactly these lists{left}")
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.tick_params(length=0)
    return ax


def structures(analysis: Any, *, level: float = 0.95, ax: Any = None) -> Any:
    """N under each model that an analysis tried, against how well it fits, beside the analysis's own interval."""
    if not len(getattr(analysis, "screen", ())):
        raise ModelError("This needs a result from analyse that chose its own models.")
    tried, ax = analysis.screen[analysis.screen["delta"] <= _MOST_BEHIND], axes(ax)
    with silenced():
        answer = analysis.comparison.overall(level).loc["Average"]
    ax.axvspan(answer["lower"], answer["upper"], color=PALE, label=f"The analysis, {level:.0%} interval")
    ax.axvline(answer["estimate"], color=GREY, linewidth=1)
    ax.plot(tried["estimate"], tried["delta"], "o", color=BLUE, markersize=4, label="A model")
    ax.plot(tried["estimate"].iloc[0], 0, "D", color=VERMILION, label="The best")
    ax.set(xlabel="Abundance N", ylabel="AICc behind the best", ylim=(_MOST_BEHIND, -0.8))
    legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return ax
