"""What is known of each group as a whole: its covariates, and the effort on each of its passes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray
from bayescap.errors import BayescapWarning, DataError, listing
from bayescap.records import values
from bayescap.records.assemble import assemble
from bayescap.records.captures import Captures
from bayescap.records.group_names import label_columns

_SIZE_NAMES = ("area", "length", "reachlength", "sitelength", "sitearea", "transectlength", "hectares", "ha", "volume")


def with_effort(data: Captures, effort: FloatArray) -> Captures:
    """A copy of the data with the effort of each (group, pass). The value is ignored where no pass was made."""
    for group, number in np.argwhere(data.sampled & ~(np.isfinite(effort) & (effort > 0)))[:1]:
        raise DataError(
            f"group {data.groups[group]!r}, pass {number + 1}: the effort must be a positive number. Fill it in, or "
            "leave all effort out if it was equal."
        )
    return replace(data, effort=np.where(data.sampled, effort, 0.0))


def with_group_covariates(data: Captures, covariates: Any) -> Captures:
    """A copy of the data with covariates that have one value for each group.

    Rows that name no group of the data are added as groups in which nothing was caught.
    """
    names, table = _names_and_covariates(covariates, data)
    known = set(data.groups)
    if missing := sorted(known - set(names), key=values.natural_key):
        raise DataError(
            f"The group covariates have no row for {listing(missing)}; their rows are {listing(names, 4)}. Index "
            "them by group, with a row for each."
        )
    if added := [name for name in names if name not in known]:
        data = _with_empty_groups(data, added)
    table = table.set_axis(names).loc[list(data.groups)].reset_index(drop=True)
    for name in table:
        data.check_new_covariate(name, "group")
    # A new covariate replaces an old one of the same name.
    kept = data.group_covariates.drop(columns=list(table), errors="ignore").reindex(table.index)
    return replace(data, group_covariates=pd.concat([kept, table], axis=1))


def _names_and_covariates(covariates: Any, data: Captures | None) -> tuple[tuple[str, ...], pd.DataFrame]:
    """The group that each row of covariates names, and the checked covariates.

    The names come from the columns that the data's groups were read from, a column called "group", or the index.
    """
    try:
        frame = pd.DataFrame(covariates)
    except (TypeError, ValueError) as error:
        raise DataError(f"Give group covariates as a DataFrame with a row for each group ({error}).") from None
    labels = list(data.group_labels) if data else []
    if not labels or any(name not in frame.columns for name in labels):
        labels = ["group"] if "group" in frame.columns else []
    if labels and isinstance(frame.index, pd.RangeIndex):
        frame = frame.set_index(labels)
    names = [values.group_name(key) for key in frame.index]
    return values.unique_names(names, "group"), values.covariate_table(frame, len(frame), "group covariate")


def _with_empty_groups(data: Captures, added: list[str]) -> Captures:
    """A copy of the data with further groups, which were sampled whenever any group was and gave no animal."""
    if data.effort is not None:
        raise DataError(
            f"The group covariates have rows for {listing(added)}, whose effort is unknown. If they were sampled, give "
            "them rows with catches of 0 in the data; if not, drop them."
        )
    if data.detections is not None:
        raise DataError(
            f"The group covariates have rows for {listing(added)}, whose detectors are unknown. If they were sampled, "
            "list their detectors in the table of detectors; if not, drop them."
        )
    message = (
        f"The data have no animals for {listing(added)}, so each was added as a group that was sampled and was empty. "
        "If one was not sampled, drop its row, and use predict for it."
    )
    added_schedule = np.tile(data.sampled.any(axis=0), (len(added), 1))
    parts = [name.split(values.JOINT, len(data.group_labels) - 1) + [""] * len(data.group_labels) for name in added]
    return replace(
        data,
        groups=(*data.groups, *added),
        schedule=None if data.schedule is None else np.concatenate([data.schedule, added_schedule]),
        group_labels={
            name: (*labels, *(part[j] for part in parts)) for j, (name, labels) in enumerate(data.group_labels.items())
        },
        group_occasion_covariates={
            name: np.concatenate([series, np.full((len(added), series.shape[1]), np.nan)])
            for name, series in data.group_occasion_covariates.items()
        },
        warnings=(*data.warnings, BayescapWarning("added-groups", message)),
    )


def unsampled(given: Any) -> Captures:
    """A data set of sites that were not sampled, and so have only their covariates."""
    names, table = _names_and_covariates(given, None)
    if not names:
        raise DataError("There are no sites to predict at. Give a DataFrame with a row for each.")
    no_animals = assemble(np.zeros(len(names), dtype=np.int64), np.zeros(len(names)), pd.Categorical(names, names))
    return replace(no_animals, group_covariates=table, layout="sites not sampled")


def group_table(data: Captures) -> pd.DataFrame:
    """All that a formula can know of each group: its covariates, its labels, and what all its animals share."""
    table = data.group_covariates.reindex(range(len(data.groups)))
    taken = {*table, *data.covariates, *data.occasion_covariates}
    taken |= {*data.changing_covariates, *data.group_occasion_covariates}
    for name, labels in ({**data.group_labels} | label_columns(data)).items():
        if name not in taken:
            numbers = pd.to_numeric(pd.Series(labels), errors="coerce").astype(float)
            table[name] = numbers if numbers.notna().all() else pd.Series(labels, dtype=object)
    if len(data.groups) > 1:
        by_group = data.covariates.groupby(data.records.group)
        for name in data.covariates.columns[by_group.nunique(dropna=False).max() <= 1]:
            table[name] = by_group[name].first()
    return table


def differ_within_groups(data: Captures, names: Iterable[str]) -> bool:
    """Whether any of some covariates of the animals tells those of one group apart, as a grid's treatment does not."""
    return not set(names) <= set(group_table(data))


def size_covariates(data: Captures) -> list[str]:
    """The group covariates that are named like an area or a length, and hold only positive numbers."""

    def is_size(name: str, column: pd.Series) -> bool:
        words = "".join(c if c.isalnum() else " " for c in name.casefold()).split()
        named = any("".join(words[:count]) in _SIZE_NAMES for count in (1, 2))
        return named and column.dtype == float and bool((column > 0).all())

    return [str(name) for name, column in data.group_covariates.items() if is_size(str(name), column)]


def outside_range(data: Captures, new: Captures) -> list[BayescapWarning]:
    """A warning if the covariates of new sites lie well outside the range of the sampled ones.

    Areas and lengths are not checked, since N is usually taken to be in proportion to them.
    """
    sampled, sizes = group_table(data), size_covariates(data)
    beyond = []
    for name, column in new.group_covariates.items():
        if name in sampled and name not in sizes and column.dtype == sampled[name].dtype == float:
            low, high = sampled[name].min(), sampled[name].max()
            margin = 0.1 * (high - low)
            if ((column < low - margin) | (column > high + margin)).any():
                beyond.append(name)
    message = (
        f"Some new sites lie well outside the sampled ones in {listing(beyond)}. If the model for N uses such a "
        "covariate, the predictions for those sites assume that its effect continues unchanged. Sample such sites "
        "before relying on them."
    )
    return [BayescapWarning("extrapolation", message)] if beyond else []
