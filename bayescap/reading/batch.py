"""Batch marks: a row for each lake (Petersen), for each day (Schnabel), or for each fish with a flag."""

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, IntArray, distinct_rows
from bayescap.errors import DataError, listing
from bayescap.reading import names
from bayescap.reading.batch_names import Counts, batch_columns, count_columns
from bayescap.reading.cells import CAUGHT, MISSED
from bayescap.reading.groups import Grouping, grouping, n_combinations, row_by_row, splitting_columns
from bayescap.reading.losses import loss_columns
from bayescap.reading.names import key, stem
from bayescap.reading.options import OF_TIMES, Options
from bayescap.reading.site_columns import with_site_columns
from bayescap.reading.table import Column, Table
from bayescap.records.batch_marks import Series, from_series
from bayescap.records.captures import Captures
from bayescap.records.dates import times_of
from bayescap.records.values import natural_key

_ORDER = names.OCCASION | names.TIMESTAMP | names.PASS | {"t", "i", "time", "event", "trip", "sample"}
_POPULATION = (names.PLACE | names.SPECIES | names.YEAR) - {"sample"}
_FLAG_SET, _FLAG_CLEAR = CAUGHT | {"r", "recap", "recapture", "recaptured", "marked"}, MISSED | {"new", "u", "unmarked"}


def read_batch(table: Table, options: Options) -> Captures:
    options.refuse("batch marks", "group_names", "history", "presence", *OF_TIMES)
    if {"z", "r"} <= {key(column.name) for column in table.columns}:
        raise DataError("it holds the statistics of an open population. Give the table to jolly_seber.")
    named = table.columns_named([*(options.group or ()), *(options.occasion or ())])
    free = [column for column in table.columns if column not in named]
    counts, order = count_columns(table, free), _order_column(table, options, free)
    flags = [column for column in batch_columns(table) if all(_is_flag(text) for text in column.texts)]
    if len(flags) == 1 and not (counts.caught or (counts.unmarked and counts.unmarked is not flags[0])):
        return _row_per_fish(table, options, flags[0], order)
    options.refuse("counts of batch marks", "id", "frequency", "lost")
    if counts.recaptured is None and counts.unmarked is not None:
        counts = Counts(**vars(counts) | {"recaptured": counts.marked, "marked": None})
    if counts.recaptured is None or not (counts.caught or counts.unmarked):
        raise DataError(
            "batch marks need a column of those 'caught' and one of those 'recaptured', or else a row for each animal "
            "with a yes or no for 'recaptured'. Name the columns so."
        )
    for role, column in vars(counts).items():
        table.use([column] if column else [], role)
    is_petersen = counts.marked is not None and _is_row_per_lake(table, options, counts, order)
    return _row_per_lake(table, options, counts) if is_petersen else _row_per_day(table, options, counts, order)


def _is_flag(text: str) -> bool:
    return text.lower() in _FLAG_SET | _FLAG_CLEAR


def _order_column(table: Table, options: Options, among: list[Column]) -> Column | None:
    if options.occasion:
        if len(options.occasion) > 1:
            raise DataError("batch marks take their order from one column. Give the others to group=.")
        return table.column(options.occasion[0])
    found = [column for column in among if {stem(column.name), key(column.name)} & _ORDER and not column.blank]
    # A day's number and its date say the same.
    if len(found) > 1 and n_combinations(found) > len(found[0].texts):
        raise DataError(f"{listing(c.name for c in found)} could each be the occasion. Choose one with occasion=.")
    return found[0] if found else None


def _is_row_per_lake(table: Table, options: Options, counts: Counts, order: Column | None) -> bool:
    """In a series nothing is recaptured at first."""
    assert counts.marked is not None
    assert counts.recaptured is not None
    if options.occasion or counts.marked.whole_counts()[0] == 0:
        return False
    return table.rows == 1 or order is None or bool(counts.recaptured.whole_counts(blank=0).all())


def _caught_and_recaptured(counts: Counts) -> tuple[IntArray, IntArray]:
    assert counts.recaptured is not None
    recaptured = counts.recaptured.whole_counts(blank=None)
    if counts.unmarked is None:
        assert counts.caught is not None
        return counts.caught.whole_counts(), recaptured
    caught = counts.unmarked.whole_counts() + recaptured
    if counts.caught is not None and (wrong := caught != counts.caught.whole_counts()).any():
        raise DataError(f"{counts.caught.cell(int(wrong.argmax()))} is not the marked plus the unmarked. Correct it.")
    return caught, recaptured


def _row_per_lake(table: Table, options: Options, counts: Counts) -> Captures:
    assert counts.marked is not None
    for column in filter(None, (counts.released, counts.lost)):
        raise DataError(
            f"with a row for each population, {column.name!r} could belong to either sample. Give as marked only "
            "those released alive, and leave this column out with ignore=."
        )
    marked, (caught, recaptured) = counts.marked.whole_counts(), _caught_and_recaptured(counts)
    groups = row_by_row(table, options, [column for column in vars(counts).values() if column])
    series = {}
    for row, name in enumerate(groups.names):
        both = np.array([marked[row], caught[row]])
        series[name] = Series(both, np.array([0, recaptured[row]]), both, [table.place(row)] * 2)
    data = from_series(series, "batch marks, a row for each population: those marked, and then one sample")
    return with_site_columns(groups.onto(data), table, options, groups)


def _row_per_day(table: Table, options: Options, counts: Counts, order: Column | None) -> Captures:
    rest = [column for column in table.columns if column not in (*vars(counts).values(), order)]
    groups = _populations(table, options, rest, order)
    number, labels = _occasions(table, order, groups, options)
    if len(distinct_rows([groups.codes, number])[0]) < table.rows:
        raise DataError(
            "some occasion has two rows. Name every column that tells one population from another with group=."
        )
    caught, recaptured = _caught_and_recaptured(counts)
    released: IntArray = caught - (counts.lost.whole_counts(blank=0) if counts.lost else 0)
    released = counts.released.whole_counts() if counts.released else released
    series = {}
    for code, name in enumerate(groups.names):
        rows = np.flatnonzero(groups.codes == code)
        rows = rows[np.argsort(number[rows])]
        one = Series(caught[rows], recaptured[rows], released[rows], [table.place(int(row)) for row in rows])
        if (short := one.released < 0).any():
            raise DataError(f"{one.places[int(short.argmax())]}: more were lost than were caught. Correct it.")
        series[name] = one if counts.marked is None else _with_marked(one, counts, rows)
    data = from_series(series, "batch marks, a row for each occasion; the catch includes recaptures", labels)
    return with_site_columns(groups.onto(data), table, options, groups)


def _with_marked(one: Series, counts: Counts, rows: IntArray) -> Series:
    """The marked are either those at large before each occasion, which start at 0, or the new marks."""
    assert counts.marked is not None
    marked = counts.marked.whole_counts(blank=0)[rows]
    new_marks = np.append(np.diff(marked), one.released[-1] - one.recaptured[-1]) if marked[0] == 0 else marked
    released = new_marks + one.recaptured
    is_stated = counts.released or counts.lost
    wrong = (released != one.released) if is_stated else (released > one.caught) | (released < 0)
    if wrong[:-1].any():
        raise DataError(
            f"{one.places[int(wrong.argmax())]}: {counts.marked.name!r} fits neither each occasion's new marks "
            "nor those at large before it. Correct it, or leave it out with ignore= if all were marked and released."
        )
    # Nothing follows the last occasion, so it does not matter who was marked on it.
    return Series(one.caught, one.recaptured, np.append(released[:-1], one.released[-1]), one.places)


def _row_per_fish(table: Table, options: Options, flag: Column, order: Column | None) -> Captures:
    if order is None:
        raise DataError(f"{flag.name!r} flags recaptures, but no column says when. Name that one with occasion=.")
    rest = [column for column in table.columns if column not in (flag, order)]
    count = table.pick(options.frequency, names.FREQUENCY | names.MAYBE_FREQUENCY, "frequency", rest)
    losses = loss_columns(table, options, rest)
    groups = _populations(table, options, [column for column in rest if column not in (count, *losses)], None)
    number, labels = _occasions(table, order, groups, options)
    for role, columns in {"recaptured": [flag], "frequency": filter(None, [count]), "losses": losses}.items():
        table.use(columns, role)
    says_unmarked = key(flag.name).startswith("un")
    recaptured = flag.each(lambda text: (text.lower() in _FLAG_SET) != says_unmarked, bool)
    weight = count.whole_counts() if count else np.ones(table.rows, dtype=np.int64)
    lost: BoolArray = np.any([np.zeros(table.rows, dtype=bool), *losses.values()], axis=0)
    series = {}
    for code, name in enumerate(groups.names):
        mine = groups.codes == code
        n, m, freed = (
            np.bincount(number[mine], (weight * one)[mine]).astype(np.int64) for one in (1, recaptured, ~lost)
        )
        series[name] = Series(n, m, freed, [f"group {name!r}, occasion {t + 1}" for t in range(len(n))])
    return groups.onto(from_series(series, "batch marks, a row for each animal; all released are marked", labels))


def _populations(table: Table, options: Options, rest: list[Column], order: Column | None) -> Grouping:
    columns = table.pick_several(options.group, names.GROUP, "group", rest)
    if options.group is None:
        labels = [c for c in rest if stem(c.name) in _POPULATION and len(c.texts) > 1 and c not in columns]
        if order is not None and n_combinations([order]) == table.rows and not columns:
            # Each day's place may be only where the nets were set, on one population.
            labels = [column for column in labels if stem(column.name) not in {"station", "location", "site"}]
        columns = splitting_columns(columns, labels, [], table.rows + 1)
    table.use(columns, "group")
    return grouping(columns, table.rows)


def _occasions(table: Table, order: Column | None, groups: Grouping, options: Options) -> tuple[IntArray, list[str]]:
    """Each row's occasion within its group, from 0; and their labels, if all the groups have the same."""
    if order is None:
        return pd.Series(groups.codes).groupby(groups.codes).cumcount().to_numpy(), []
    table.use([order], "occasion")
    if order.missing.any():
        raise DataError(f"{order.place(int(order.missing.argmax()))}: {order.name!r} is missing. Fill it in.")
    rank = _in_time_order(order, options)
    number = pd.Series(rank).groupby(groups.codes).rank(method="dense").to_numpy(np.int64) - 1
    shared = (number == pd.Series(rank).rank(method="dense").to_numpy() - 1).all()
    return number, list(order.cells[distinct_rows([rank])[0]]) if shared else []


def _in_time_order(order: Column, options: Options) -> np.ndarray:
    if order.numeric:
        return order.numbers
    if dates := times_of(order.texts, options.dayfirst, in_order=True):
        return np.array([date.toordinal() for date in dates])[order.codes]
    stems = {"".join(c for c in text.lower() if not c.isdigit()) for text in order.texts}
    if len(stems) == 1 or all(key(text).startswith(("mark", "recap")) for text in order.texts):
        ordered = sorted(order.texts, key=lambda text: natural_key(text.lower()))
        return order.each(ordered.index, np.int64)
    return pd.factorize(order.codes)[0]  # such as '28-Mar': as they come
