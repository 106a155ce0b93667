"""Maps of spatial data and of their fits, and the plot of the detection function."""

from typing import Any

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.display.style import BLUE, COLOURS, GREY, VERMILION, axes, legend, legend_above, plain, series
from bayescap.errors import DataError, ModelError, check_level
from bayescap.records.captures import Captures
from bayescap.records.coordinates import DEGREES, HECTARES_IN, METRES_IN
from bayescap.results.answer import answer_of, averaged_if_compared
from bayescap.results.density import UNIT_NAMES, space_of, usual_unit
from bayescap.results.surface import Surface
from bayescap.results.units import position

_WIDE = 5000.0  # in metres; a map that is wider has its axes in kilometres
_JITTER = 0.12  # captures at one detector are spread about it by this share of the detectors' spacing
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_POINTS_ON_A_CURVE, _MOST_CURVES = 60, 6


class _Map:
    """Some axes with the detectors of one group, or of all. Its methods take positions in metres."""

    def __init__(self, data: Captures, group: int | None, ax: Any) -> None:
        assert data.detections is not None
        detectors = data.detections.detectors
        is_used = detectors.effort.any(axis=(0, 2)) if group is None else detectors.effort[group].any(axis=1)
        self._detectors, units = detectors.xy[is_used], detectors.coordinates.units
        is_wide = np.ptp(self._detectors, axis=0).max() > _WIDE
        unit = units if units in ("km", "ft") else "km" if is_wide else "m"
        self.ax, self._metres = axes(ax, 4.6, 5.6), METRES_IN[unit]
        if units == DEGREES:
            longitude, latitude = detectors.coordinates.centre
            self.ax.set(xlabel=f"East of longitude {longitude:g} ({unit})")
            self.ax.set(ylabel=f"North of latitude {latitude:g} ({unit})")
        else:
            self.ax.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        self.ax.set_aspect("equal")
        self.ax.ticklabel_format(useOffset=False, style="plain")
        self.ax.locator_params(nbins=5)

    def points(self, xy: FloatArray, *arguments: Any, **style: Any) -> None:
        self.ax.plot(*(xy / self._metres).T, *arguments, **style)

    def detectors(self) -> None:
        size = 5 if len(self._detectors) <= 300 else 2
        self.points(self._detectors, "+", color="black", markersize=size, markeredgewidth=0.7, label="Detector")

    def surface(self, surface: Surface, unit: str, label: str) -> None:
        """Fill each cell with the colour of its density. The scale starts at 0, so an even surface looks even."""
        from matplotlib.collections import PolyCollection

        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * surface.spacing / 2
        values = surface.per_hectare * HECTARES_IN[unit]
        cells = PolyCollection((surface.xy[:, None] + corners) / self._metres, array=values, cmap="Blues")  # type: ignore[arg-type]
        cells.set(edgecolor="face", linewidth=0.3, rasterized=True, clim=(0, 1.25 * values.max() or 1))
        self.ax.add_collection(cells)
        self.ax.autoscale_view()
        self.ax.figure.colorbar(cells, ax=self.ax, shrink=0.7, label=f"{label} per {UNIT_NAMES[unit]}")

    def habitat(self, rings: list[FloatArray]) -> None:
        """Draw the habitat's edge, without widening the map to hold all of it."""
        limits = {"xlim": self.ax.get_xlim(), "ylim": self.ax.get_ylim()}
        for number, ring in enumerate(rings):
            self.points(ring, color=GREY, linewidth=0.8, label=None if number else "Habitat's edge")
        self.ax.set(**limits)


def captures(data: CaptureData, group: object = None, *, ax: Any = None) -> Any:
    """Draw a map of the detectors and the captures. A line joins each animal's captures in order.

    Parameters
    ----------
    data
        Captures that were read with their detectors.
    group
        The group whose captures are drawn. By default they all are.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    study = captures_of(data)
    if (detections := study.detections) is None:
        raise DataError("These data do not say where the captures were made. Read them with detectors=.")
    place = None if group is None else position(study.groups, group)
    sheet, angle = _Map(study, place, ax), _GOLDEN_ANGLE * detections.animal
    sheet.detectors()
    xy = detections.xy + _JITTER * detections.detectors.spacing * np.column_stack([np.cos(angle), np.sin(angle)])
    is_shown = np.full(len(xy), True) if place is None else study.records.group[detections.animal] == place
    for number, colour in enumerate(COLOURS):
        is_own = is_shown & (detections.animal % len(COLOURS) == number)
        # A gap between one animal's captures and the next's breaks the line.
        paths = np.insert(xy[is_own], np.flatnonzero(np.diff(detections.animal[is_own])) + 1, np.nan, axis=0)
        label = None if number else "One animal's captures"
        sheet.points(paths, "o-", color=colour, markersize=3, linewidth=0.8, label=label)
    legend_above(sheet.ax, 2, None if place is None else _group_as_title(study, place))
    return sheet.ax


def _spatial(result: Any, group: object) -> tuple[Any, int]:
    """A spatial result's Answer, and the place of one group: by default the first in which any animal was seen."""
    if isinstance(result, CaptureData):
        raise ModelError("This plot needs a fit, and not the data. Fit SCR first, or draw the data with plot.captures.")
    answer = answer_of(averaged_if_compared(result))
    if space_of(answer) is None:
        raise ModelError("This plot needs a spatial model. Read the data with detectors=, and fit SCR.")
    data = answer.data
    return answer, int(data.observed.gt(0).argmax()) if group is None else position(data.groups, group)


def _group_as_title(data: Captures, group: int) -> str | None:
    return plain(data.groups[group]) if len(data.groups) > 1 else None


def density(result: Any, group: object = None, *, ax: Any = None) -> Any:
    """Draw a map of the estimated density over the mask. It is even, unless the formula for density lets it vary.

    Parameters
    ----------
    result
        A spatial fit, comparison, average or analysis. The last three draw the average over their models.
    group
        The group whose density is drawn. By default it is the first in which any animal was seen.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    answer, place = _spatial(result, group)
    members = [(fit.setup.space.density(fit.points, place), weight) for fit, weight in answer.members if weight > 0]
    mean = sum(weight * surface.per_hectare for surface, weight in members)
    sheet = _Map(answer.data, place, ax)
    sheet.surface(members[0][0]._replace(per_hectare=mean), usual_unit(answer), "Animals")
    sheet.detectors()
    sheet.habitat(space_of(answer).outlines)
    legend_above(sheet.ax, 2, _group_as_title(answer.data, place))
    return sheet.ax


def centres(result: Any, group: object = None, *, ax: Any = None) -> Any:
    """Draw a map of where the animals that were seen have their activity centres.

    A dot is the mean of one animal's centre, and the shading allows for the uncertainty in it. This is no map of
    density, because it leaves out the animals that were never seen. For that, use `density`.

    Parameters
    ----------
    result
        A spatial fit, comparison, average or analysis. The last three draw their best model.
    group
        The group whose animals are drawn. By default it is the first in which any animal was seen.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    answer, place = _spatial(result, group)
    surface, means = space_of(answer).centres(answer.best.points, place)
    sheet = _Map(answer.data, place, ax)
    sheet.surface(surface, usual_unit(answer), "Centres of animals seen,")
    sheet.detectors()
    sheet.points(means, "o", color=VERMILION, markersize=3, label="Activity centre")
    sheet.habitat(space_of(answer).outlines)
    legend_above(sheet.ax, 3, _group_as_title(answer.data, place))
    return sheet.ax


def detection_function(result: Any, group: object = None, *, level: float = 0.95, ax: Any = None) -> Any:
    """Draw the chance of detection against the distance from an animal's activity centre, with its interval.

    It is for one detector on its own, with one unit of effort, and for an animal that has not yet been caught. Each
    combination of the factors in g0 and sigma has a curve, up to six. Measurements are at their means.

    Parameters
    ----------
    result
        A spatial fit, comparison, average or analysis. The last three draw their best model.
    group
        The group whose detection is drawn. By default it is the first in which any animal was seen.
    level
        The level of the interval, such as 0.95 for 95%.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    check_level(level)
    answer, place = _spatial(result, group)
    fit, space, ax = answer.best, space_of(answer), axes(ax)
    rows = space.detection_rows(place).head(_MOST_CURVES)
    distances = np.linspace(0, space.reach(fit.points), _POINTS_ON_A_CURVE)
    curves = space.detection(fit, rows, distances).table(level)[["estimate", "lower", "upper"]].to_numpy()
    unit = "km" if distances[-1] > _WIDE else "m"
    along = distances / METRES_IN[unit]
    for number, curve in enumerate(curves.reshape(len(rows), len(along), 3)):
        words = [f"{name} {value}" for name, value in rows.iloc[number].items() if rows[name].nunique() > 1]
        style = series(number) | {"marker": None} if len(rows) > 1 else {"color": BLUE}
        ax.fill_between(along, curve[:, 1], curve[:, 2], color=style["color"], alpha=0.2, linewidth=0)
        ax.plot(along, curve[:, 0], label=plain(", ".join(words)) or f"Estimate, {level:.0%} interval", **style)
    ax.set(xlabel=f"Distance from the activity centre ({unit})", ylabel="Chance of detection on one occasion")
    ax.set(xlim=(0, along[-1]), ylim=(0, None))
    legend(ax, title=_group_as_title(answer.data, place))
    return ax
