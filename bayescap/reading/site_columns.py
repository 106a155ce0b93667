"""The columns of a table of catches that describe each site, or the effort on each pass."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.errors import DataError, listing
from bayescap.reading import names
from bayescap.reading.groups import Grouping
from bayescap.reading.options import Options
from bayescap.reading.table import Column, Table
from bayescap.records.captures import Captures
from bayescap.records.sites import with_effort
from bayescap.records.values import covariate_table, natural_key


def _is_constant_within(column: Column, codes: IntArray) -> bool:
    return len(distinct_rows([codes, column.codes])[0]) == len(np.unique(codes))


def with_site_columns(data: Captures, table: Table, options: Options, groups: Grouping) -> Captures:
    """Each column that is left, and has one value for each group, becomes a group covariate."""
    if options.covariates is not None:
        chosen = table.columns_named(options.covariates)
        for column in (column for column in chosen if not _is_constant_within(column, groups.codes)):
            raise DataError(
                f"{column.name!r} varies within a group, and a table of catches has only covariates of whole groups. "
                "Leave it out of covariates=."
            )
    else:
        left = [c for c in table.columns if c.position not in table.uses and not c.blank and table.has_header]
        left = [c for c in left if names.key(c.name) not in names.TOTAL and len(groups.names) > 1]
        chosen = [column for column in left if _is_constant_within(column, groups.codes)]
    present, first = np.unique(groups.codes, return_index=True)
    found: dict[str, pd.Series] = {}
    for column in chosen:
        try:
            found.setdefault(column.name, pd.Series(column.values()[first], present))
        except DataError:
            if options.covariates is not None:
                raise
            continue
        table.use([column], "group covariate")
    frame = pd.DataFrame(found).reindex(range(len(groups.names)))
    return replace(data, group_covariates=covariate_table(frame, len(frame), "group covariate"))


def effort_columns(table: Table, options: Options, among: list[Column]) -> list[Column]:
    """In order. One that `covariates=` claims is not taken as effort."""
    claimed = table.columns_named(options.covariates or ())
    found = [c for c in among if names.is_effort(c.name) and not c.blank and c not in claimed]
    return sorted(found, key=lambda column: natural_key(names.key(column.name)))


def _amounts(column: Column) -> FloatArray:
    """NaN for text. A comma that could mark thousands is refused."""
    return np.asarray(pd.to_numeric(column.values(), errors="coerce"), dtype=float)


def with_effort_by_pass(data: Captures, table: Table, efforts: list[Column], made: BoolArray) -> Captures:
    """For a row per site: a column for each pass, or one for them all."""
    if not efforts:
        return data
    if len(efforts) not in (1, made.shape[1]):
        raise DataError(
            f"there are {made.shape[1]} passes, and effort in {listing(c.name for c in efforts)}. Keep one column for "
            "each pass, or one for all, and leave the rest out with ignore=."
        )
    spent = np.broadcast_to(np.column_stack([_amounts(column) for column in efforts]), made.shape)
    if len(efforts) == 1 and not (spent[:, 0] > 0).all():
        return data  # it is the same on each of a site's passes, so the site alone can do without it
    table.use(efforts, "effort")
    return with_effort(data, spent[:, : data.n_occasions])


def with_effort_by_row(
    data: Captures, table: Table, efforts: list[Column], groups: Grouping, number: IntArray
) -> Captures:
    """For a row per pass or per animal. A pass with no row takes the effort of its site's others, if they agree."""
    varying = [column for column in efforts if not _is_constant_within(column, groups.codes)]
    efforts = varying or [column for column in efforts if column.numeric and (column.numbers > 0).all()]
    if len(efforts) > 1 and varying:
        raise DataError(
            f"{listing(c.name for c in efforts)} could each be the effort. Leave the others out with ignore=."
        )
    if len(efforts) != 1:
        return data
    (column,) = efforts
    if not _is_constant_within(column, groups.codes * (number.max() + 1) + number):
        raise DataError(
            f"the effort in {column.name!r} differs within one pass. Give each pass one value, its whole effort."
        )
    spent = np.full(data.sampled.shape, np.nan)
    amounts = _amounts(column)
    if not varying:
        spent[groups.codes] = amounts[:, None]
    within = number < spent.shape[1]
    spent[groups.codes[within], number[within]] = amounts[within]
    table.use([column], "effort")
    return with_effort(data, _shared_by_site(spent, groups))


def _shared_by_site(spent: np.ndarray, groups: Grouping) -> np.ndarray:
    """A species with no row for a pass had the effort that the others at its site had."""
    site = [name for name in groups.labels if names.stem(str(name)) not in names.TRAIT]
    if len(site) == groups.labels.shape[1]:
        return spent
    key = distinct_rows([np.zeros(len(spent), dtype=int), *(groups.labels[name].to_numpy() for name in site)])[1]
    return np.where(np.isnan(spent), pd.DataFrame(spent).groupby(key).transform("max"), spent)
