"""Finds the table in text or in a sheet: its separator, titles, header and rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bayescap._arrays import Array
from bayescap.data.table import CAUGHT, MISSED, MISSING, NUMBER, Table, key, make_column, unwrapped
from bayescap.data.values import Place
from bayescap.errors import DataError, quoted

MAX_COLUMNS = 20_000
_DATUM = re.compile(rf"{NUMBER.pattern}|[01.]+|\d+[-/.]\d+[-/.]\d+.*", re.ASCII)
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+.*|\d+[-/]\w+", re.ASCII)
_SAMPLE = 300


def _records(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """The separator that splits most lines into the same number of cells; tabs and semicolons win ties."""
    sample = [line for line in lines[:_SAMPLE] if line.strip() and not line.lstrip().startswith("#")]
    for separator in "\t;,|":
        widths = [len(row) for row in _records(sample, separator)]
        split = sum(width > 1 for width in widths)
        if split > len(widths) / 2 or (split and split == sum(w > 1 for w in widths[-split:]) > 1):
            mixed = separator == "\t" and all(" " in line.strip() for line in sample) and len(set(widths)) > 1
            if not mixed or max(Counter(widths).values()) > 0.6 * len(widths):
                return separator
    return " "


def from_text(text: str) -> Table:
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    if declared:
        lines[0] = ""
    try:
        separator = declared[1] if declared else _separator(lines)
        reader = _records(io.StringIO("\n".join(lines)), separator)
        rows, numbers = [], []
        for row in reader:
            rows.append(tuple(row))
            numbers.append(reader.line_num)
    except (csv.Error, ValueError) as error:
        raise DataError(f"it cannot be split into cells ({error}). Look for an unclosed quote.") from None
    if len(rows) < len(lines) - 1 and separator != " ":
        _check_quotes(rows, numbers, separator)
    elif separator == " " and len(rows) < len(lines) - 1:
        start = next(n for n, after in zip([0, *numbers], numbers, strict=False) if after > n + 1)
        raise DataError(f"line {start + 1} opens a quote that it does not close. Correct it.")
    return from_rows(rows, numbers, "line", separator)


def _check_quotes(rows: list[Any], numbers: list[int], separator: str) -> None:
    """A stray quote swallows the lines after it into one cell, and with them their animals."""
    for row, before, after in zip(rows, [0, *numbers], numbers, strict=False):
        if after > before + 1:
            swallowed = [line for cell in row for line in cell.split("\n")[1:]]
            if any(line.count(separator) >= max(len(row) - 1, 1) for line in swallowed):
                raise DataError(f"line {before + 1} opens a quote that runs on over other rows. Close it.")


def from_rows(rows: list[Any], numbers: list[int], unit: str, separator: str | None = None) -> Table:
    """Find the table among titles, comments and empty rows. `numbers` gives each row's line."""
    filled = [i for i, row in enumerate(rows) if any(row) and "".join(row).strip()]
    widths = Counter(len(rows[i]) for i in filled[:_SAMPLE] if not rows[i][0].lstrip().startswith("#"))
    if not widths:
        raise DataError("it holds no data. Check that it is the right file.")
    usual = max(widths, key=lambda width: (widths[width], width))

    def is_comment(row: Any) -> bool:
        # With a separator, a full row that starts with '#' is an animal tagged '#12', or a header '#'.
        return row[0].lstrip().startswith("#") and (separator == " " or sum(map(bool, row)) < min(usual, 2) + (usual == 1) or len(row) < usual)

    body = [i for i in filled if not (rows[i][0][:1] in "# " and is_comment(rows[i]))]
    if not body:
        raise DataError("it holds only comments. Check that it is the right file.")
    start, header = _find_header([rows[i] for i in body[:_SAMPLE]], separator == " ")
    notes = [f"{start} title {unit}{'s' * (start > 1)} skipped"] * bool(start)
    names = [unwrapped(cell) for cell in rows[body[start]]] if header else None
    if names is None and (above := [i for i in filled if i < body[0]]):
        commented = " ".join(rows[above[-1]]).lstrip("# ").split()
        names = commented if len(commented) == usual > 1 and _is_header(commented, [rows[i] for i in body[:_SAMPLE]]) else None
        names = names if names and {"id", "ch", "occasion"} & set(map(key, names)) else None
    body = body[start + header :]
    if not body:
        raise DataError("it has a header but no rows, so there are no animals to count.")
    lines = np.array([numbers[i] for i in body])

    def place(row: int) -> str:
        return f"{unit} {lines[row]}"

    cells = _rectangle([rows[i] for i in body], names, separator, place)
    if names is not None:
        names = [""] * (separator == " " and len(names) == len(cells) - 1) + names  # R leaves row names unlabelled
        names += [""] * (len(cells) - len(names))
    columns = [
        make_column(names[j] if names else "", column, place, separator in (";", "\t", " ")) for j, column in enumerate(cells)
    ]
    # Without a header, an empty column inside the table may be an occasion on which nothing was caught.
    used = [j for j, column in enumerate(columns) if column.name or not column.blank]
    inner = range(used[0], used[-1] + 1) if names is None and any("" in columns[j].texts for j in used) else used
    named = [
        replace(columns[j], name=columns[j].name or f"column{position + 1}")
        for position, j in enumerate(inner)
    ]
    return Table(named, names is not None, place, tuple(notes))


def _rectangle(rows: list[Any], names: list[str] | None, separator: str | None, place: Place) -> list[Array]:
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    width = int(np.bincount(lengths).argmax())
    if names is not None and not (separator == " " and width == len(names) + 1):
        width = len(names)
    if max(width, lengths.max()) > MAX_COLUMNS:
        raise DataError(f"it has over {MAX_COLUMNS:,} columns, which is the limit. Check its line ends.")
    # Spreadsheets drop trailing blanks, so short rows are padded, but only where blanks are in use.
    padded = separator != " " and (lengths < width).any() and any("" in row[:-1] for row in rows[:_SAMPLE])
    for i in np.flatnonzero(lengths != width):
        row = rows[i]
        if any(cell.strip() for cell in row[width:]) or (len(row) < width and not padded):
            raise DataError(
                f"{place(int(i))} ({quoted((separator or ',').join(row))}) has {len(row)} cells, but the table has "
                f"{width} columns. Correct it, or remove it if it is a note."
            )
        rows[i] = (*row[:width], *[""] * (width - len(row)))
    return list(np.array(rows, dtype=object).reshape(len(rows), width).T)


def _is_datum(cell: str) -> bool:
    return bool(_DATUM.fullmatch(unwrapped(cell))) or cell.strip().lower() in CAUGHT | MISSED | MISSING


def _find_header(rows: list[Any], spaced: bool) -> tuple[int, bool]:
    """How many title rows come first, and whether the row after them is a header."""
    sizes = [sum(bool(cell.strip()) for cell in row) for row in rows]
    widest = max(sizes[len(sizes) // 2 :])

    def is_title(i: int) -> bool:
        row, after = rows[i], rows[i + 1]
        words = [cell for cell in row if cell.strip()]
        if all(map(_is_datum, words)) or any(re.fullmatch(r"[01.]{2,}", word) for word in words[:1]):
            return False
        headed = any(_is_header(rows[j], rows[j + 1 :]) and sizes[j] >= widest for j in range(i + 1, min(i + 12, len(rows) - 1)))
        if spaced:
            return headed or (len(row) not in (len(after), len(after) - 1) and not any(map(_is_datum, row[:1])))
        return headed or (len(words) == 1 and widest > 1 and all("" not in other for other in rows[i + 1 :]))

    start = 0
    while start < min(len(rows) - 1, 12) and is_title(start):
        start += 1
    return start, _is_header(rows[start], rows[start + 1 :])


def _is_header(row: Any, below: list[Any]) -> bool:
    """A header has a word above numbers or marks, or dates or a run of numbers above marks."""
    if not below:
        return not any(map(_is_datum, row))
    columns = [[other[j].strip() for other in below if j < len(other)] for j in range(len(row))]
    cells = [cell.strip() for cell in row]
    data = [bool(column) and np.mean([_is_datum(cell) for cell in column]) > 0.9 for column in columns]
    words = [not _is_datum(cell) for cell, is_data, column in zip(cells, data, columns, strict=True) if is_data and any(column) and cell]
    if any(words) and (np.mean(words) > 0.5 or not any(cell in ("0", "1") or re.fullmatch("[01]+", cell) for cell in cells)):
        return True
    marks = [cell for cell, column in zip(cells, columns, strict=True) if cell and all(c.lower() in CAUGHT | MISSED | {"."} for c in column)]
    if len(marks) > 1 and len(set(marks)) == len(marks) and not {mark.lower() for mark in marks} <= CAUGHT | MISSED | {"."}:
        return all(_DATE.fullmatch(mark) or mark.isdecimal() or not _is_datum(mark) for mark in marks) and (len(marks) > 2 or "0" not in marks)
    return not any(data) and not any(map(_is_datum, cells)) and not any(cell in column for cell, column in zip(cells, columns, strict=True))
