"""Reads a table of detectors: their names, positions, usage and covariates, and the groups that each row is for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import Array, FloatArray, distinct_rows
from bayescap._files import expand_home
from bayescap.errors import DataError, listing, quoted
from bayescap.reading import camtrap, decoding, names, secr_files, splitting, workbooks
from bayescap.reading.file_sets import is_path
from bayescap.reading.number_format import with_one_decimal_mark
from bayescap.reading.options import Options
from bayescap.reading.positions import Positions, coordinates_of, positions_in
from bayescap.reading.refusals import errors_naming
from bayescap.reading.selection import with_same_filter, without_totals
from bayescap.reading.table import Column, Table, from_frame, make_column, name_list
from bayescap.reading.usage import Usage, holds_dates, usage_in
from bayescap.records.coordinates import Coordinates, length_in_words
from bayescap.records.values import label

# The words for a detector, the likeliest first.
_DETECTOR_WORDS = ("detector", "trap", "deployment", "station", "camera", "snag", "net", "location", "loc", "stake")
_NAME_WORDS = ("name", "id", "label", "code", "site", "point")
_REMARKS = names.word_set("note notes comment comments remark remarks")  # these are no covariates
SESSION = "session"
_STRAY, _FEWEST_TO_JUDGE = 12, 8  # in usual gaps between neighbours, and in detectors


@dataclass(frozen=True)
class DetectorRows:
    """A table of detectors. One detector may have several rows, for several sessions or spells of use."""

    table: Table
    source: str  # the file, or "The table of detectors"
    key: Column  # what the captures call each row
    name: Array  # the detector of each row
    xy: FloatArray  # (row, 2), in metres
    coordinates: Coordinates
    usage: Usage
    spare: list[Column]  # each is a covariate, unless the captures are grouped by it

    def column_like(self, name: str) -> Column | None:
        """The spare column that has this name, if there is one."""
        return next((column for column in self.spare if column.key == names.key(name)), None)

    def place(self, row: int) -> str:
        return f"{self.source}, {self.table.place(row)}"


def detector_column(table: Table, like: str = "") -> Column | None:
    """The column that names each row's detector. `like` is what the table of detectors calls its own."""
    is_ambiguous = names.key(like) in (*_NAME_WORDS, "") or like.startswith("column")
    same_name = [] if is_ambiguous else [column for column in table.columns if column.key == names.key(like)]
    by_word = [c for word in _DETECTOR_WORDS for c in table.columns if word in (c.stem, names.head_word(c.name))]
    return next(iter([*same_name, *by_word]), None)


def any_table(given: Any) -> Table:
    """The table in a DataFrame, a workbook, a delimited file or a trap file."""
    if not is_path(given):
        return from_frame(given)
    content = decoding.read_bytes(expand_home(given))
    if workbooks.is_workbook(content):
        rows = workbooks.read_sheet(content, Options()).rows
        return splitting.from_rows(rows, list(range(1, len(rows) + 1)), "row")
    text = decoding.decode(content, None)[0]
    return secr_files.trap_table(text) or with_one_decimal_mark(splitting.from_text(text))


def read_detectors(options: Options) -> DetectorRows:
    """The detectors that `detectors=` gives: a file, a DataFrame, or a dict of either by session."""
    given = options.detectors
    if isinstance(given, list | tuple) and all(is_path(one) or isinstance(one, pd.DataFrame) for one in given):
        raise DataError(
            "detectors= is a list, which does not say whose array each table is. Give a dict by session, such as "
            "{'2023': 'traps1.txt', '2024': 'traps2.txt'}."
        )
    if isinstance(given, Mapping):
        source, table = "The tables of detectors", _stacked_by_session(given, options)
    else:
        source = str(given) if is_path(given) else "The table of detectors"
        with errors_naming(source):
            table = _with_names(any_table(_with_index_as_names(given)))
    with errors_naming(source):
        table = with_same_filter(without_totals(table), options)
        if (positions := positions_in(table)) is None:
            raise DataError(
                f"it has no coordinates among {name_list(table.columns)}. Name them x and y, or longitude and latitude."
            )
        return rows_of(table, source, positions, options)


def rows_of(table: Table, source: str, positions: Positions, options: Options) -> DetectorRows:
    """Give a role to each column of a table of detectors."""
    rest = table.with_columns(table.other_than(*positions.columns))
    key = detector_column(rest) or next(iter(rest.called(_NAME_WORDS)), rest.columns[0])
    if key.missing.any():
        raise DataError(f"{key.cell(int(key.missing.argmax()))} gives the detector no name. Fill it in.")
    usage = usage_in(table, rest.other_than(key), options.dayfirst)
    spare = [column for column in rest.other_than(key, *usage.columns) if not column.blank]
    spare = [column for column in spare if names.head_word(column.name) not in _REMARKS]
    name = key.cells
    if camtrap.holds_deployments(table):
        name, spare = camtrap.locations_of(table, key), camtrap.worth_keeping(spare, options)
    if unused := [column for column in spare if holds_dates(column)]:
        message = (
            f"{source} has dates in {name_list(unused)}, and they were not used. If they say when a detector was in "
            "use, give it a row for each spell of use, with the columns start and end."
        )
        table.warn("unused-dates", message)
        spare = [column for column in spare if column not in unused]
    coordinates = coordinates_of(positions, options.units or "m", table)
    rows = DetectorRows(table, source, key, name, coordinates.to_metres(positions.numbers()), coordinates, usage, spare)
    _point_out_stray(rows)
    return rows


def _point_out_stray(rows: DetectorRows) -> None:
    """Warn of a detector that stands alone and very far from all the others, as a mistyped coordinate would put it."""
    from scipy.spatial import KDTree

    places, first = np.unique(rows.xy, axis=0, return_index=True)
    if len(places) < _FEWEST_TO_JUDGE:
        return
    apart = KDTree(places).query(places, [2])[0][:, 0]
    if apart.max() > _STRAY * np.quantile(apart, 0.8):
        row = int(first[apart.argmax()])
        message = (
            f"{rows.place(row)} puts the detector {quoted(rows.name[row])} {length_in_words(apart.max())} from any "
            f"other, and most are within {length_in_words(float(np.quantile(apart, 0.8)))} of one. Check its "
            "coordinates, since a wrong position can move density far."
        )
        rows.table.warn("stray-detector", message)


def from_capture_rows(table: Table, key: Column | None, positions: Positions, options: Options) -> DetectorRows:
    """The detectors that the captures' own coordinates show. One that caught nothing is there only if it has a row."""
    first = distinct_rows(positions.numbers().T)[0]
    if key is None and len(first) == table.rows >= 20:
        raise DataError(
            "no two rows have the same coordinates, so they are not the positions of fixed detectors. Searches of an "
            "area have no model here. Divide the area into cells, and give each cell as a detector with detectors=."
        )
    titles = key.cells[first] if key else np.array([str(number + 1) for number in range(len(first))], dtype=object)
    if key is not None and len(set(titles)) < len(titles):
        titles = np.array([f"{title} ({number + 1})" for number, title in enumerate(titles)], dtype=object)
    own = table.take(first)
    kept = [make_column("detector", titles, own.place, False), *(column.take(first) for column in positions.columns)]
    distinct = Positions(kept[1], kept[2], positions.are_named_as_degrees)
    return rows_of(replace(own, columns=kept, set_aside=[]), "The captures", distinct, options)


def _with_index_as_names(given: Any) -> Any:
    """A DataFrame whose index names the detectors, with that index as a column."""
    if not isinstance(given, pd.DataFrame) or given.index.name is not None or given.empty:
        return given
    table = from_frame(given)
    has_names = detector_column(table) is not None or bool(table.called(_NAME_WORDS))
    is_only_positions = len(table.columns) == 2
    is_own_index = not isinstance(given.index, pd.RangeIndex) and table.has_header
    return given.rename_axis("detector") if not has_names and (is_own_index or is_only_positions) else given


def _with_names(table: Table) -> Table:
    """A table that has no header, with its first three columns taken as the detector, x and y."""
    if table.has_header:
        return table
    if len(table.columns) != 3:
        raise DataError("it has no header, so it must have just three columns: detector, x and y. Add a header.")
    titles = ("detector", "x", "y")
    columns = [replace(column, name=title) for column, title in zip(table.columns, titles, strict=True)]
    return replace(table, columns=columns, has_header=True)


def _stacked_by_session(given: Mapping[Any, Any], options: Options) -> Table:
    """One table from a table for each session, with a column that says which session each row is for."""
    frames, places = [], list[str]()
    for session, one in given.items():
        source = str(one) if is_path(one) else f"session {label(session)!r}"
        with errors_naming(source):
            table = _with_names(any_table(_with_index_as_names(one)))
        cells = {column.name: column.cells for column in table.columns}
        frames.append(pd.DataFrame(cells | {(options.group or [SESSION])[0]: label(session)}))
        places += [f"{source}, {table.place(row)}" for row in range(table.rows)]
    if not frames:
        raise DataError("detectors= is an empty dict. Give each session its table of detectors.")
    stacked = pd.concat(frames, ignore_index=True)
    # A session with fewer occasions than another was not in use on the later ones.
    for name in stacked.columns[stacked.columns.str.fullmatch(r"(usage|effort)\d+")]:
        stacked[name] = stacked[name].fillna("0")
    if "usage" in stacked and stacked["usage"].notna().all():
        stacked["usage"] = stacked["usage"].str.ljust(stacked["usage"].str.len().max(), "0")
    if len(uneven := stacked.columns[stacked.isna().any()]):
        raise DataError(f"Only some of the tables of detectors have {listing(uneven)}. Give them all the same columns.")
    columns = [make_column(str(name), cells.to_numpy(), places.__getitem__, False) for name, cells in stacked.items()]
    return Table([replace(column, position=j) for j, column in enumerate(columns)], True, places.__getitem__)
