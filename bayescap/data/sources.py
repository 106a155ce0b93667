"""From a file's bytes to text, or to a workbook's cells. This is the one place that decodes input."""

import codecs
import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bayescap.data.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_UNPACKED_BYTES
from bayescap.errors import BayescapWarning, DataError, listing, quoted, unknown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = {0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None, 0x1A: None, 0x2212: "-"}


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise DataError(f"cannot open it ({getattr(error, 'strerror', error)}). Check the path.") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise DataError(
            f"it is larger than the limit of {MAX_FILE_BYTES // 2**20} MB. Drop the columns that you do not need, "
            "or give each distinct history once with its frequency."
        )
    return content


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def decode(content: bytes, encoding: str | None) -> tuple[str, list[BayescapWarning]]:
    """The text with plain line ends, and a warning if its code page had to be assumed."""
    found = []
    head = content[:2000]
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise DataError(f"encoding {encoding!r} is not known. Use one such as 'cp1252' or 'utf-16'.") from None
    except UnicodeError as error:
        if encoding or marked:
            raise DataError(f"it is not valid {encoding or marked} text. Set encoding=, or save it as UTF-8.") from None
        # Bytes that Windows-1252 leaves undefined still must not merge two labels, so Latin-1 backs it up.
        codec = "latin-1" if any(byte in content for byte in b"\x81\x8d\x8f\x90\x9d") else "cp1252"
        text, at = content.decode(codec), getattr(error, "start", 0)
        message = (
            f"The file is not UTF-8 and was read as Western European ({codec}), giving "
            f"{quoted(text[max(at - 8, 0) : at + 8])}. Counts are not affected; if labels look wrong, set encoding=."
        )
        found.append(BayescapWarning("encoding", message))
    text = text.rstrip("\0")
    if "\0" in text:
        raise DataError("it is neither text nor a workbook. Export the data as CSV.")
    text = text if text.isascii() and "\x1a" not in text else text.translate(_SPACES)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), found


def workbook_rows(content: bytes, sheet: str | int | None) -> list[list[str]]:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_unpacked(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is None:
            filled = [name for name in names if book.get_sheet_by_name(name).height]
            if len(filled) > 1:
                raise DataError(f"it has data on the sheets {listing(filled)}. Choose one with sheet=.")
            sheet = (filled or names)[0]
        elif str(sheet) not in names:
            if not str(sheet).isdecimal() or not 1 <= int(sheet) <= len(names):
                raise DataError(unknown("sheet", sheet, names))
            sheet = names[int(sheet) - 1]
        cells = book.get_sheet_by_name(str(sheet)).to_python(skip_empty_area=False)
    except (DataError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader's Rust panics are not Exceptions
        raise DataError(f"it is not a workbook that can be read ({error}). Save it again as .xlsx or CSV.") from None
    return [[cell_text(cell) for cell in row] for row in cells]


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


def cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, float) and cell.is_integer():
        # Past 15 digits a spreadsheet has already rounded, and the exponent says so.
        return str(int(cell)) if abs(cell) < 1e15 else np.format_float_scientific(cell, trim="0")
    return str(cell).strip()
