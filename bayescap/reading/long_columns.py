"""What each column of field records is for, and whether one that is left over could change their meaning."""

from dataclasses import dataclass, replace

import numpy as np

from bayescap._arrays import BoolArray, IntArray
from bayescap.errors import DataError, listing
from bayescap.reading import batch_names, names, roles
from bayescap.reading.cells import MISSING
from bayescap.reading.groups import n_combinations
from bayescap.reading.losses import loss_columns
from bayescap.reading.names import key, stem
from bayescap.reading.occasions import date_column
from bayescap.reading.options import Options
from bayescap.reading.table import Column, Table
from bayescap.records import values


@dataclass(frozen=True)
class LongColumns:
    tags: list[Column]
    when: list[Column]
    roles: roles.Roles
    outcome: Column | None  # in a table of every animal on every occasion, whether it was caught
    losses: dict[Column, BoolArray]
    covariates: list[Column]
    group_by_name: bool  # the user did not choose the groups

    @property
    def groups(self) -> list[Column]:
        return self.roles.groups

    @property
    def ids(self) -> list[Column]:
        """An animal that turns up in two years or sessions belongs to the population of each."""
        return [*self.tags, *(column for column in self.groups if stem(column.name) in names.SEASON)]

    def marks(self) -> IntArray:
        """For each row: caught, missed or not sampled."""
        if (count := self.roles.frequency) is not None:
            return (values.whole_numbers(count.counts(), "count", count.place) > 0).astype(np.int8)
        return np.ones(len(self.tags[0].codes), dtype=np.int8) if self.outcome is None else self.outcome.marks()


def long_columns(table: Table, options: Options) -> LongColumns:
    free = [column for column in table.columns if column not in roles.named_by_user(table, options)]
    when = occasion_columns(table, options, free)
    tags = table.pick_several(options.id, names.ID, "id", free)
    if not when or not tags:
        raise DataError(
            f"a row per capture needs id= and occasion=, from among {listing(c.name for c in table.columns)}."
        )
    chosen = options.group
    session = next((column for column in free if key(column.name) == "session" and column not in when), None)
    if session and options.intervals is not None and options.occasion is None:
        when = [session, *when]  # in an open population the sessions are the primary periods
    elif (
        session
        and chosen is None
        and options.intervals is None
        and not any(key(column.name) in names.GROUP for column in free)
    ):
        options = replace(options, group=[session.name])
    options = replace(options, id=[column.name for column in tags])
    parts = roles.assign(table, options, [column for column in table.columns if column not in when])
    table.use(when, "occasion")
    spare = [column for column in free if column not in (*when, *tags, *parts.groups, parts.frequency)]
    _check_seasons(when, parts.groups, spare)
    batch_names.check_flags(spare, tags, when)
    outcome = None if parts.frequency else next(filter(_says_caught, spare), None)
    losses = loss_columns(table, options, spare)
    if parts.lost is not None:
        losses[parts.lost] = parts.lost.marks() == 1
    table.use(filter(None, [outcome]), "caught or not")
    clock = [c for c in spare if key(c.name) in names.CLOCK and (options.day_starts or ":" in "".join(c.texts[:50]))]
    covariates = [column for column in parts.covariates if column not in (outcome, *losses, *clock)]
    table.use(clock, "left out: times of day")
    return LongColumns(tags, when, parts, outcome, losses, covariates, chosen is None)


def occasion_columns(table: Table, options: Options, free: list[Column]) -> list[Column]:
    if options.occasion is not None:
        return table.columns_named(options.occasion)
    exact = [column for column in free if key(column.name) in ("occasion", "occ")]
    found = table.pick(None, names.OCCASION, "occasion", exact or free) or table.pick(
        None, names.TIMESTAMP, "occasion", free
    )
    year, month, day = (table.pick(None, called, "occasion", free) for called in (names.YEAR, names.MONTH, names.DAY))
    if found is None:
        return [part for part in (year, month, day) if part] if (year or month) else []
    if found is day and month and any(len(part.texts) > 1 for part in (year, month) if part):
        try:
            dated = np.flatnonzero(~np.any([part.missing for part in (year, month, day) if part], axis=0))
            date_column(*(part and part.take(dated) for part in (year, month, day)))  # type: ignore[arg-type]
        except DataError:
            if day.whole and day.numbers.max() > 31:
                return [found]  # days of the study, or of the year
        return [part for part in (year, month, day) if part]
    return [found]


def _check_seasons(when: list[Column], groups: list[Column], spare: list[Column]) -> None:
    """Night 1 of one year is not night 1 of the next, and the 2nd of June comes after the 30th of May."""
    seasons = [c for c in spare if key(c.name) in names.SEASON and len(c.texts) > 1 and c.missing.mean() < 0.5]
    for column in seasons:
        known = np.flatnonzero(~column.missing)
        *others, season = (part.take(known) if column.missing.any() else part for part in (*groups, *when, column))
        merged = n_combinations([*others, season]) > n_combinations(others)
        if merged or _out_of_order(others[len(groups) :], season, others[: len(groups)]):
            apart = [part.name for part in (*groups, *seasons)]
            together = [part.name for part in (*seasons, *when)]
            raise DataError(
                f"{listing(part.name for part in when)} starts again with each {column.name!r}, so occasions would be "
                f"merged or out of order. For a population in each, give group={apart!r}; for one study that runs "
                f"through them, give occasion={together!r}."
            )


def _out_of_order(when: list[Column], season: Column, groups: list[Column]) -> bool:
    part = when[0]
    of_date = len(when) == 1 and key(part.name) in names.DAY | names.MONTH and part.whole and part.numbers.max() <= 31
    if not of_date or n_combinations([*groups, season]) == n_combinations(groups):
        return False
    return not season.numeric or bool((np.diff(season.numbers[np.argsort(part.numbers, kind="stable")]) < 0).any())


def _says_caught(column: Column) -> bool:
    if key(column.name) not in names.OUTCOME or len(column.texts) < 2:
        return False
    # With cells such as NA it is still the outcome, and reading its marks then says what to do about them.
    return column.with_texts(["." if text.lower() in MISSING - {""} else text for text in column.texts]).binary
