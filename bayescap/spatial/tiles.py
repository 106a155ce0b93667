"""Lays an Exposure out on the tiles of a mask, as the arrays that the likelihood reads.

Work is done only where it matters, so that it grows in proportion to the area surveyed. A detector adds its hazard
only to the tiles within its reach, and an animal's centre is summed only over its *window*: the tiles that are near
its captures. Each table here has a row for something on one tile, and each of its values is for one of that tile's
cells. `exposure.py` defines a surface, a sum, a version and a stratum. The likelihood builds the tables in this order.

| table | a row is, on one tile | it is made from |
|---|---|---|
| pair | one detector's kernel, under one sigma | its distances to the cells |
| added | one pair's part in a surface, times the strength of its *term*, which is its effort and g0 | a pair |
| surface | a sum of hazards over detectors | the added rows whose *target* it is |
| part, sum | a weighted sum of surfaces | the parts whose target it is, each of which has a *source* surface |
| seen | a stratum's chance of any capture | the sum for an animal that is never caught |
| window | the record of one version of an animal | its sum, and its distances to its captures |
| rival | the hazard that competed for a capture | a sum |
| competing | some of a window row's captures that had the same rival | a rival |
| bend | some of its captures, under a function whose hazard is not just g0 times the kernel | a pair |

An input called `a_b` gives, for each row of the table `a`, its row in `b`, or else its value of `b`. A row of
Conditions has 1 added to it, because a parameter's cell 0 is a placeholder.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from bayescap._arrays import Array, BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.errors import ModelError
from bayescap.records.coordinates import SQUARE_METRES_IN
from bayescap.records.detectors import Detections
from bayescap.spatial.detection import Detection
from bayescap.spatial.exposure import NO_SUM, Exposure
from bayescap.spatial.mask import TILE, Mask

MOST_TERMS = 20_000_000  # in one evaluation of the likelihood; its gradient then takes some gigabytes
ABSENT = -1e4  # the log of a weight of nothing, which unlike minus infinity leaves every gradient finite


@dataclass(frozen=True)
class Tiles:
    """The tiles of all the groups' masks, numbered in one run. A *place* is a tile as one group uses it."""

    xy: FloatArray  # (tile, TILE, 2); a tile with fewer cells repeats its first
    cell: IntArray  # (tile, TILE): each cell's number in its own mask
    log_area: FloatArray  # (tile, TILE), in hectares
    of_group: list[range]

    @classmethod
    def of(cls, masks: list[Mask]) -> "Tiles":
        distinct = list(dict.fromkeys(masks))
        cells = [np.where(mask.tiles < 0, mask.tiles[:, :1], mask.tiles) for mask in distinct]
        log_areas = [
            np.where(mask.tiles < 0, ABSENT, np.log(mask.area[own] / SQUARE_METRES_IN["ha"]))
            for mask, own in zip(distinct, cells, strict=True)
        ]
        ends = np.cumsum([len(own) for own in cells])
        spans = {mask: range(end - len(own), end) for mask, own, end in zip(distinct, cells, ends, strict=True)}
        xy = np.concatenate([mask.xy[own] for mask, own in zip(distinct, cells, strict=True)])
        return cls(xy, np.concatenate(cells), np.concatenate(log_areas), [spans[mask] for mask in masks])

    def near(self, span: range, points: FloatArray, radius: FloatArray | float) -> tuple[IntArray, IntArray]:
        """The point and the tile of every pair that may be within the radius, and always each point's nearest tile."""
        from scipy.spatial import KDTree

        xy = self.xy[span.start : span.stop]
        middles = (xy.min(axis=1) + xy.max(axis=1)) / 2
        tree, half_width = KDTree(middles), np.linalg.norm(xy - middles[:, None], axis=2).max()
        radius = np.maximum(radius, tree.query(points)[0]) + half_width
        check_terms(TILE * float(tree.query_ball_point(points, radius, return_length=True).sum()) / 2)
        lists = tree.query_ball_point(points, radius, return_sorted=True)
        return np.repeat(np.arange(len(points)), list(map(len, lists))), span.start + np.fromiter(
            chain(*lists), np.int64
        )

    def distance(self, tile: IntArray, points: FloatArray, power: int) -> FloatArray:
        """The (pair, TILE) distances from some points to the cells of a tile for each, raised to a power."""
        squared = (self.xy[tile, :, 0] - points[:, :1]) ** 2 + (self.xy[tile, :, 1] - points[:, 1:]) ** 2
        return np.asarray(squared if power == 2 else np.sqrt(squared))


@dataclass(frozen=True)
class Layout:
    inputs: dict[str, Array]
    tiles: Tiles
    places: pd.DataFrame  # the group and the tile of each place
    size: int  # about how many terms the likelihood has


def check_terms(count: float) -> None:
    """Refuse a likelihood that would be too large, before its arrays are made.

    A count of candidates is halved before it comes here, since about half of them are then found to be too far away.
    """
    if count > MOST_TERMS:
        raise ModelError(
            f"The mask is too fine for this study. The likelihood would have about {count:,.0f} terms, for the cells "
            f"near each detector and each animal, and the limit is {MOST_TERMS:,}. Use larger cells: a spacing of half "
            "of sigma is fine enough."
        )


def _numbered(table: pd.DataFrame, keys: list[str]) -> tuple[pd.DataFrame, IntArray]:
    """The distinct values of some columns, and each row's place among them."""
    first, place = distinct_rows(table[key].to_numpy() for key in keys)
    return table[keys].iloc[first].reset_index(drop=True), place


def _numbered_together(tables: list[pd.DataFrame], keys: list[str]) -> tuple[pd.DataFrame, list[IntArray]]:
    """The same for several tables, which share one numbering."""
    distinct, place = _numbered(pd.concat([table[keys] for table in tables]), keys)
    return distinct, np.split(place, np.cumsum(list(map(len, tables)))[:-1])


def lay_out(
    exposure: Exposure, masks: list[Mask], detections: Detections, detection: Detection, reach: float, sigma: float
) -> Layout:
    """The likelihood's inputs. `reach` is how far a detector's hazard is followed, for a sigma of up to `sigma`."""
    tiles, xy = Tiles.of(masks), detections.detectors.xy
    group_of_animal = np.zeros(len(exposure.log_constant), dtype=np.int64)
    group_of_animal[exposure.versions["animal"]] = exposure.strata["group"].to_numpy()[exposure.versions["stratum"]]
    near = _within_reach(tiles, detections, reach)
    windows = _windows(tiles, detections, group_of_animal, detection.power, reach, sigma)

    # The rows on which an animal's record is worked out, and those on which the chance of any capture is.
    window = (
        exposure.versions.rename_axis("version")
        .reset_index()
        .merge(windows)
        .sort_values(["animal", "version", "tile"], ignore_index=True)
    )
    window["group"], window["row"] = group_of_animal[window["animal"]], np.arange(len(window))
    reached = np.unique(near["tile"])
    of_groups = [
        pd.DataFrame({"group": group, "tile": reached[np.isin(reached, span)]})
        for group, span in enumerate(tiles.of_group)
    ]
    seen = exposure.strata.rename_axis("stratum").reset_index().merge(pd.concat(of_groups))
    places, (window_place, seen_place) = _numbered_together([window, seen], ["group", "tile"])
    caught = window[["row", "version", "tile"]].merge(exposure.captures)
    check_terms(TILE * len(caught))

    # The sums that those rows need, the surfaces that the sums need, and the pairs of detector and tile under those.
    competing = caught[caught["sum"] != NO_SUM].groupby(["row", "sum", "tile"], as_index=False)["count"].sum()
    rivals, competing_rival = _numbered(competing, ["sum", "tile"])
    sums, (window_sum, seen_sum, rival_sum) = _numbered_together([window, seen, rivals], ["sum", "tile"])
    parts = sums.rename_axis("target").reset_index().merge(exposure.parts)
    surfaces, part_source = _numbered(parts, ["surface", "tile"])
    # Under the hazard forms g0 only multiplies the kernel, so conditions that differ in g0 can share their pairs.
    of_kernel = ["detector", "sigma"] if detection.is_hazard else ["detector", "sigma", "g0"]
    terms, entry_term = _numbered(exposure.entries, ["surface", *of_kernel])
    added = _terms_on_tiles(surfaces, terms, near)
    bends = (
        caught.iloc[: 0 if detection.is_hazard else None]
        .groupby(["row", *of_kernel, "tile"], as_index=False)["count"]
        .sum()
    )
    pairs, (added_pair, bend_pair) = _numbered_together([added, bends], [*of_kernel, "tile"])

    inputs = {
        "pair_distance": tiles.distance(pairs["tile"].to_numpy(), xy[pairs["detector"]], detection.power),
        "pair_sigma": pairs["sigma"] + 1,
        "pair_g0": pairs.get("g0", 0 * pairs["sigma"]) + 1,
        "entry_g0": exposure.entries["g0"] + 1,
        "entry_effort": exposure.entries["effort"],
        "entry_term": entry_term,
        "term_effort": np.bincount(entry_term, exposure.entries["effort"]),
        **{"added_pair": added_pair, "added_term": added["term"], "added_target": added["target"]},
        "surface_tile": surfaces["tile"],
        **{"part_source": part_source, "part_weight": parts["weight"] * 1.0, "part_target": parts["target"]},
        "sum_tile": sums["tile"],
        **{"seen_sum": seen_sum, "seen_place": seen_place, "seen_stratum": seen["stratum"]},
        "stratum_group": exposure.strata["group"],
        "place_log_area": tiles.log_area[places["tile"]],
        **{"window_sum": window_sum, "window_place": window_place},
        **{"window_version": window["version"], "window_animal": window["animal"]},
        "rival_sum": rival_sum,
        **{
            "competing_rival": competing_rival,
            "competing_row": competing["row"],
            "competing_count": competing["count"] * 1.0,
        },
        **{"bend_pair": bend_pair, "bend_row": bends["row"], "bend_count": bends["count"] * 1.0},
        **_distances_to_captures(caught, len(window), tiles, xy, detection.power),
        **_rows_of_each_animal(window["animal"].to_numpy()),
    }
    # `Declaration` reckons its size in terms that each cost about two of these operations.
    size = TILE * (len(pairs) + len(added) + len(parts) + 2 * len(window) + len(competing) + len(bends)) // 2
    check_terms(size)
    return Layout({name: np.asarray(values) for name, values in inputs.items()}, tiles, places, size)


def _within_reach(tiles: Tiles, detections: Detections, reach: float) -> pd.DataFrame:
    """Each pair of a detector and a tile that has a cell within its reach."""
    detectors, pairs = detections.detectors, []
    for span in dict.fromkeys(tiles.of_group):
        groups = [group for group, own in enumerate(tiles.of_group) if own == span]
        array = np.flatnonzero(detectors.effort[groups].any(axis=(0, 2)))
        point, tile = tiles.near(span, detectors.xy[array], reach)
        nearest = tiles.distance(tile, detectors.xy[array[point]], 1).min(axis=1)
        is_near = nearest <= np.maximum(reach, _least(nearest, point))
        pairs.append(pd.DataFrame({"tile": tile[is_near], "detector": array[point[is_near]]}))
    return pd.concat(pairs, ignore_index=True)


def _least(values: FloatArray, owner: IntArray) -> FloatArray:
    """For each value, the least among those with the same owner."""
    return pd.Series(values).groupby(owner).transform("min").to_numpy()


def _windows(
    tiles: Tiles, detections: Detections, group: IntArray, power: int, reach: float, sigma: float
) -> pd.DataFrame:
    """The tiles in each animal's window.

    The kernels of an animal's captures multiply, so the more captures it has, the nearer to them its centre must be.
    But the detectors that missed it push the centre away, by at most the total hazard. The greatest number of captures
    of any animal stands in for that.
    """
    visits = pd.DataFrame({"animal": detections.animal, "detector": detections.detector, "count": detections.count})
    visits = visits.groupby(["animal", "detector"], as_index=False)["count"].sum()
    captures, middles, windows = detections.captures, detections.mean_places, []
    # A tile is kept if its summed distances to the captures, raised to the power, are within this of the least.
    allowed = np.minimum(captures * reach**power, reach**power + power * sigma**power * captures.max())
    # Such tiles lie in a circle about the mean place. Under an exponential, the captures' own scatter widens it.
    wander = np.bincount(
        detections.animal, detections.count * np.linalg.norm(detections.xy - middles[detections.animal], axis=1)
    )
    radius = (allowed / captures) ** (1 / power) + (0 if power == 2 else wander / captures)
    for span in dict.fromkeys(tiles.of_group):
        animals = np.flatnonzero(np.isin(group, [number for number, own in enumerate(tiles.of_group) if own == span]))
        if len(animals):
            point, tile = tiles.near(span, middles[animals], radius[animals])
            windows.append(pd.DataFrame({"animal": animals[point], "tile": tile}))
    candidates = pd.concat(windows, ignore_index=True)
    terms = candidates.rename_axis("row").reset_index().merge(visits)
    check_terms(TILE * len(terms) / 2)
    nearest = _summed_distances(
        terms, terms["row"].to_numpy(), len(candidates), tiles, detections.detectors.xy, power
    ).min(axis=1)
    animal = candidates["animal"].to_numpy()
    is_kept: BoolArray = nearest - _least(nearest, animal) <= allowed[animal]
    return candidates[is_kept]


def _summed_distances(
    terms: pd.DataFrame, target: IntArray, count: int, tiles: Tiles, xy: FloatArray, power: int
) -> FloatArray:
    """The (target, TILE) sums of the captures' distances to each cell, raised to the power."""
    distance = tiles.distance(terms["tile"].to_numpy(), xy[terms["detector"]], power) * terms[["count"]].to_numpy()
    return np.column_stack([np.bincount(target, column, count) for column in distance.T])


def _terms_on_tiles(surfaces: pd.DataFrame, terms: pd.DataFrame, near: pd.DataFrame) -> pd.DataFrame:
    """A row for each of a surface's detectors, on each tile that needs the surface and is within the detector's reach.

    A surface with few detectors starts from those, and one with many starts from the tiles that need it.
    """
    surfaces, terms = surfaces.rename_axis("target").reset_index(), terms.rename_axis("term").reset_index()
    terms = terms[terms["surface"].isin(surfaces["surface"])]
    n_detectors = terms.groupby("surface")["detector"].transform("size")
    near_a_tile = len(near) / near["tile"].nunique()
    few, many = terms[n_detectors <= near_a_tile], terms[n_detectors > near_a_tile]
    large = surfaces[surfaces["surface"].isin(many["surface"])]
    check_terms(TILE * len(large) * near_a_tile / 2)
    rows = pd.concat([few.merge(near).merge(surfaces), large.merge(near).merge(many)])
    return rows.sort_values(["target", "term"], ignore_index=True)


def _distances_to_captures(
    caught: pd.DataFrame, n_rows: int, tiles: Tiles, xy: FloatArray, power: int
) -> dict[str, Array]:
    """Each window row's summed distances to the captures, as (row, slot, TILE), with a slot for each sigma it has."""
    slots, slot_of_capture = _numbered(caught, ["row", "sigma"])
    row, rank = slots["row"].to_numpy(), slots.groupby("row").cumcount().to_numpy()
    distance, sigma = np.zeros((n_rows, rank.max() + 1, TILE)), np.ones((n_rows, rank.max() + 1), dtype=np.int64)
    distance[row, rank] = _summed_distances(caught, slot_of_capture, len(slots), tiles, xy, power)
    sigma[row, rank] = slots["sigma"] + 1
    return {"window_distance": distance, "window_sigma": sigma}


def _rows_of_each_animal(animal: IntArray) -> dict[str, Array]:
    """Each animal's window rows, padded to one length with its first, and the log weights that cancel the padding."""
    count = np.bincount(animal)
    rank = np.arange(count.max())
    is_real = rank < count[:, None]
    return {"animal_rows": (count.cumsum() - count)[:, None] + rank * is_real, "animal_padding": ABSENT * ~is_real}
