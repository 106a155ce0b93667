"""A workbook's one sheet of data, as rows of text."""

import io
import re
import zipfile
from dataclasses import dataclass
from typing import Any

from bayescap.errors import DataError, listing, unknown
from bayescap.reading import faults
from bayescap.reading.cells import FAULT, cell_text, column_text, is_datum
from bayescap.reading.names import KNOWN, key
from bayescap.reading.options import Options
from bayescap.records.limits import MAX_CELLS, MAX_UNPACKED_BYTES

_NOTES = re.compile(r"note|readme|meta|legend|info|about|key$|comment|instruction|description|dictionary|codebook")
_SAMPLE = 200


@dataclass(frozen=True)
class Sheet:
    rows: list[Any]
    notes: tuple[str, ...]
    checked: bool  # whether its cells could be searched for errors


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, options: Options) -> Sheet:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_unpacked(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name, others = _choose(book, options.sheet)
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        found = faults.valueless_cells(content, name)
    except (DataError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader's Rust panics are not Exceptions
        raise DataError(f"it is not a workbook that can be read ({error}). Save it again as .xlsx or CSV.") from None
    rows = [list(row) for row in zip(*map(column_text, zip(*cells, strict=True)), strict=True)]
    if found:
        _mark(rows, found, options.missing or [])
    notes = [f"sheet {name!r}; left out as notes: {listing(others)}"] if others else []
    return Sheet(rows, tuple(notes), found is not None)


def _mark(rows: list[list[str]], found: dict[tuple[int, int], str], missing: list[str]) -> None:
    """Such a cell reaches us as a blank, which would mean 'not caught'. It is refused if its column is used."""
    height, width = (max(place[axis] for place in found) + 1 for axis in (0, 1))
    rows += [[] for _ in range(height - len(rows))]
    width = max(width, *map(len, rows))
    if len(rows) * width > MAX_CELLS / 4:
        raise DataError("a sheet has cells far beyond its table. Delete them, or export it as CSV.")
    for cells in rows:
        cells += [""] * (width - len(cells))
    for (row, column), fault in found.items():
        rows[row][column] = fault if fault in missing else f"{FAULT}cell {faults.address(row, column)} holds {fault}"


def _choose(book: Any, sheet: str | int | None) -> tuple[str, list[str]]:
    """The sheet to read, and any that were passed over as notes."""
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
    tables = [name for name in filled if _holds_table(book.get_sheet_by_name(name).to_python(nrows=_SAMPLE))]
    tables = [name for name in tables if not _NOTES.search(key(name))] or tables
    if len(tables) != 1:
        raise DataError(f"it has data on the sheets {listing(tables or filled)}. Choose one with sheet=.")
    return tables[0], [name for name in filled if name != tables[0]]


def _holds_table(cells: list[list[Any]]) -> bool:
    """Whether some column is mostly numbers, dates or marks, or a row starts a table of animals."""
    rows = [texts for row in cells if any(texts := [cell_text(cell) for cell in row])]
    for column in zip(*rows, strict=True):
        data = sum(bool(cell) and is_datum(cell) for cell in column)
        if data and data >= max((len(rows) - 3) / 2, 0.45 * sum(map(bool, column))):
            return True
    return any(key(cell) in KNOWN for row in rows[:5] if sum(map(bool, row)) > 3 for cell in row)


def _check_unpacked(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise DataError(f"it unpacks to over the limit of {MAX_UNPACKED_BYTES // 2**20} MB. Export it as CSV.")
        # The reader lays a sheet out in full, so one stray cell in a far corner would exhaust memory.
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                sheet = archive.read(name)
                filled = set(re.findall(rb'<c r="([A-Z]{1,3})\d+"[^>/]*>', sheet))
                width = max(
                    (sum((c - 64) * 26**i for i, c in enumerate(letters[::-1])) for letters in filled), default=0
                )
                last = max(map(int, re.findall(rb'<c r="[A-Z]+(\d{5,})"[^>/]*>', sheet)), default=10_000)
                if width * last > MAX_CELLS / 4 and last > 10_000:
                    raise DataError("a sheet has cells far beyond its table. Delete them, or export it as CSV.")
