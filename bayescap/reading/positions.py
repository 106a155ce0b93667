"""Finds the columns that hold coordinates, and works out their units."""

from dataclasses import dataclass

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.errors import DataError
from bayescap.reading.names import words
from bayescap.reading.table import Column, Table, name_list
from bayescap.records.coordinates import DEGREES, Coordinates, are_on_the_globe, distance_to_neighbour

# The words that name the two axes, in the order in which they are preferred.
_PLANAR = ({"x", "easting", "east", "utmx", "utme", "xcoord"}, {"y", "northing", "north", "utmy", "utmn", "ycoord"})
_ANGULAR = ({"lon", "long", "lng", "longitude", "decimallongitude"}, {"lat", "latitude", "decimallatitude"})
_FILLERS = {"utm", "coord", "coordinate", "decimal", "dd", "deg", "trap", "station", "detector", "camera", "gps", "loc"}
_UNIT_WORDS = {"m": "m", "km": "km", "ft": "ft", "feet": "ft"}
_CLOSEST_IN_METRES = 0.3  # detectors that seem to be closer together than this are taken to be in degrees
_SUSPICIOUSLY_CLOSE = 1.0  # in metres


@dataclass(frozen=True)
class Positions:
    """The two columns of a table that hold coordinates."""

    x: Column
    y: Column
    are_named_as_degrees: bool = False

    @property
    def columns(self) -> list[Column]:
        return [self.x, self.y]

    def numbers(self) -> FloatArray:
        """The (row, 2) coordinates as they were written. A cell that holds no number is an error."""
        for column in self.columns:
            if (is_faulty := ~np.isfinite(column.numbers)).any():
                raise DataError(
                    f"{column.cell(int(is_faulty.argmax()))} is not a coordinate. Give every position as one number, "
                    "and write degrees with decimals, such as -83.512."
                )
        return np.column_stack([self.x.numbers, self.y.numbers])


def _axis_word(name: str) -> str:
    """What is left of a column's name without its unit and words such as 'UTM'."""
    parts = [word for word in words(name) if word not in _FILLERS and word not in _UNIT_WORDS]
    is_utm = "utm" in words(name) and parts in (["e"], ["n"])
    return f"utm{parts[0]}" if is_utm else "".join(parts)


def names_coordinates(names: list[str]) -> list[str]:
    """The two of these column names that are an x and a y, or a longitude and a latitude; or else none."""
    for axes in (_PLANAR, _ANGULAR):
        pair = [[name for name in names if _axis_word(name) in axis] for axis in axes]
        if all(len(candidates) == 1 for candidates in pair):
            return [pair[0][0], pair[1][0]]
    return []


def positions_in(table: Table, wants_degrees: bool = False) -> Positions | None:
    """The table's columns of coordinates, or None if it has none. Planar ones are preferred, unless `wants_degrees`."""
    for axes in (_ANGULAR, _PLANAR) if wants_degrees else (_PLANAR, _ANGULAR):
        xs, ys = ([column for column in table.columns if _axis_word(column.name) in axis] for axis in axes)
        if len(xs) == 2 and len(ys) == 1 and xs[0] is table.columns[0] and xs[0].name == "X":
            xs = xs[1:]  # R calls its column of row names X
        if xs and ys and len(xs) + len(ys) > 2:
            raise DataError(f"{name_list([*xs, *ys])} could each be a coordinate. Keep one pair, and drop the others.")
        if xs and ys:
            return Positions(xs[0], ys[0], axes is _ANGULAR)
    return None


def coordinates_of(positions: Positions, units: str, table: Table) -> Coordinates:
    """The system of some detectors' coordinates. Unless `units` names another, degrees are told from metres."""
    points = positions.numbers()
    apart = distance_to_neighbour(points)
    if units == "m":
        units = _unit_in_name(positions.x.name) or units
    could_be_degrees = are_on_the_globe(points) or are_on_the_globe(points[:, ::-1])
    is_named_so = positions.are_named_as_degrees and could_be_degrees
    is_guessed = units == "m" and not is_named_so and could_be_degrees and 0 < apart < _CLOSEST_IN_METRES
    if units == DEGREES or (units == "m" and is_named_so) or is_guessed:
        if not are_on_the_globe(points):
            raise DataError(
                f"{name_list(positions.columns)} should be a longitude and a latitude, in that order, but "
                f"{positions.y.cell(int(np.abs(points[:, 1]).argmax()))} is no latitude, or the longitudes pass 360. "
                "Name the columns longitude and latitude, or state their unit with units=."
            )
        if is_guessed:
            message = (
                f"The detectors are only {apart:.2g} apart, which is too close for metres. So {positions.x.name!r} "
                f"was taken as longitude and {positions.y.name!r} as latitude, and they were projected. If that is "
                "right, give units='degrees'. If they are kilometres, give units='km'."
            )
            table.warn("guessed-units", message)
        return Coordinates.about(points)
    if units == "m" and 0 < apart < _SUSPICIOUSLY_CLOSE:
        message = (
            f"The coordinates were taken as metres, which puts the detectors only {apart:.2g} m apart. If they are in "
            "another unit, density is wrong by a large factor. State the unit with units=, such as units='km'."
        )
        table.warn("guessed-units", message)
    return Coordinates(units)


def _unit_in_name(name: str) -> str:
    """The unit that a name such as 'x_km' or 'x (ft)' states, or "" if it states none."""
    last = words(name.replace("(", " ").replace("[", " "))[-1:]
    return _UNIT_WORDS.get(last[0], "") if last else ""
