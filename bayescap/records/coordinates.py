"""The units of a study's coordinates, and how they are turned into metres. All the arithmetic is done in metres."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.errors import DataError

DEGREES = "degrees"
METRES_IN = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
UNITS = (*METRES_IN, DEGREES)
SQUARE_METRES_IN = {"ha": 1e4, "km2": 1e6}
HECTARES_IN = {unit: area / SQUARE_METRES_IN["ha"] for unit, area in SQUARE_METRES_IN.items()}


class LacksLibrary(DataError):
    """An optional library is not installed. That is no fault in the data, or in a saved file that needs it."""


def spatial_library(name: str, purpose: str) -> Any:
    """Import pyproj or shapely, which come with the extra "spatial". `purpose` is what needs it, for the error."""
    try:
        return import_module(name)
    except ImportError:
        raise LacksLibrary(
            f"{purpose} needs the library {name}. Install bayescap's extra 'spatial', or run: pip install {name}"
        ) from None


@dataclass(frozen=True)
class Coordinates:
    """The system in which the user wrote the detectors' positions. A habitat, a mask and a region must use it too."""

    units: str = "m"
    centre: tuple[float, float] = (0.0, 0.0)  # for degrees, the longitude and latitude about which they are projected

    @classmethod
    def about(cls, degrees: FloatArray) -> "Coordinates":
        """The projection that suits some (point, 2) longitudes and latitudes, even if they straddle the date line."""
        longitude = np.degrees(np.angle(np.exp(1j * np.radians(degrees[:, 0])).mean()))
        return cls(DEGREES, (round(float(longitude), 4), round(float(degrees[:, 1].mean()), 4)))

    @property
    def _projection(self) -> Any:
        """Lambert's azimuthal projection keeps areas exactly, and distances to 0.1% within 500 km of its centre."""
        pyproj = spatial_library("pyproj", "Projecting latitude and longitude")
        return pyproj.Proj(proj="laea", lon_0=self.centre[0], lat_0=self.centre[1], ellps="WGS84")

    def to_metres(self, points: FloatArray) -> FloatArray:
        """Some (point, 2) positions in the user's system, as metres east and north."""
        if self.units != DEGREES:
            return points * METRES_IN[self.units]
        if not are_on_the_globe(points):
            raise DataError(
                "The detectors are in degrees, and these coordinates are not. Give them as longitude and latitude."
            )
        return np.column_stack(self._projection(*points.T))

    def from_metres(self, points: FloatArray) -> FloatArray:
        """Some (point, 2) positions in metres, in the user's system."""
        if self.units != DEGREES:
            return points / METRES_IN[self.units]
        return np.column_stack(self._projection(*points.T, inverse=True))


def are_on_the_globe(points: FloatArray) -> bool:
    """Whether some (point, 2) positions could be longitudes and latitudes."""
    return bool((np.abs(points[:, 0]) <= 360).all() and (np.abs(points[:, 1]) <= 90).all())


def distance_to_neighbour(points: FloatArray, rank: int = 1) -> float:
    """The median distance from each of some (point, 2) positions to its nearest other, or its second, and so on."""
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        return 0.0
    return float(np.median(KDTree(distinct).query(distinct, [min(rank + 1, len(distinct))])[0]))


def length_in_words(metres: float) -> str:
    """A distance such as "61 m" or "12.5 km"."""
    return f"{_three_digits(metres / 1000)} km" if metres >= 10_000 else f"{_three_digits(metres)} m"


def area_in_words(square_metres: float) -> str:
    """An area such as "105 ha" or "527 km²"."""
    if square_metres >= 1e7:
        return f"{_three_digits(square_metres / SQUARE_METRES_IN['km2'])} km²"
    return f"{_three_digits(square_metres / SQUARE_METRES_IN['ha'])} ha"


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
