"""Which columns count marked and recaptured animals."""

import re
from dataclasses import dataclass

from bayescap.errors import DataError, listing
from bayescap.reading import names
from bayescap.reading.cells import CAUGHT
from bayescap.reading.groups import n_combinations
from bayescap.reading.names import key
from bayescap.reading.table import Column, Table

# Petersen's and Schnabel's symbols, as books print them. M and m differ, and R has two meanings.
_SYMBOLS = (
    {"M": "marked", "n": "caught", "m": "recaptured", "R": "released"},
    {"M": "marked", "C": "caught", "R": "recaptured"},
    {"m": "marked", "c": "caught", "r": "recaptured"},
    {"Mt": "marked", "Ct": "caught", "Rt": "recaptured"},
    {"n1": "marked", "n2": "caught", "m2": "recaptured"},
)
_COUNT_OF = r"(n|no|num|number|total)?(of)?(fish)?"
_WORDS = {
    "recaptured": r"(recap|recaught|retrap).*",
    "unmarked": r"(unmarked|unclipped|untagged|new)(fish|caught|catch)?",
    "released": r"(released?|returned|retmarks|marksreturned).*",
    "lost": r"(dead|deaths|died|mort|removed|killed|loss|lost).*",
    "marked": r"(newly)?(marked|clipped|tagged|marks).*|atlarge",
    "caught": r"(catch|caught|captured|captures|examined|checked|total)(fish)?",
}


@dataclass(frozen=True)
class Counts:
    caught: Column | None = None
    recaptured: Column | None = None
    unmarked: Column | None = None
    released: Column | None = None
    lost: Column | None = None
    marked: Column | None = None


def batch_columns(table: Table) -> list[Column]:
    """Those that count, or flag, animals that already had a mark."""
    if not table.has_header:
        return []
    flagged = [column for column in table.columns if names.is_recapture(column.name) and not column.blank]
    return list(_by_symbol(table).values()) or flagged


def _by_symbol(table: Table) -> dict[str, Column]:
    counts = {re.sub(r"[\W_]+", "", c.name): c for c in table.columns if c.numeric and not c.blank}
    for fold in (str, str.casefold):
        for symbols in _SYMBOLS:
            wanted = {fold(symbol): role for symbol, role in symbols.items()}
            found = {wanted[fold(name)]: column for name, column in counts.items() if fold(name) in wanted}
            if {"caught", "recaptured"} <= found.keys() and len(counts) <= len(found) + 4:
                return found
    return {}


def count_columns(table: Table, among: list[Column]) -> Counts:
    found = _by_symbol(table)
    for column in among:
        name = key(re.sub(r"[(\[].*", "", column.name))
        role = next((role for role, word in _WORDS.items() if re.fullmatch(f"{_COUNT_OF}({word})", name)), None)
        role = role or ("caught" if name == "n" else None)
        if role is None or column.blank or column in found.values() or not column.mostly_numbers:
            continue
        if role in found:
            raise DataError(
                f"{listing([found[role].name, column.name])} could each count those {role}. Leave one out with ignore=."
            )
        found[role] = column
    return Counts(**found)


def check_flags(spare: list[Column], tags: list[Column], when: list[Column]) -> None:
    """If rows are flagged as recaptures while no id comes back, the ids only number the rows."""
    for column in spare:
        flagged = names.is_recapture(column.name) and any(text.lower() in {*CAUGHT, "r"} for text in column.texts)
        if flagged and len(column.texts) > 1 and n_combinations([*tags, *when]) == n_combinations(tags):
            raise DataError(
                f"{column.name!r} flags recaptures, but no {tags[0].name!r} comes back, so these seem to be batch "
                "marks. If so, give layout='batch'; if a column does identify each animal, name it with id=."
            )
