"""Replicates of the study that are simulated from a fit, and the counts in which they are set beside the real one."""

from typing import Any

import numpy as np

from bayescap._arrays import FloatArray, IntArray
from bayescap.parameters.points import Points
from bayescap.predictive import Statistic
from bayescap.records.coordinates import length_in_words
from bayescap.results.container import Arrays
from bayescap.spatial.design import Design
from bayescap.spatial.from_fit import Caught, Field, chance_of_loss
from bayescap.spatial.mask import distance_from

FREQUENCIES, MOVES, CATCH = "capture frequencies", "distances moved", "catch per occasion"
STATISTICS = {
    FREQUENCIES: "the numbers of animals that were detected once, twice and so on",
    MOVES: "the distances between an animal's successive detections",
    CATCH: "the number of detections on each occasion",
}
_BUDGET = 8_000_000  # encounters of an animal with a detector on an occasion, in all the replicates together
_FEWEST, _MOST = 40, 200  # replicates
_MOST_TIMES_SEEN = 10
_MOST_ANIMALS = 30  # times the number seen; a draw from the prior can have far more


def as_observed(design: Design) -> Caught:
    """The real study, as the only replicate."""
    records = design.data.records
    return Caught(design.detections, 0 * records.group, records.group, 0 * records.group, records.lost)


def how_many(setup: Any) -> int:
    """The number of replicates that can be simulated in a fraction of a second."""
    design, reach = setup.design, setup.summed.resolution.reach
    in_reach = min(np.pi * reach**2 / design.detectors.spacing**2, max(map(len, design.detectors.arrays)))
    return int(np.clip(_BUDGET / (2 * design.data.n_observed * in_reach * len(design.data.occasions)), _FEWEST, _MOST))


def simulated(setup: Any, points: Points, rng: np.random.Generator) -> Caught:
    """A replicate at each of the points. Only the ground within the detectors' reach is populated."""
    design, reach = setup.design, setup.summed.resolution.reach
    near = {
        mask: mask.take(distance_from(design.detectors.xy, mask.xy) <= max(reach, 2 * mask.spacing))
        for mask in set(setup.summed.masks)
    }
    field = Field(setup, points, design.data, design.detectors, [near[mask] for mask in setup.summed.masks], rng)
    total, most = sum(own.sum(axis=0) for own in field.expected), _MOST_ANIMALS * design.data.n_observed
    field.expected = [own * np.minimum(1, most / np.maximum(total, 1)) for own in field.expected]
    return field.surveyed(reach, chance_of_loss(design.data))[1]


def steps(caught: Caught) -> tuple[IntArray, FloatArray]:
    """The replicate and the (step, 2) displacement of each step from one of an animal's detections to its next."""
    detections = caught.detections
    is_step = np.diff(detections.animal) == 0
    return caught.replicate[detections.animal[1:]][is_step], np.diff(detections.xy, axis=0)[is_step]


def tallied(replicate: IntArray, cell: IntArray, shape: tuple[int, int], weight: Any = None) -> FloatArray:
    """The (replicate, cell) counts of some things."""
    return np.bincount(replicate * shape[1] + cell, weight, shape[0] * shape[1]).reshape(shape) * 1.0


def statistics(setup: Any, points: Points, rng: np.random.Generator) -> dict[str, Statistic]:
    """The counts for predictive checks."""
    design, chosen = setup.design, points.take(points.spaced(how_many(setup)))
    most = int(np.clip(design.detections.captures.max(), 2, _MOST_TIMES_SEEN))
    edges = design.detections.pooled_spread * np.array([1e-9, 1.5, 2.5, 3.5, 5])

    def counts(caught: Caught, count: int) -> dict[str, FloatArray]:
        detections, (of_step, step) = caught.detections, steps(caught)
        times_seen = np.minimum(detections.captures, most).astype(np.int64) - 1
        return {
            FREQUENCIES: tallied(caught.replicate, times_seen, (count, most)),
            MOVES: tallied(of_step, np.digitize(np.hypot(*step.T), edges, right=True), (count, len(edges) + 1)),
            CATCH: tallied(
                caught.replicate[detections.animal],
                detections.occasion,
                (count, len(design.data.occasions)),
                detections.count,
            ),
        }

    observed, replicated = counts(as_observed(design), 1), counts(simulated(setup, chosen, rng), chosen.count)
    bands = ["none", *(f"to {length_in_words(edge)}" for edge in edges[1:]), "further"]
    about = {
        FREQUENCIES: (
            [*map(str, range(1, most)), f"{most}+"],
            "Times detected",
            "Try a covariate of the animals, or mixture.",
        ),
        MOVES: (bands, "Distance moved", "Try trap_behaviour in the formula for g0, or the other detection function."),
        CATCH: (list(design.data.occasions), "Occasion", "Try time or behaviour in the formula for g0."),
    }
    return {name: Statistic(observed[name][0], replicated[name], *about[name]) for name in STATISTICS}


def _by_detector(caught: Caught, count: int, design: Design) -> FloatArray:
    """The (replicate, group, detector) numbers of detections."""
    detections, shape = caught.detections, design.detectors.effort.shape[:2]
    cell = caught.group[detections.animal] * shape[1] + detections.detector
    return tallied(caught.replicate[detections.animal], cell, (count, shape[0] * shape[1]), detections.count).reshape(
        count, *shape
    )


def _coords(design: Design) -> dict[str, list[Any]]:
    """The labels of ArviZ's dimensions. Detectors are numbered if their names start again in each array."""
    names = design.detectors.names
    detectors = list(names) if len(set(names)) == len(names) else list(range(len(names)))
    return {"group": list(design.data.groups), "detector": detectors, "occasion": list(design.data.occasions)}


def for_arviz(setup: Any, points: Points, rng: np.random.Generator) -> tuple[IntArray, Arrays]:
    """Some draws of each chain, and the number of detections at each detector in a replicate at each of those."""
    kept, which = points.of_each_chain(max(how_many(setup) // points.chains, 1))
    counts = _by_detector(simulated(setup, points.take(which), rng), len(which), setup.design)
    return kept, Arrays({"detections": (("group", "detector"), counts.astype(np.int64))}, _coords(setup.design))


def labelled_data(design: Design) -> dict[str, Arrays]:
    """ArviZ's "observed_data" and "constant_data"."""
    counts, (x, y) = _by_detector(as_observed(design), 1, design)[0].astype(np.int64), design.detectors.xy.T
    constants = {
        "x": (("detector",), x),
        "y": (("detector",), y),
        "effort": (("group", "detector", "occasion"), design.detectors.effort),
    }
    return {
        "observed_data": Arrays({"detections": (("group", "detector"), counts)}, _coords(design)),
        "constant_data": Arrays(constants, _coords(design)),
    }
