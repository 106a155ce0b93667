"""Mask: the cells over which an animal's activity centre is summed out, and over which animals are counted."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.errors import DataError
from bayescap.records.coordinates import DEGREES, Coordinates, distance_to_neighbour
from bayescap.spatial.ground import Ground
from bayescap.spatial.model import MOST_CELLS, too_many_cells

TILE_SIDE = 4  # cells; the likelihood works on square tiles of them, which a processor takes in a few steps
TILE = TILE_SIDE**2
_CELLS_ACROSS, _PLENTY = 64, 20_000  # secr's default is the first; a long or large array gets about the second in all
_SQUARE = np.indices((TILE_SIDE, TILE_SIDE)).reshape(2, -1).T
WITHIN_A_CELL = (_SQUARE + 0.5) / TILE_SIDE - 0.5  # sixteen points that sample a cell of side 1, about its centre


@dataclass(frozen=True, eq=False)
class Mask:
    xy: FloatArray  # (cell, 2): the centres, in metres
    area: FloatArray  # (cell,), in square metres
    spacing: float
    position: IntArray  # (cell, 2): the column and row on a lattice, which decide the tile
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)

    def take(self, cells: BoolArray) -> "Mask":
        covariates = self.covariates.loc[cells].reset_index(drop=True) if self.covariates.shape[1] else self.covariates
        return Mask(self.xy[cells], self.area[cells], self.spacing, self.position[cells], covariates)

    @cached_property
    def tiles(self) -> IntArray:
        """The (tile, TILE) cells of each tile, with -1 where it has none."""
        block = distinct_rows((self.position // TILE_SIDE).T)[1]
        rank = pd.Series(block).groupby(block).cumcount().to_numpy()
        tile = distinct_rows([block, rank // TILE])[1]  # cells that are off the lattice can overfill a block
        cells = np.full((tile.max() + 1, TILE), -1)
        cells[tile, rank % TILE] = np.arange(len(tile))
        return cells


def distance_from(detectors: FloatArray, points: FloatArray) -> FloatArray:
    """How far each of some (..., 2) points is from the nearest of some detectors."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(detectors).query(points)[0])


def area_near(detectors: FloatArray, buffer: float) -> float:
    """An upper bound on the area within the buffer, which costs nothing to find."""
    return float(min(np.prod(np.ptp(detectors, axis=0) + 2 * buffer), len(detectors) * np.pi * buffer**2))


def usual_spacing(detectors: FloatArray, buffer: float) -> float:
    """The spacing of secr's default mask, unless that would give very many cells, or very few across the buffer."""
    of_secr = (np.ptp(detectors[:, 0]) + 2 * buffer) / _CELLS_ACROSS
    return float(min(max(of_secr, np.sqrt(area_near(detectors, buffer) / _PLENTY)), buffer / 4))


def around(detectors: FloatArray, buffer: float, spacing: float, habitat: Ground | None, cuts_cells: bool) -> Mask:
    """The cells that are within the buffer of some detector, and in the habitat.

    As in secr, a cell is in if its centre is. With `cuts_cells`, one that an edge runs through keeps the part that is
    inside, so that large cells can follow a coast.
    """
    if (count := area_near(detectors, buffer) / spacing**2) > 2 * MOST_CELLS:
        raise too_many_cells(count)
    corner = detectors.min(axis=0) - buffer
    position = _positions_near((detectors - corner) / spacing, buffer / spacing + 1)
    centres = corner + (position + 0.5) * spacing
    is_near = distance_from(detectors, centres) <= buffer + (spacing if cuts_cells else 0)
    position, centres = position[is_near], centres[is_near]
    if len(centres) > MOST_CELLS:
        raise too_many_cells(len(centres))
    points = centres[:, None] + spacing * WITHIN_A_CELL if cuts_cells else centres[:, None]
    is_inside = distance_from(detectors, points) <= buffer if cuts_cells else np.ones((len(centres), 1), dtype=bool)
    is_inside &= True if habitat is None else habitat.holds(points)
    return _of_parts_inside(points, is_inside, spacing, position)


def covering(ground: Ground) -> Mask:
    """A mask of some thousands of cells that covers a polygon."""
    low, high = ground.corners
    spacing = float(np.sqrt(np.prod(high - low) / _PLENTY))
    position = np.indices(np.ceil((high - low) / spacing).astype(int)).reshape(2, -1).T
    points = (low + (position + 0.5) * spacing)[:, None] + spacing * WITHIN_A_CELL
    return _of_parts_inside(points, ground.holds(points), spacing, position)


def _of_parts_inside(points: FloatArray, is_inside: BoolArray, spacing: float, position: IntArray) -> Mask:
    """The mask whose cells are the centroids of those of their (cell, sample, 2) points that are inside."""
    count = is_inside.sum(axis=1)
    centroids = (points * is_inside[..., None]).sum(axis=1) / np.maximum(count, 1)[:, None]
    return Mask(centroids, spacing**2 * count / is_inside.shape[1], spacing, position).take(count > 0)


def _positions_near(detectors: FloatArray, radius: float) -> IntArray:
    """The lattice positions in a square about each detector, in units of one cell. Empty ground costs nothing."""
    side = int(np.ceil(radius / 2))
    own = np.unique(np.floor(detectors / side).astype(np.int64), axis=0)
    blocks = np.unique((own[:, None] + np.indices((5, 5)).reshape(2, -1).T - 2).reshape(-1, 2), axis=0)
    return (side * blocks[:, None] + np.indices((side, side)).reshape(2, -1).T).reshape(-1, 2)


def from_table(table: pd.DataFrame, coordinates: Coordinates) -> Mask:
    """A user's mask. The cells' size is worked out from the gaps between their centres."""
    given, covariates = table[["x", "y"]].to_numpy(), table.drop(columns=["x", "y"])
    xy = coordinates.to_metres(given)
    if not (spacing := distance_to_neighbour(xy)):
        raise DataError("The mask has only one cell. Give a row for each cell of a grid that covers the habitat.")
    area = np.full(len(xy), spacing**2)
    if (steps := _steps_of_lattice(given)) is not None:
        # The cells need not be square, and in degrees they never are.
        east, north = (np.linalg.norm(coordinates.to_metres(given + step) - xy, axis=1) for step in np.diag(steps))
        area, spacing = east * north, float(np.sqrt(np.median(east * north)))
    is_aligned = steps is not None and coordinates.units != DEGREES
    position = (given - given.min(axis=0)) / steps if is_aligned else (xy - xy.min(axis=0)) / spacing
    return Mask(xy, area, spacing, np.round(position).astype(np.int64), covariates)


def _steps_of_lattice(points: FloatArray) -> FloatArray | None:
    """The gaps along x and y between the cells of a regular grid, or None if the cells are not in rows and columns."""
    steps = []
    for along_axis in points.T:
        distinct = np.unique(along_axis)
        gaps = np.diff(distinct)
        gaps = gaps[gaps > 1e-9 * np.ptp(distinct)]
        is_usual = np.abs(gaps - np.median(gaps)) < 0.05 * np.median(gaps) if len(gaps) else np.zeros(1, dtype=bool)
        if is_usual.mean() < 0.7 or len(distinct) > len(points) / 2:
            return None
        steps.append(gaps[is_usual].mean())
    return np.array(steps)
