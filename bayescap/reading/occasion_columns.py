"""Which columns of a wide table are its occasions."""

import re

from bayescap.errors import DataError, listing
from bayescap.reading import names, roles
from bayescap.reading.cells import MISSING, NUMBER
from bayescap.reading.families import in_order, numbered_families, ordinal_columns
from bayescap.reading.names import key
from bayescap.reading.options import Options
from bayescap.reading.species import count_columns, species_column
from bayescap.reading.table import Column, Table


def mark_families(columns: list[Column]) -> list[list[Column]]:
    """Families that hold mostly marks. One wrong cell must be reported, not turn its column into a covariate."""
    families = numbered_families(columns) or list(filter(None, [ordinal_columns(columns)]))
    return [
        family
        for family in families
        if sum(_mostly_marks(column) or _has_one_code(column) for column in family) >= len(family) / 2
        and not all(column.blank for column in family)
    ]


def _mostly_marks(column: Column) -> bool:
    if column.binary or len(column.texts) > 12:
        return column.binary
    marked = column.with_texts(["." if text.lower() in MISSING | {"?", "nd", "ns"} else text for text in column.texts])
    return marked.binary


def _has_one_code(column: Column) -> bool:
    """Zeros and ones, and one other value that is no count, such as -9."""
    odd = [text for text in column.texts if text not in ("0", "1", "")]
    return len(odd) == 1 and not odd[0].isdecimal() and bool({"0", "1"} & set(column.texts))


def occasion_columns(table: Table, options: Options) -> list[Column]:
    if options.history is not None:
        columns = [table.column(name) for name in options.history]
        return list(map(_as_presence, columns)) if options.presence else columns
    taken = roles.named_by_user(table, options)
    free = [column for column in table.columns if column not in taken]
    if table.has_header:
        free = [column for column in free if key(column.name) not in names.KNOWN]
    if options.presence:
        return _present_in(table, options, free)
    if not table.has_header:
        return _unnamed_run(table, options, _binary(table, free), taken)
    if len(families := mark_families(free)) == 1:
        _check_no_stragglers(table, families[0], free)
        return _ordered(families[0], options)
    return _unrelated_names(table, options, free)


def _ordered(family: list[Column], options: Options) -> list[Column]:
    return in_order(family, options.dayfirst) if numbered_families(family) else family


def _as_presence(column: Column) -> Column:
    counted = [bool(NUMBER.fullmatch(text)) and float(text.replace(",", ".")) > 0 for text in column.texts]
    return column.with_texts(["1" if above else text for text, above in zip(column.texts, counted, strict=True)])


def _present_in(table: Table, options: Options, free: list[Column]) -> list[Column]:
    counts = [column for column in free if column in count_columns(table, options) or _is_marked(column)]
    families = numbered_families(counts)
    if len(families) > 1 and sum(map(len, families)) < len(counts):
        raise DataError(
            f"{listing(f[0].name for f in families)} could each start the samples. Name them with history=."
        )
    if len(families) == 1:
        _check_no_stragglers(table, families[0], free)
        counts = in_order(families[0], options.dayfirst)
    if len(counts) < 2:
        raise DataError("presence= needs two or more columns of counts. Name them with history=.")
    return list(map(_as_presence, counts))


def _is_marked(column: Column) -> bool:
    return column.binary and not column.numeric and not names.describes_row(column.name)


def _binary(table: Table, free: list[Column]) -> list[Column]:
    binary = [column for column in free if _mostly_marks(column) and not (table.has_header and _all_missing(column))]
    if len(binary) >= 2:
        return binary
    for family in numbered_families(free):
        if all(column.whole and column.numbers.min() >= 0 for column in family):
            raise DataError(
                f"{listing(column.name for column in family)} hold counts, not marks. If each row is one animal or "
                "species, give presence=True; if it is a site with its catch on each pass, give layout='removals'."
            )
    raise DataError(
        f"no histories were found among its columns ({listing(c.name for c in table.columns)}). Name the history "
        "column(s) with history=, or for a row per capture give id= and occasion=, or set layout=."
    )


def _all_missing(column: Column) -> bool:
    return not column.binary and bool(column.missing.all())


def _unrelated_names(table: Table, options: Options, free: list[Column]) -> list[Column]:
    """With names that show nothing, the user must have said which columns are not occasions."""
    counts = [
        c for c in count_columns(table, options) if c in free and c.whole and not c.binary and c.numbers.min() >= 0
    ]
    settled = options.covariates is not None
    if settled and counts and species_column(table):
        message = f"{listing(c.name for c in counts)} hold counts, which were read as with presence=True."
        table.warn("guessed-columns", message)
        return _present_in(table, options, free)
    binary = _binary(table, free)
    first, last = (table.columns.index(column) for column in (binary[0], binary[-1]))
    if doubtful := [c.name for c in counts if first - 1 <= table.columns.index(c) <= last + 1 and "0" in c.texts]:
        raise DataError(
            f"{listing(doubtful)} could be occasions with counts, beside the 0/1 columns. If so, give presence=True; "
            "if not, name the occasions with history=."
        )
    if not settled and options.n_occasions != len(binary):
        raise DataError(
            f"the 0/1 columns {listing(c.name for c in binary)} could each be an occasion, a group or a covariate. "
            "Name the occasions with history=, or the others with group= and covariates= (an empty list for none). "
            "If they are lists of people, give layout='lists'."
        )
    if traits := [column.name for column in binary if names.stem(column.name) in names.TRAIT]:
        raise DataError(f"{listing(traits)} would be read as an occasion. Name the occasions with history=.")
    return binary


def _unnamed_run(table: Table, options: Options, binary: list[Column], taken: list[Column]) -> list[Column]:
    first, last = (table.columns.index(column) for column in (binary[0], binary[-1]))
    run = [column for column in table.columns[first : last + 1] if column not in taken]
    edges = [table.columns[j] for j in (first - 1, last + 1) if 0 <= j < len(table.columns)]
    for column in edges:
        marks = column.each(lambda text: text in ("0", "1"), bool)
        if column not in taken and "0" in column.texts and marks.mean() > 0.8:
            column.marks()
    for column in (run[0], run[-1]):
        if column.texts == ["1"] and table.rows > 8 and options.n_occasions != len(run):
            raise DataError(
                f"{column.name!r} is always 1, so it could be an occasion or a frequency. Settle it with "
                f"occasions= or frequency={column.name!r}."
            )
    return run


def _check_no_stragglers(table: Table, family: list[Column], free: list[Column]) -> None:
    """A 0/1 column among the occasions, or one that is named almost like them, may be a mistyped occasion."""
    positions = [table.columns.index(column) for column in family]
    for column in free:
        inside = min(positions) < table.columns.index(column) < max(positions)
        beside = table.columns.index(column) in (min(positions) - 1, max(positions) + 1)
        unnamed = re.fullmatch(r"column\d+", column.name) or re.search(r"\d", column.name)
        if column not in family and column.binary and not column.blank and (inside or (beside and unnamed)):
            raise DataError(
                f"the 0/1 column {column.name!r} could be an occasion like {family[0].name!r}, a group or a covariate. "
                "Name the occasions with history=, or name it in group= or covariates=."
            )
