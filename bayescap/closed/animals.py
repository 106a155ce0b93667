"""A Design spread out again, with a row for each animal: what PyMC and ArviZ expect of observed data."""

from dataclasses import dataclass

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.closed.design import Design
from bayescap.records.statistics import after_loss
from bayescap.variation.quadrature import Rule

_MOST_TERMS = 2_000_000  # animals, by occasions, by classes


@dataclass(frozen=True)
class EachAnimal:
    """In the order of the data's rows."""

    block: IntArray
    pi_set: IntArray
    profile_part: FloatArray  # (animal, column)
    sampled: BoolArray  # (animal, occasion)
    followed: BoolArray  # the same, less the occasions after it was lost on capture
    history: IntArray  # (animal, occasion); for counts, the captures come first
    captures: IntArray
    effort: FloatArray | None  # (animal, occasion), relative to the mean


def has_room(design: Design, rule: Rule) -> bool:
    """Batch marks have no records to spread out."""
    terms = design.data.n_observed * len(design.states) * design.variation.n_classes(rule)
    return terms <= _MOST_TERMS and design.data.kind != "batch"


def animal_of_row(design: Design) -> IntArray:
    """For each row of the data, its place among the design's distinct animals."""
    data = design.data
    used = [data.covariates[name].to_numpy() for name in design.variables.individual]
    return distinct_rows(data.records.columns(*used))[1]


def each_animal(design: Design) -> EachAnimal:
    distinct = np.repeat(animal_of_row(design), design.data.records.frequency)
    records, stratum = design.animals.records.take(distinct), design.animals.stratum[distinct]
    sampled = design.strata.sampled[stratum]
    caught = records.histories == 1
    if design.data.kind == "counts":
        caught = np.arange(sampled.shape[1]) < records.captures[:, None]
    gone = after_loss(caught, records.lost)
    return EachAnimal(
        design.animals.block[distinct],
        design.strata.pi_set[stratum],
        design.basis.profile_part[design.strata.profile[stratum]],
        sampled,
        sampled & ~gone,
        caught.astype(np.int64),
        records.captures.astype(np.int64),
        None if design.strata.effort is None else design.strata.effort[stratum],
    )
