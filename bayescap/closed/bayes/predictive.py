"""Predictive checks. Each simulated data set has the same number of animals seen as the real one."""

import numpy as np
from scipy.special import expit

from bayescap._arrays import BoolArray, FloatArray, IntArray, slices
from bayescap.closed.design import Design
from bayescap.closed.expected import count_probabilities, first_capture_probabilities, stratum_logits
from bayescap.closed.likelihood import Parameters
from bayescap.closed.parameter_values import Fitted
from bayescap.predictive import Statistic
from bayescap.records.statistics import caught_after, caught_before
from bayescap.results.check import CLOSURE, FREQUENCIES
from bayescap.variation.conjugate import Conjugate

CATCH, NEW = "catch per occasion", "new animals per occasion"
_MOST_SIGHTINGS = 30
_ADVICE = {
    FREQUENCIES: "Animals differ in catchability more, or otherwise, than this model allows. Try Mh or Mh2.",
    CATCH: "The catch varies between occasions more than this model allows. Add time, or an effort covariate.",
    NEW: "New animals turn up at another rate than expected. Add behaviour or time, or suspect immigration.",
    CLOSURE: "Each animal's captures are more bunched in time than in a closed population, as when animals arrive "
    "or leave. Time or behaviour left out of the model can do the same. If it persists with them, N counts all that "
    "passed through: shorten the study, or give the data intervals and analyse them as an open population.",
}


def statistics(draws: Fitted, rng: np.random.Generator) -> dict[str, Statistic]:
    """The statistics of the data, and of data simulated at some of the draws."""
    design = draws.design
    data, records = design.data, design.animals.records
    most = min(int(records.captures.max()), _MOST_SIGHTINGS) + 1 if design.sightings else len(design.states)
    observed: dict[str, FloatArray]
    if data.kind == "counts":
        observed = {FREQUENCIES: np.bincount(np.minimum(records.captures, most) - 1, records.frequency, most)}
    else:
        observed = _statistics(records.histories == 1, records.frequency)
    if data.kind == "removals":
        observed = {NEW: observed[NEW]}
    if data.kind == "batch":
        observed = {name: observed[name] for name in (CATCH, NEW)}
    n_draws = 500 if data.kind == "counts" else int(np.clip(2e7 // (data.n_observed * most), 40, 500))
    chosen = draws.points.spaced(n_draws)
    simulated: dict[str, FloatArray] = {name: np.zeros((len(chosen), len(value))) for name, value in observed.items()}
    for block in range(len(design.blocks)):
        _add_block(design, block, draws.parameters(block, chosen), most, simulated, rng)
    if CLOSURE in observed:
        spans = np.vstack([observed[CLOSURE], simulated[CLOSURE]])
        mean_span = spans[:, :1] / np.maximum(spans[:, 1:], 1)
        observed[CLOSURE], simulated[CLOSURE] = mean_span[0], mean_span[1:]
        if most < 3 or not spans[0, 1]:
            del observed[CLOSURE]

    times = [str(k) + ("+" if design.sightings and k == most else "") for k in range(1, most + 1)]
    labels = {FREQUENCIES: (times, "Times seen"), CLOSURE: (["relative span"], "")}
    by_occasion = list(data.occasions), "List" if data.are_lists else "Occasion"
    wanted = [name for name in observed if not data.are_lists or name in (FREQUENCIES, CATCH)]
    return {
        key: Statistic(observed[key], simulated[key], *labels.get(key, by_occasion), _ADVICE[key]) for key in wanted
    }


def _statistics(caught: BoolArray, frequency: IntArray) -> dict[str, FloatArray]:
    """The statistics of some (history, occasion) captures, each history having a `frequency`."""
    occasions, times = caught.shape[1], caught.sum(axis=1)
    span = occasions - 1 - caught[:, ::-1].argmax(axis=1) - caught.argmax(axis=1)
    # The span from first to last capture that the same number of captures would have on random occasions.
    # Dividing by it keeps heterogeneity from looking like a lack of closure.
    at_random = (times - 1) * (occasions + 1) / (times + 1)
    return {
        FREQUENCIES: np.bincount(times - 1, frequency, occasions),
        CATCH: frequency @ caught,
        NEW: frequency @ (caught & ~caught_before(caught)),
        CLOSURE: np.array([frequency @ span, frequency @ at_random]),
    }


def _add_block(
    design: Design,
    block: int,
    parameters: Parameters,
    most: int,
    totals: dict[str, FloatArray],
    rng: np.random.Generator,
) -> None:
    """Simulates one block at each draw of `parameters`, and adds its statistics to the (draw, ...) `totals`."""
    occupied = np.flatnonzero(design.strata.seen[:, block])
    for part in slices(len(occupied), 2 * most * parameters.log_pi[0].size, 4_000_000):
        strata = occupied[part]
        seen = design.strata.seen[strata, block].astype(np.int64)
        if design.data.kind == "counts":
            chance = count_probabilities(design, parameters, strata, most).swapaxes(1, 2)
            by_stratum = rng.multinomial(seen[:, None], chance / chance.sum(axis=2, keepdims=True))
            totals[FREQUENCIES] += by_stratum.sum(axis=0)
            continue
        first = first_capture_probabilities(design, parameters, strata)
        p = expit(stratum_logits(design, parameters, strata))
        for draw in range(len(parameters.alpha)):
            caught = _histories(design, strata, seen, first[..., draw], p[..., draw], parameters.take(draw), rng)
            for name, value in _statistics(caught, np.ones(len(caught))).items():  # type: ignore[arg-type]
                if name in totals:
                    totals[name][draw] += value


def _histories(
    design: Design,
    strata: IntArray,
    seen: IntArray,
    first: FloatArray,
    p: FloatArray,
    parameters: Parameters,
    rng: np.random.Generator,
) -> BoolArray:
    """Draws (animal, occasion) captures: each animal's class and first capture, and then its recaptures.

    `first` is the (stratum, occasion, class) probability of each first capture, and `p` is (stratum, occasion, caught
    before, class).
    """
    flat = first.reshape(len(strata), -1)
    counts = rng.multinomial(seen, flat / flat.sum(axis=1, keepdims=True))
    stratum, start, latent_class = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(first.shape))
    sampled, occasion = design.strata.sampled[strata][stratum], np.arange(first.shape[1])
    recapture = p[stratum, :, 1, latent_class]
    if isinstance(design.variation, Conjugate) and "c" not in design.model.fixed:
        tau, misses = 1 / float(parameters.spread), (sampled & (occasion < start[:, None])).sum(axis=1)
        recapture = design.variation.draw_p_after_capture(rng, recapture[:, 0], misses, tau)[:, None]
    is_matched = rng.random(len(start)) < parameters.alpha
    caught = (rng.random(sampled.shape) < recapture) & sampled & (occasion > start[:, None]) & is_matched[:, None]
    caught |= occasion == start[:, None]
    records = design.animals.records
    if records.lost.any():
        real = records.histories == 1
        losses = (records.frequency * records.lost) @ (real & ~caught_after(real))
        rate = losses / np.maximum(records.frequency @ real, 1) if design.data.kind != "removals" else 1.0
        caught &= ~caught_before(caught & (rng.random(caught.shape) < rate))
    return caught
