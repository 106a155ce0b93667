"""An open model's data, and data drawn from its fit, as labelled arrays for ArviZ."""

from collections.abc import Iterable

import numpy as np

from bayescap._arrays import Array, IntArray
from bayescap.errors import ModelError
from bayescap.open.design import Design
from bayescap.open.histories import animal_of_row
from bayescap.open.likelihood import OpenLikelihood
from bayescap.open.redraw import at_each_draw
from bayescap.results.container import Arrays

_MOST_MARKS, _LEAST_DRAWS = 20_000_000, 10


def _each_animal(design: Design) -> IntArray:
    return np.repeat(animal_of_row(design.data, design.model), design.data.records.frequency)


def _histories(design: Design, history: IntArray) -> Arrays:
    """From (..., animal, period, occasion within it)."""
    marks = np.maximum(history[..., design.animals.occasion >= 0], 0)
    is_whole = marks.shape[-1] == len(design.data.occasions)
    occasions = list(design.data.occasions if is_whole else range(1, design.n_periods + 1))
    labels = {"animal": list(range(design.data.n_observed)), "occasion": occasions}
    return Arrays({"history": (("animal", "occasion"), marks)}, labels)  # type: ignore[arg-type]


def of_data(design: Design, most: int) -> dict[str, Arrays]:
    if design.data.n_observed * len(design.data.occasions) > most:
        return {}
    animal = _each_animal(design)
    observed = _histories(design, design.animals.history[animal])
    known: dict[str, tuple[tuple[str, ...], Array]] = {
        "animal_group": (("animal",), np.array(design.data.groups)[design.animals.group[animal]]),
        "period_time": (("period",), design.data.period_times),
    }
    periods = {"period": list(range(1, design.n_periods + 1))}
    return {"observed_data": observed, "constant_data": Arrays(known, {**observed.coords, **periods})}


def room_for_replicates(design: Design, chains: int) -> int:
    """In each chain."""
    room = _MOST_MARKS // (design.data.n_observed * design.animals.history[0].size * chains)
    if room < _LEAST_DRAWS:
        raise ModelError("There are too many animals to draw each one's record again. Use predictive_check().")
    return room


def replicates(design: Design, likelihoods: Iterable[OpenLikelihood], rng: np.random.Generator) -> Arrays:
    animal = _each_animal(design)
    return _histories(
        design, np.concatenate([part for at in likelihoods for part in at_each_draw(design, at, animal, rng)])
    )
