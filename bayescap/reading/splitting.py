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
from bayescap.errors import DataError, quoted
from bayescap.reading import quick
from bayescap.reading.cells import unwrapped
from bayescap.reading.headers import find_header, is_header
from bayescap.reading.names import key
from bayescap.reading.side_tables import without_side_tables
from bayescap.reading.table import Table, coded_column, make_column
from bayescap.records.values import Place

MAX_COLUMNS = 20_000
_SAMPLE = 300
_QUOTED = re.compile(r'(?:(?<=[,;|\t ])|^)"(?:[^"]|"")*"(?=[,;|\t ]|$)')


def _records(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """The separator that splits most lines into the same number of cells; tabs and semicolons win ties."""
    # Separators inside quotes do not count.
    sample = _QUOTED.sub("x", "\n".join(lines[:_SAMPLE]).replace("\n", " \n ")).split(" \n ")
    sample = [line for line in sample if line.strip() and not line.lstrip().startswith("#")]
    for separator in "\t;,|":
        widths = [len(row) for row in _records(sample, separator)]
        split = sum(width > 1 for width in widths)
        if split > len(widths) / 2 or (split and split == sum(w > 1 for w in widths[-split:]) > 1):
            mixed = separator == "\t" and all(" " in line.strip() for line in sample) and len(set(widths)) > 1
            if not mixed or max(Counter(widths).values()) > 0.6 * len(widths):
                return separator
    return " "


def from_text(text: str, header: int | None = None) -> Table:
    return (len(text) > quick.LEAST_CHARACTERS and _from_regular_text(text, header)) or _from_lines(text, header)[0]


def _from_regular_text(text: str, header: int | None) -> Table | None:
    """The first lines show where the table starts and what its columns are; the rest are split all at once."""
    head = text.split("\n", _SAMPLE + (header or 0))[:-1]
    try:
        table, separator = _from_lines("\n".join(head), header)
    except DataError:
        return None
    start = int(table.place(0).split()[-1]) - 1
    if separator == " " or table.warnings or table.rows != len(head) - start or not table.has_header:
        return None
    coded = quick.split_regular(text[sum(len(line) + 1 for line in head[:start]) :], separator, len(table.columns))
    if coded is None:
        return None

    def place(row: int) -> str:
        return f"line {start + row + 1}"

    columns = [
        replace(coded_column(column.name, *own, place, column.decimal_comma), position=column.position)
        for column, own in zip(table.columns, coded, strict=True)
    ]
    return replace(table, columns=columns, place=place)


def _from_lines(text: str, header: int | None) -> tuple[Table, str]:
    lines = text.split("\n")
    if header:
        lines[: header - 1] = [line if line.lower().startswith("sep=") else "" for line in lines[: header - 1]]
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    if declared:
        lines[0] = ""
    try:
        separator = declared[1] if declared else _separator(lines[(header or 1) - 1 :])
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
    return from_rows(rows, numbers, "line", separator, header), separator


def _check_quotes(rows: list[Any], numbers: list[int], separator: str) -> None:
    """A stray quote swallows the lines after it into one cell, and with them their animals."""
    for row, before, after in zip(rows, [0, *numbers], numbers, strict=False):
        if after > before + 1:
            swallowed = [line for cell in row for line in cell.split("\n")[1:]]
            if any(line.count(separator) >= max(len(row) - 1, 1) for line in swallowed):
                raise DataError(f"line {before + 1} opens a quote that runs on over other rows. Close it.")


def from_rows(
    rows: list[Any], numbers: list[int], unit: str, separator: str | None = None, header: int | None = None
) -> Table:
    """Find the table among titles, comments, empty rows and side tables. `numbers` gives each row's line."""
    if header:
        rows = [row if number >= header else () for row, number in zip(rows, numbers, strict=True)]
        if not any("".join(row).strip() for row, number in zip(rows, numbers, strict=True) if number == header):
            raise DataError(f"{unit} {header} is empty, so it cannot be the header. Correct header=.")
    rows, sides = (rows, []) if separator == " " else without_side_tables(rows)
    table = _find_table(rows, numbers, unit, separator, header)
    for side in sides:
        table.warn(
            "side-table", f"Left out {side} as a side table. If they belong, remove the empty column beside them."
        )
    return replace(table, notes=(*table.notes, *(f"side table left out: {side}" for side in sides)))


def _find_table(rows: list[Any], numbers: list[int], unit: str, separator: str | None, stated: int | None) -> Table:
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

    body = [i for i in filled if not (rows[i][0][:1] in "# " and is_comment(rows[i])) or numbers[i] == stated]
    if not body:
        raise DataError("it holds only comments. Check that it is the right file.")
    start, header = 0, bool(stated)
    if stated is None:
        start, header = find_header([rows[i] for i in body[:_SAMPLE]], separator == " ")
    notes = [f"{unit} {numbers[i]} skipped as a title" for i in body[:start]]
    names = [unwrapped(cell) for cell in rows[body[start]]] if header else None
    if names is None and stated is None and (above := [i for i in filled if i < body[0]]):
        commented = " ".join(rows[above[-1]]).lstrip("# ").split()
        names = (
            commented
            if len(commented) == usual > 1 and is_header(commented, [rows[i] for i in body[:_SAMPLE]])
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
        if separator == " " and len(names) == len(cells) - 1:
            names = ["", *names]  # R leaves row names unlabelled
        names += [""] * (len(cells) - len(names))
    columns = [
        make_column(names[j] if names else "", column, place, separator in (";", "\t", " "))
        for j, column in enumerate(cells)
    ]
    # Without a header, an empty column inside the table may be an occasion on which nothing was caught.
    used = [j for j, column in enumerate(columns) if column.name or not column.blank]
    if not used:
        raise DataError("it holds no data. Check that it is the right file.")
    inner = range(used[0], used[-1] + 1) if names is None and any("" in columns[j].texts for j in used) else used
    named = [replace(columns[j], name=columns[j].name or f"column{at + 1}", position=at) for at, j in enumerate(inner)]
    return Table(named, names is not None, place, tuple(notes), from_workbook=separator is None)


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
