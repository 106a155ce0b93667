"""Open models' probabilities by listing every path through the latent states. It shares no code with the package."""

import itertools
from dataclasses import dataclass

import numpy as np

UNBORN, PRESENT, AWAY, DEAD = range(4)


@dataclass
class Animal:
    """One class of animal. `p(period, occasion, caught earlier in the period)`; the rest are lists by period."""

    share: float
    phi: list
    p: object
    entry: list = None
    leave: float = 0.0
    stay_away: float = 0.0


def record(animal, period, marks, state):
    chance, caught = 1.0, False
    for occasion, mark in enumerate(marks):
        if mark != ".":
            p = animal.p(period, occasion, caught) if state == PRESENT else 0.0
            chance *= p if mark == "1" else 1 - p
            caught |= mark == "1"
    return chance


def step(animal, period, now, then):
    if now == DEAD:
        return float(then == DEAD)
    away = animal.leave if now == PRESENT else animal.stay_away
    phi = animal.phi[period]
    return {PRESENT: phi * (1 - away), AWAY: phi * away, DEAD: 1 - phi}[then]


def paths(animal, history, start, lost=False):
    """Each path from being present at `start`, and its chance together with the records. `history` is by period."""
    end = max(t for t, marks in enumerate(history) if "1" in marks) + 1 if lost else len(history)
    if any("1" in marks for marks in history[:start]):
        return
    for later in itertools.product((PRESENT, AWAY, DEAD), repeat=end - start - 1):
        path = (*[UNBORN] * start, PRESENT, *later)
        chance = np.prod([record(animal, t, history[t], path[t]) for t in range(start, end)])
        yield (
            (*path, *[DEAD] * (len(history) - end)),
            chance * np.prod([step(animal, t, *path[t : t + 2]) for t in range(start, end - 1)]),
        )


def whole(classes, history, lost=False):
    """The same over every class and period of entry."""
    for animal in classes:
        for start, entry in enumerate(animal.entry):
            for path, chance in paths(animal, history, start, lost):
                yield path, animal.share * entry * chance


def unseen(history):
    return [marks.replace("1", "0") for marks in history]


def total(found):
    return sum(chance for _, chance in found)


def given_seen(classes, history, lost):
    return total(whole(classes, history, lost)) / (1 - total(whole(classes, unseen(history))))


def given_first(classes, history, lost, with_its_record):
    first = next(t for t, marks in enumerate(history) if "1" in marks)
    if not with_its_record:
        own = [record(one, first, history[first], PRESENT) for one in classes]
        return sum(one.share * total(paths(one, history, first, lost)) / r for one, r in zip(classes, own, strict=True))
    (animal,) = classes
    return total(paths(animal, history, first, lost)) / (1 - record(animal, first, unseen(history)[first], PRESENT))
