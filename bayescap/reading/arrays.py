"""Works out each group's array from a table of detectors, and the detector at which each capture was made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.errors import DataError, listing, of_groups, quoted
from bayescap.reading import names
from bayescap.reading.cells import number_in
from bayescap.reading.detector_table import DetectorRows
from bayescap.reading.positions import Positions
from bayescap.reading.table import Column
from bayescap.records.captures import Captures
from bayescap.records.coordinates import distance_to_neighbour
from bayescap.records.detectors import Detectors
from bayescap.records.limits import check_effort_size
from bayescap.records.values import JOINT, covariate_table

_NEAR_ENOUGH = 0.02  # how far a capture's coordinates may be from its detector's, as a share of their spacing
ENOUGH_TO_JUDGE = 15  # captures, outside the largest group, that would hardly all miss the others' detectors by chance


@dataclass(frozen=True)
class Caught:
    """The rows of a table that are captures. Each array has an entry for each of them."""

    animal: IntArray
    group: IntArray
    occasion: IntArray
    key: IntArray  # the detector's name, as a place among the distinct texts of the detectors' key
    cell: Column  # the column that gives the detector, for messages


def keys_by_name(column: Column, rows: DetectorRows) -> IntArray:
    """The key that each row's name refers to. A name such as 7 matches 007 if nothing else does."""
    by_text = {text: code for code, text in enumerate(rows.key.texts)}
    by_number = {number_in(text): code for text, code in by_text.items()} if rows.key.numeric else {}
    by_number = by_number if len(by_number) == len(by_text) else {}
    keys = column.each(lambda text: by_text.get(text, by_number.get(number_in(text), -1)), np.int64)
    if (is_unknown := keys < 0).any():
        others = f" ({is_unknown.sum():,} such rows)" if is_unknown.sum() > 1 else ""
        raise DataError(
            f"{column.cell(int(is_unknown.argmax()))} is not among the detectors{others}, which are "
            f"{listing(rows.key.texts, 4)}. Correct it, or add it to the table of detectors."
        )
    return keys


def keys_by_position(positions: Positions, rows: DetectorRows) -> IntArray:
    """The key of the detector that stands at each row's coordinates."""
    from scipy.spatial import KDTree

    distance, nearest = KDTree(rows.xy).query(rows.coordinates.to_metres(positions.numbers()))
    if (is_astray := distance > _NEAR_ENOUGH * distance_to_neighbour(rows.xy)).any():
        row = int(is_astray.argmax())
        raise DataError(
            f"{positions.x.place(row)} has coordinates that are {distance[row]:,.3g} m from the nearest detector, "
            f"{quoted(rows.name[nearest[row]])}. Correct them, or add that place to the table of detectors."
        )
    return np.asarray(rows.key.codes[nearest])


def shared_labels(data: Captures, rows: DetectorRows) -> dict[str, Column]:
    """The detectors' columns by which the captures are grouped, under the captures' names for them."""
    return {name: column for name in data.group_labels if (column := rows.column_like(name))}


def with_empty_groups(data: Captures, rows: DetectorRows) -> Captures:
    """The data with a group for each site or session that has detectors and no captures. Those were sampled too."""
    shared = shared_labels(data, rows)
    if not shared:
        return data
    known = pd.DataFrame(dict(data.group_labels), dtype=object)
    sites = pd.DataFrame({name: column.cells for name, column in shared.items()}).drop_duplicates()
    sites = sites[~pd.MultiIndex.from_frame(sites).isin(pd.MultiIndex.from_frame(known[list(shared)]))]
    traits = known.drop(columns=list(shared)).drop_duplicates()
    added = (sites.merge(traits, how="cross") if traits.shape[1] else sites)[list(known)]
    if added.empty:
        return data
    return replace(
        data,
        groups=(*data.groups, *map(JOINT.join, added.to_numpy())),
        group_labels={name: (*labels, *added[name]) for name, labels in data.group_labels.items()},
        schedule=np.vstack([data.sampled, np.tile(data.sampled.any(axis=0), (len(added), 1))]),
        group_occasion_covariates={
            name: np.concatenate([series, np.full((len(added), series.shape[1]), np.nan)])
            for name, series in data.group_occasion_covariates.items()
        },
    )


def rows_of_each_group(data: Captures, rows: DetectorRows, caught: Caught, are_from_captures: bool) -> BoolArray:
    """Whether each (group, row of the detectors) belongs together. With nothing to say otherwise, all do."""
    belongs = np.ones((len(data.groups), rows.table.rows), dtype=bool)
    for name, column in (shared := shared_labels(data, rows)).items():
        belongs &= np.array(data.group_labels[name], dtype=object)[:, None] == column.cells
    if not (has_array := belongs.any(axis=1)).all():
        lacking = np.array(data.groups, dtype=object)[~has_array]
        raise DataError(
            f"there are captures{of_groups(lacking)}, but no detectors. Add them to the table of detectors."
        )
    if shared or (used := _detectors_if_apart(data, rows, caught)) is None:
        return belongs
    if are_from_captures:
        return used[:, rows.key.codes]
    raise DataError(
        f"no detector caught animals of two of the groups ({listing(data.groups, 4)}), so each seems to have had its "
        f"own array. Give the table of detectors a column {listing(data.group_labels)} that says whose each one is."
    )


def _detectors_if_apart(data: Captures, rows: DetectorRows, caught: Caught) -> BoolArray | None:
    """The (group, key) detectors at which each group was caught, if the groups are sites that share none of them."""
    sites = [labels for name, labels in data.group_labels.items() if names.stem(name) not in names.TRAIT]
    site_of_group = distinct_rows([np.zeros(len(data.groups), int), *(np.array(one, object) for one in sites)])[1]
    used = np.zeros((site_of_group.max() + 1, len(rows.key.texts)), dtype=bool)
    used[site_of_group[caught.group], caught.key] = True
    is_telling = len(caught.key) - np.bincount(site_of_group[caught.group]).max() >= ENOUGH_TO_JUDGE
    return used[site_of_group] if is_telling and used.sum(axis=0).max() == 1 and used.any(axis=1).all() else None


def as_detectors(
    kind: str, rows: DetectorRows, belongs: BoolArray, effort: FloatArray, sampled: BoolArray, grouping: list[Column]
) -> tuple[Detectors, IntArray]:
    """The distinct detectors with each group's effort at them, and the detector of each row.

    `effort` is (row, occasion), `sampled` is (group, occasion), and `grouping` has the columns that are no covariates.
    """
    _refuse_repeated_names(rows, belongs)
    covariates = [column for column in rows.spare if column not in grouping]
    place_of_name = pd.factorize(rows.name)[0]  # which keeps the table's own order
    first, detector = distinct_rows([place_of_name, *rows.xy.T, *(column.codes for column in covariates)])
    check_effort_size(len(belongs), len(first), effort.shape[1])
    total = np.zeros((len(belongs), len(first), effort.shape[1]))
    for of_group, is_own, is_sampled in zip(total, belongs, sampled, strict=True):
        np.add.at(of_group, detector[is_own], effort[is_own] * is_sampled)
    values = {column.name: column.values()[first] for column in covariates}
    table = covariate_table(values or None, len(first), "detector covariate")
    sources = tuple(rows.place(int(row)) for row in first)
    return Detectors(kind, tuple(rows.name[first]), rows.xy[first], total, table, rows.coordinates, sources), detector


def _refuse_repeated_names(rows: DetectorRows, belongs: BoolArray) -> None:
    """Refuse a name that is on two rows of one array, unless dates tell the rows apart."""
    for is_own in np.unique(belongs, axis=0) if rows.usage.spells is None else ():
        own = np.flatnonzero(is_own)
        for row in own[pd.Series(rows.key.codes[own]).duplicated().to_numpy()][:1]:
            raise DataError(
                f"{rows.place(int(row))} names the detector {quoted(rows.key.text_at(row))} a second time. Give each "
                "one row. If the rows are for different sites or sessions, name that column with group=."
            )


def detectors_of_captures(
    caught: Caught, rows: DetectorRows, detectors: Detectors, of_row: IntArray, occasions: Sequence[str]
) -> IntArray:
    """The detector of each capture, which must have been in use for that group on that occasion."""
    named = pd.DataFrame({"key": rows.key.codes, "detector": of_row}).drop_duplicates()
    candidates = pd.DataFrame({"key": caught.key, "capture": np.arange(len(caught.key))}).merge(named)
    capture, detector = candidates["capture"].to_numpy(), candidates["detector"].to_numpy()
    is_in_use = detectors.effort[caught.group[capture], detector, caught.occasion[capture]] > 0
    chosen = np.full(len(caught.key), -1)
    chosen[capture[is_in_use]] = detector[is_in_use]
    if (is_faulty := chosen < 0).any():
        others = f" ({is_faulty.sum():,} such rows)" if is_faulty.sum() > 1 else ""
        row = int(is_faulty.argmax())
        raise DataError(
            f"{caught.cell.cell(row)} has a capture at a detector that was not in use on occasion "
            f"{quoted(occasions[caught.occasion[row]])}{others}. Correct the capture's detector or occasion, or that "
            "detector's usage in the table of detectors."
        )
    return chosen
