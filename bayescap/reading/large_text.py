"""Splits a large, regular text table quickly, with Arrow. Anything irregular is left to `splitting`."""

import re

import numpy as np

from bayescap._arrays import IntArray

LEAST_CHARACTERS = 1_000_000  # a shorter text is split line by line


def split_regular(body: str, separator: str, width: int) -> list[tuple[IntArray, list[str]]] | None:
    """Each column's codes and distinct texts, if every line is one row of `width` cells; otherwise None."""
    import pyarrow as pa
    from pyarrow import csv

    body = body.rstrip("\n")
    comment_or_blank = re.search(rf"\n[ {re.escape(separator)}\"]*(#|\n|\Z)", f"\n{body}")
    if comment_or_blank or f'{separator} "' in body or not separator.isascii() or width < 2:
        return None
    names = [str(j) for j in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(body.encode()),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), strings_can_be_null=False),
        )
    except (pa.ArrowException, UnicodeError):
        return None
    if table.num_rows != body.count("\n") + 1:
        return None
    encoded = [column.combine_chunks().dictionary_encode() for column in table.columns]
    return [(np.asarray(cells.indices, np.int64), cells.dictionary.to_numpy(False).tolist()) for cells in encoded]
