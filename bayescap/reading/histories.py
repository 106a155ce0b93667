"""Tables with a row per animal or per history: a `ch` column, or a column per occasion."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from bayescap._arrays import IntArray
from bayescap.errors import DataError, listing
from bayescap.reading import names, roles
from bayescap.reading.families import numbered_families
from bayescap.reading.groups import grouping
from bayescap.reading.inp import from_cells
from bayescap.reading.losses import loss_columns
from bayescap.reading.names import key
from bayescap.reading.occasion_columns import mark_families, occasion_columns
from bayescap.reading.options import OF_TIMES, Options
from bayescap.reading.species import sample_column, species_column, with_rows_swapped
from bayescap.reading.table import Column, Table
from bayescap.reading.zeros import restored
from bayescap.records import values
from bayescap.records.assemble import assemble
from bayescap.records.captures import Captures
from bayescap.records.limits import check_size


def history_column(table: Table, options: Options) -> Column | None:
    if options.history is not None:
        return table.column(options.history[0]) if len(options.history) == 1 else None
    if named := table.pick(None, names.HISTORY, "history", table.columns):
        return named
    taken = roles.named_by_user(table, options)
    candidates = [column for column in table.columns if column not in taken and _holds_histories(column)]
    if len(candidates) > 1:
        raise DataError(f"{listing(c.name for c in candidates)} could each hold the histories. Choose with history=.")
    families = mark_families([column for column in table.columns if column not in (*taken, *candidates)])
    if candidates and families and table.has_header and max(map(len, candidates[0].texts)) != len(families[0]):
        raise DataError(
            f"the histories could be in {candidates[0].name!r} or in {listing(c.name for c in families[0])}. Choose "
            "with history=."
        )
    return candidates[0] if candidates else None


def _holds_histories(column: Column) -> bool:
    if (column.binary and max(map(len, column.texts)) < 2) or key(column.name) in names.ID | names.FREQUENCY:
        return False
    if all(re.fullmatch(r"[01][.,]0+|[01]?", text) for text in column.texts):
        return False
    alike = column.each(lambda text: bool(re.fullmatch(r"[01.]+|1[.,][01]+[eE]\+?\d+", text)), bool)
    return bool(alike.mean() > 0.8 and column.each(lambda text: len(text) > 1, bool)[alike].mean() > 0.4)


def read_histories(table: Table, options: Options) -> Captures:
    options.refuse("a table of histories", "occasion", *OF_TIMES)
    text = None if options.presence else history_column(table, options)
    if text is None:
        table = _with_species_down(table, options)
    used = [text] if text else occasion_columns(table, options)
    table.use(used, "histories" if text else "occasion")
    positions = [column.position for column in used]
    rest = [column for column in table.columns if column.position not in positions]
    unlabelled = not table.has_header and options.frequency is None and options.group is None
    if unlabelled and rest and table.columns[0] is text and all(column.numeric for column in rest):
        table.use(rest, "frequency or covariate, as in a MARK file")
        return from_cells(np.column_stack([column.cells for column in table.columns]), table.place, options, [])
    options.refuse("a table", "group_names")
    parts = roles.assign(table, options, rest)
    if text:
        matrix, labels = restored(text.cells, options, table.place), []
        layout = f"histories in column {text.name!r}"
    else:
        matrix, labels = _marks(table, options, used), [column.name for column in used] * table.has_header
        layout = f"a column for each occasion, {used[0].name!r} to {used[-1].name!r}"
    if not table.has_header:
        table.use(parts.covariates, "left out")
        parts = roles.name_unlabelled(parts, options, repeated=len(np.unique(matrix, axis=0)) < len(matrix))
        table.use(parts.covariates, "covariate")
    frequencies, parts = _frequencies(table, options, parts)
    roles.point_out_repeated_ids(table, parts)
    groups = grouping(parts.groups, table.rows)
    seen, occasions = _counts_or_histories(matrix, parts)
    data = assemble(
        seen,
        frequencies,
        groups.of(),
        parts.covariate_frame(),
        occasions=occasions,
        labels=values.unique_names(labels, "occasion"),
        layout="; ".join([layout, *parts.describe()]),
        place=table.place,
    )
    return groups.onto(data)


def _with_species_down(table: Table, options: Options) -> Table:
    """In a table with a row for each sample, it is the columns that are counted."""
    samples = sample_column(table)
    has_ids = any(key(column.name) in names.KNOWN for column in table.columns)
    if samples is None or has_ids or options.transpose is not None or options.history or species_column(table):
        return table
    if numbered_families(table.columns) and not any(
        re.match(r"sp|tax|otu", c.name.lower()) for c in table.columns[1:3]
    ):
        return table
    if not options.presence:
        raise DataError(
            f"each row is a {samples.name!r}, so the other columns seem to be species. If so, give presence=True; if "
            "each row is one animal, give transpose=False."
        )
    return with_rows_swapped(table, options, samples, "species")


def _marks(table: Table, options: Options, columns: list[Column]) -> IntArray:
    check_size(table.rows, len(columns))
    matrix = np.column_stack([column.marks() for column in columns])
    if options.n_occasions not in (None, len(columns)):
        raise DataError(f"it has {len(columns)} occasion columns, not {options.n_occasions}. Name them with history=.")
    return matrix


def _frequencies(table: Table, options: Options, parts: roles.Roles) -> tuple[Any, roles.Roles]:
    """Each row's number of animals, negative if they were lost; and the roles, less any column of losses."""
    count: Any = np.ones(table.rows, dtype=np.int64)
    if parts.frequency is not None:
        count = values.whole_numbers(parts.frequency.counts(), "frequency", table.place, signed=True)
    if parts.lost is not None:
        count = np.where(parts.lost.marks() == 1, -1, 1) * np.abs(count)
    for column, lost in loss_columns(table, options, parts.covariates).items():
        if options.lost is None:
            # A row per animal does not say when it died.
            message = (
                f"{column.name!r} says that the animals on {lost.sum():,} row(s) died or were removed, and was read "
                f"as a covariate. If that was at their last capture, give lost={column.name!r}."
            )
            table.warn("losses", message)
            continue
        table.use([column], f"losses on capture ({np.abs(count[lost]).sum():,})")
        count = np.where(lost, -np.abs(count), count)
        parts = replace(parts, covariates=[other for other in parts.covariates if other.position != column.position])
    return count, parts


def _counts_or_histories(matrix: IntArray, parts: roles.Roles) -> tuple[IntArray, int | None]:
    """`to_frame()` gives counts with their captures packed to the front, an order that is not real."""
    if parts.times_seen is not None:
        seen = values.whole_numbers(parts.times_seen.counts(), "count", parts.times_seen.place)
        if np.array_equal(matrix, np.arange(matrix.shape[1]) < seen[:, None]):
            return seen, matrix.shape[1]
    return matrix, None
