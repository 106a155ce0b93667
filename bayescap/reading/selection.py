"""What is done to a table before its layout is judged: `ignore`, `missing`, `where`, totals and `transpose`."""

from dataclasses import replace

import numpy as np

from bayescap._arrays import BoolArray
from bayescap.errors import DataError, listing, quoted, unknown
from bayescap.reading.cells import FAULT, MISSING, NUMBER
from bayescap.reading.faults import UNCOMPUTED
from bayescap.reading.names import ID, TOTAL, describes_row, key
from bayescap.reading.options import Options
from bayescap.reading.table import Column, Table, make_column
from bayescap.records.limits import check_size


def selected(table: Table, options: Options) -> Table:
    table = _without_totals(_without_ignored(table, options))
    if options.missing:
        table = replace(table, columns=[_with_missing(column, options) for column in table.columns])
    for name, values in (options.where or {}).items():
        column = table.column(name)
        _check_values(column)
        table = _chosen_rows(table, column, values)
    for column in table.columns:
        if key(column.name) not in TOTAL:
            _check_values(column)
    return _without_choosers(table, options)


def _without_ignored(table: Table, options: Options) -> Table:
    ignored = []
    for name in options.ignore or ():
        ignored += [column for column in table.columns if column.name == name] or [table.column(name)]
    # A column can choose rows and then be ignored.
    choosers = [table.column(name) for name in options.where or ()]
    return table.without([column for column in ignored if column not in choosers], "left out: ignored")


def _without_choosers(table: Table, options: Options) -> Table:
    """A column that `where` has narrowed to one value has no more to say, unless it is named for something else."""
    named = {key(name) for name in (*(options.group or ()), *(options.occasion or ()), *(options.id or ()))}
    named |= {key(name) for name in options.covariates or ()}
    ignored = {key(name) for name in options.ignore or ()}
    choosers = [table.column(name) for name in options.where or ()]
    spent = [c for c in choosers if key(c.name) in ignored or (len(c.texts) == 1 and key(c.name) not in named)]
    return table.without(spent, "chose the rows")


def _check_values(column: Column) -> None:
    if FAULT not in "".join(column.texts):
        return
    row = int(column.each(lambda text: text.startswith(FAULT), bool).argmax())
    fault = column.texts[column.codes[row]].removeprefix(FAULT)
    remedy = "Open the workbook in a spreadsheet and save it" if fault.endswith(UNCOMPUTED) else "Correct it"
    raise DataError(f"{fault}, so its value in column {column.name!r} is unknown. {remedy}.")


def matching(column: Column, values: list[str]) -> BoolArray:
    """Which of the column's distinct texts equal any of the values; '7' equals '7.0', and a date its whole day."""
    numbers = {float(value.replace(",", ".")) for value in values if NUMBER.fullmatch(value)} if column.numeric else ()
    wanted = {
        *values,
        *(spelt for value in values if value in ("True", "False") for spelt in (value.upper(), value.lower())),
    }

    def matches(text: str) -> bool:
        if text in wanted or ("" in wanted and text.lower() in MISSING) or (text[10:11] == " " and text[:10] in wanted):
            return True
        return bool(numbers) and bool(NUMBER.fullmatch(text)) and float(text.replace(",", ".")) in numbers

    return np.array([matches(text) for text in column.texts], dtype=bool)


def _chosen_rows(table: Table, column: Column, values: list[str]) -> Table:
    for value in values if len(column.texts) < 10_000 else ():
        if not matching(column, [value]).any():
            table.warn("no-such-rows", unknown(f"value in column {column.name!r}", value, sorted(column.texts)))
    wanted = matching(column, values)
    if not wanted.any():
        raise DataError(f"where= keeps no row. {unknown(f'{column.name!r}', ', '.join(values), sorted(column.texts))}")
    folded = {value.casefold() for value in values}
    if alike := [
        text for text, kept in zip(column.texts, wanted, strict=True) if not kept and text.casefold() in folded
    ]:
        message = f"where= left out the rows with {listing(alike)} in {column.name!r}. If they belong, list them too."
        table.warn("similar-groups", message)
    kept = wanted[column.codes]
    table.use([column], "chose the rows")
    note = f"{kept.sum():,} of {table.rows:,} rows chosen by {column.name!r}"
    return replace(table.take(np.flatnonzero(kept)), notes=(*table.notes, note))


def _with_missing(column: Column, options: Options) -> Column:
    """The user's spellings become '.'. A 0 or 1 can stand for a missing tag only, since elsewhere it is data."""
    is_id = key(column.name) in ({key(name) for name in options.id} if options.id else ID)
    spellings = [text for text in options.missing or () if is_id or text not in ("0", "1")]
    folded = {text.casefold() for text in spellings}
    hit = matching(column, [text for text in spellings if text])
    texts = ["." if found or text.casefold() in folded else text for text, found in zip(column.texts, hit, strict=True)]
    return column if texts == column.texts else replace(column.with_texts(texts), has_stated_missing=True)


def _without_totals(table: Table) -> Table:
    last = table.rows - 1
    counts = [column for column in table.columns if last > 1 and _adds_up(column)]
    labels = [column.texts[column.codes[last]] for column in table.columns[:2] if column not in counts]
    labelled = any(
        key(column.texts[column.codes[last]]) in TOTAL and (column.codes == column.codes[last]).sum() == 1
        for column in table.columns[:2]
    )
    unlabelled = len(counts) > 1 and labels[:1] == [""] and table.columns[0].missing.sum() == 1
    if not labelled and not unlabelled:
        return table
    if table.from_workbook and last:
        return replace(table.take(np.arange(last)), notes=(*table.notes, f"{table.place(last)} left out as totals"))
    raise DataError(f"{table.place(last)} looks like a row of totals, which would be counted as data. Remove it.")


def _adds_up(column: Column) -> bool:
    """Whether the last cell is the sum of those above it."""
    last = column.texts[column.codes[-1]]
    if last.startswith(FAULT):
        return True
    return bool(NUMBER.fullmatch(last) and column.numeric and 1 < np.nansum(column.numbers[:-1]) == column.numbers[-1])


def transposed(table: Table, corner: str | None = None) -> Table:
    """The first column becomes the header, and the header the first column, named `corner`."""
    check_size(table.rows * len(table.columns), 1)
    first, *body = table.columns
    labelled = table.has_header and (not first.numeric or not _is_count(first))
    body = body if labelled else table.columns
    if not body:
        raise DataError(f"it has only the column {quoted(first.name)}, so there is nothing to swap.")

    def place(row: int) -> str:
        return f"column {quoted(body[row].name)}"

    names = list(first.cells) if labelled else [f"row {row + 1}" for row in range(table.rows)]
    cells = [np.array([column.name for column in body], dtype=object)] if table.has_header else []
    cells += list(np.column_stack([column.cells for column in body]))
    if table.has_header:
        names.insert(0, first.name if corner is None and labelled else corner or "label")
    # Their positions are no source column's.
    columns = [
        replace(make_column(name, column, place, first.decimal_comma), position=-2 - j)
        for j, (name, column) in enumerate(zip(names, cells, strict=True))
    ]
    table.use([first] if labelled else [], "names, once rows and columns were swapped")
    table.use(body, "a row, once rows and columns were swapped")
    return replace(table, columns=columns, place=place, notes=(*table.notes, "rows and columns swapped"))


def _is_count(column: Column) -> bool:
    """A first column of numbers labels the rows only if its name says so, or it has none."""
    return not (describes_row(column.name) or column.name.startswith(("column", "Unnamed")))


def point_out_unchecked_cells(table: Table) -> None:
    if not any("" in column.texts and not column.blank for column in table.columns):
        return
    message = (
        "In this old kind of workbook an error such as #REF! cannot be told from a blank cell, and the table has "
        "blanks. Save it as .xlsx to have them checked."
    )
    table.warn("unchecked-cells", message)
