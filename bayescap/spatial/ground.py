"""Ground: a habitat or a region as one shapely geometry, in metres."""

from typing import Any

import numpy as np

from bayescap._arrays import BoolArray, FloatArray
from bayescap.reading.polygons import Polygons
from bayescap.records.coordinates import DEGREES, Coordinates, spatial_library

_LONGEST_EDGE = 0.02  # in degrees; a longer edge is cut up, since it bends when it is projected


class Ground:
    def __init__(self, geometry: Any) -> None:
        self._shapely, self.geometry = _shapely(), geometry
        self._shapely.prepare(geometry)

    @classmethod
    def of(cls, polygons: Polygons, coordinates: Coordinates) -> "Ground":
        """The union of some polygons that are in the user's coordinates."""
        shapely, parts = _shapely(), []
        for rings in polygons:
            # A point is inside if it is within an odd number of rings, which makes a hole of a ring within a ring.
            part = shapely.Polygon()
            for ring in rings:
                part = part.symmetric_difference(shapely.make_valid(shapely.Polygon(ring)).buffer(0))
            parts.append(part)
        whole = shapely.union_all(parts)
        if coordinates.units == DEGREES:
            coordinates.to_metres(shapely.get_coordinates(whole))  # which refuses what is not in degrees
            whole = shapely.segmentize(whole, _LONGEST_EDGE)
        return cls(shapely.transform(whole, coordinates.to_metres))

    def __reduce__(self) -> tuple[Any, ...]:
        return Ground, (self.geometry,)

    @property
    def area(self) -> float:
        return float(self.geometry.area)

    @property
    def corners(self) -> FloatArray:
        """The (2, 2) south-west and north-east corners of its bounding box."""
        return np.reshape(self.geometry.bounds, (2, 2))

    @property
    def outlines(self) -> list[FloatArray]:
        """The (vertex, 2) points of each of its rings, for drawing."""
        rings = self._shapely.get_rings(self._shapely.get_parts(self.geometry))
        return [self._shapely.get_coordinates(ring) for ring in rings]

    def holds(self, points: FloatArray) -> BoolArray:
        """Whether each of some (..., 2) points is inside it, or on its edge."""
        return np.asarray(self._shapely.intersects_xy(self.geometry, points[..., 0], points[..., 1]))

    def distance_to(self, points: FloatArray) -> FloatArray:
        return np.asarray(self._shapely.distance(self.geometry, self._shapely.points(points)))

    def within(self, other: "Ground | None") -> "Ground":
        return self if other is None else Ground(self.geometry.intersection(other.geometry))


def _shapely() -> Any:
    return spatial_library("shapely", "A habitat or a region")
