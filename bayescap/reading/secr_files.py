"""The text files of the R package secr and of program DENSITY, whose columns have fixed places and no header.

A capture file has `session id occasion detector`, or `session id occasion x y`, and then any covariates. A negative
occasion marks a death, and the id NONE marks a session in which nothing was caught. A trap file has `detector x y`,
then perhaps the usage on each occasion, and after a slash any covariates.
"""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayescap.errors import DataError, quoted
from bayescap.reading.cells import NUMBER
from bayescap.reading.options import Options
from bayescap.reading.table import Column, Table, make_column

NO_CAPTURE = "NONE"
_BEFORE_THE_PLACE = ("session", "id", "occasion")


def with_header(table: Table, options: Options, detector_names: Collection[str]) -> Table:
    """A capture file that has no header, with secr's names for its columns. `covariates=` names any further ones."""
    if table.has_header:
        return table
    if len(table.columns) < 4 or not table.columns[2].mostly_numbers:
        raise DataError(
            "it has no header, and its columns are not secr's session, id, occasion and detector. Add a header that "
            "names them."
        )
    rest = table.columns[3:]
    names_detectors = np.isin(rest[0].cells, list(detector_names)).mean() > 0.5
    has_xy = len(rest) > 1 and rest[0].numeric and rest[1].numeric and not names_detectors
    titles = [*_BEFORE_THE_PLACE, *(("x", "y") if has_xy else ("detector",))]
    n_covariates = len(table.columns) - len(titles)
    if options.covariates and len(options.covariates) != n_covariates:
        raise DataError(
            f"covariates= names {len(options.covariates)} columns, but {n_covariates} are left over. Correct it."
        )
    titles += options.covariates or [f"covariate{number + 1}" for number in range(n_covariates)]
    columns = [replace(column, name=title) for column, title in zip(table.columns, titles, strict=True)]
    return replace(table, columns=columns, has_header=True)


def with_deaths_marked(table: Table, occasion: Column) -> Table:
    """The table with any negative occasions made positive, and with a column that marks those captures as deaths."""
    if not occasion.whole or not (is_death := occasion.numbers < 0).any():
        return table
    unsigned = occasion.with_texts([text.removeprefix("-") for text in occasion.texts])
    died = make_column("died", np.where(is_death, "1", "0").astype(object), occasion.place, False)
    return table.with_columns([*(unsigned if column is occasion else column for column in table.columns), died])


def trap_table(text: str) -> Table | None:
    """The table in a trap file, with a column for each occasion's usage; or None if the text has an ordinary header."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    body = [(number, line.partition("#")[0]) for number, line in lines if not line.startswith("#")]
    rows = [_fields(line) for _, line in body]
    if not rows or len(rows[0][0]) < 3 or not all(map(NUMBER.fullmatch, rows[0][0][1:3])):
        return None

    def place(row: int) -> str:
        return f"line {body[row][0]}"

    n_fields, n_covariates = map(len, rows[0])
    for row, (fields, covariates) in enumerate(rows):
        if (len(fields), len(covariates)) != (n_fields, n_covariates):
            raise DataError(
                f"{place(row)} ({quoted(body[row][1])}) has other fields than {place(0)}. Give every detector its "
                "name, x and y, and the same occasions and covariates."
            )
    comments = [line for number, line in lines if number < body[0][0]]
    named = _fields(comments[-1].lstrip("# "))[1] if comments else []
    usage = ["usage"] if n_fields == 4 else [f"usage{number + 1}" for number in range(n_fields - 3)]
    titles = named if len(named) == n_covariates else [f"covariate{number + 1}" for number in range(n_covariates)]
    cells = np.array([[*fields, *covariates] for fields, covariates in rows], dtype=object).T
    columns = [
        replace(make_column(title, own, place, False), position=position)
        for position, (title, own) in enumerate(zip(["detector", "x", "y", *usage, *titles], cells, strict=True))
    ]
    return Table(columns, True, place)


def _fields(line: str) -> tuple[list[str], list[str]]:
    """The fields of a line of a trap file that come before its slash, and those that come after."""
    before, *after = re.split(r"(?<=[\s,;\d])/", line, maxsplit=1)
    separator = r"[\s;]+" if ";" in line or "\t" in line else r"[\s,]+"  # a comma may then be a decimal mark
    fields, covariates = (
        [field.strip('"') for field in re.split(separator, part) if field] for part in (before, "".join(after))
    )
    return fields, covariates
