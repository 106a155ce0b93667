"""The text of a single cell: how it is cleaned, and the spellings of numbers, capture marks and missing values."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

MISSING = {"", "na", "n/a", "nan", "null", "#n/a", "."}
CAUGHT = {"1", "x", "true", "t", "yes", "y", "✓", "✔", "vrai", "wahr", "verdadero", "+"}
MISSED = {"0", "", "false", "f", "no", "n", "-", "faux", "falsch", "falso"}
MARKS = CAUGHT | MISSED | {"."}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet may run a cell that starts with one of these
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
# A workbook's cell that has no value is given this character, followed by the reason. No file's own text can hold it.
FAULT = "\0"
# For str.translate: no-break spaces become spaces, invisible marks are dropped, and a true minus becomes a hyphen.
PLAIN_SPACES = {0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None, 0x1A: None, 0x2212: "-"}
_DATUM = re.compile(rf"{NUMBER.pattern}|[01.]+|\d+[-/.]\d+[-/.]\d+.*|{FAULT}.*", re.ASCII)


def number_in(text: str) -> float:
    """The number that a cell holds, with a decimal point or a decimal comma; NaN if it holds none."""
    return float(text.replace(",", ".")) if NUMBER.fullmatch(text) else np.nan


def is_datum(cell: str) -> bool:
    """Whether a cell is a number, a date, a history or a mark, and so is unlikely to be a column's name."""
    return bool(_DATUM.fullmatch(unwrapped(cell))) or cell.strip().lower() in CAUGHT | MISSED | MISSING


def unwrapped(cell: str) -> str:
    """Undo the two ways of keeping a cell as text in a spreadsheet: ="0110" and '0110."""
    cell = cell.strip()
    if not cell.isascii():
        # Two spellings of one accented label must not become two groups, or two animals.
        plain = unicodedata.normalize("NFKC", cell)
        is_number = NUMBER.fullmatch(plain) and all(c.isdecimal() or not c.isdigit() for c in cell)
        cell = plain if is_number else unicodedata.normalize("NFC", cell)
    if cell[:1] not in ("=", "'"):
        return cell
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    if cell.startswith("'") and (cell[1:].startswith((*FORMULA_STARTS, "'")) or re.fullmatch(r"'[\d.]+", cell)):
        return cell[1:]
    return cell


def cell_text(cell: Any) -> str:
    """The text for a value that comes from a workbook or a DataFrame."""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, float) and cell.is_integer():
        # Past 15 digits a spreadsheet has already rounded, and the exponent says so.
        return str(int(cell)) if abs(cell) < 1e15 else np.format_float_scientific(cell, trim="0")
    text = str(cell)
    return (text if text.isascii() else text.translate(PLAIN_SPACES)).strip()


def column_text(cells: Sequence[Any]) -> list[str]:
    """The text for each value of a column. If any date has a time of day, midnight is written out too."""
    texts = [cell_text(cell) for cell in cells]
    dated = [row for row, cell in enumerate(cells) if isinstance(cell, datetime.date)]
    if any(":" in texts[row] for row in dated):
        for row in dated:
            if ":" not in texts[row]:
                texts[row] += " 00:00:00"
    return texts
