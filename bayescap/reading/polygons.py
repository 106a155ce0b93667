"""Reads a habitat or a region: GeoJSON, a shapely geometry, or a table of vertices."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescap._files import expand_home
from bayescap.errors import DataError, listing
from bayescap.reading import decoding, names, splitting
from bayescap.reading.file_sets import is_path
from bayescap.reading.number_format import with_one_decimal_mark
from bayescap.reading.positions import Positions, positions_in
from bayescap.reading.refusals import errors_naming
from bayescap.reading.table import Table, combinations, from_frame, name_list

Ring: TypeAlias = tuple[tuple[float, float], ...]
# Some polygons, each of which is some rings. Within one polygon, a ring that lies inside another is a hole.
Polygons: TypeAlias = tuple[tuple[Ring, ...], ...]
_PARTS = names.word_set("ring polygon poly part piece group id hole")
_FORMS = "Give GeoJSON, a shapely polygon, or a table of vertices with the columns x and y."


def read_polygons(given: Any, what: str) -> Polygons:
    """The rings of some polygons, in the user's own coordinates. `what` names the argument in messages."""
    is_text = isinstance(given, str) and given.lstrip().startswith("{")
    with errors_naming(str(given) if is_path(given) and not is_text else f"The {what}"):
        if is_path(given):
            text = given if is_text else decoding.decode(decoding.read_bytes(expand_home(given)), None)[0]
            given = _parsed(text) if text.lstrip().startswith("{") else with_one_decimal_mark(splitting.from_text(text))
        given = getattr(given, "__geo_interface__", given)
        if isinstance(given, Table | pd.DataFrame):
            rings = [list(_rings_in_table(given if isinstance(given, Table) else from_frame(given)))]
        else:
            try:
                rings = list(_polygons_in(given) if isinstance(given, Mapping) else _nested(given))
            except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
                raise DataError(f"it cannot be read as a polygon. {_FORMS}") from None
        if not rings or not all(rings):
            raise DataError(f"it holds no polygon. {_FORMS}")
        return tuple(tuple(map(_checked_ring, polygon)) for polygon in rings)


def as_geojson(polygons: Polygons) -> dict[str, Any]:
    """The polygons as plain values, which `read_polygons` takes."""
    return {"type": "MultiPolygon", "coordinates": [[list(map(list, ring)) for ring in one] for one in polygons]}


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"it is not valid GeoJSON ({error}). Export it again.") from None


def _polygons_in(geometry: Mapping[str, Any]) -> Iterator[list[Any]]:
    """The rings of each polygon in some GeoJSON."""
    kind = geometry["type"]
    if kind in ("FeatureCollection", "GeometryCollection"):
        for member in geometry["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _polygons_in(member)
    elif kind == "Feature":
        yield from _polygons_in(geometry["geometry"])
    elif kind in ("Polygon", "MultiPolygon"):
        yield from map(list, [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"])
    else:
        raise DataError(f"it holds a {listing([kind])}, which has no area. Keep only its polygons.")


def _nested(given: Any) -> list[list[Any]]:
    """The polygons in a list of vertices, a list of rings, or a list of polygons."""
    depth, first = 0, given
    while np.iterable(first) and not isinstance(first, str):
        depth, first = depth + 1, next(iter(first), 0)
    return {2: [[given]], 3: [list(given)], 4: list(given)}[depth]


def _rings_in_table(table: Table) -> Iterator[Any]:
    """The rings in a table of vertices. A column such as `ring` says which one each vertex is on."""
    positions = positions_in(table) or (
        Positions(table.columns[0], table.columns[1]) if len(table.columns) == 2 else None
    )
    if positions is None:
        raise DataError(f"it has no coordinates among {name_list(table.columns)}. {_FORMS}")
    parts = [column for column in table.columns if column.stem in _PARTS and len(column.texts) < table.rows]
    vertices, ring = positions.numbers(), combinations(parts)[1] if parts else np.zeros(table.rows, dtype=int)
    for number in range(ring.max() + 1):
        yield vertices[ring == number]


def _checked_ring(vertices: Any) -> Ring:
    try:
        points = np.array(vertices, dtype=float)[:, :2]
    except (TypeError, ValueError, IndexError):
        raise DataError(f"its vertices are not pairs of numbers. {_FORMS}") from None
    if points.shape[1] < 2 or not np.isfinite(points).all() or len(np.unique(points, axis=0)) < 3:
        raise DataError("one of its rings has under three distinct vertices, or one that is no number. Correct it.")
    return tuple(map(tuple, points.tolist()))
