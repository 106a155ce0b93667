"""Which layout a table has. This is the one place that chooses, and it refuses when two fit."""

import re

from bayescap.errors import DataError, listing
from bayescap.reading import lists, names, roles
from bayescap.reading.batch_names import batch_columns
from bayescap.reading.families import numbered_families
from bayescap.reading.frequencies import frequency_columns, history_headers
from bayescap.reading.groups import n_combinations
from bayescap.reading.histories import history_column
from bayescap.reading.names import key, stem
from bayescap.reading.occasion_columns import mark_families
from bayescap.reading.options import OF_TIMES, Options
from bayescap.reading.removals import order_column, pass_columns
from bayescap.reading.species import count_columns, sample_column, species_column
from bayescap.reading.table import Column, Table

_TIME = names.OCCASION | names.TIMESTAMP | names.YEAR | names.MONTH
# Stems that leave no doubt that numbered 0/1 columns are occasions.
_OCCASION_STEMS = names.OCCASION | {
    "",
    "y",
    "t",
    "o",
    "x",
    "v",
    "s",
    "d",
    "c",
    "ch",
    "time",
    "interval",
    "cap",
    "capture",
}
_MANY_SPECIES = 10


def choose_layout(table: Table, options: Options) -> str:
    if options.history is not None:
        return "histories"
    keys = {key(column.name) for column in table.columns if table.has_header}
    ids = (
        table.columns_named(options.id) if options.id else [c for c in table.columns if key(c.name) in keys & names.ID]
    )
    has_histories = bool(keys & names.HISTORY)
    wide = mark_families(table.columns)
    if not (has_histories or wide or (keys & _TIME and options.occasion is None)) and lists.is_long(table, options):
        return "lists"
    marked = batch_columns(table)
    # Where animals have ids, a flag for recaptures is just one more column.
    if marked and not (has_histories or wide or _come_back(table, ids) or (ids and all(c.binary for c in marked))):
        return "batch"
    if keys & names.CATCH and not ids and not has_histories:
        return "removals"
    if options.occasion is not None:
        return "removals" if not ids and stem(options.occasion[0]) in names.PASS else "long"
    if has_histories or options.presence or history_headers(table):
        return (
            "long"
            if options.presence and ids and keys & _TIME and not numbered_families(table.columns)
            else "histories"
        )
    if passes := pass_columns(table):
        return _passes_or_histories(table, passes, ids)
    frequencies = frequency_columns(table)
    if len(frequencies) > 1 and not all(column.binary for column in frequencies):
        return "counts"
    if ids and keys & _TIME and _is_long(table, options, ids, wide):
        if lists.is_long(table, options):
            raise DataError(
                "two layouts fit, since it has both sources and times. If each source is a list of people, give "
                "layout='lists'; if the times are occasions of capture, give layout='long'."
            )
        return "long"
    if not wide and order_column(table) and not _plainly_histories(history_column(table, options)):
        return "removals"
    if not wide and keys & names.TIMES_SEEN:
        return "counts"
    layout = "histories" if wide else _species_or_histories(table, options)
    return "lists" if layout == "histories" and lists.is_wide(table, options) else layout


def _come_back(table: Table, ids: list[Column]) -> bool:
    return bool(ids) and n_combinations(ids[:1]) < table.rows


def _passes_or_histories(table: Table, passes: list[Column], ids: list[Column]) -> str:
    are_marks = all(column.binary for column in passes)
    sites = [column for column in table.columns if stem(column.name) in names.PLACE]
    nearly_marks = all(column.with_texts(["1" if t == "2" else t for t in column.texts]).binary for column in passes)
    if are_marks and (ids or not sites or _come_back(table, sites)):
        return "histories"
    if are_marks or (ids and nearly_marks):
        raise DataError(
            f"two layouts fit {listing(column.name for column in passes)}. If each row is a site with its catches, "
            "give layout='removals'; if it is one animal with its history, give layout='histories'."
        )
    return "removals"


def _is_long(table: Table, options: Options, ids: list[Column], wide: list[list[Column]]) -> bool:
    """A table of animals may have a date too; then it has histories as well."""
    if any(getattr(options, name) is not None for name in OF_TIMES):
        return True
    times = [column for column in table.columns if key(column.name) in _TIME]
    recaptured = n_combinations([*ids[:1], *times]) > n_combinations(ids[:1])
    if wide:
        if recaptured and re.sub(r"[\d_]+", "", key(wide[0][0].name)) not in _OCCASION_STEMS:
            raise DataError(
                f"two layouts fit: {ids[0].name!r} comes back on different values of {times[0].name!r}, and "
                f"{listing(column.name for column in wide[0])} could be occasions. If each row is one capture, give "
                "layout='long'; if it is an animal's whole history, give layout='histories'."
            )
        return False
    if not recaptured and not any(key(column.name) in names.OCCASION | names.TIMESTAMP for column in times):
        return False
    text = history_column(table, options)
    return not _plainly_histories(text, doubted=recaptured) or (text is not None and key(text.name) in _TIME)


def _plainly_histories(text: Column | None, doubted: bool = True) -> bool:
    """Values such as 1, 10 and 11 are as likely to be traps or sizes."""
    if text is None or len(set(map(len, text.texts))) > 1:
        return False
    return not doubted or len(text.texts[0]) > 2 or any(cell.startswith("0") for cell in text.texts)


def _species_or_histories(table: Table, options: Options) -> str:
    counts = count_columns(table, options)
    above_one = [column for column in counts if column.whole and not column.binary]
    label = species_column(table) or sample_column(table)
    if label is None and any(key(column.name) in names.ID for column in table.columns[1:]):
        return "histories"
    numbered = any(re.search(r"\d", column.name) for column in counts)
    if len(above_one) > max(len(table.columns) / 3, _MANY_SPECIES) and not numbered and options.covariates is None:
        return "abundance"
    settled = options.covariates is not None or roles.named_by_user(table, options)
    if label is not None and len(counts) > 1 and above_one and not settled and history_column(table, options) is None:
        raise DataError(
            f"two layouts fit the counts in {listing(column.name for column in counts)}. For the number of species in "
            "each sample, from how often each was recorded there, give layout='abundance'. For the number in all the "
            "samples together, from which ones each was found in, give presence=True."
        )
    return "histories"
