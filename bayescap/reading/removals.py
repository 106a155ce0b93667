"""Removal studies: a column for each pass, a row for each pass, or a row for each animal."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, IntArray, distinct_rows
from bayescap.errors import DataError, listing
from bayescap.reading import names, roles, site_columns
from bayescap.reading.batch_names import batch_columns
from bayescap.reading.families import numbered_families, ordinal_columns
from bayescap.reading.groups import Grouping, grouping, n_combinations, row_by_row, splitting_columns
from bayescap.reading.names import key, stem
from bayescap.reading.options import OF_TIMES, Options
from bayescap.reading.schedules import unit_columns
from bayescap.reading.table import Column, Table
from bayescap.records import values
from bayescap.records.assemble import assemble
from bayescap.records.captures import Captures
from bayescap.records.dates import times_of
from bayescap.records.limits import check_size

_COUNT = names.CATCH | names.FREQUENCY
_PLAIN_LABELS = names.GROUP | names.SPECIES | names.YEAR | {"site", "reach", "section", "station", "stream"}
_MAYBE_COUNT = names.MAYBE_FREQUENCY | {
    "caught",
    "captured",
    "total",
    "abundance",
    "nfish",
    "numfish",
    "qty",
    "quantity",
}


def pass_columns(table: Table) -> list[Column]:
    """Columns whose names say that they are passes, in order."""
    for family in numbered_families(table.columns):
        if re.sub(r"\d+(st|nd|rd|th)?", "", key(family[0].name)) in names.PASS | names.CATCH:
            return _by_number(family)
    return ordinal_columns(table.columns)


def order_column(table: Table) -> Column | None:
    """The one that numbers each row's pass."""
    found = [
        column for column in table.columns if stem(column.name) in names.PASS and not re.search(r"\d", column.name)
    ]
    return found[0] if len(found) == 1 and table.has_header else None


def _by_number(family: list[Column]) -> list[Column]:
    return sorted(family, key=lambda column: values.natural_key(key(column.name)))


def read_removals(table: Table, options: Options) -> Captures:
    options.refuse("a table of removals", "group_names", "lost", "presence", *OF_TIMES)
    if marked := batch_columns(table):
        raise DataError(
            f"it holds batch marks ({listing(column.name for column in marked)}), so animals were not removed. Give "
            "layout='batch', or leave those columns out with ignore=."
        )
    wide = table.columns_named(options.history) if options.history else pass_columns(table)
    if not wide:
        order = table.columns_named(options.occasion)[0] if options.occasion else order_column(table)
        if len(options.occasion or ()) > 1:
            raise DataError("a pass is numbered by one column. Give the others to group=.")
        spare = [column for column in table.columns if column is not order]
        catch = table.pick(options.frequency, _COUNT, "frequency", spare)
        if order is not None:
            catch = catch or table.pick(None, _MAYBE_COUNT, "frequency", spare)
        if catch is not None:
            order = order or table.pick(None, names.OCCASION, "occasion", spare)
            return _row_per_pass(table, options, catch, order)
        if order is not None:
            return _row_per_animal(table, options, order)
    return _column_per_pass(table, options, wide or _unnamed_passes(table, options))


def _column_per_pass(table: Table, options: Options, passes: list[Column]) -> Captures:
    options.refuse("a table with a column for each pass", "id", "occasion", "frequency")
    table.use(passes, "pass")
    efforts = site_columns.effort_columns(table, options, [column for column in table.columns if column not in passes])
    recorded = np.column_stack([~column.missing for column in passes])
    groups = row_by_row(table, options, passes)
    _check_gaps(table, np.column_stack([column.cells for column in passes]), recorded, groups.names)
    catches = np.column_stack([_catches(column) for column in passes])
    if not recorded.any(axis=1).all():
        raise DataError(f"{table.place(int(recorded.any(axis=1).argmin()))} has no catch on any pass. Remove the row.")
    data = site_columns.with_effort_by_pass(_from_catches(options, catches, recorded, groups), table, efforts, recorded)
    return site_columns.with_site_columns(data, table, options, groups)


def _unnamed_passes(table: Table, options: Options) -> list[Column]:
    taken = roles.named_by_user(table, options)
    free = [column for column in table.columns if column.numeric and not column.blank and column not in taken]
    free = [column for column in free if not (table.has_header and names.describes_row(column.name))]
    families = numbered_families([column for column in table.columns if column in free or _is_numbered_day(column)])
    if len(families) > 1:
        raise DataError(f"{listing(f[0].name for f in families)} could each start the passes. Name them with history=.")
    if families:
        return _by_number(families[0])
    if not free:
        raise DataError("no column holds catches. Name one per pass with history=, or one with frequency=.")
    if table.has_header:
        message = (
            f"The columns {listing(column.name for column in free)} were taken as the passes, in that order, though "
            "their names do not say so. Name the passes with history=."
        )
        table.warn("guessed-columns", message)
    return free


def _is_numbered_day(column: Column) -> bool:
    return column.numeric and stem(column.name) in names.OCCASION | {"sample"} and bool(re.search(r"\d", column.name))


def _check_gaps(table: Table, cells: Any, recorded: BoolArray, groups: list[str]) -> None:
    """A pass with no value is ordinary at the end of a series. Before another pass, the user must say what it is."""
    gaps = ~recorded & (recorded[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    for row, column in np.argwhere(gaps & (cells != "."))[:1]:
        raise DataError(
            f"group {groups[row]!r} has {cells[row, column] or 'a blank'} for pass {column + 1}, and a catch after it. "
            f"Fill in the catch if you know it; if it was not recorded, say so with missing={[cells[row, column]]!r}."
        )
    if gaps.any():
        message = (
            f"A pass in the middle was not recorded for {listing(np.array(groups)[gaps.any(axis=1)])}, and is taken "
            "not to have been made. If animals were removed on it, N leaves them out, and is too low."
        )
        table.warn("unrecorded-pass", message)


def _row_per_pass(table: Table, options: Options, catch: Column, order: Column | None) -> Captures:
    options.refuse("a table of catches", "id")
    table.use([catch], "catch")
    rest = [column for column in table.columns if column not in (catch, order)]
    columns = _series_columns(table, options, rest, order)
    groups = grouping(columns, table.rows)
    number = _pass_numbers(table, order, groups)
    if len(distinct_rows([groups.codes, number])[0]) < table.rows and not options.ignore:
        others = [column.name for column in rest if column not in columns and len(column.texts) > 1]
        raise DataError(
            "some group has the same pass on two rows. Name every column that tells one series of passes from another "
            "with group="
            + (f", or add up the rows that differ only in {listing(others)} with ignore=." if others else ".")
        )
    shape = len(groups.names), int(number.max()) + 1
    check_size(*shape)
    catches, cells = np.zeros(shape, dtype=np.int64), np.full(shape, "", dtype=object)
    np.add.at(catches, (groups.codes, number), _catches(catch))
    cells[groups.codes, number] = catch.cells
    made = _passes_made(columns, groups, number, shape)
    unrecorded = np.zeros(shape, dtype=bool)
    unrecorded[groups.codes[catch.missing], number[catch.missing]] = True
    listed = made | (made[:, ::-1].cumsum(axis=1)[:, ::-1] == 0)
    if not listed.all():
        row, column = np.argwhere(~listed)[0]
        raise DataError(
            f"group {groups.names[row]!r} has no row for pass {column + 1}. Add one, with its catch if that is known "
            "(0 if it caught nothing), and otherwise with '.'."
        )
    _check_gaps(table, cells, made & ~unrecorded, groups.names)
    data = _from_catches(options, catches * ~unrecorded, made & ~unrecorded, groups)
    efforts = site_columns.effort_columns(table, options, rest)
    data = site_columns.with_effort_by_row(data, table, efforts, groups, number)
    return site_columns.with_site_columns(data, table, options, groups)


def _series_columns(table: Table, options: Options, rest: list[Column], order: Column | None) -> list[Column]:
    """The columns that tell one series of passes from another."""
    columns = table.pick_several(options.group, names.GROUP, "group", rest)
    if options.group is None:
        labels = [column for column in rest if _is_label(column) and column not in columns]
        sites = [column for column in labels if key(column.name) in ("site", "reach", "section")]
        columns = columns or (sites if len(sites) == 1 else [])
        if order is not None:
            others = [c for c in rest if not c.numeric and c not in (*labels, *columns) and "" not in c.texts]
            candidates = [column for column in (*labels, *others) if column not in columns]
            columns = splitting_columns(columns, candidates, [order], table.rows)
    if order is None:
        # Only the order of the rows numbers the passes, so nothing else may vary within a group.
        for column in rest:
            varies = n_combinations([*columns, column]) > n_combinations(columns)
            if varies and (not column.numeric or _is_label(column)) and not names.is_effort(column.name):
                raise DataError(
                    f"no column numbers the passes, and {column.name!r} varies from row to row. If it names separate "
                    f"populations, give group={[*(c.name for c in columns), column.name]!r}; if it orders the passes, "
                    f"give occasion={column.name!r}."
                )
    columns = sorted(columns, key=table.columns.index) if options.group is None else columns
    table.use(columns, "group")
    return columns


def _is_label(column: Column) -> bool:
    return bool({stem(column.name), key(column.name)} & names.LABEL) and not column.missing.any()


def _pass_numbers(table: Table, order: Column | None, groups: Grouping) -> IntArray:
    """Each row's pass, counted from 0."""
    if order is None:
        return pd.Series(groups.codes).groupby(groups.codes).cumcount().to_numpy()
    table.use([order], "pass")
    dates = None if order.numeric else times_of(order.texts, None)
    if dates or (order.whole and key(order.name) in names.YEAR):
        times = np.array([date.toordinal() for date in dates])[order.codes] if dates else order.numbers
        return pd.Series(times).groupby(groups.codes).rank(method="dense").to_numpy(np.int64) - 1
    words = [re.sub(r"^(pass|run|haul|set|sweep|p)\W*(?=\d)", "", text.lower()) for text in order.texts]
    plain = order.with_texts([str(names.ORDINALS.index(w) + 1) if w in names.ORDINALS else w for w in words])
    number = plain.whole_counts()
    if number.min() < 1:
        raise DataError(f"{order.cell(int(number.argmin()))} is no pass. Number them from 1.")
    check_size(0, int(number.max()))
    return number - 1


def _passes_made(columns: list[Column], groups: Grouping, number: IntArray, shape: tuple[int, int]) -> BoolArray:
    """(group, pass). A pass with a row for one species was made for all the species at that site."""
    units = unit_columns(columns)
    unit_of_row = distinct_rows(column.codes for column in units)[1] if units else np.zeros_like(number)
    made = np.zeros((unit_of_row.max() + 1, shape[1]), dtype=bool)
    made[unit_of_row, number] = True
    unit = np.zeros(shape[0], dtype=np.int64)
    unit[groups.codes] = unit_of_row
    return made[unit]


def _row_per_animal(table: Table, options: Options, order: Column) -> Captures:
    rest = [column for column in table.columns if column is not order]
    columns = table.pick_several(options.group, names.GROUP, "group", rest)
    if options.group is None:
        labels = [c for c in rest if _is_label(c) and stem(c.name) not in names.TRAIT - names.SPECIES]
        labels = [column for column in labels if column not in roles.named_by_user(table, options)]
        # A date that differs between the passes is no label.
        labels = [c for c in labels if key(c.name) != "date" or n_combinations([c, order]) > len(c.texts)]
        columns = splitting_columns(columns, [c for c in labels if c not in columns], [], table.rows + 1)
        columns = [] if n_combinations(columns) == 1 else columns
        if any(stem(column.name) not in _PLAIN_LABELS for column in columns):
            message = (
                f"Each combination of {listing(column.name for column in columns)} was taken as a closed population "
                "with its own passes. If that is not so, name the columns that make one with group=."
            )
            table.warn("guessed-columns", message)
    groups = grouping(columns, table.rows)
    efforts = site_columns.effort_columns(table, options, rest)
    parts = roles.assign(table, options, [column for column in rest if column not in (*columns, *efforts)])
    _check_each_is_an_animal(table, parts, [*columns, order])
    table.use(columns, "group")
    number = _pass_numbers(table, order, groups)
    shape = len(groups.names), max(int(number.max()) + 1, options.n_occasions or 0)
    check_size(table.rows, shape[1])
    made = _passes_made(columns, groups, number, shape)[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    if options.n_occasions:
        made[:] = True
    elif not made.all():
        message = (
            f"{listing(np.array(groups.names)[~made.all(axis=1)])} have no row for the last pass, which is taken not "
            f"to have been made. If it was, and caught nothing, set occasions={shape[1]}."
        )
        table.warn("occasion-gap", message)
    histories = np.where(made[groups.codes], np.arange(shape[1]) == number[:, None], values.NOT_SAMPLED).astype(np.int8)
    data = assemble(
        histories, -np.ones(table.rows), groups.of(), parts.covariate_frame(), layout="removals, a row per animal"
    )
    return site_columns.with_effort_by_row(
        groups.onto(_with_passes_checked(data, options)), table, efforts, groups, number
    )


def _check_each_is_an_animal(table: Table, parts: roles.Roles, series: list[Column]) -> None:
    if parts.ids and n_combinations([*parts.ids, *series[:-1]]) < n_combinations([*parts.ids, *series]):
        raise DataError(
            f"the same {parts.ids[0].name!r} is caught on two passes, so animals were not removed. For recaptures, "
            f"give layout='long' and occasion={series[-1].name!r}."
        )
    text = [column for column in parts.covariates if not column.numeric and len(column.texts) < table.rows / 2]
    counts = [c.name for c in parts.covariates if c.whole and not names.describes_row(c.name)]
    if counts and n_combinations([*series, *text]) == table.rows:
        raise DataError(
            f"each pass has one row, so {listing(counts)} may hold the catch. Name the one that does with frequency=."
        )
    for column in parts.covariates:
        if key(column.name) in names.SEASON and n_combinations([*series[:-1], column]) > n_combinations(series[:-1]):
            apart = [*(group.name for group in series[:-1]), column.name]
            raise DataError(f"passes from different values of {column.name!r} would be merged. Give group={apart!r}.")


def _from_catches(options: Options, catches: IntArray, made: BoolArray, groups: Grouping) -> Captures:
    """From (group, pass) arrays."""
    passes = int(np.flatnonzero(made.any(axis=0)).max(initial=0)) + 1
    check_size(int(made.sum()), passes)
    group, number = np.nonzero(made)
    histories = np.where(made[group, :passes], np.arange(passes) == number[:, None], values.NOT_SAMPLED).astype(np.int8)
    of_row = pd.Categorical.from_codes(group, groups.names)
    data = assemble(histories, -catches[group, number], of_row, layout="removal catches")
    return groups.onto(_with_passes_checked(data, options))


def _with_passes_checked(data: Captures, options: Options) -> Captures:
    if options.n_occasions not in (None, data.n_occasions):
        raise DataError(f"it has {data.n_occasions} passes, not {options.n_occasions}. Correct occasions=.")
    return data


def _catches(column: Column) -> IntArray:
    numbers = np.asarray(pd.to_numeric(column.counts(), errors="coerce"), dtype=float)
    if (is_fraction := ~column.missing & (numbers > np.floor(numbers))).any():
        raise DataError(
            f"{column.cell(int(is_fraction.argmax()))} is not a whole number. Correct it; or, for catches by weight, "
            "use a unit that makes them whole, and only Leslie's or DeLury's row of estimators."
        )
    return column.whole_counts(blank=0)
