"""Finds a sheet's error cells and its formulas with no stored value, which the workbook reader gives as blanks."""

import io
import posixpath
import re
import zipfile
from typing import Any
from xml.etree import ElementTree

UNCOMPUTED = "a formula with no stored value"
_MOST_REPEATS = 100_000  # an OpenDocument cell can stand for a whole block, of which only this many are listed


def address(row: int, column: int) -> str:
    """A cell's address, such as 'D2', from its row and column counted from 0."""
    letters, rest = "", column + 1
    while rest:
        rest, place = divmod(rest - 1, 26)
        letters = chr(ord("A") + place) + letters
    return f"{letters}{row + 1}"


def column_number(letters: str) -> int:
    """The number of the column with these letters, counted from 1: 'A' is 1, and 'AA' is 27."""
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def valueless_cells(content: bytes, sheet: str) -> dict[tuple[int, int], str] | None:
    """What each cell with no value holds instead, by (row, column).

    The result is None for the binary formats, which cannot be searched.
    """
    if not content.startswith(b"PK"):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        if "xl/workbook.xml" in members:
            return _in_excel(archive, sheet)
        return _in_open_document(archive.read("content.xml"), sheet) if "content.xml" in members else None


def _local(name: str) -> str:
    """An XML name without its namespace."""
    return name.rpartition("}")[2]


def _attributes(element: Any) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _in_excel(archive: zipfile.ZipFile, sheet: str) -> dict[tuple[int, int], str]:
    """The cells with no value in one sheet of an .xlsx file."""
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    book = [(_local(element.tag), _attributes(element)) for element in workbook.iter()]
    sheet_id = next(attrs["id"] for tag, attrs in book if tag == "sheet" and attrs["name"] == sheet)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.attrib["Id"] == sheet_id)
    xml = archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))
    if not re.search(rb"""t=["']e["']|<(\w+:)?f[ />]""", xml):
        return {}  # the sheet has no error and no formula
    # Some writers store 0 for every formula, and ask for them to be worked out on opening.
    zero_is_blank = any(attrs.get("fullCalcOnLoad") in ("1", "true") for _, attrs in book)
    errors, row, column = {}, -1, -1
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        tag = _local(element.tag)
        if (event, tag) == ("start", "row"):
            row, column = int(element.get("r", row + 2)) - 1, -1
        elif (event, tag) == ("end", "row"):
            element.clear()
        elif (event, tag) == ("end", "c"):
            letters = element.get("r", "").rstrip("0123456789")
            column = column_number(letters) - 1 if letters else column + 1
            # A cell's type is in "t", its formula in "f", and its value in "v", or in "is" for inline text.
            parts = {_local(part.tag): part.text or "" for part in element}
            is_text = element.get("t") in ("str", "inlineStr") and bool({"v", "is"} & parts.keys())
            if element.get("t") == "e":
                errors[row, column] = parts.get("v") or "an error"
            elif "f" in parts and not is_text and (not parts.get("v") or (zero_is_blank and parts["v"] == "0")):
                errors[row, column] = UNCOMPUTED
    return errors


def _in_open_document(xml: bytes, sheet: str) -> dict[tuple[int, int], str]:
    """The cells with no value in one sheet of an .ods file."""
    if b"formula=" not in xml:
        return {}
    tables = (element for element in ElementTree.fromstring(xml).iter() if _local(element.tag) == "table")
    table = next(element for element in tables if _attributes(element).get("name") == sheet)
    errors: dict[tuple[int, int], str] = {}
    row = 0
    for line in (element for element in table.iter() if _local(element.tag) == "table-row"):
        column, height = 0, int(_attributes(line).get("number-rows-repeated", 1))
        for cell in line:
            width = int(_attributes(cell).get("number-columns-repeated", 1))
            kinds = [value for name, value in cell.attrib.items() if _local(name) == "value-type"]
            if "error" in kinds or ("formula" in _attributes(cell) and not kinds and not len(cell)):
                fault = "".join(cell.itertext()).strip() or UNCOMPUTED
                for index in range(min(height * width, _MOST_REPEATS)):
                    errors[row + index // width, column + index % width] = fault
            column += width
        row += height
    return errors
