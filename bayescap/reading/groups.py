"""Groups, from one column or from several."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescap._arrays import IntArray, distinct_rows
from bayescap.errors import DataError
from bayescap.reading.cells import MISSING
from bayescap.reading.names import GROUP, LABEL, key, stem
from bayescap.reading.options import Options
from bayescap.reading.table import Column, Table
from bayescap.records import values
from bayescap.records.captures import Captures
from bayescap.records.values import JOINT


@dataclass(frozen=True)
class Grouping:
    codes: IntArray  # each row's group
    labels: pd.DataFrame  # a row for each group, indexed by its name, and a column for each that made it
    is_sorted: bool  # as against an order that someone chose

    @property
    def names(self) -> list[str]:
        return list(self.labels.index)

    def of(self, rows: IntArray | slice = slice(None)) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes[rows], self.names)

    def onto(self, data: Captures) -> Captures:
        labels = {str(name): tuple(column) for name, column in self.labels.items()}
        return replace(data, group_labels=labels, groups_sorted=self.is_sorted)


def grouping(columns: list[Column], rows: int) -> Grouping:
    """The combinations that occur, in natural order or a categorical's own."""
    if not columns:
        return Grouping(np.zeros(rows, dtype=np.int64), pd.DataFrame(index=["all"]), False)
    levels = [_levels(column) for column in columns]
    if len(columns) == 1:
        codes, names = levels[0]
        return Grouping(codes, pd.DataFrame({columns[0].name: names}, names), not columns[0].order)
    first, codes = distinct_rows(own for own, _ in levels)
    parts = [np.array(names, dtype=object)[own[first]] for own, names in levels]
    return Grouping(codes, _labelled(columns, parts), True)


def row_by_row(table: Table, options: Options, data_columns: list[Column]) -> Grouping:
    """Each row is a group: named by `group`, by the columns that tell the rows apart, or by its number."""
    rest = [column for column in table.columns if column not in data_columns]
    columns = table.pick_several(options.group, GROUP, "group", rest)
    if table.rows > 1 and options.group is None and not _tell_apart(columns, table.rows):
        columns = _row_names(table, rest, data_columns, columns)
    table.use(columns, "group")
    if not columns:
        names = ["all"] if table.rows == 1 else [str(row + 1) for row in range(table.rows)]
        return Grouping(np.arange(table.rows), pd.DataFrame(index=names), False)
    if not _tell_apart(columns, table.rows):
        first, place = distinct_rows(column.codes for column in columns)
        row = int(np.argmax(first[place] != np.arange(table.rows)))
        raise DataError(
            f"{table.place(row)} has the same {' and '.join(repr(column.name) for column in columns)} as "
            f"{table.place(int(first[place[row]]))}, and each row must be its own group. Give group= all the columns "
            "that tell them apart, or choose rows with where=."
        )
    return Grouping(np.arange(table.rows), _labelled(columns, [column.cells for column in columns]), False)


def _row_names(table: Table, rest: list[Column], data_columns: list[Column], start: list[Column]) -> list[Column]:
    first_datum = min(map(table.columns.index, data_columns))
    complete = [column for column in rest if "" not in column.texts and column not in start]
    known = [column for column in complete if {stem(column.name), key(column.name)} & LABEL]
    others = [c for c in complete if c not in known and (table.columns.index(c) < first_datum or not c.numeric)]
    alone = [column for column in table.columns if column in (*known, *others) and len(column.texts) == table.rows]
    # A column of remarks or of areas can tell rows apart too, so it does not outrank labels that come before it.
    if alone and not start and (not known or table.columns.index(alone[0]) <= table.columns.index(known[0])):
        return alone[:1]
    chosen = splitting_columns(start, [*known, *(c for c in others if not c.numeric)], [], table.rows)
    return chosen if _tell_apart(chosen, table.rows) else start or alone[:1]


def splitting_columns(start: list[Column], candidates: list[Column], within: list[Column], rows: int) -> list[Column]:
    """Add candidates in order until, with `within`, they tell all rows apart. Past the first, each must split some."""
    chosen = list(start)
    for column in candidates:
        if _tell_apart([*chosen, *within], rows):
            break
        if not chosen or n_combinations([*chosen, column]) > n_combinations(chosen):
            chosen.append(column)
    return chosen


def n_combinations(columns: list[Column]) -> int:
    return len(distinct_rows(column.codes for column in columns)[0]) if columns else 1


def _tell_apart(columns: list[Column], rows: int) -> bool:
    return bool(columns) and n_combinations(columns) == rows


def _levels(column: Column) -> tuple[IntArray, list[str]]:
    blank = column.each(lambda text: text.lower() in MISSING - {"na"}, bool)
    if blank.any():
        raise DataError(
            f"{column.place(int(blank.argmax()))}: the group is missing in {column.name!r}. Give every animal a group, "
            "or choose rows with where=."
        )
    names = list(values.unique_names(column.order, "group") or sorted(column.texts, key=values.natural_key))
    position = {name: number for number, name in enumerate(names)}
    if not position.keys() >= set(column.texts):
        return _levels(replace(column, order=()))
    return column.each(position.__getitem__, np.int64), names


def _labelled(columns: list[Column], parts: list[np.ndarray]) -> pd.DataFrame:
    names = values.unique_names([JOINT.join(row) for row in zip(*parts, strict=True)], "group")
    return pd.DataFrame({column.name: part for column, part in zip(columns, parts, strict=True)}, list(names))
