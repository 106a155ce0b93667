"""Lists of people: a 0/1 column for each list, or a row for each person on each list."""

import re
import unicodedata
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from bayescap._arrays import BoolArray, distinct_rows
from bayescap.errors import DataError, listing
from bayescap.reading import names, roles, tags
from bayescap.reading.families import numbered_families, ordinal_columns
from bayescap.reading.groups import grouping, n_combinations
from bayescap.reading.histories import history_column, read_histories
from bayescap.reading.names import key, stem
from bayescap.reading.options import OF_TIMES, Options
from bayescap.reading.species import sample_column, species_column
from bayescap.reading.table import Column, Table
from bayescap.records.assemble import assemble
from bayescap.records.captures import Captures
from bayescap.records.dates import month_number
from bayescap.records.limits import check_size
from bayescap.records.values import NOT_SAMPLED, natural_key

_OF_PEOPLE = {"male", "female", "gender", "adult", "juvenile", "child", "dead", "died", "alive", "pregnant", "urban"}
_OF_TIME = {"am", "pm", "dawn", "morning", "noon", "afternoon", "dusk", "evening", "early", "late", "before", "after"}
_OF_TIME |= {"spring", "summer", "autumn", "fall", "winter", "mon", "tue", "wed", "thu", "fri", "sat", "sun", "marked"}
_MANY = 20  # rows on a list, all of which are on another too
_SLIP = 0.1  # a mistyped name has at most this share of the rows that the right one has


def _free(table: Table, options: Options) -> list[Column]:
    taken = roles.named_by_user(table, options)
    return [column for column in table.columns if column not in taken and key(column.name) not in names.KNOWN]


def _marked_columns(table: Table, options: Options) -> list[Column]:
    return [column for column in _free(table, options) if column.binary and not column.blank]


def _person_and_source(table: Table, options: Options) -> tuple[list[Column], Column | None]:
    person = table.columns_named(options.id or ()) or [c for c in table.columns if key(c.name) in names.PERSON][:1]
    source = table.columns_named(options.occasion or ()) or [c for c in table.columns if key(c.name) in names.SOURCE]
    return person, source[0] if len(source) == 1 else None


def is_long(table: Table, options: Options) -> bool:
    """Whether people come back under different values of a column that is named as their source."""
    person, source = _person_and_source(table, options) if table.has_header else ([], None)
    if not person or source is None or key(source.name) not in names.SOURCE or source.numeric:
        return False
    return n_combinations([*person, source]) > n_combinations(person)


def is_wide(table: Table, options: Options) -> bool:
    """Whether it has 0/1 columns whose names show no order, and nothing suggests that they are something else."""
    said = options.covariates is not None or options.occasions is not None or options.intervals is not None
    if said or not table.has_header or species_column(table) or sample_column(table):
        return False
    columns = _marked_columns(table, options)
    in_order = [family for family in numbered_families(table.columns) if stem(family[0].name) not in names.SOURCE]
    if len(columns) < 2 or in_order or ordinal_columns(columns) or history_column(table, options):
        return False
    if any(_is_something_else(column.name) for column in columns):
        return False
    if stray := list(filter(_has_stray_cell, _free(table, options))):
        return not any(column.numeric for column in stray)  # a word among the marks is then pointed out
    marks = np.column_stack([column.marks() for column in columns])
    # A trait such as sex is never the only 1 in its row.
    alone = marks[marks.sum(axis=1) == 1].any(axis=0)
    return not ((marks == NOT_SAMPLED).any() or (~alone & (marks.sum(axis=0) >= _MANY)).any())


def _is_something_else(name: str) -> bool:
    word = key(name)
    is_day = word.endswith("day") and word[:3] in _OF_TIME
    return is_day or word in _OF_PEOPLE | _OF_TIME | names.TRAIT or bool(month_number(word)) or names.is_recapture(name)


def _has_stray_cell(column: Column) -> bool:
    """Nearly all 0 and 1, so that it would be a list but for a mistake."""
    return (
        not column.binary
        and {"0", "1"} <= set(column.texts)
        and bool(column.each({"0", "1"}.__contains__, bool).mean() > 0.7)
    )


def read_lists(table: Table, options: Options) -> Captures:
    options.refuse("lists", "group_names", "occasions", "lost", "intervals", "period_gap", *OF_TIMES)
    person, source = _person_and_source(table, options)
    data = _long(table, options, person, source) if person and source and not options.history else _wide(table, options)
    if (data.n_occasions or 0) < 2:
        raise DataError("it has only one list, and it takes two to say who was missed. Check the columns.")
    if data.kind == "counts" or data.tally.lost.any() or (data.tally.histories == NOT_SAMPLED).any():
        raise DataError(
            "every person must be on or off every list, with a count of 0 or more. For a list that did not cover a "
            "group, give 0."
        )
    return replace(data, are_lists=True)


def _wide(table: Table, options: Options) -> Captures:
    if options.history is None and history_column(table, options) is None:
        columns = [c for c in _free(table, options) if (c.binary and not c.blank) or _has_stray_cell(c)]
        if traits := [column.name for column in columns if key(column.name) in _OF_PEOPLE | names.TRAIT]:
            raise DataError(f"{listing(traits)} would be read as a list. Name the lists with history=, or use group=.")
        if len(columns) < 2:
            raise DataError(
                f"no lists were found among its columns ({listing(c.name for c in table.columns)}). Name their 0/1 "
                "columns with history=, or for a row per person and list give id= and occasion=."
            )
        options = replace(options, history=[column.name for column in columns])
    lists = table.columns_named(options.history or ())
    unknown = _unknown_cell(table, options, lists)
    data = read_histories(table.take(np.flatnonzero(~unknown)) if unknown.any() else table, options)
    table.use(lists, "list")
    layout = data.layout.replace("for each occasion", "for each list")
    if unknown.any():
        layout += f"; {unknown.sum():,} row(s) for those on no list, with no count, left out"
    return replace(data, layout=layout)


def _unknown_cell(table: Table, options: Options, lists: list[Column]) -> BoolArray:
    """Published tables often have a row for the people on no list, with a blank or a '?' for their number."""
    count = table.pick(options.frequency, names.FREQUENCY, "frequency", table.columns)
    if count is None or len(lists) < 2:
        return np.zeros(table.rows, dtype=bool)
    on_none = np.all([column.marks() == 0 for column in lists], axis=0)
    return on_none & (count.missing | count.each({"?", "-"}.__contains__, bool))


def _long(table: Table, options: Options, person: list[Column], source: Column) -> Captures:
    options = replace(options, id=[column.name for column in person])
    parts = roles.assign(table, options, [column for column in table.columns if column is not source])
    if parts.frequency is not None:
        raise DataError(
            f"each row is one person on one list, so {parts.frequency.name!r} has no meaning. Give ignore=."
        )
    for column in (*person, source):
        if column.missing.any():
            raise DataError(
                f"{table.place(int(column.missing.argmax()))} has no {column.name!r}. Fill it in or remove it."
            )
    table.use(parts.covariates, "left out")
    table.use([source], "list")
    first, who = distinct_rows(column.codes for column in person)
    tags.point_out_similar(table, person[-1])
    for column in parts.groups:
        if (differs := column.codes != column.codes[first[who]]).any():
            raise DataError(f"{column.cell(int(differs.argmax()))} differs from that person's other rows. Correct it.")
    lists = sorted({source.texts[code] for code in np.unique(source.codes)}, key=natural_key)
    if len(set(map(key, lists))) < len(lists):
        raise DataError(f"{source.name!r} has lists that are spelt almost alike, among {listing(lists)}. Correct them.")
    check_size(len(first), len(lists))
    _point_out_mistyped(table, source)
    marks = np.zeros((len(first), len(lists)), dtype=np.int8)
    marks[who, np.array([lists.index(text) if text in lists else 0 for text in source.texts])[source.codes]] = 1
    groups = grouping([column.take(first) for column in parts.groups], len(first))
    layout = f"a row per person and list ({table.rows:,} rows), lists in {source.name!r}"
    layout = "; ".join([layout, *parts.describe(), f"{table.rows - marks.sum():,} repeats within a list collapsed"])
    return groups.onto(assemble(marks, None, groups.of(), labels=lists, layout=layout))


def _point_out_mistyped(table: Table, source: Column) -> None:
    """A slip such as 'hosptial' makes a list of its own. 'Ward 1' and 'Ward 2', or 'NGO A' and 'NGO B', are two."""
    rows = {source.texts[code]: count for code, count in enumerate(np.bincount(source.codes)) if count}
    for rare in rows:
        common = {_spelling(name): name for name in rows if rows[rare] <= _SLIP * rows[name]}
        for match in get_close_matches(_spelling(rare), common, n=1, cutoff=0.8):
            if _labels(rare) == _labels(common[match]):
                message = (
                    f"The list {rare!r}, with {rows[rare]:,} row(s), is spelt almost as {common[match]!r}, and was "
                    "kept apart. If they are one, correct it."
                )
                table.warn("similar-groups", message)


def _spelling(name: str) -> str:
    return key(unicodedata.normalize("NFKC", name))


def _labels(name: str) -> list[str]:
    """The numbers and lone letters that tell lists of one kind apart."""
    return re.findall(r"\d+|\b\w\b|\b[IVX]+\b", name.replace("_", " "))
