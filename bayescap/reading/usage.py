"""Reads when each detector was in use, and with how much effort, from the columns of a table of detectors."""

import datetime
import re
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.errors import DataError
from bayescap.reading import names
from bayescap.reading.options import SECONDS_IN_DAY, Options
from bayescap.reading.table import Column, Table
from bayescap.reading.times_of_day import day_and_clock, seconds_of_day
from bayescap.records.dates import parse_date, times_of

_BY_OCCASION = re.compile(r"(usage|use|u|effort|e|occasion|occ|o|night|day|week|t|x|v|)(\d+)")
_STARTS = names.word_set("start startdate deploymentstart setup setupdate set dateset deployed datedeployed from")
_ENDS = names.word_set("end enddate deploymentend retrieval retrievaldate retrieved dateretrieved pulled to until")


@dataclass(frozen=True)
class Usage:
    """The effort of each row of a table of detectors. With no columns for it, each had 1 on every occasion."""

    columns: tuple[Column, ...]
    by_occasion: FloatArray | None = None  # (row, occasion)
    always: FloatArray | None = None  # (row,): the same effort on every occasion
    spells: FloatArray | None = None  # (row, 2): when it was set and taken down, in days from the calendar's start
    outages: tuple[FloatArray, ...] = ()  # each is like `spells`, for a time within it when the detector did not work

    @property
    def is_stated(self) -> bool:
        """Whether it says on which occasions each detector was in use."""
        return self.by_occasion is not None or self.spells is not None

    def days(self, options: Options) -> set[str]:
        """The dates on which any detector was in use, with each day beginning when `day_starts=` says."""
        assert self.spells is not None
        first, last = (self.spells - (options.day_starts or 0) / SECONDS_IN_DAY).T
        spans = np.unique(np.column_stack([np.floor(first), np.ceil(last)]).astype(int), axis=0)
        return {datetime.date.fromordinal(day).isoformat() for start, end in spans for day in range(start, end)}

    def effort(self, n_rows: int, labels: list[str], options: Options) -> FloatArray:
        """The (row, occasion) effort on the occasions that have these labels."""
        weight = np.ones((n_rows, 1)) if self.always is None else self.always[:, None]
        if self.spells is not None:
            return weight * self._share_of_each_occasion(labels, options)
        if self.by_occasion is None:
            return weight * np.ones(len(labels))
        if self.by_occasion.shape[1] != len(labels):
            raise DataError(
                f"the detectors have usage for {self.by_occasion.shape[1]} occasions, but the captures have "
                f"{len(labels)}. List all the occasions with occasions=, or correct the usage."
            )
        return self.by_occasion

    def _share_of_each_occasion(self, labels: list[str], options: Options) -> FloatArray:
        assert self.spells is not None
        dates = [parse_date(text, dayfirst=False) for text in labels]
        length = (options.occasion_length or SECONDS_IN_DAY) / SECONDS_IN_DAY
        if None in dates or length % 1:
            raise DataError(
                "the detectors have dates of use, so the captures need dates too, and occasions of whole days. Name "
                "the column of dates with occasion=, or give the detectors a column of usage for each occasion."
            )
        begins = np.array([date.toordinal() for date in dates if date]) + (options.day_starts or 0) / SECONDS_IN_DAY
        share = [
            np.maximum(np.minimum(span[:, 1:], begins + length) - np.maximum(span[:, :1], begins), 0) / length
            for span in (self.spells, *self.outages)
        ]
        return np.asarray(np.maximum(share[0] - sum(share[1:]), 0))


def usage_in(table: Table, spare: list[Column], dayfirst: bool | None) -> Usage:
    """The usage that some spare columns of a table of detectors give."""
    if family := _numbered_columns(spare):
        return Usage(tuple(family), by_occasion=np.column_stack([_amounts(column) for column in family]))
    for column in [column for column in spare if column.key == "usage"]:
        return Usage((column,), by_occasion=_digits(column))
    start, end = (next((column for column in spare if column.key in keys), None) for keys in (_STARTS, _ENDS))
    problems = _problem_columns(spare)
    dated = [column for column in spare if holds_dates(column) and not any(column in pair for pair in problems)]
    if not (start or end) and len(dated) == 2:  # such as "date out" and "date in"
        start, end = _earlier_first(dated, dayfirst)
    if start and end:
        spells = _spells(table, start, end, dayfirst)
        outages = tuple(_outage(table, *pair, spells, dayfirst) for pair in problems)
        return Usage((start, end, *chain(*problems)), spells=spells, outages=outages)
    if (alone := start or end) and holds_dates(alone):
        raise DataError(
            f"{alone.name!r} has dates, but no column says when each detector was {'taken down' if start else 'set'}. "
            "Name the two columns start and end, or drop that one if every detector was always in use."
        )
    for column in [column for column in spare if names.is_effort(column.name) and column.mostly_numbers]:
        return Usage((column,), always=_amounts(column))
    return Usage(())


def holds_dates(column: Column) -> bool:
    """Whether every cell of a column that is filled in holds a date, with or without a time."""
    filled = column.take(np.flatnonzero(~column.missing))
    if not len(filled.texts) or filled.numeric:
        return False
    return all(parse_date(text, True) or parse_date(text, False) for text in day_and_clock(filled)[0].texts)


def _earlier_first(pair: list[Column], dayfirst: bool | None) -> tuple[Column | None, Column | None]:
    """Two columns of dates as a start and an end, if one is the earlier in every row; or else None for both."""
    first, second = (day_and_clock(column)[0].cells for column in pair)
    dates = [] if any(column.missing.any() for column in pair) else times_of([*first, *second], dayfirst) or []
    is_earlier = {one < other for one, other in zip(dates[: len(first)], dates[len(first) :], strict=True)}
    if len(is_earlier) != 1:
        return None, None
    return (pair[0], pair[1]) if is_earlier.pop() else (pair[1], pair[0])


def _problem_columns(spare: list[Column]) -> list[tuple[Column, Column]]:
    """The pairs of columns such as Problem1_from and Problem1_to, in which the R package camtrapR records outages."""
    by_key = {column.key: column for column in spare}
    pairs = ((f"problem{number}from", f"problem{number}to") for number in range(1, len(spare)))
    return [(by_key[first], by_key[last]) for first, last in pairs if first in by_key and last in by_key]


def _outage(table: Table, first: Column, last: Column, spells: FloatArray, dayfirst: bool | None) -> FloatArray:
    """When each row's outage began and ended, (row, 2), within its spell. A row with none gets one of no length."""
    outage, rows = np.zeros_like(spells), np.flatnonzero(~(first.missing & last.missing))
    if len(rows):
        outage[rows] = _spells(table.take(rows), first.take(rows), last.take(rows), dayfirst)
    return np.clip(outage, spells[:, :1], spells[:, 1:])


def _numbered_columns(spare: list[Column]) -> list[Column]:
    """The columns such as usage1, usage2 and so on, in order; or none."""
    families: dict[str, dict[int, Column]] = {}
    for column in spare:
        if match := _BY_OCCASION.fullmatch(column.key):
            families.setdefault(match[1], {})[int(match[2])] = column
    for prefix, family in families.items():
        is_named_as_usage = prefix in ("usage", "effort")
        if sorted(family) == list(range(1, len(family) + 1)) and (len(family) > 1 or is_named_as_usage):
            return [family[number] for number in sorted(family)]
        if is_named_as_usage:
            raise DataError(f"the columns of {prefix} are not numbered 1, 2, 3 and so on. Give one for each occasion.")
    return []


def _amounts(column: Column) -> FloatArray:
    """A column of efforts, each of which must be a number that is 0 or more."""
    if (is_faulty := ~(np.isfinite(column.numbers) & (column.numbers >= 0))).any():
        raise DataError(
            f"{column.cell(int(is_faulty.argmax()))} is not an amount of effort. Give 0 where the detector was not in "
            "use, and otherwise 1 or another positive number."
        )
    return column.numbers


def _digits(column: Column) -> FloatArray:
    """The (row, occasion) efforts in a column of strings such as 110111. Shorter ones are refused."""
    longest = max(map(len, column.texts))
    if where := column.first(lambda text: len(text) < longest or not (text.isascii() and text.isdecimal())):
        raise DataError(
            f"{where} is not a string of {longest} digits, one for each occasion. If a spreadsheet dropped its leading "
            "zeros, format the column as text, or give the columns usage1, usage2 and so on."
        )
    return np.array([list(map(float, text)) for text in column.texts])[column.codes]


def _spells(table: Table, start: Column, end: Column, dayfirst: bool | None) -> FloatArray:
    """When each row began and ended, (row, 2). A day that has no time counts whole, at either end."""
    (first_day, first_clock), (last_day, last_clock) = day_and_clock(start), day_and_clock(end)
    for column, days in ((start, first_day), (end, last_day)):
        is_faulty = days.each(lambda text: not (parse_date(text, True) or parse_date(text, False)), bool)
        if is_faulty.any():
            raise DataError(f"{column.cell(int(is_faulty.argmax()))} is not a date. Fill it in.")
    if not (dates := times_of([*first_day.texts, *last_day.texts], dayfirst)):
        raise DataError(f"{start.name!r} and {end.name!r} do not write their dates in one way. Use 2024-06-01.")
    ordinals = np.array([date.toordinal() for date in dates], dtype=float)
    begins = ordinals[: len(first_day.texts)][first_day.codes] + _part_of_day(first_clock, otherwise=0.0)
    ends = ordinals[len(first_day.texts) :][last_day.codes] + _part_of_day(last_clock, otherwise=1.0)
    if (is_reversed := ends < begins).any():
        raise DataError(f"{table.place(int(is_reversed.argmax()))} ends before it starts. Correct its dates.")
    return np.column_stack([begins, ends])


def _part_of_day(clock: Column | None, otherwise: float) -> FloatArray | float:
    return otherwise if clock is None else np.nan_to_num(seconds_of_day(clock) / SECONDS_IN_DAY, nan=otherwise)
