"""read: works out a file's layout, and hands it to that layout's reader."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayescap._files import PathLike
from bayescap.data import roles, sources, splitting, tallies
from bayescap.data.capture import CaptureData, announced
from bayescap.data.histories import history_column, numbered_families, read_histories
from bayescap.data.inp import looks_like_inp, read_inp
from bayescap.data.long import read_long
from bayescap.data.options import Options
from bayescap.data.table import Table, from_frame, key
from bayescap.errors import DataError

_READERS: dict[str, Callable[[Table, Options], CaptureData]] = {
    "histories": read_histories,
    "long": read_long,
    "counts": tallies.read_counts,
    "removals": tallies.read_removals,
    "abundance": tallies.read_abundance,
}
_TOTALS = {"total", "totals", "sum", "grandtotal", "subtotal"}


def read(
    path: PathLike,
    *,
    group: str | None = None,
    group_names: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    history: str | Sequence[str] | None = None,
    frequency: str | None = None,
    id: str | Sequence[str] | None = None,
    occasion: str | None = None,
    occasions: int | Sequence[Any] | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> CaptureData:
    """Read a MARK file, a delimited table or a workbook. The content decides which, not the extension.

    Options are needed only where the file is ambiguous, and the error then names the one that settles it.

    Parameters
    ----------
    path
        The file.
    group, frequency
        The columns that hold each row's group and its number of animals.
    group_names
        Labels for a MARK file's frequency columns.
    covariates
        The columns to keep as covariates; where there is no header, names for them in order.
    history
        The column of histories, or a list with a column for each occasion.
    id, occasion
        For a row per capture, the column (or columns) that identify the animal, and the one for the occasion.
    occasions
        The number of occasions, or a list of them that includes any on which nothing was caught.
    sheet
        A workbook's sheet, by name or counted from 1.
    layout
        "inp", "histories", "long", "counts", "removals" or "abundance".
    dayfirst
        Whether 01/02/2024 is the first of February.
    encoding
        Such as "cp1250", for a file that is neither Unicode nor Western European.

    Examples
    --------
    >>> import bayescap as bc
    >>> bc.datasets.load("voles").write("voles.inp")
    >>> bc.read("voles.inp").groups
    ('female', 'male')
    """
    options = Options.checked(
        group=group,
        group_names=group_names,
        covariates=covariates,
        history=history,
        frequency=frequency,
        id=id,
        occasion=occasion,
        occasions=occasions,
        sheet=sheet,
        layout=layout,
        dayfirst=dayfirst,
        encoding=encoding,
    )
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise DataError(f"read takes a file's path, not {type(path).__name__}. For a table use CaptureData.from_frame.")
    return _located(str(path), lambda: _read_file(Path(path).expanduser(), options))


def read_frame(frame: pd.DataFrame, **given: Any) -> CaptureData:
    options = Options.checked(**given)
    return _located("The table", lambda: _read_table(from_frame(frame), options))


def _located(source: str, reader: Callable[[], CaptureData]) -> CaptureData:
    try:
        data = reader()
        if not data.n_observed:
            raise DataError("no animal was caught in any row, so there is nothing to count. Check the data.")
    except DataError as error:
        joint = ", " if str(error).startswith(("line ", "row ")) else ": "
        raise DataError(f"{source}{joint}{error}") from None
    return announced(data)


def _contents(path: Path, options: Options) -> tuple[Table | str, list[Any]]:
    content = sources.read_bytes(path)
    if sources.is_workbook(content):
        rows = sources.workbook_rows(content, options.sheet)
        return splitting.from_rows(rows, list(range(1, len(rows) + 1)), "row"), []
    options.refuse("text, not a workbook", "sheet")
    text, found = sources.decode(content, options.encoding)
    is_inp = options.layout == "inp" or (options.layout is None and looks_like_inp(text))
    return text if is_inp else splitting.from_text(text), found


def _read_file(path: Path, options: Options) -> CaptureData:
    contents, found = _contents(path, options)
    data = read_inp(contents, options) if isinstance(contents, str) else _read_table(contents, options)
    return replace(data, warnings=(*found, *data.warnings)) if found else data


def read_numbers(path: PathLike, sheet: str | None = None) -> pd.DataFrame | None:
    """A file's columns as they stand, or None if it is not a table with a header."""
    try:
        contents = _contents(Path(path).expanduser(), Options(sheet=sheet))[0]
        if isinstance(contents, str) or not contents.has_header:
            return None
        return pd.DataFrame({column.name: column.values() for column in contents.columns})
    except DataError:
        return None


def _read_table(table: Table, options: Options) -> CaptureData:
    if options.layout == "inp":
        raise DataError("layout='inp' is for text files. Leave it out.")
    for column in table.columns[:2]:
        if key(column.texts[column.codes[-1]]) in _TOTALS and (column.codes == column.codes[-1]).sum() == 1:
            raise DataError(
                f"{table.place(table.rows - 1)} looks like a row of totals, which would be counted as data. Remove it."
            )
    return _READERS[options.layout or _layout(table, options)](table, options)


def _layout(table: Table, options: Options) -> str:
    if options.history is not None:
        return "histories"
    names = {key(column.name) for column in table.columns if table.has_header}
    if names & tallies.CATCH and not names & (roles.ID | roles.HISTORY) and options.id is None:
        return "removals"
    if options.occasion is not None:
        return "long"
    if names & roles.HISTORY:
        return "histories"
    wide = any(
        sum(column.binary for column in family) >= len(family) / 2 for family in numbered_families(table.columns)
    )
    passes, frequencies = tallies.pass_columns(table), tallies.frequency_columns(table)
    if passes and not all(column.binary for column in passes):
        return "removals"
    if len(frequencies) > 1 and not all(column.binary for column in frequencies):
        return "counts"
    if not wide and names & roles.OCCASION and (options.id or names & roles.ID):
        # A table of animals may have a date too; then it has histories as well.
        text = history_column(table, options)
        if text is None or key(text.name) in roles.OCCASION or len(set(map(len, text.texts))) > 1:
            return "long"
    if not wide and names & tallies.TIMES:
        return "counts"
    counted = [column for column in table.columns if column.whole and not column.binary]
    if not wide and len(counted) > max(len(table.columns) / 3, 10) and not any(map(str.isdigit, "".join(names))):
        return "abundance"
    return "histories"
