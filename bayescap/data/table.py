"""A table of text cells: its columns, and what their cells can be read as."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import Array, BoolArray, FloatArray, IntArray
from bayescap.data.sources import cell_text
from bayescap.data.values import NOT_SAMPLED, Place
from bayescap.errors import DataError, listing, quoted, unknown

MISSING = {"", "na", "n/a", "nan", "null", "#n/a", "."}
CAUGHT = {"1", "x", "true", "t", "yes", "y", "✓", "✔", "vrai", "wahr", "verdadero", "+"}
MISSED = {"0", "", "false", "f", "no", "n", "-", "faux", "falsch", "falso"}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'’])\d{3}(\1\d{3})*", re.ASCII)  # noqa: RUF001


def key(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def unwrapped(cell: str) -> str:
    """Undo the two ways of keeping a cell as text in a spreadsheet: ="0110" and '0110."""
    cell = cell.strip()
    if not cell.isascii():
        # Two spellings of one accented label must not become two groups, or two animals.
        plain = unicodedata.normalize("NFKC", cell)
        cell = (
            plain
            if NUMBER.fullmatch(plain) and all(c.isdecimal() or not c.isdigit() for c in cell)
            else unicodedata.normalize("NFC", cell)
        )
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    if cell.startswith("'") and (cell[1:].startswith((*FORMULA_STARTS, "'")) or re.fullmatch(r"'[\d.]+", cell)):
        return cell[1:]
    return cell


@dataclass(frozen=True, eq=False)
class Column:
    """Cells as codes into their distinct texts, so that each text is looked at once."""

    name: str
    codes: IntArray
    texts: list[str]
    place: Place
    decimal_comma: bool = False
    order: tuple[str, ...] = ()  # a categorical's own levels

    def each(self, convert: Callable[[str], Any], dtype: Any = object) -> Array:
        return np.array([convert(text) for text in self.texts], dtype=dtype)[self.codes]

    def first(self, test: Callable[[str], Any]) -> str | None:
        """The place and text of the first cell that passes `test`, for a message."""
        hit = self.each(lambda text: bool(test(text)), bool)
        if not hit.any():
            return None
        row = int(hit.argmax())
        return f"{self.place(row)}, column {quoted(self.name)}: {quoted(self.texts[self.codes[row]])}"

    @property
    def cells(self) -> Array:
        return self.each(str)

    @property
    def blank(self) -> bool:
        return not any(self.texts)

    @property
    def missing(self) -> BoolArray:
        return self.each(lambda text: text.lower() in MISSING, bool)

    def _number(self, text: str) -> float:
        if not NUMBER.fullmatch(text):
            return np.nan
        return float(text.replace(",", "."))

    @cached_property
    def numeric(self) -> bool:
        return all(text.lower() in MISSING or NUMBER.fullmatch(text) for text in self.texts)

    @cached_property
    def numbers(self) -> FloatArray:
        return self.each(self._number, float)

    @cached_property
    def whole(self) -> bool:
        return self.numeric and bool(np.all(self.numbers == np.round(self.numbers)))

    def counts(self) -> Array:
        """Cells for `whole_numbers`. A count has no decimals, so 1,234 and 1 234 are both over a thousand."""

        def plain(text: str) -> Any:
            if (grouped := _GROUPED.fullmatch(text)) and not re.fullmatch(r"\d+[.,]000", text):
                return text.replace(grouped[1], "")
            return self._number(text) if NUMBER.fullmatch(text) and self._number(text).is_integer() else text

        thousands = "." if self.decimal_comma else ","
        if where := self.first(lambda text: re.fullmatch(rf"[1-9]\d{{0,2}}[{thousands}]000", text)):
            raise DataError(f"{where} may or may not be thousands. Write counts without separators or decimals.")
        return self.each(plain)

    def _mark(self, text: str) -> int:
        lower = text.lower()
        if lower in CAUGHT or self._number(text) == 1:
            return 1
        if lower in MISSED or self._number(text) == 0:
            return 0
        return NOT_SAMPLED if text == "." else 2

    @cached_property
    def binary(self) -> bool:
        """Whether every cell could say caught, missed or not sampled."""
        return len(self.texts) <= 12 and all(self._mark(text) < 2 for text in self.texts)

    def marks(self) -> IntArray:
        if where := self.first(lambda text: self._mark(text) > 1):
            raise DataError(
                f"{where} is not a capture mark. Use 1 (or x, TRUE) for caught, 0 or a blank for missed, and '.' for "
                "not sampled. If this column is no occasion, name those that are with history=."
            )
        return self.each(self._mark, np.int8)

    def values(self) -> Array:
        """As a covariate: floats if every cell is a number, or else text. Missing cells are NaN."""
        if (plain := self._without_thousands()) is not self:
            return plain.values()
        present = [text for text in self.texts if text.lower() not in MISSING]
        if self.numeric:
            commas = [text for text in present if "," in text]
            if commas and not self.decimal_comma and all(_GROUPED.fullmatch(text) for text in commas):
                raise DataError(
                    f"{self.first(lambda text: ',' in text)} has a comma that could mark thousands or decimals. "
                    "Write it without one, or leave the column out with covariates=."
                )
            return self.numbers
        return self.each(lambda text: np.nan if text.lower() in MISSING else text)

    def _without_thousands(self) -> Column:
        """Once some cell shows which mark is the decimal one, the other can only group thousands."""
        for decimal, others in ((".", ", '"), (",", ". '")):
            grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{others}]\d{{3}})+([{decimal}]\d+)?", re.ASCII)
            shown = any(
                re.fullmatch(rf"[-+]?[\d{others}]*[{decimal}]\d+", t) and not _GROUPED.fullmatch(t) for t in self.texts
            )
            texts = [re.sub(f"[{others}]", "", text) if grouped.fullmatch(text) else text for text in self.texts]
            if shown and texts != self.texts:
                return replace(self, texts=texts, decimal_comma=decimal == ",")
        return self

    def labels(self) -> Any:
        """As groups."""
        cells = self.each(lambda text: "" if text.lower() in MISSING - {"na"} else text)
        return pd.Categorical(cells, self.order) if self.order and "" not in self.texts else cells


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    has_header: bool
    place: Place
    notes: tuple[str, ...] = ()

    @property
    def rows(self) -> int:
        return len(self.columns[0].codes)

    def column(self, name: object) -> Column:
        for same in (lambda c: c.name == str(name), lambda c: key(c.name) == key(str(name))):
            if len(found := [column for column in self.columns if same(column)]) == 1:
                return found[0]
            if found:
                raise DataError(f"there are {len(found)} columns named {quoted(name)}. Rename all but one.")
        raise DataError(unknown("column", name, [column.name for column in self.columns]))

    def pick(self, given: object, keys: Collection[str], option: str, among: Iterable[Column]) -> Column | None:
        """The column that the user named, or else the one whose name is among `keys`."""
        if given is not None:
            return self.column(given)
        found = [column for column in among if key(column.name) in keys and self.has_header]
        if len(found) > 1:
            raise DataError(f"{listing(c.name for c in found)} could each be the {option}. Choose one with {option}=.")
        return found[0] if found else None


def make_column(name: str, cells: Any, place: Place, decimal_comma: bool, order: tuple[str, ...] = ()) -> Column:
    codes, raw = pd.factorize(cells, use_na_sentinel=False)
    merged, texts = pd.factorize(np.array([unwrapped(text) for text in raw], dtype=object))
    return Column(name, merged[codes], list(texts), place, decimal_comma, order)


def from_frame(frame: pd.DataFrame) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"expected a pandas DataFrame, not {type(frame).__name__}.")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise DataError("it has no rows, so there are no animals to count.")

    def place(row: int) -> str:
        return f"row {row + 1}"

    has_header = list(frame.columns) != list(range(frame.shape[1]))
    columns = []
    for position, (name, series) in enumerate(frame.items()):
        try:
            codes, found = pd.factorize(series)
        except TypeError:
            raise DataError(f"column {quoted(name)} holds lists or the like. Give one value per cell.") from None
        cells = np.array([*map(cell_text, found.tolist()), ""], dtype=object)[codes]
        order = tuple(map(cell_text, series.cat.categories)) if isinstance(series.dtype, pd.CategoricalDtype) else ()
        columns.append(
            make_column(cell_text(name) if has_header else f"column{position + 1}", cells, place, False, order)
        )
    return Table(columns, has_header, place)
