"""CaptureData, the one container that every analysis takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray, IntArray
from bayescap._files import PathLike
from bayescap._summary import Summarised, Summary
from bayescap.data.description import describe
from bayescap.errors import BayescapWarning, DataError, emit
from bayescap.records import batch_marks, periods, sites, values
from bayescap.records.assemble import assemble
from bayescap.records.captures import Captures
from bayescap.records.limits import check_size
from bayescap.records.statistics import frequency_table, occasion_table


@dataclass(frozen=True, eq=False, repr=False)
class CaptureData(Summarised):
    """Capture histories, removal catches, batch marks, sighting counts or lists. Immutable.

    Make one with `bayescap.read` or one of the `from_` methods.

    Examples
    --------
    >>> data = CaptureData.from_histories(["110", "011", "100"], frequencies=[4, 3, 9])
    >>> data.n_observed, data.n_occasions, data.groups
    (16, 3, ('all',))
    """

    _captures: Captures

    @classmethod
    def from_histories(
        cls,
        histories: Any,
        frequencies: Any = None,
        groups: Any = None,
        covariates: Any = None,
    ) -> CaptureData:
        """From strings such as "0110" ('.' is not sampled) or a 0/1 matrix.

        `frequencies`, `groups` and `covariates` (a DataFrame) each have an entry per row.
        A negative frequency counts animals lost on their last capture.
        """
        return announced(assemble(values.history_matrix(histories), frequencies, groups, covariates))

    @classmethod
    def from_counts(cls, counts: Any, occasions: int | None = None) -> CaptureData:
        """From f1, f2, ...: how many animals were seen once, twice, ... A dict gives groups.

        ``occasions=None`` means sightings without fixed occasions.

        >>> CaptureData.from_counts([25, 22, 13], occasions=6).n_observed
        60
        """
        number, position, groups = _by_group(counts, "count")
        return announced(assemble(position + 1, number, groups, occasions=occasions, layout="capture frequencies"))

    @classmethod
    def from_sightings(
        cls, sightings: Any, groups: Any = None, covariates: Any = None, occasions: int | None = None
    ) -> CaptureData:
        """From the number of times that each animal (or species) was seen.

        >>> CaptureData.from_sightings([1, 1, 2, 40]).n_observed
        4
        """
        seen = values.whole_numbers(sightings, "number of sightings")
        return announced(assemble(seen, None, groups, covariates, occasions=occasions, layout="sighting counts"))

    @classmethod
    def from_removals(cls, catches: Any, effort: Any = None) -> CaptureData:
        """From the catch on each pass of a removal study, and perhaps its effort. Dicts give groups.

        >>> CaptureData.from_removals([45, 11, 18, 8]).kind
        'removals'
        """
        number, position, groups = _by_group(catches, "catch")
        passes = np.bincount(groups.codes)
        check_size(len(position), int(passes.max()))
        histories = np.eye(passes.max(), dtype=np.int8)[position]
        histories[np.arange(passes.max()) >= passes[groups.codes, None]] = values.NOT_SAMPLED
        data = assemble(histories, -number, groups, layout="removal catches")
        if effort is None:
            return announced(data)
        spent = np.zeros(data.sampled.shape)
        spent[data.sampled] = _alongside(effort, groups, "effort")
        return announced(sites.with_effort(data, spent))

    @classmethod
    def from_batch_marks(cls, caught: Any, recaptured: Any, released: Any = None) -> CaptureData:
        """From marks that do not identify the animal. Dicts give groups.

        Each list has an entry per occasion: all those `caught`, how many of them were already marked, and how many
        were `released` with a mark, which by default is all. A Petersen study has two entries.

        >>> CaptureData.from_batch_marks([200, 90], [0, 30]).n_observed
        260
        """
        n, position, groups = _by_group(caught, "catch")

        def place(index: Any) -> str:
            return f"group {groups[index]!r}, occasion {position[index] + 1}"

        m = values.whole_numbers(_alongside(recaptured, groups, "recaptured"), "recaptured", place)
        freed = (
            n if released is None else values.whole_numbers(_alongside(released, groups, "released"), "released", place)
        )
        # Each group's entries lie together, so one cut finds them all, with no search for each group.
        starts = np.flatnonzero(position == 0)
        rows = dict(zip(map(str, groups.categories), np.split(np.arange(len(n)), starts[1:]), strict=True))
        series = {name: batch_marks.Series(n[at], m[at], freed[at], list(map(place, at))) for name, at in rows.items()}
        return announced(batch_marks.from_series(series, "batch marks"))

    @classmethod
    def from_lists(cls, lists: Mapping[str, Any]) -> CaptureData:
        """From a dict of each list's name and the ids of the people on it.

        >>> CaptureData.from_lists({"clinic": [1, 2, 3], "court": [3, 4]}).n_observed
        4
        """
        if not isinstance(lists, Mapping):
            raise DataError("Give the lists as a dict, such as {'clinic': [1, 2], 'court': [2, 3]}.")
        rows = [(values.label(person), str(name)) for name, people in lists.items() for person in people]
        return cls.from_frame(pd.DataFrame(rows, columns=["person", "list"]), layout="lists")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **options: Any) -> CaptureData:
        """From a DataFrame in any layout that `bayescap.read` takes, with the same options."""
        from bayescap.reading.read import read_frame

        return announced(read_frame(frame, **options))

    def with_occasion_covariates(self, covariates: Any = None, /, **columns: Any) -> CaptureData:
        """A copy with covariates that have one value per occasion, such as effort or weather.

        >>> CaptureData.from_histories(["110"]).with_occasion_covariates(effort=[2, 1, 3]).occasion_covariates.shape
        (3, 1)
        """
        if self.kind == "counts":
            raise DataError("Counts do not say when animals were seen, so they take no occasion covariates.")
        return CaptureData(self._captures.with_occasion_covariates(covariates).with_occasion_covariates(columns))

    def with_intervals(self, intervals: Any, period_gap: Any = None) -> CaptureData:
        """A copy with the time from each occasion to the next, for open models. 0 joins two into a primary period.

        One number makes them all equal. "dates" takes them from the occasions' labels, as do "days", "weeks",
        "months" and "years", which also set the unit. Occasions up to `period_gap` days apart are then one period;
        by default, runs of days with long breaks between them are.

        >>> CaptureData.from_histories(["1101", "0110"]).with_intervals([0, 1, 0]).periods
        (1, 1, 2, 2)
        """
        return CaptureData(periods.with_intervals(self._captures, intervals, period_gap))

    def with_interval_covariates(self, covariates: Any = None, /, **columns: Any) -> CaptureData:
        """A copy with covariates that have one value for each interval between periods, such as a winter's cold."""
        data = periods.with_interval_covariates(self._captures, covariates)
        return CaptureData(periods.with_interval_covariates(data, columns))

    def with_group_covariates(self, covariates: Any) -> CaptureData:
        """A copy with covariates that have one value per group, such as a site's area: a DataFrame indexed by group.

        A row for a group that is not in the data adds it, as a site at which nothing was caught.

        >>> data = CaptureData.from_removals({"up": [9, 4], "down": [20, 7]})
        >>> data.with_group_covariates({"area": {"up": 120, "down": 300}}).group_covariates["area"].tolist()
        [120.0, 300.0]
        """
        result = sites.with_group_covariates(self._captures, covariates)
        emit(result.warnings[len(self.warnings) :])
        return CaptureData(result)

    @property
    def groups(self) -> tuple[str, ...]:
        """Group names; ``("all",)`` if there are none."""
        return self._captures.groups

    @property
    def n_occasions(self) -> int | None:
        """None for sightings without fixed occasions."""
        return self._captures.n_occasions

    @property
    def occasions(self) -> tuple[str, ...]:
        """A label for each occasion."""
        return self._captures.occasions

    @property
    def intervals(self) -> tuple[float, ...] | None:
        """The time from each occasion to the next, if that was given."""
        return None if self._captures.intervals is None else tuple(self._captures.intervals.tolist())

    @property
    def periods(self) -> tuple[int, ...]:
        """Each occasion's primary period, counted from 1."""
        return tuple((self._captures.period + 1).tolist())

    @property
    def layout(self) -> str:
        """How the source was understood, in words."""
        return self._captures.layout

    @property
    def warnings(self) -> tuple[BayescapWarning, ...]:
        """What was set aside or merged on the way in."""
        return self._captures.warnings

    @property
    def truth(self) -> Mapping[str, Any] | None:
        """For simulated data, the values that generated them."""
        return self._captures.truth

    @property
    def n_observed(self) -> int:
        """The number of distinct animals seen."""
        return self._captures.n_observed

    @property
    def observed(self) -> pd.Series:
        """The number of distinct animals seen in each group."""
        return self._captures.observed

    @property
    def kind(self) -> str:
        """One of "histories", "removals", "counts", "batch" and "lists"."""
        return self._captures.kind

    @property
    def covariates(self) -> pd.DataFrame:
        """The individual covariates, a row for each row of `to_frame()`."""
        return self._captures.covariates.copy()

    @property
    def occasion_covariates(self) -> pd.DataFrame:
        """The occasion covariates, a row for each occasion."""
        return self._captures.occasion_covariates.copy()

    @property
    def group_covariates(self) -> pd.DataFrame:
        """The group covariates, indexed by group."""
        return self._captures.group_covariates.reindex(range(len(self.groups))).set_axis(self.observed.index)

    @property
    def effort(self) -> pd.DataFrame | None:
        """For removals with effort, that of each group (rows) on each pass; NaN where none was made."""
        effort = self._captures.effort
        return None if effort is None else pd.DataFrame(effort, self.observed.index, self.occasions).where(effort > 0)

    @property
    def group_labels(self) -> pd.DataFrame:
        """A row for each group, with its value in each of the columns that the groups were read from."""
        return pd.DataFrame(dict(self._captures.group_labels), pd.Index(self.groups, name="group"))

    @property
    def columns(self) -> pd.Series:
        """What each column of the source was used for, or that it was left out. Empty unless it was a table."""
        index = pd.Index([name for name, _ in self._captures.columns], name="column", dtype=object)
        return pd.Series([use for _, use in self._captures.columns], index, dtype=object, name="use")

    def capture_frequencies(self) -> pd.DataFrame:
        """The f statistics: how many animals of each group (rows) were seen once, twice, ... (columns)."""
        if self.kind == "batch":
            raise DataError("Batch marks do not say how often each animal was caught. Use occasion_statistics().")
        return frequency_table(self._captures.tally, self.groups)

    def occasion_statistics(self) -> pd.DataFrame:
        """For each group and occasion, the animals caught (`n`), new (`u`) and already marked (`m`)."""
        if self.kind == "counts":
            raise DataError("Counts do not say when animals were seen. Use capture_frequencies().")
        return occasion_table(self._captures.tally, self.groups, self.occasions)

    def to_frame(self) -> pd.DataFrame:
        """A table of `ch`, `freq`, `group` and the covariates, which `from_frame` reads back.

        Losses add a `lost_on_capture` column. Counts add `times_seen`; their `ch` has the captures first,
        since the real order is unknown, and is absent when there are no fixed occasions. Batch marks give
        `group`, `occasion`, `caught`, `recaptured` and `released`. Lists have a 0/1 column each in place of `ch`.
        """
        return batch_marks.as_table(self._captures) if self.kind == "batch" else self._captures.to_frame()

    def write(self, path: PathLike) -> None:
        """Write a MARK `.inp` file, a `.csv` table or RMark's `.txt`, by the extension. `read` reads them back."""
        from bayescap.reading.write import write

        write(self._captures, path)

    def summary(self) -> Summary:
        """What was understood: layout, columns, animals, occasions, groups, covariates and the n, u and f counts."""
        return describe(self._captures)


def _by_group(given: Any, what: str) -> tuple[IntArray, IntArray, pd.Categorical]:
    """Flatten a list, or a dict of lists, into numbers with their position and group."""
    lists = given if isinstance(given, Mapping) else {"all": given}
    names = values.unique_names([values.label(name) for name in lists], "group")
    numbers = [
        values.whole_numbers(entry, what, _entry_of(name)) for name, entry in zip(names, lists.values(), strict=True)
    ]
    if not numbers or not all(len(entry) for entry in numbers):
        raise DataError(f"Every group needs at least one {what}, even if it is 0.")
    codes = np.repeat(np.arange(len(names)), [len(entry) for entry in numbers])
    position = np.concatenate([np.arange(len(entry)) for entry in numbers])
    return np.concatenate(numbers), position, pd.Categorical.from_codes(codes, list(names))


def _alongside(given: Any, groups: pd.Categorical, what: str) -> FloatArray:
    """Numbers that go with each catch, flattened in the same way. One list serves every group."""
    lists = {values.label(k): v for k, v in given.items()} if isinstance(given, Mapping) else None
    found = []
    for name, count in zip(groups.categories, np.bincount(groups.codes), strict=True):
        own: Any = given if lists is None else lists.get(name)
        if np.shape(own) != (count,):
            raise DataError(f"{what} needs a list of {count} numbers for group {name!r}, one for each catch.")
        found.append(np.asarray(pd.to_numeric(np.array(own, dtype=object), errors="coerce"), dtype=float))
    return np.concatenate(found)


def _entry_of(group: str) -> values.Place:
    return lambda index: f"group {group!r}, entry {index + 1}"


def announced(captures: Captures) -> CaptureData:
    emit(captures.warnings)
    return CaptureData(captures)


def captures_of(data: object) -> Captures:
    """The arrays inside what a user passed as data."""
    if not isinstance(data, CaptureData):
        raise DataError(
            f"Expected CaptureData, not {type(data).__name__}. Use bayescap.read(path) for a file, "
            "CaptureData.from_frame(frame) for a table, or bayescap.datasets.load(name)."
        )
    return data._captures  # noqa: SLF001
