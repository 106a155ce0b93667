"""Works out which sums of hazards the likelihood needs. None of this depends on the mask.

Given its activity centre, an animal's record has the log probability

    - (its total hazard, over every detector and occasion until it was lost)
    + for each capture: log(hazard there) + log(expm1(H) / H)

where H is the hazard that competed for that capture. In traps H is that of all the traps on that occasion. At a
proximity detector it is that detector's alone, and at a count detector there is no such term.

A *surface* is a sum of hazards over some detectors, as a function of the centre. A *sum* is a weighted sum of a few
surfaces. Animals share both wherever they can. A response at one detector needs only a small surface of its own, which
takes off the naive hazard there and adds the new one.

`variables.py` defines three more words. An animal's *kind* is its value of a covariate such as sex. A *response* is a
number with a bit for each way in which earlier captures count, so `anywhere | local` joins two sorts of response.
`Conditions` number the distinct situations in which g0, or sigma, has a value.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bayescap._arrays import BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.records.captures import Captures
from bayescap.records.detectors import COUNT, Detections
from bayescap.spatial.variables import Conditions, DetectionVariables

NO_SUM = -1
# An animal's total hazard is the sum of its occasions' surfaces. Past this many different ones, it is cheaper to merge
# them into one. Traps have a higher limit, since they need each occasion's surface for their competing hazards anyway.
_MOST_PARTS, _MOST_PARTS_IN_TRAPS = 2, 12


@dataclass(frozen=True)
class Exposure:
    """Some tables that refer to each other's rows. A version is one animal, taken to be of one kind.

    A stratum is one kind of animal in one group. `g0` and `sigma` are rows of those parameters' Conditions.
    """

    entries: pd.DataFrame  # surface, detector, g0, sigma, effort
    parts: pd.DataFrame  # sum, surface, weight
    strata: pd.DataFrame  # group, and the sum that is the total hazard of an animal that is never caught
    versions: pd.DataFrame  # animal, stratum, and the sum that is its total hazard
    captures: pd.DataFrame  # version, detector, g0, sigma, count, and the sum that is H
    log_constant: FloatArray  # (animal,): the logs of the captures' efforts, less the factorials of any counts


class _Registry:
    """Numbers the distinct surfaces and sums as they are met."""

    def __init__(self) -> None:
        self.surfaces: list[FloatArray] = []  # each is (entry, 4): detector, g0, sigma, effort
        self.sums: dict[tuple[tuple[int, int], ...], int] = {}
        self._numbers: dict[bytes, int] = {}

    def surface(self, entries: FloatArray) -> int:
        """The number of the surface with these entries, once those that differ only in effort are added up."""
        if len(entries) > 1:
            first, place = distinct_rows(entries[:, :3].astype(np.int64).T)
            entries = np.column_stack([entries[first, :3], np.bincount(place, entries[:, 3])])
        number = self._numbers.setdefault(entries.tobytes(), len(self.surfaces))
        if number == len(self.surfaces):
            self.surfaces.append(entries)
        return number

    def sum(self, weights: Counter[int]) -> int:
        """The number of the sum of these surfaces."""
        return self.sums.setdefault(tuple(sorted(weights.items())), len(self.sums))


class _Stratum:
    """Makes the surfaces of one kind of animal in one group."""

    def __init__(
        self, registry: _Registry, detections: Detections, group: int, kind: int, g0: Conditions, sigma: Conditions
    ) -> None:
        self._registry, self._place, self._g0, self._sigma = registry, (group, kind), g0, sigma
        self._effort = detections.detectors.effort[group]
        self._most_parts = _MOST_PARTS_IN_TRAPS if detections.detectors.hold_animals else _MOST_PARTS
        self._of_occasions: dict[tuple[int, int], int] = {}
        self._totals: dict[bytes, Counter[int]] = {}

    def entries(self, response: IntArray | int, occasion: IntArray | int, detector: IntArray) -> FloatArray:
        """The (entry, 4) entries for some detectors on some occasions."""
        rows = (conditions.row(*self._place, response, occasion, detector) for conditions in (self._g0, self._sigma))
        return np.column_stack([detector, *rows, self._effort[detector, occasion]])

    def on_occasion(self, occasion: int, response: int) -> int:
        """The surface of every detector that was in use on one occasion."""
        if (occasion, response) not in self._of_occasions:
            entries = self.entries(response, occasion, np.flatnonzero(self._effort[:, occasion]))
            self._of_occasions[occasion, response] = self._registry.surface(entries)
        return self._of_occasions[occasion, response]

    def total(self, responses: IntArray) -> Counter[int]:
        """The surfaces that make the total hazard over the first occasions, on which there are these responses."""
        if responses.tobytes() not in self._totals:
            sampled = np.flatnonzero(self._effort[:, : len(responses)].any(axis=0)).tolist()
            weights = Counter(self.on_occasion(occasion, int(responses[occasion])) for occasion in sampled)
            if len(weights) > self._most_parts:
                scaled = [self._registry.surfaces[number] * [1, 1, 1, weight] for number, weight in weights.items()]
                weights = Counter([self._registry.surface(np.vstack(scaled))])
            self._totals[responses.tobytes()] = weights
        return self._totals[responses.tobytes()]

    def correction(self, anywhere: IntArray, local: IntArray, detectors: IntArray, wanted: BoolArray) -> Counter[int]:
        """The surface, if one is needed, that allows for the (detector, occasion) `local` responses where `wanted`."""
        place, occasion = np.nonzero((local > 0) & wanted & (self._effort[detectors] > 0))
        if not len(place):
            return Counter()
        naive = self.entries(anywhere[occasion], occasion, detectors[place]) * [1, 1, 1, -1]
        responding = self.entries(anywhere[occasion] | local[place, occasion], occasion, detectors[place])
        return Counter([self._registry.surface(np.vstack([naive, responding]))])


def exposure_of(data: Captures, variables: DetectionVariables, g0: Conditions, sigma: Conditions) -> Exposure:
    """All that the likelihood needs to know of the animals and the effort."""
    detections, records, registry = data.detections, data.records, _Registry()
    assert detections is not None
    detectors, n_kinds, occasions = detections.detectors, len(variables.kinds.table), np.arange(len(data.occasions))
    places = [(group, kind) for group in range(len(data.groups)) for kind in range(n_kinds)]
    strata = [_Stratum(registry, detections, *place, g0, sigma) for place in places]
    never_caught = [registry.sum(stratum.total(0 * occasions)) for stratum in strata]

    versions, captures = list[tuple[int, int, int]](), list[FloatArray]()
    starts = np.searchsorted(detections.animal, np.arange(len(records.group) + 1))
    for animal, kind in np.argwhere(variables.kinds.could_be).tolist():
        its_captures, number = slice(starts[animal], starts[animal + 1]), int(records.group[animal]) * n_kinds + kind
        when, where, stratum = detections.occasion[its_captures], detections.detector[its_captures], strata[number]
        visited, place = np.unique(where, return_inverse=True)
        anywhere, local = _responses(variables, when, place, len(occasions))
        n_alive = when.max() + 1 if records.lost[animal] else len(occasions)
        total = stratum.total(anywhere[:n_alive]) + stratum.correction(anywhere, local, visited, occasions < n_alive)

        entries = stratum.entries(anywhere[when] | local[place, when], when, where)
        if detectors.hold_animals:
            on_occasions = (Counter([stratum.on_occasion(t, int(anywhere[t]))]) for t in when.tolist())
            corrections = (stratum.correction(anywhere, local, visited, occasions == t) for t in when)
            competing = [registry.sum(naive + patch) for naive, patch in zip(on_occasions, corrections, strict=True)]
        elif detectors.kind == COUNT:
            competing = [NO_SUM] * len(when)
        else:
            competing = [registry.sum(Counter([registry.surface(entry[None])])) for entry in entries]
        captures.append(
            np.column_stack(
                [np.full(len(when), len(versions)), entries[:, :3], detections.count[its_captures], competing]
            )
        )
        versions.append((animal, number, registry.sum(total)))

    surface = np.repeat(np.arange(len(registry.surfaces)), list(map(len, registry.surfaces)))
    every_entry = np.vstack(registry.surfaces)
    effort = detectors.effort[records.group[detections.animal], detections.detector, detections.occasion]
    return Exposure(
        pd.DataFrame(every_entry[:, :3].astype(np.int64), columns=["detector", "g0", "sigma"]).assign(
            surface=surface, effort=every_entry[:, 3]
        ),
        pd.DataFrame(
            [(number, *part) for parts, number in registry.sums.items() for part in parts],
            columns=["sum", "surface", "weight"],
        ),
        pd.DataFrame({"group": [group for group, _ in places], "sum": never_caught}),
        pd.DataFrame(versions, columns=["animal", "stratum", "sum"]),
        pd.DataFrame(
            np.vstack(captures).astype(np.int64), columns=["version", "detector", "g0", "sigma", "count", "sum"]
        ),
        np.bincount(detections.animal, detections.count * np.log(effort) - gammaln(detections.count + 1)),
    )


def _responses(
    variables: DetectionVariables, when: IntArray, place: IntArray, n_occasions: int
) -> tuple[IntArray, IntArray]:
    """One animal's (occasion,) responses to any capture, and its (visited detector, occasion) ones to those there."""
    just = np.zeros((place.max() + 1, n_occasions + 1), dtype=bool)
    just[place, when + 1] = True
    just = just[:, :-1]
    ever = np.logical_or.accumulate(just, axis=1)
    anywhere = variables.response(ever.any(axis=0), just.any(axis=0), is_local=False)
    return anywhere, variables.response(ever, just, is_local=True)
