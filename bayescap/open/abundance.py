"""N in each period. The arrays that come out are (group, period, batch)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import softmax

from bayescap._arrays import FloatArray, carried_forward
from bayescap.inference.algebra import added_up
from bayescap.open.design import Design, Rows
from bayescap.open.likelihood import OpenLikelihood, Paths
from bayescap.results.unseen import HUGE, JEFFREYS, poisson


def by_group(design: Design, rows: Rows, values: FloatArray) -> FloatArray:
    """From (period, row, batch)."""
    return added_up(values.swapaxes(0, 1), design.group_of(rows), len(design.data.groups))


def caught(design: Design) -> FloatArray:
    return design.data.units.to_numpy().reshape(-1, design.n_periods, 1) * 1.0


def horvitz_thompson(design: Design, at: OpenLikelihood, variance: bool = False) -> FloatArray:
    """The sum of 1 / p_star over those caught in the period; or the variance that the chance of who was caught adds."""
    total: Any = 0.0
    for kind, rows, count in (
        ("release", design.releases, design.recaught),
        ("stratum", design.strata, design.newly_caught),
    ):
        chance = np.maximum(at.averaged(at.caught(kind)), 1e-100)
        total = total + by_group(
            design, rows, count[..., None] * ((1 - chance) / chance**2 if variance else 1 / chance)
        )
    return total


def super_population(design: Design, at: OpenLikelihood) -> FloatArray:
    """The animals of each stratum that were ever there: (stratum, batch)."""
    if at.values.log_f0 is not None:
        return design.seen[:, None] + np.exp(at.values.log_f0)
    return design.seen[:, None] / at.p_star


def recruits_and_size(design: Design, at: OpenLikelihood, ever: FloatArray, losses: bool = True) -> tuple[Any, Any]:
    """As expected in each (period, stratum, batch), of `ever` animals in all. MARK's POPAN reports these."""
    recruits, survives = ever * at.entries[:, :, 0], at.survives("stratum")[:, :, 0]
    change = recruits.copy()
    change[1:] -= (design.losses[..., None] * survives)[:-1] * losses
    return recruits, carried_forward(survives[:, None, None], change[:, None])[:, 0]


def gross_recruits(at: OpenLikelihood, recruits: FloatArray) -> FloatArray:
    """The (period, stratum, batch) recruits, with those that arrived evenly and died between two periods added."""
    survives = np.clip(at.survives("stratum")[:-1, :, 0], 1e-300, 1 - 1e-12)
    return recruits * np.concatenate([np.ones_like(recruits[:1]), np.log(survives) / (survives - 1)])


def expected(design: Design, at: OpenLikelihood) -> FloatArray:
    if design.form.is_given_first_period:
        return horvitz_thompson(design, at)
    return by_group(design, design.strata, recruits_and_size(design, at, super_population(design, at))[1])


def capture_probability(design: Design, at: OpenLikelihood) -> FloatArray:
    """Within each period, averaged over the animals seen in the study."""
    total = by_group(design, design.strata, at.averaged(at.caught("stratum")) * design.seen[:, None])
    return total / np.maximum(design.data.observed.to_numpy(), 1)[:, None, None]


def realised(design: Design, at: OpenLikelihood, rng: np.random.Generator | None) -> FloatArray:
    """Those caught, and a draw of those that were there and were missed; with no `rng`, its mean.

    Each case draws its classes, which gives the count of every piece in every class. The paths of those pieces are
    then drawn backwards from their ends, as counts, so that the time does not depend on the number of animals.
    """
    group = design.group_of(design.strata)
    prior_count = JEFFREYS * design.seen / design.data.observed.to_numpy()[group] * (rng is not None)
    if design.is_closed_within_periods:
        marked = _beside_those_caught(rng, design.recaught, at.averaged(at.caught("release")))
        count = design.newly_caught + prior_count * design.empty.is_empty[group].T
        unmarked = _beside_those_caught(rng, count, at.averaged(at.caught("stratum")))
        return _with_those_caught(design, marked, unmarked) + design.empty.known_present[..., None]
    split = _splitter(rng)
    shares = softmax(at.log_joint, axis=1)
    members = design.cases["case_weight"][:, None, None] * shares
    if rng is not None and design.among_animals.varies:
        frequency = design.animals.frequency[:, None]
        members = rng.multinomial(frequency, shares.transpose(0, 2, 1)).transpose(0, 2, 1) * 1.0

    def count_of(name: str, *shape: int) -> FloatArray:
        given = design.cases
        entries = given[f"{name}_count"][:, None, None] * members[given[f"{name}_case"]]
        place = given[f"{name}_place"][given[f"{name}_piece"]]
        return added_up(entries, place, int(np.prod(shape))).reshape(*shape, *members.shape[1:])

    shape = design.recaught.shape
    marked = _missed(at.releases, count_of("gap", *shape), count_of("end", shape[1]), split)
    marked *= (np.arange(design.n_periods)[:, None] > design.releases.start)[..., None]
    if design.form.entry:
        # Under a 1/N prior those never seen are negative binomial: a Poisson whose mean has a gamma factor.
        size = _gamma(rng, design.seen[:, None], at.p_star.shape) / at.p_star
        never = _poisson(rng, size[:, None] * np.exp(at.log_weight) * at.strata.ends.sum(axis=(0, 1)))
        unmarked = _missed(at.strata, count_of("arrival", *design.newly_caught.shape), never, split)
    else:
        # The prior's count lets a period with no new animal have had some.
        unmarked = _beside_those_caught(rng, design.newly_caught + prior_count, at.averaged(at.caught("stratum")))
    return _with_those_caught(design, marked, unmarked)


def _with_those_caught(design: Design, marked: FloatArray, unmarked: FloatArray) -> FloatArray:
    return caught(design) + by_group(design, design.releases, marked) + by_group(design, design.strata, unmarked)


def _beside_those_caught(rng: np.random.Generator | None, count: FloatArray, chance: FloatArray) -> FloatArray:
    """The number missed in each (period, row, batch), as in a closed population."""
    odds = np.where(chance > 1e-100, 1 / np.maximum(chance, 1e-100) - 1, 0)
    return _poisson(rng, _gamma(rng, count[..., None], chance.shape) * odds)


def _missed(paths: Paths, arriving: FloatArray, never: FloatArray, split: Callable[..., FloatArray]) -> FloatArray:
    """How many were present and missed in each (period, row, batch).

    `arriving` (period, row, class, batch) are next caught in each period, and `never` (row, class, batch) not at all.
    """
    there, ends, has_away = paths.there, paths.ends.sum(axis=1), paths.there.shape[1] > 1
    ended_by, missed = ends.cumsum(axis=0), np.zeros((*arriving.shape[:2], arriving.shape[3]))
    present: Any = 0.0  # in this period, and alive in the next
    away: Any = 0.0
    for t in range(len(there) - 1, -1, -1):
        ending = split(never, ends[t], ended_by[t])
        never = never - ending
        if has_away:
            ending_away = split(ending, paths.ends[t, 1], ends[t])
            ending, away = ending - ending_away, away + ending_away
        missed[t] = (present + ending).sum(axis=1)
        present = present + ending + arriving[t]
        present = present - split(present, paths.added[t, 0], there[t, 0])
        if has_away and t:
            from_away = paths.carry[t - 1, :, 1] * there[t - 1, 1]
            were_away = split(present, from_away[0], there[t, 0] - paths.added[t, 0])
            were_away = were_away + split(away, from_away[1], there[t, 1])
            present, away = present + away - were_away, were_away
    return missed


def _splitter(rng: np.random.Generator | None) -> Callable[..., FloatArray]:
    def split(count: FloatArray, part: FloatArray, whole: FloatArray) -> FloatArray:
        """How many of `count` fall into a part of the whole."""
        share = np.clip(part / np.maximum(whole, 1e-300), 0, 1)
        if rng is None:
            return count * share
        count, share = np.broadcast_arrays(count, share)
        drawn, open_ = count * share, (count > 0) & (count < HUGE) & (share > 0) & (share < 1)
        drawn[open_] = rng.binomial(np.rint(count[open_]).astype(np.int64), share[open_])
        return drawn

    return split


def _gamma(rng: np.random.Generator | None, count: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    return count if rng is None else rng.standard_gamma(np.broadcast_to(count, shape))


def _poisson(rng: np.random.Generator | None, mean: FloatArray) -> FloatArray:
    return mean if rng is None else poisson(rng, np.maximum(mean, 0))
