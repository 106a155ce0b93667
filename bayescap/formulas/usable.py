"""Which of a data set's covariates can go into a model unasked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescap.formulas import formula
from bayescap.formulas.columns import is_missing, stray_text, trait
from bayescap.records.captures import Captures
from bayescap.records.repeats import design_columns
from bayescap.records.sites import group_table, size_covariates

_MOST_LEVELS, _LEAST_PER_LEVEL = 8, 5
_LEAST_GROUPS = 4  # for a covariate to be told from the groups themselves
_MOST_OF_ANIMALS, _MOST_OF_OTHERS = 0.5, 0.2  # the shares of animals, and of occasions or groups, that may lack a value
_FOLLOWS_RECORD, _FOLLOWS_CATCH = 0.85, 0.97  # rank correlations


@dataclass(frozen=True)
class Usable:
    """The names of the covariates of animals and of occasions that a search may try."""

    individual: tuple[str, ...]
    occasional: tuple[str, ...]
    left_out: dict[str, str]  # the others, each with its reason


def usable_covariates(data: Captures) -> Usable:
    """Sorts the covariates of animals and occasions into those that can be used and those that cannot."""
    reasons = {}
    for name in (*data.covariates, *data.changing_covariates):
        column = trait(data, name)
        reasons[name] = obstacle(column, data.records.frequency, _MOST_OF_ANIMALS) or _individual_obstacle(column, data)
    individual = tuple(name for name, reason in reasons.items() if not reason)
    of_occasions = {str(name): column[data.sampled.any(axis=0)] for name, column in data.occasion_covariates.items()}
    for name, values in data.group_occasion_covariates.items():
        of_occasions[name] = pd.Series(values[data.sampled], name=name, dtype=values.dtype)
    reasons |= {name: obstacle(column) for name, column in of_occasions.items()}
    occasional = tuple(name for name in of_occasions if not reasons[name])
    return Usable(individual, occasional, {name: reason for name, reason in reasons.items() if reason})


def values_of(data: Captures, name: str) -> pd.Series | None:
    """The values of a covariate of any sort, or None if the data have none of that name."""
    if name in data.covariates or name in data.changing_covariates:
        return trait(data, name)
    if name in data.group_occasion_covariates:
        return pd.Series(data.group_occasion_covariates[name].ravel(), name=name)
    return data.occasion_covariates[name] if name in data.occasion_covariates else group_table(data).get(name)


def usable_of_groups(data: Captures) -> tuple[tuple[str, ...], dict[str, str]]:
    """The group covariates that can be used, and the others with their reasons."""
    reasons = {
        str(name): obstacle(column) or _group_obstacle(column, data) for name, column in data.group_covariates.items()
    }
    return tuple(name for name, reason in reasons.items() if not reason), {k: v for k, v in reasons.items() if v}


def compared_covariates(data: Captures) -> tuple[tuple[str, ...], dict[str, str]]:
    """The covariates along which the groups' N can be compared, and the unusable ones with their reasons.

    They include a treatment that was recorded on every animal's row, or that is part of the groups' names.
    """
    if len(data.groups) < _LEAST_GROUPS:
        return (), {}
    table = group_table(data).drop(columns=[*design_columns(data), "group"], errors="ignore")
    reasons = {str(name): obstacle(column) or _group_obstacle(column, data) for name, column in table.items()}
    unusable = {name: reason for name, reason in reasons.items() if reason and name in data.group_covariates}
    return tuple(name for name, reason in reasons.items() if not reason), unusable


def _group_obstacle(column: pd.Series, data: Captures) -> str:
    """The reason why a group covariate cannot be used, or "" if there is none."""
    if column.dtype != float:
        return "it has a level with one group" if column.value_counts().min() < 2 else ""
    # A total or an earlier estimate of N is the catch itself, and would seem to explain it.
    with np.errstate(all="ignore"):
        is_known = column.notna().to_numpy()
        alike = np.corrcoef(column[is_known].rank(), data.observed[is_known].rank())[0, 1] > _FOLLOWS_CATCH
    return "it closely follows the catch itself" if alike and column.name not in size_covariates(data) else ""


def obstacle(column: pd.Series, frequency: Any = 1, most_missing: float = _MOST_OF_OTHERS) -> str:
    """The reason why a covariate of any sort cannot be used, or "" if there is none. A few values may be missing."""
    name, frequency = str(column.name), np.broadcast_to(frequency, len(column))
    if formula.ALIASES.get(name, name) in formula.BUILT_IN or "`" in name:
        return "its name cannot go in a formula"
    if (missing := int(frequency @ is_missing(column))) > most_missing * frequency.sum():
        return f"it lacks {missing:,} of its values"
    column = column[~is_missing(column)]
    if column.nunique() < 2:
        return "it never varies"
    if column.dtype != float and column.nunique() > _MOST_LEVELS:
        return f"it is text with {column.nunique():,} values"
    if column.dtype != float and stray_text(column).any():
        return "it has numbers mixed with text"
    return ""


def _individual_obstacle(column: pd.Series, data: Captures) -> str:
    """The reason why an individual covariate cannot be used, or "" if there is none."""
    is_known = ~is_missing(column).to_numpy()
    records, codes = data.records.take(is_known), pd.factorize(column[is_known], sort=True)[0]
    animals = np.bincount(codes, records.frequency)
    if (column.dtype != float or len(animals) == 2) and animals.min() < _LEAST_PER_LEVEL:
        return f"it has a level with under {_LEAST_PER_LEVEL} animals"
    # A tag's number, a first date or a count of captures predicts capture well, and says nothing of the unseen.
    caught = records.histories == 1
    record = [records.captures, records.captures > 1]
    if caught.shape[1]:
        record += [caught.argmax(axis=1), caught[:, ::-1].argmax(axis=1)]
    ranks = pd.DataFrame(np.column_stack([codes, *record])).groupby(records.group).rank(pct=True).to_numpy()
    with np.errstate(all="ignore"):
        spread = np.cov(ranks.T, aweights=records.frequency, bias=True)
        correlation = spread[0, 1:] / np.sqrt(spread[0, 0] * np.diag(spread)[1:])
    return "it closely follows the capture record itself" if (np.abs(correlation) > _FOLLOWS_RECORD).any() else ""
