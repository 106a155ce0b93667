"""Checks the parts of a data set, and puts them together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, IntArray
from bayescap.errors import BayescapWarning, DataError, listing
from bayescap.records import values
from bayescap.records.captures import RESERVED_COLUMNS, Captures, Records, schedule_of
from bayescap.records.limits import check_size


def assemble(
    seen: IntArray,
    frequencies: Any = None,
    groups: Any = None,
    covariates: Any = None,
    *,
    occasions: int | None = None,
    labels: Sequence[str] = (),
    layout: str = "capture histories",
    warnings: Sequence[BayescapWarning] = (),
    place: values.Place = values.row_number,
) -> Captures:
    """Check the parts and build Captures. `seen` is a history matrix, or each row's number of sightings."""
    rows = len(seen)
    for name, given in (("frequencies", frequencies), ("groups", groups)):
        if given is not None and (isinstance(given, str) or not hasattr(given, "__len__") or len(given) != rows):
            raise DataError(f"{name} needs one entry for each of the {rows} rows.")
    signed: IntArray = np.ones(rows, dtype=np.int64)
    if frequencies is not None:
        signed = values.whole_numbers(frequencies, "frequency", place, signed=seen.ndim == 2)
    if seen.ndim == 2:
        histories, captures, occasions = seen, (seen == 1).sum(axis=1), seen.shape[1]
    else:
        histories, captures = np.empty((rows, 0), dtype=np.int8), seen
        _check_occasions(occasions, captures * (signed != 0), place)
    codes, names = (np.zeros(rows, dtype=np.int64), ("all",)) if groups is None else values.group_codes(groups, place)
    table = values.covariate_table(covariates, rows, "covariate")
    if clash := [name for name in table.columns if name in RESERVED_COLUMNS]:
        raise DataError(f"A covariate cannot be named {listing(clash)}. Rename it.")

    found = [*warnings, *_similar_groups(names), *_never_seen((captures == 0) & (signed != 0), signed, place)]
    keep = (captures > 0) & (signed != 0)
    return Captures(
        Records(histories, captures, np.abs(signed), signed < 0, codes).take(keep),
        names,
        None if occasions is None else int(occasions),
        table[keep].reset_index(drop=True),
        pd.DataFrame(index=range(occasions or 0)),
        tuple(labels),
        layout,
        tuple(found),
        groups_sorted=groups is not None and not isinstance(getattr(groups, "dtype", None), pd.CategoricalDtype),
        schedule=schedule_of(histories, codes, len(names)),  # rows of no animals say when an empty group was sampled
    )


def _similar_groups(names: tuple[str, ...]) -> list[BayescapWarning]:
    folded = pd.Index([name.casefold().rstrip(".") for name in names])
    if not folded.has_duplicates:
        return []
    alike = listing(np.array(names, dtype=object)[folded.duplicated(keep=False)])
    message = f"The groups {alike} are spelt almost alike, and were kept apart. If they are one, correct them."
    return [BayescapWarning("similar-groups", message)]


def _never_seen(never: BoolArray, frequency: IntArray, place: values.Place) -> list[BayescapWarning]:
    if not never.any():
        return []
    message = (
        f"Set aside {never.sum():,} row(s) with no capture ({np.abs(frequency[never]).sum():,} animals; the "
        f"first is {place(int(never.argmax()))}). Animals never seen are what is estimated; if these "
        "were seen, correct their rows."
    )
    return [BayescapWarning("all-zero-rows", message)]


def _check_occasions(occasions: Any, captures: IntArray, place: values.Place) -> None:
    if occasions is None:
        return
    if not isinstance(occasions, int | np.integer) or occasions < 1:
        raise DataError(f"occasions must be a whole number of at least 1, not {occasions!r}.")
    check_size(0, int(occasions))
    if captures.max(initial=0) > occasions:
        raise DataError(
            f"{place(int(captures.argmax()))}: an animal cannot be seen on {captures.max()} of {occasions} "
            "occasions. Correct occasions, or leave it out for sightings without fixed occasions."
        )
