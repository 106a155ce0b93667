"""Reads files with a row per capture as one table, without merging occasions that start again in each file."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescap._arrays import IntArray
from bayescap.errors import DataError
from bayescap.reading import lists, names, roles, selection
from bayescap.reading.long import dated_rows
from bayescap.reading.long_columns import LongColumns, time_columns
from bayescap.reading.meanings import with_meanings
from bayescap.reading.occasions import read_timeline
from bayescap.reading.options import Options
from bayescap.reading.read import (
    finished,
    read_table,
)
from bayescap.reading.refusals import Unsettled, errors_naming
from bayescap.reading.stacking import label_column, stacked
from bayescap.reading.study_files import Study, options_for, trial_copy, with_file_intervals
from bayescap.reading.table import Column, Table, n_combinations, name_list, varies_within
from bayescap.records.captures import Captures
from bayescap.records.time_labels import are_dates, years_of
from bayescap.records.values import JOINT


def as_one_table(study: Study) -> Captures:
    """Stack the files, and read them as one table. If their occasions start again, each is a primary period."""
    table, label = _stacked_with_label(study)
    options = replace(study.options, ignore=options_for(study, table).ignore)
    how, as_periods = "stacked as one table", False
    with errors_naming(study.name):
        if study.names_label("group", "occasion", "id", "covariates", "changing"):
            table = table.with_columns([*table.columns, label])
        if study.names_label("occasion") and options.layout != "lists":
            study.files.check_in_time_order()
        elif options.is_spatial:
            table, options = _with_files_as_sessions(study, table, label, options)
        elif not study.names_label("group", "ignore") and (
            occasion := _occasion_with_file(study, table, label, options)
        ):
            if label in occasion and label not in table.columns:
                table = table.with_columns([*table.columns, label])
            options = replace(options, occasion=[column.name for column in occasion])
            how, as_periods = "stacked, each as a primary period", True
        # Asking for intervals from the labels keeps each occasion's file in its label, however few the groups share.
        data = study.described(read_table(table, replace(options, intervals="dates") if as_periods else options), how)
        return finished(data, with_file_intervals(data, options) if as_periods else options)


def _with_files_as_sessions(study: Study, table: Table, label: Column, options: Options) -> tuple[Table, Options]:
    """Each file of captures at detectors is a session, unless the files have their own or the user has said more."""
    if options.group is not None or study.names_label("ignore") or not table.has_header or table.called({"session"}):
        return table, options
    columns = [*table.other_than(label), replace(label, name="session")]
    return table.with_columns(columns), options


def _stacked_with_label(study: Study) -> tuple[Table, Column]:
    """The files' tables as one, and the column of their labels, which is not yet among its own."""
    ignored = set(map(names.key, study.options_for_one.ignore or ()))
    in_all = set.intersection(*({column.key for column in table.columns} for table in study.contents))
    tables = []
    for table, path in zip(study.contents, study.files.paths, strict=True):
        with errors_naming(str(path)):
            tables.append(
                selection.without_totals(table.with_columns(table.other_than(*table.called(ignored - in_all))))
            )
    table, file = stacked(tables, study.files.paths)
    return table, label_column(table, study.label, study.files.labels, file, study.files.is_in_time_order)


def _occasion_with_file(study: Study, source: Table, label: Column, options: Options) -> list[Column] | None:
    """The columns that give the occasion once each file is a primary period; None if one table's will do.

    They will do if they are dates, if they run on from file to file, or if no group is in two files.
    """
    table = with_meanings(selection.selected(replace(trial_copy(source), set_aside=[label]), options), options)
    if options.layout not in (None, "long") or lists.is_long(table, options):
        return None
    if not (when := time_columns(table, options, roles.unclaimed(table, options))):
        raise Unsettled(
            f"no column says when each animal was caught. If each file is one occasion, give occasion={study.label!r}; "
            "if not, name the column with occasion=.",
            {"occasion": study.label},
        )
    own_years = _own_years(table, options, when)
    table, columns, _ = dated_rows(table.with_columns(table.other_than(own_years)), options)
    (file,) = table.set_aside
    timeline = read_timeline(table, columns.when, options)
    if not varies_within([file], columns.groups) or are_dates([text.split(JOINT)[-1] for text in timeline.labels]):
        return None
    are_years = study.files.are_years or own_years is not None
    if not _start_again(file, timeline.occasion, columns.groups, study.files.are_years):
        return None
    period = source.column(own_years.name) if own_years else label
    has_sessions = any(column.key == "session" for column in table.other_than(*columns.when))
    if len(columns.when) > 1 or has_sessions or not (are_years or options.has_periods):
        raise _merged_occasions(period, columns)
    if own_years is None:
        study.files.check_in_time_order()
    return [period, *columns.when]


def _own_years(table: Table, options: Options, when: list[Column]) -> Column | None:
    """The table's own column of years, if it has no role yet and holds one year for each file."""
    (file,) = table.set_aside
    for column in roles.unclaimed(table, options):
        is_spare_year = column.term in names.YEAR and column not in when and years_of(column.texts)
        if is_spare_year and len(column.texts) == len(file.texts) == n_combinations([column, file]):
            return column
    return None


def _start_again(file: Column, occasion: IntArray, groups: list[Column], are_years: bool) -> bool:
    """Whether two files have rows for one group on one occasion; or, for yearly files, do not follow each other."""
    if are_years:
        span = pd.Series(occasion).groupby(file.each(file.order.index, np.int64)).agg(["min", "max"]).to_numpy()
        return bool((span[1:, 0] <= span[:-1, 1]).any())
    return varies_within([file], [*groups, replace(file, codes=occasion)])


def _merged_occasions(period: Column, columns: LongColumns) -> DataError:
    """The error for occasions that start again in each file, when it is not plain what the files are."""
    when, tags, groups = ([column.name for column in part] for part in (columns.when, columns.tags, columns.groups))
    as_periods = "intervals=1, or the times between the files"
    if len(when) > 1 or "session" in map(names.key, groups):
        sessions = [name for name in groups if names.key(name) == "session"]
        as_periods = f"occasion={[period.name, *sessions, *when]!r} with the intervals"
    return Unsettled(
        f"{name_list(columns.when)} starts again in each file, so occasions would be merged or out of order. For one "
        f"open population that runs through the files, give {as_periods}. For a population in each file, give "
        f"group={[*groups, period.name]!r} and id={[period.name, *tags]!r}. If the files do share their occasions, "
        "give ignore=['file'].",
        {"intervals": 1},
        {"group": [*groups, period.name], "id": [period.name, *tags]},
    )
