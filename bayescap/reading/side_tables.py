"""Tells a sheet's main table from the summaries that people put beside it."""

import itertools
import re
from typing import Any

import numpy as np

from bayescap._arrays import BoolArray
from bayescap.reading.cells import MARKS, is_datum
from bayescap.reading.names import KNOWN, TOTAL, key

_SAMPLE_ROWS = 300  # the first rows, from which the blocks of columns are judged


def without_side_tables(rows: list[Any]) -> tuple[list[Any], list[str]]:
    """The rows with side tables blanked out, and a note that gives each side table's columns and first words.

    A side table lies beyond an empty column, and stops well short of the data or is headed as a summary.
    """
    if not _has_gap(rows[:_SAMPLE_ROWS]):
        return rows, []
    width = max(map(len, rows))
    filled = np.array([[bool(cell.strip()) for cell in row] + [False] * (width - len(row)) for row in rows])
    blocks = _blocks(filled.any(axis=0))

    def words(block: slice) -> list[str]:
        return [cell.strip() for row in rows[:_SAMPLE_ROWS] for cell in row[block] if cell.strip()]

    def first_is_total(block: slice) -> bool:
        return key((words(block) or [""])[0]) in TOTAL | {"summary"}

    def claim(block: slice) -> tuple[bool, bool, int]:
        """How strong a block's claim is to be the main table, as a key for sorting."""
        named = any(key(word) in KNOWN for word in words(block)[: 4 * (block.stop - block.start)])
        return not first_is_total(block), named, int(filled[:, block].sum())

    main = max(blocks, key=claim)
    in_main = filled[:, main].any(axis=1)
    families = {_family(word) for word in words(main) if not is_datum(word)} - {""}
    sides = []
    for block in blocks:
        if block is main or any(_family(word) in families for word in words(block) if not is_datum(word)):
            continue
        is_summary = first_is_total(block) and block.stop - block.start > 1
        if is_summary or _stands_apart(words(block), filled[:, block], in_main):
            sides.append(block)
    notes = [f"columns {block.start + 1} to {block.stop} ({', '.join(words(block)[:3])})" for block in sides]
    kept = [not any(block.start <= j < block.stop for block in sides) for j in range(width)]
    blanked = [tuple(cell if keep else "" for cell, keep in zip(row, kept, strict=False)) for row in rows]
    return (blanked if sides else rows), notes


def _has_gap(rows: list[Any]) -> bool:
    """Whether an empty column lies between filled ones."""
    used = [any(cell.strip() for cell in column) for column in itertools.zip_longest(*rows, fillvalue="")]
    return len(_blocks(np.array(used, dtype=bool))) > 1


def _blocks(used: BoolArray) -> list[slice]:
    """The runs of neighbouring columns that are in use."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], used, [0]])))
    return [slice(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]


def _family(name: str) -> str:
    """The pattern that names such as 'night 1' and 'night 2' share; empty for a name with no number."""
    return re.sub(r"\d+", "#", key(name)) if re.search(r"\d", name) else ""


def _stands_apart(words: list[str], filled: BoolArray, in_main: BoolArray) -> bool:
    """Whether a block of columns has rows where the main table has none, or stops well short of it.

    `filled` says which of the block's cells hold anything, and `in_main` says which rows the main table fills.
    """
    in_block = filled.any(axis=1)
    # Sparse marks, with or without a header above them, are occasions.
    body = words[filled[in_block][0].sum() :] if in_block.sum() > 1 else words
    if all(word.lower() in MARKS for word in body):
        return False
    if (in_block & ~in_main).any():
        return True
    main_rows_beside = in_main[: np.flatnonzero(in_block)[-1] + 1].sum()
    return bool(filled.shape[1] > 1 and main_rows_beside <= 0.7 * in_main.sum())
