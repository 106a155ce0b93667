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
from bayescap.data.roles import KNOWN, OCCASION
from bayescap.data.table import CAUGHT, MISSED, MISSING, NUMBER, Table, key, make_column, unwrapped
from bayescap.data.values import Place
from bayescap.errors import DataError, quoted

MAX_COLUMNS = 20_000
_DATUM = re.compile(rf"{NUMBER.pattern}|[01.]+|\d+[-/.]\d+[-/.]\d+.*", re.ASCII)
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+.*|\d+[-/]\w+", re.ASCII)
_SAMPLE = 300
_MOST_TITLES = 12
_MARKS = CAUGHT | MISSED | {"."}
_NAMES = KNOWN | OCCASION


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
        return row[0].lstrip().startswith("#") and (
            separator == " " or sum(map(bool, row)) < min(usual, 2) + (usual == 1) or len(row) < usual
        )

    body = [i for i in filled if not (rows[i][0][:1] in "# " and is_comment(rows[i]))]
    if not body:
        raise DataError("it holds only comments. Check that it is the right file.")
    start, header = _find_header([rows[i] for i in body[:_SAMPLE]], separator == " ")
    notes = [f"{unit} {numbers[i]} skipped as a title" for i in body[:start]]
    names = [unwrapped(cell) for cell in rows[body[start]]] if header else None
    if names is None and (above := [i for i in filled if i < body[0]]):
        commented = " ".join(rows[above[-1]]).lstrip("# ").split()
        names = (
            commented
            if len(commented) == usual > 1 and _is_header(commented, [rows[i] for i in body[:_SAMPLE]])
            else None
        )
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
        make_column(names[j] if names else "", column, place, separator in (";", "\t", " "))
        for j, column in enumerate(cells)
    ]
    # Without a header, an empty column inside the table may be an occasion on which nothing was caught.
    used = [j for j, column in enumerate(columns) if column.name or not column.blank]
    inner = range(used[0], used[-1] + 1) if names is None and any("" in columns[j].texts for j in used) else used
    named = [replace(columns[j], name=columns[j].name or f"column{position + 1}") for position, j in enumerate(inner)]
    return Table(named, names is not None, place, tuple(notes))


def _rectangle(rows: list[Any], names: list[str] | None, separator: str | None, place: Place) -> list[Array]:
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    width = int(np.bincount(lengths).argmax())
    if names is not None and not (separator == " " and width == len(names) + 1):
        width = len(names)
    if max(width, int(lengths.max())) > MAX_COLUMNS:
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
        # Skipping a row of data would lose an animal, so this errs towards keeping rows.
        words = [cell for cell in rows[i] if cell.strip()]
        if all(map(_is_datum, words)) or any(re.fullmatch(r"[01.]{2,}", word) for word in words):
            return False
        if sum(word.strip().lower() in _MARKS for word in words) > len(words) / 3:
            return False
        if len(words) >= widest and any(key(word) in _NAMES for word in words) and (not spaced or len(words) == widest):
            return False
        later = range(i + 1, min(i + _MOST_TITLES, len(rows) - 1))
        headed = any(sizes[j] >= widest - 1 and _is_header(rows[j], rows[j + 1 :]) for j in later)
        if spaced:
            return headed or len(rows[i]) not in (len(rows[-1]), len(rows[-1]) - 1)
        if headed:
            return len(words) <= max(min(2, widest - 1), widest // 2, 1)
        return len(words) == 1 < widest and all(size == widest for size in sizes[i + 1 :])

    start = 0
    while start < min(len(rows) - 1, _MOST_TITLES) and is_title(start):
        start += 1
    return start, _is_header(rows[start], rows[start + 1 :])


def _is_header(row: Any, below: list[Any]) -> bool:
    """A header has a known name, words above numbers or marks, or dates or a run of numbers above marks."""
    cells = [cell.strip() for cell in row]
    if not below:
        return not any(map(_is_datum, cells))
    columns = [[other[j].strip() for other in below if j < len(other)] for j in range(len(cells))]
    pairs = [(cell, column) for cell, column in zip(cells, columns, strict=True) if cell]
    if any(key(cell) in _NAMES and cell not in column for cell, column in pairs):
        return True
    over_data = [cell for cell, column in pairs if any(column) and np.mean(list(map(_is_datum, column))) > 0.9]
    words = [not _is_datum(cell) for cell in over_data]
    if any(words) and (np.mean(words) > 0.5 or not any(re.fullmatch("[01]+", cell) for cell in cells)):
        return True
    over_marks = [cell for cell, column in pairs if all(other.lower() in _MARKS for other in column)]
    labels = [cell for cell in over_marks if _is_datum(cell)]
    if len(labels) > 1 and all(label.isascii() and label.isdecimal() and len(label) < 10 for label in labels):
        numbers = list(map(int, labels))
        return numbers[0] > 0 and numbers == sorted(set(numbers))
    return len(labels) > 1 and all(map(_DATE.fullmatch, labels))
