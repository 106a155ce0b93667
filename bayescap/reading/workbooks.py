"""Chooses the sheet of a workbook that holds the data, and reads it as rows of text."""

import io
import re
import zipfile
from dataclasses import dataclass
from typing import Any

from bayescap.errors import DataError, listing, unknown
from bayescap.reading import error_cells
from bayescap.reading.cells import FAULT, cell_text, column_text, is_datum
from bayescap.reading.names import KNOWN, key
from bayescap.reading.options import Options
from bayescap.reading.table import Table
from bayescap.records.limits import MAX_CELLS, MAX_UNPACKED_BYTES

# The names of sheets that explain the data, and hold none.
_NOT_DATA = re.compile(r"note|readme|meta|legend|info|about|key$|comment|instruction|description|dictionary|codebook")
_SAMPLE_ROWS = 200  # the first rows of a sheet, from which it is judged


@dataclass(frozen=True)
class Sheet:
    rows: list[Any]
    notes: tuple[str, ...]  # on sheets that were passed over, for the data's summary
    checked: bool  # whether its cells could be searched for errors


def is_workbook(content: bytes) -> bool:
    """Whether the bytes start like a zip archive (.xlsx or .ods) or like an old binary Excel file."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, options: Options) -> Sheet:
    """The sheet that `sheet=` names, or else the only one that holds data."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_unpacked(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name, passed_over = _choose_sheet(book, options.sheet)
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        errors = error_cells.valueless_cells(content, name)
    except (DataError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader's Rust panics are not Exceptions
        raise DataError(f"it is not a workbook that can be read ({error}). Save it again as .xlsx or CSV.") from None
    rows = [list(row) for row in zip(*map(column_text, zip(*cells, strict=True)), strict=True)]
    if errors:
        _mark_error_cells(rows, errors, options.missing or [])
    notes = [f"sheet {name!r}; left out as notes: {listing(passed_over)}"] if passed_over else []
    return Sheet(rows, tuple(notes), errors is not None)


def _mark_error_cells(rows: list[list[str]], errors: dict[tuple[int, int], str], missing: list[str]) -> None:
    """Write into `rows` why each of these cells has no value, so that it is refused if its column is used.

    The workbook reader gives such a cell as a blank, which would mean 'not caught'.
    """
    height, width = (max(place[axis] for place in errors) + 1 for axis in (0, 1))
    rows += [[] for _ in range(height - len(rows))]
    width = max(width, *map(len, rows))
    if len(rows) * width > MAX_CELLS / 4:
        raise DataError("a sheet has cells far beyond its table. Delete them, or export it as CSV.")
    for cells in rows:
        cells += [""] * (width - len(cells))
    for (row, column), fault in errors.items():
        reason = f"cell {error_cells.address(row, column)} holds {fault}"
        rows[row][column] = fault if fault in missing else FAULT + reason


def point_out_unchecked_cells(table: Table) -> None:
    """Warn that blanks may hide errors, for a workbook in a format whose cells cannot be searched."""
    if any("" in column.texts and not column.blank for column in table.columns):
        message = (
            "In this old kind of workbook an error such as #REF! cannot be told from a blank cell, and the table has "
            "blanks. Save it as .xlsx to have them checked."
        )
        table.warn("unchecked-cells", message)


def _choose_sheet(book: Any, sheet: str | int | None) -> tuple[str, list[str]]:
    """The name of the sheet to read, and the names of any that were passed over as notes."""
    names = book.sheet_names
    if sheet is not None:
        if str(sheet) in names:
            return str(sheet), []
        if not str(sheet).isdecimal() or not 1 <= int(sheet) <= len(names):
            raise DataError(unknown("sheet", sheet, names))
        return names[int(sheet) - 1], []
    filled = [name for name in names if book.get_sheet_by_name(name).height]
    if len(filled) < 2:
        return (filled or names)[0], []
    tables = [name for name in filled if _holds_table(book.get_sheet_by_name(name).to_python(nrows=_SAMPLE_ROWS))]
    tables = [name for name in tables if not _NOT_DATA.search(key(name))] or tables
    if len(tables) != 1:
        raise DataError(f"it has data on the sheets {listing(tables or filled)}. Choose one with sheet=.")
    return tables[0], [name for name in filled if name != tables[0]]


def _holds_table(cells: list[list[Any]]) -> bool:
    """Whether some column is mostly numbers, dates or marks, or a row starts a table of animals."""
    rows = [texts for row in cells if any(texts := [cell_text(cell) for cell in row])]
    for column in zip(*rows, strict=True):
        n_data = sum(bool(cell) and is_datum(cell) for cell in column)
        if n_data and n_data >= max((len(rows) - 3) / 2, 0.45 * sum(map(bool, column))):
            return True
    return any(key(cell) in KNOWN for row in rows[:5] if sum(map(bool, row)) > 3 for cell in row)


def _check_unpacked(content: bytes) -> None:
    """Refuse a workbook that would take too much memory to unpack or to lay out."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise DataError(f"it unpacks to over the limit of {MAX_UNPACKED_BYTES // 2**20} MB. Export it as CSV.")
        # The reader lays a sheet out in full, so one stray cell in a far corner would exhaust memory.
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                sheet = archive.read(name)
                filled_columns = set(re.findall(rb'<c r="([A-Z]{1,3})\d+"[^>/]*>', sheet))
                width = max((error_cells.column_number(letters.decode()) for letters in filled_columns), default=0)
                last_row = max(map(int, re.findall(rb'<c r="[A-Z]+(\d{5,})"[^>/]*>', sheet)), default=10_000)
                if width * last_row > MAX_CELLS / 4 and last_row > 10_000:
                    raise DataError("a sheet has cells far beyond its table. Delete them, or export it as CSV.")
