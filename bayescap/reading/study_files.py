"""Opens the files of one study, and holds what every way of putting them together needs."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescap._files import expand_home
from bayescap.errors import BayescapWarning, DataError, listing, unknown
from bayescap.reading import decoding, names
from bayescap.reading.file_sets import FileSet
from bayescap.reading.options import Options
from bayescap.reading.read import (
    contents_of,
)
from bayescap.reading.refusals import errors_naming
from bayescap.reading.stacking import of_file
from bayescap.reading.table import Table
from bayescap.records.captures import Captures
from bayescap.records.periods import between_all_occasions
from bayescap.records.time_labels import are_dates, years_of
from bayescap.records.values import JOINT

COLUMN_OPTIONS = ("group", "occasion", "id", "covariates", "changing", "ignore")  # the options that list columns


@dataclass(frozen=True)
class Study:
    """Several files, with what each holds and the options for reading them."""

    files: FileSet
    contents: list[Any]  # a Table for each, or the text of a MARK file
    options: Options
    label: str  # the name of the column that holds each file's label

    @property
    def name(self) -> str:
        """What the files are called in front of an error that belongs to no one of them."""
        paths = self.files.paths
        return str(paths[0]) if len(paths) == 1 else f"The files {paths[0]} to {paths[-1]}"

    def names_label(self, *options: str) -> bool:
        """Whether any of these options names the column of the files' labels."""
        return any(self.label in map(names.key, getattr(self.options, option) or ()) for option in options)

    @property
    def options_for_one(self) -> Options:
        """The options without the column of the files' labels, which no one file has."""
        changes: dict[str, Any] = {}
        for option in filter(self.names_label, COLUMN_OPTIONS):
            others = [name for name in getattr(self.options, option) if names.key(name) != self.label]
            changes[option] = others if option == "covariates" else others or None
        return replace(self.options, **changes)

    def described(self, data: Captures, how: str) -> Captures:
        """The data with a layout that starts by saying which files were read, and how they were put together."""
        count = len(self.files.labels)
        shown = f"{count} file{'s' if count > 1 else ''} ({listing(self.files.labels, 24)})"
        return replace(data, layout=f"{shown} {how}; {data.layout}")


def opened(files: FileSet, options: Options) -> tuple[Study, list[BayescapWarning]]:
    """The study of the files that `where=` keeps, with the warnings that opening them gave."""
    contents, warnings = [], []
    for path in files.paths:
        with errors_naming(str(path)):
            content, of_encoding = contents_of(expand_home(path), options)
        contents.append(content)
        warnings += [of_file(warning, path) for warning in of_encoding]
    keys = {column.key for table in contents if isinstance(table, Table) for column in table.columns}
    study = Study(files, contents, options, "file" if "file" not in keys else "filelabel")
    if files.are_years and not keys & names.YEAR and not study.names_label(*COLUMN_OPTIONS, "where"):
        study = replace(study, label="year")
    study = _with_chosen_files(study)
    return study, warnings + _copies(study.files)


def _with_chosen_files(study: Study) -> Study:
    """The study with only the files whose labels `where=` names, if it names any."""
    where, labels = dict(study.options.where or {}), study.files.labels
    for name in [name for name in where if names.key(name) == study.label]:
        wanted = where.pop(name)
        for text in (text for text in wanted if text not in labels):
            raise DataError(f"where= names a file that was not given. {unknown(name, text, labels)}")
        kept = [place for place, text in enumerate(labels) if text in wanted]
        options = replace(study.options, where=where or None)
        return Study(study.files.take(kept), [study.contents[place] for place in kept], options, study.label)
    return study


def _copies(files: FileSet) -> list[BayescapWarning]:
    """A warning for each file that is a copy of an earlier one."""
    earlier: dict[bytes, object] = {}
    warnings = []
    for path in files.paths:
        with errors_naming(str(path)):
            original = earlier.setdefault(hashlib.sha256(decoding.read_bytes(expand_home(path))).digest(), path)
        if original is not path:
            message = f"{path} holds just what {original} does, and both were read. If it is a copy, leave it out."
            warnings.append(BayescapWarning("repeated-file", message))
    return warnings


def trial_copy(table: Table) -> Table:
    """A copy of the table that can be examined without leaving notes or warnings on the original."""
    return replace(table, uses={}, warnings=[])


def options_for(study: Study, content: Table | str) -> Options:
    """The options for reading one of the files. A column that is ignored need be in only some of them."""
    options = study.options_for_one
    if isinstance(content, str) or not options.ignore:
        return options
    elsewhere = {column.key for table in study.contents if isinstance(table, Table) for column in table.columns}
    elsewhere -= {column.key for column in content.columns}
    return replace(options, ignore=[name for name in options.ignore if names.key(name) not in elsewhere] or None)


def with_file_intervals(data: Captures, options: Options) -> Options:
    """The options with the intervals between all the occasions, for data in which each file is a primary period.

    The user may give only those between the files. By default they come from the years or dates, or else are 1.
    """
    sessions, days = ([text.split(JOINT)[part] for text in data.occasions] for part in (0, -1))
    between, ends_file = options.intervals, np.array(sessions[1:]) != np.array(sessions[:-1])
    if between is None:
        years = years_of(list(map(str, options.period_labels or ())))
        is_dated = options.period_gap is not None or years_of(sessions) or are_dates(days)
        between = np.diff(years) if years else "dates" if is_dated else 1
    return replace(
        options, intervals=between if isinstance(between, str) else between_all_occasions(between, ends_file)
    )
