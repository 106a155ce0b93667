"""Simulates the captures of animals whose activity centres are known, occasion by occasion."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, IntArray
from bayescap.records.detectors import COUNT, SINGLE, Detections, Detectors
from bayescap.spatial.mask import Mask
from bayescap.spatial.tiles import check_terms


@dataclass(frozen=True)
class Population:
    """Every array has an entry for each animal. Several replicates of a study may be simulated as one population."""

    xy: FloatArray
    group: IntArray
    replicate: IntArray


class Encounters(NamedTuple):
    """Each pair of an animal and a detector within its reach, with what has happened before the present occasion."""

    animal: IntArray
    detector: IntArray
    distance: FloatArray
    ever_anywhere: BoolArray
    just_anywhere: BoolArray
    ever_here: BoolArray
    just_here: BoolArray


def populate(masks: list[Mask], expected: list[FloatArray], rng: np.random.Generator) -> Population:
    """Scatter centres over each group's mask, given the (cell, replicate) expected number in each of its cells."""
    xy, group, replicate = [], [], []
    for number, (mask, mean) in enumerate(zip(masks, expected, strict=True)):
        cell, own = np.indices(mean.shape).reshape(2, -1).repeat(rng.poisson(mean).ravel(), axis=1)
        xy.append(mask.xy[cell] + np.sqrt(mask.area[cell])[:, None] * rng.uniform(-0.5, 0.5, (len(cell), 2)))
        group.append(np.full(len(cell), number))
        replicate.append(own)
    return Population(np.concatenate(xy), np.concatenate(group), np.concatenate(replicate))


def trapped(
    population: Population,
    detectors: Detectors,
    reach: float,
    hazard: Callable[[Encounters, int], FloatArray],
    rng: np.random.Generator,
    loss: float = 0.0,
) -> tuple[Detections, IntArray, BoolArray]:
    """The detections of the animals that were caught; those animals' places in the population; and which were lost.

    `hazard` gives that of each encounter on one occasion, for one unit of effort. `loss` is the chance that a capture
    ends in the animal's death or removal.
    """
    animal, detector, distance = _within_reach(population, detectors, reach)
    ever, just, is_lost = np.zeros((3, len(population.xy)), dtype=bool)
    ever_here, just_here = np.zeros((2, len(animal)), dtype=bool)
    group, entries = population.group[animal], [np.zeros((0, 4), dtype=np.int64)]
    for occasion in range(detectors.effort.shape[2]):
        encounters = Encounters(animal, detector, distance, ever[animal], just[animal], ever_here, just_here)
        rate = hazard(encounters, occasion) * detectors.effort[group, detector, occasion] * ~is_lost[animal]
        pair, count = _captures(rate, encounters, population, detectors, rng)
        entries.append(np.column_stack([animal[pair], np.full(len(pair), occasion), detector[pair], count]))
        just, just_here = np.zeros_like(just), np.zeros_like(just_here)
        just[animal[pair]] = just_here[pair] = True
        ever, ever_here = ever | just, ever_here | just_here
        if loss:
            is_lost |= just & (rng.random(len(just)) < loss)
    caught, *rest = np.concatenate(entries).T
    seen, row = np.unique(caught, return_inverse=True)
    return Detections.tallied(detectors, row, *rest), seen, is_lost[seen]


def _within_reach(population: Population, detectors: Detectors, reach: float) -> tuple[IntArray, IntArray, FloatArray]:
    """The animal, the detector and the distance of each pair that could meet."""
    from scipy.spatial import KDTree

    of_animals, of_detectors = KDTree(population.xy), KDTree(detectors.xy)
    check_terms(of_animals.count_neighbors(of_detectors, reach))
    pairs = of_animals.sparse_distance_matrix(of_detectors, reach, output_type="ndarray")
    pairs = pairs[detectors.effort.any(axis=2)[population.group[pairs["i"]], pairs["j"]]]
    pairs = pairs[np.argsort(pairs["i"] * len(detectors.xy) + pairs["j"])]  # so that a seed gives the same everywhere
    return pairs["i"].astype(np.int64), pairs["j"].astype(np.int64), pairs["v"].copy()


def _captures(
    rate: FloatArray, encounters: Encounters, population: Population, detectors: Detectors, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """The encounters that end in a capture on one occasion, and the number of detections in each."""
    waits = rng.standard_exponential(len(rate))
    met = np.flatnonzero(waits < rate)
    if detectors.kind == COUNT:
        # After the first visit, the others follow a Poisson process over the rest of the occasion.
        return met, 1 + rng.poisson(np.minimum(rate[met] - waits[met], 1e6))
    if detectors.hold_animals:
        met = met[np.argsort(waits[met] / rate[met], kind="stable")]  # an animal stays in the first trap that it enters
        animal = encounters.animal[met]
        if detectors.kind == SINGLE:
            trap = population.replicate[animal] * len(detectors.xy) + encounters.detector[met]
            met = met[_first_come(animal, trap * len(detectors.effort) + population.group[animal])]
        else:
            met = met[np.unique(animal, return_index=True)[1]]
    return met, np.ones(len(met), dtype=np.int64)


def _first_come(animal: IntArray, trap: IntArray) -> IntArray:
    """The visits, in time order, at which both the animal and the trap were still free."""
    held, full, kept = set(), set(), []
    for visit, (who, where) in enumerate(zip(animal.tolist(), trap.tolist(), strict=True)):
        if who not in held and where not in full:
            held.add(who)
            full.add(where)
            kept.append(visit)
    return np.array(kept, dtype=np.int64)
