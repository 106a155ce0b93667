"""A table of text cells: its columns, and what their cells can be read as."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import Array, BoolArray, FloatArray, IntArray
from bayescap.errors import BayescapWarning, DataError, listing, quoted, unknown
from bayescap.reading.cells import CAUGHT, MISSED, MISSING, NUMBER, cell_text, column_text, unwrapped
from bayescap.reading.names import key
from bayescap.records.values import NOT_SAMPLED, Place, whole_numbers

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'’])\d{3}(\1\d{3})*", re.ASCII)  # noqa: RUF001


@dataclass(frozen=True, eq=False)
class Column:
    """Cells as codes into their distinct texts, so that each text is looked at once."""

    name: str
    codes: IntArray
    texts: list[str]
    place: Place
    decimal_comma: bool = False
    order: tuple[str, ...] = ()  # a categorical's own levels
    position: int = -1  # among the source's columns
    has_stated_missing: bool = False  # its '.' cells include some that `missing=` named

    def take(self, rows: IntArray) -> Column:
        codes, used = pd.factorize(self.codes[rows])
        texts, place = [self.texts[code] for code in used.tolist()], self.place
        order = tuple(level for level in self.order if level in set(texts) or level not in self.texts)
        return replace(self, codes=codes, texts=texts, place=lambda row: place(int(rows[row])), order=order)

    def with_texts(self, texts: list[str]) -> Column:
        """Each distinct text replaced; those that are now alike are merged."""
        merged, distinct = pd.factorize(np.array(texts, dtype=object))
        return replace(self, codes=merged[self.codes], texts=list(distinct))

    def each(self, convert: Callable[[str], Any], dtype: Any = object) -> Array:
        return np.array([convert(text) for text in self.texts], dtype=dtype)[self.codes]

    def first(self, test: Callable[[str], Any]) -> str | None:
        """The place and text of the first cell that passes `test`, for a message."""
        hit = self.each(lambda text: bool(test(text)), bool)
        return self.cell(int(hit.argmax())) if hit.any() else None

    def cell(self, row: int) -> str:
        return f"{self.place(row)}, column {quoted(self.name)}: {quoted(self.texts[self.codes[row]])}"

    @property
    def cells(self) -> Array:
        return self.each(str)

    @property
    def blank(self) -> bool:
        return not any(self.texts)

    @cached_property
    def missing(self) -> BoolArray:
        return self.each(lambda text: len(text) < 5 and text.lower() in MISSING, bool)

    def _number(self, text: str) -> float:
        if not NUMBER.fullmatch(text):
            return np.nan
        return float(text.replace(",", "."))

    @cached_property
    def numeric(self) -> bool:
        return all(text.lower() in MISSING or NUMBER.fullmatch(text) for text in self.texts)

    @property
    def mostly_numbers(self) -> bool:
        """A stray word in a column of counts must be reported, not make it a column of labels."""
        return self.numeric or bool(np.isfinite(self.numbers[~self.missing]).mean() > 0.5)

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

    def whole_counts(self, blank: int | None = None) -> IntArray:
        """`blank` is what a cell with no value stands for; by default it is an error."""
        if self.numeric and (self.numbers < 0).any():
            row = int(np.argmax(self.numbers < 0))
            text = self.texts[self.codes[row]]
            raise DataError(f"{self.cell(row)} is no count. If it means not recorded, give missing={[text]!r}.")
        cells = self.counts() if blank is None else np.where(self.missing, blank, self.counts())
        return whole_numbers(cells, f"count in {self.name!r}", self.place)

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
            odd = [text for text in self.texts if self._mark(text) > 1]
            unknowns = [text for text in odd if not (text.isdecimal() and text.strip("9"))]
            remedy = f"If it means not sampled, give missing={unknowns[:4]!r}"
            if not unknowns:
                remedy = "If it counts detections, give presence=True"
            raise DataError(
                f"{where} is not a capture mark, such as 1, x, 0 or a blank. {remedy}; if this column is no occasion, "
                "name those that are with history=."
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


@dataclass(frozen=True, eq=False)
class Table:
    """Tables made from one another share `uses` and `warnings`, which readers add to as they go."""

    columns: list[Column]
    has_header: bool
    place: Place
    notes: tuple[str, ...] = ()
    from_workbook: bool = False
    uses: dict[int, str] = field(default_factory=dict)  # by a column's position
    warnings: list[BayescapWarning] = field(default_factory=list)

    def use(self, columns: Iterable[Column], role: str) -> None:
        self.uses.update({column.position: role for column in columns})

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(BayescapWarning(code, message))

    def take(self, rows: IntArray) -> Table:
        place = self.place
        return replace(self, columns=[c.take(rows) for c in self.columns], place=lambda row: place(int(rows[row])))

    def with_columns(self, columns: list[Column]) -> Table:
        if not columns:
            raise DataError("no column is left to read. Take some out of ignore=.")
        return replace(self, columns=columns)

    def without(self, columns: list[Column], why: str) -> Table:
        self.use(columns, why)
        return self.with_columns([column for column in self.columns if column not in columns])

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

    def columns_named(self, names: Sequence[str]) -> list[Column]:
        # The command line splits at commas, which may be part of one name.
        whole = [column for column in self.columns if len(names) > 1 and "," in column.name]
        whole = [column for column in whole if key(column.name) == key("".join(names))]
        return whole[:1] or list(dict.fromkeys(self.column(name) for name in names))

    def pick_several(
        self, given: Sequence[str] | None, keys: Collection[str], option: str, among: Iterable[Column]
    ) -> list[Column]:
        return self.columns_named(given) if given else list(filter(None, [self.pick(None, keys, option, among)]))

    def pick(self, given: object, keys: Collection[str], option: str, among: Iterable[Column]) -> Column | None:
        """The column that the user named, or else the one whose name is among `keys`."""
        if given is not None:
            return self.column(given)
        found = [column for column in among if key(column.name) in keys and self.has_header]
        if len(found) > 1:
            raise DataError(f"{listing(c.name for c in found)} could each be the {option}. Choose one with {option}=.")
        return found[0] if found else None


def make_column(name: str, cells: Any, place: Place, decimal_comma: bool) -> Column:
    codes, raw = pd.factorize(cells, use_na_sentinel=False)
    return coded_column(name, codes, list(raw), place, decimal_comma)


def coded_column(name: str, codes: IntArray, raw: list[str], place: Place, decimal_comma: bool) -> Column:
    """From codes into distinct texts, each of which is in use."""
    column, texts = Column(name, codes, raw, place, decimal_comma), list(map(unwrapped, raw))
    return column if texts == raw else column.with_texts(texts)


def _distinct_texts(found: Any) -> list[str]:
    if isinstance(found, pd.DatetimeIndex) and (found == found.floor("s")).all():
        local = found.tz_localize(None)
        unit = "D" if (local == local.normalize()).all() else "s"
        return [text.replace("T", " ") for text in np.datetime_as_string(local.to_numpy(), unit).tolist()]  # type: ignore[call-overload]
    return column_text(found.tolist())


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
        texts = _distinct_texts(found) + ([""] if (codes < 0).any() else [])
        title = cell_text(name) if has_header else f"column{position + 1}"
        column = Column(title, codes % len(texts), texts, place, position=position).with_texts(
            list(map(unwrapped, texts))
        )
        if isinstance(series.dtype, pd.CategoricalDtype):
            column = replace(column, order=tuple(map(cell_text, series.cat.categories)))
        columns.append(column)
    return Table(columns, has_header, place)
