"""Plots of the data themselves."""

from typing import Any

import numpy as np

from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.display.style import BLUE, GREY, axes, label_ticks, legend, plain, series
from bayescap.errors import DataError

_MOST_ROWS, _MOST_GROUPS = 2000, 12


def histories(data: CaptureData, *, ax: Any = None) -> Any:
    """A row for each animal, by group and then by first capture. Grey cells were not sampled."""
    from matplotlib.colors import ListedColormap

    if captures_of(data).kind in ("counts", "batch") or not data.n_observed:
        raise DataError("These data hold no histories to draw. Print them, or for counts use plot.frequencies.")
    tally, total = captures_of(data).tally, data.n_observed
    tally = tally.take(np.lexsort((*-tally.histories.T[::-1], tally.group)))
    shown = np.linspace(0, total - 1, min(total, _MOST_ROWS))
    ax = axes(ax, 4.2)
    ax.imshow(
        tally.histories[np.searchsorted(tally.frequency.cumsum(), shown, side="right")],
        cmap=ListedColormap(["#BBBBBB", "white", BLUE]),
        vmin=-1,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, len(data.occasions) - 0.5, total, 0),
    )
    label_ticks(ax.xaxis, data.occasions)
    ax.set(xlabel="Occasion", ylabel="Animal")
    if 1 < len(data.groups) <= _MOST_GROUPS:
        ends = data.observed.cumsum()
        ax.hlines(ends.iloc[:-1], -0.5, len(data.occasions) - 0.5, color=GREY)
        ax.set_yticks(ends - data.observed / 2, [plain(group) for group in data.groups])
    return ax


def frequencies(data: CaptureData, *, ax: Any = None) -> Any:
    """How many animals were seen once, twice, ... Past six groups they are summed."""
    table = CaptureData(captures_of(data)).capture_frequencies()
    if len(table) > 6:
        table = table.sum().to_frame("all groups").T
    ax, width = axes(ax), 0.8 / len(table)
    for position, (group, row) in enumerate(table.iterrows()):
        at = table.columns + (position + 0.5) * width - 0.4
        ax.bar(at, row, width, color=series(position)["color"], label=plain(group))
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="Times seen", ylabel="Animals", xlim=(0.4, table.columns[table.any()].max() + 0.6))
    if len(table) > 1:
        legend(ax)
    return ax
