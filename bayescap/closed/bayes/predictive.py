"""Predictive checks. Each simulated data set has the same number of animals seen as the real one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescap._arrays import BoolArray, FloatArray, IntArray, slices
from bayescap._summary import Summarised, Summary
from bayescap.closed.bayes.abundance import Draws
from bayescap.closed.design import Design
from bayescap.closed.expected import count_probabilities, first_capture_probabilities, logits
from bayescap.closed.likelihood import Parameters
from bayescap.display import model_plots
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
    "passed through: shorten the study, or use jolly_seber.",
}


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Summarised):
    """The data beside data simulated from a fit, summed over groups.

    Attributes
    ----------
    table
        Indexed by (check, cell): `observed`, the simulated median (`expected`) and the central 95%.
    p_values
        For each check, the share of simulated data sets that fit worse than the real one.
    readings
        What each check says, in words.
    """

    table: pd.DataFrame
    p_values: pd.Series
    readings: dict[str, str]
    prior: bool

    def plot(self, **options: Any) -> Any:
        """Draw the checks; see `bayescap.plot.predictive`."""
        return model_plots.predictive(self, **options)

    def summary(self) -> Summary:
        title = f"{'Prior' if self.prior else 'Posterior'} predictive checks"
        return Summary(title, [f"{name.capitalize()}: {text}" for name, text in self.readings.items()], {})


def predictive_check(draws: Draws, rng: np.random.Generator, prior: bool) -> PredictiveCheck:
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
    chosen = draws.spaced(int(np.clip(2e7 // (data.n_observed * most), 40, 500)) if data.kind != "counts" else 500)
    simulated: dict[str, FloatArray] = {name: np.zeros((len(chosen), len(value))) for name, value in observed.items()}
    for block in range(len(design.blocks)):
        _add_block(design, block, draws.parameters(block, chosen), most, simulated, rng)
    if CLOSURE in observed:
        spans = np.vstack([observed[CLOSURE], simulated[CLOSURE]])
        mean_span = spans[:, :1] / np.maximum(spans[:, 1:], 1)
        observed[CLOSURE], simulated[CLOSURE] = mean_span[0], mean_span[1:]
        if most < 3 or not spans[0, 1]:
            del observed[CLOSURE]

    tables, p_values, readings = {}, {}, {}
    for name, real in observed.items():
        fake = simulated[name]
        cells = [str(k) + "+" * (design.sightings and k == most) for k in range(1, most + 1)]
        cells = {FREQUENCIES: cells, CLOSURE: ["relative span"]}.get(name, list(data.occasions))
        lower, middle, upper = np.quantile(fake, [0.025, 0.5, 0.975], axis=0)
        tables[name] = pd.DataFrame({"observed": real, "expected": middle, "lower": lower, "upper": upper}, cells)
        p_values[name] = float(np.mean(fake <= real)) if name == CLOSURE else _worse(real, fake)
        readings[name] = _reading(name, p_values[name], tables[name], prior)
    return PredictiveCheck(
        pd.concat(tables, names=["check", "cell"]), pd.Series(p_values, name="p_value"), readings, prior
    )


def _worse(real: FloatArray, fake: FloatArray) -> float:
    """By the Freeman-Tukey distance from the simulated mean, which is steady when counts are small."""
    centre = np.sqrt(fake.mean(axis=0))
    return float(np.mean(((np.sqrt(fake) - centre) ** 2).sum(axis=1) >= ((np.sqrt(real) - centre) ** 2).sum()))


def _reading(name: str, p_value: float, table: pd.DataFrame, prior: bool) -> str:
    if p_value >= 0.05:
        return f"{'within what the prior allows' if prior else 'no sign of misfit'} (p = {p_value:.2f})."
    advice = "The prior finds data like these surprising; widen it or change the model." if prior else _ADVICE[name]
    outside = table.index[(table["observed"] < table["lower"]) | (table["observed"] > table["upper"])]
    where = f", most clearly at {', '.join(outside[:4])}" if len(outside) and name != CLOSURE else ""
    return f"misfit (p = {p_value:.3f}){where}. {advice}"


def _statistics(caught: BoolArray, frequency: IntArray) -> dict[str, FloatArray]:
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
    design: Design, block: int, at: Parameters, most: int, totals: dict[str, FloatArray], rng: np.random.Generator
) -> None:
    occupied = np.flatnonzero(design.strata.seen[:, block])
    for part in slices(len(occupied), 2 * most * at.log_pi[0].size, 4_000_000):
        strata = occupied[part]
        seen = design.strata.seen[strata, block].astype(np.int64)
        if design.data.kind == "counts":
            chance = count_probabilities(design, at, strata, most).swapaxes(1, 2)
            totals[FREQUENCIES] += rng.multinomial(seen[:, None], chance / chance.sum(axis=2, keepdims=True)).sum(
                axis=0
            )
            continue
        first = first_capture_probabilities(design, at, strata)
        p = expit(logits(design, at, design.basis.profile_part[design.strata.profile[strata]]))
        for draw in range(len(at.alpha)):
            caught = _histories(design, strata, seen, first[..., draw], p[..., draw], at.take(draw), rng)
            for name, value in _statistics(caught, np.ones(len(caught))).items():  # type: ignore[arg-type]
                if name in totals:
                    totals[name][draw] += value


def _histories(
    design: Design,
    strata: IntArray,
    seen: IntArray,
    first: FloatArray,
    p: FloatArray,
    at: Parameters,
    rng: np.random.Generator,
) -> BoolArray:
    """Draw each animal's class and first capture, and then its recaptures."""
    flat = first.reshape(len(strata), -1)
    counts = rng.multinomial(seen, flat / flat.sum(axis=1, keepdims=True))
    stratum, start, kind = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(first.shape))
    sampled, occasion = design.strata.sampled[strata][stratum], np.arange(first.shape[1])
    recapture = p[stratum, :, 1, kind]
    if isinstance(design.variation, Conjugate) and "c" not in design.model.fixed:
        tau, misses = 1 / float(at.spread), (sampled & (occasion < start[:, None])).sum(axis=1)
        recapture = design.variation.draw_p_after_capture(rng, recapture[:, 0], misses, tau)[:, None]
    known = rng.random(len(start)) < at.alpha
    caught = (rng.random(sampled.shape) < recapture) & sampled & (occasion > start[:, None]) & known[:, None]
    caught |= occasion == start[:, None]
    records = design.animals.records
    if records.lost.any():
        real = records.histories == 1
        losses = (records.frequency * records.lost) @ (real & ~caught_after(real))
        rate = losses / np.maximum(records.frequency @ real, 1) if design.data.kind != "removals" else 1.0
        caught &= ~caught_before(caught & (rng.random(caught.shape) < rate))
    return caught
