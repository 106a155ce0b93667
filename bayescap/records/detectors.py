"""Where each capture was made, and the detectors that could have made it. Spatial data have these beside histories."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescap._arrays import FloatArray, IntArray
from bayescap.errors import counted
from bayescap.records.coordinates import DEGREES, Coordinates, distance_to_neighbour, length_in_words

MULTI, SINGLE, PROXIMITY, COUNT = "multi", "single", "proximity", "count"
# What one detector of each kind is called in a sentence.
DETECTOR_KINDS = {
    MULTI: "multi-catch trap",
    SINGLE: "single-catch trap",
    PROXIMITY: "proximity detector",
    COUNT: "count detector",
}
_SOURCE_UNITS = {
    "km": ", converted from kilometres",
    "ft": ", converted from feet",
    DEGREES: ", projected from degrees",
}


@dataclass(frozen=True, eq=False)
class Detectors:
    """All the detectors of a study. A group's array is those at which it has any effort."""

    kind: str
    names: tuple[str, ...]
    xy: FloatArray  # (detector, 2), in metres
    effort: FloatArray  # (group, detector, occasion); 0 where the detector was not in use
    covariates: pd.DataFrame  # a row for each detector
    coordinates: Coordinates
    sources: tuple[str, ...]  # the row that each was read from, for messages

    @property
    def hold_animals(self) -> bool:
        """Whether they are traps, so that an animal is caught at most once on each occasion."""
        return self.kind in (MULTI, SINGLE)

    @cached_property
    def _distinct_arrays(self) -> tuple[list[IntArray], IntArray]:
        is_used, of_group = np.unique(self.effort.any(axis=2), axis=0, return_inverse=True)
        return [np.flatnonzero(row) for row in is_used], of_group.ravel()

    @property
    def arrays(self) -> list[IntArray]:
        """The detectors of each distinct array. Groups that used the same detectors share one."""
        return self._distinct_arrays[0]

    @property
    def array_of_group(self) -> IntArray:
        return self._distinct_arrays[1]

    @cached_property
    def spacing(self) -> float:
        """The usual distance between detectors. It is taken to the third nearest, since cameras often come in pairs."""
        return float(np.median([distance_to_neighbour(self.xy[array], 3) for array in self.arrays if len(array)]))

    def in_words(self) -> str:
        """The number and kind of the detectors, and their extent. A wrong unit shows in this."""
        width, height = map(length_in_words, np.ptp(self.xy, axis=0))
        arrays = f" in {len(self.arrays)} arrays" if len(self.arrays) > 1 else ""
        extent = f"spanning {width} by {height}{_SOURCE_UNITS.get(self.coordinates.units, '')}"
        count = len(set(zip(self.names, map(tuple, self.xy), strict=True)))  # one whose covariates changed has two rows
        return f"{counted(count, DETECTOR_KINDS[self.kind])}{arrays} {extent}"

    def to_frame(self) -> pd.DataFrame:
        """A row for each detector, with its position in the user's coordinates, its covariates and its total effort."""
        x, y = self.coordinates.from_metres(self.xy).T
        table = pd.concat([pd.DataFrame({"x": x, "y": y}), self.covariates], axis=1)
        return table.assign(total_effort=self.effort.sum(axis=(0, 2))).set_axis(pd.Index(self.names, name="detector"))


@dataclass(frozen=True, eq=False)
class Detections:
    """An entry for each animal, occasion and detector at which there was a capture, in that order."""

    detectors: Detectors
    animal: IntArray  # a row of the records, each of which is one animal
    occasion: IntArray
    detector: IntArray
    count: IntArray  # it is above 1 only at count detectors

    @classmethod
    def tallied(
        cls, detectors: Detectors, animal: IntArray, occasion: IntArray, detector: IntArray, count: IntArray
    ) -> "Detections":
        """Detections from entries in any order. Repeats are added up at count detectors, and otherwise count once."""
        distinct, place = np.unique(np.column_stack([animal, occasion, detector]), axis=0, return_inverse=True)
        total = np.bincount(place.ravel(), count, len(distinct)).astype(np.int64)
        animal, occasion, detector = np.array(distinct.T, dtype=np.int64, order="C")
        return cls(detectors, animal, occasion, detector, total if detectors.kind == COUNT else np.ones_like(total))

    @property
    def xy(self) -> FloatArray:
        """The (entry, 2) position of each capture."""
        return self.detectors.xy[self.detector]

    @cached_property
    def captures(self) -> FloatArray:
        """The number of times that each animal was detected."""
        return np.bincount(self.animal, self.count)

    @cached_property
    def mean_places(self) -> FloatArray:
        """The (animal, 2) mean position of each animal's captures."""
        sums = [np.bincount(self.animal, self.count * along_axis) for along_axis in self.xy.T]
        return np.column_stack(sums) / np.maximum(self.captures, 1)[:, None]

    @property
    def n_moves(self) -> int:
        """The number of places at which animals were caught, beyond each one's first."""
        return len(np.unique(np.column_stack([self.animal, self.xy]), axis=0)) - len(np.unique(self.animal))

    @property
    def pooled_spread(self) -> float:
        """The SD of captures about each animal's own mean, along one axis. It is a rough estimate of sigma."""
        squares = self.count @ ((self.xy - self.mean_places[self.animal]) ** 2).sum(axis=1)
        return float(np.sqrt(squares / (2 * max(int(self.count.sum()) - len(np.unique(self.animal)), 1))))

    def with_effort(self, effort: FloatArray) -> "Detections":
        return replace(self, detectors=replace(self.detectors, effort=effort))
