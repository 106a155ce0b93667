"""Predictive checks. Each simulated data set marks the same animals in the same periods as the real one."""

from collections.abc import Iterable

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.open.checks import first_capture_shares
from bayescap.open.design import Design
from bayescap.open.likelihood import Likelihood
from bayescap.open.redraw import at_each_draw
from bayescap.open.statistics import ARRIVALS, RECAPTURES, features
from bayescap.predictive import PredictiveCheck, Statistic, compared


def predictive_check(
    design: Design, likelihoods: Iterable[Likelihood], rng: np.random.Generator, prior: bool
) -> PredictiveCheck:
    frequency, real = design.animals.frequency, features(design, design.animals.history)
    animal, arrivals = np.arange(len(frequency)).repeat(frequency), []
    totals: dict[str, list[FloatArray]] = {name: [] for name in real}
    for at in likelihoods:
        for history in at_each_draw(design, at, animal, rng):
            for name, one in features(design, history.reshape(-1, *history.shape[2:])).items():
                totals[name].append(one.values.reshape(*history.shape[:2], -1).sum(axis=1))
        if not design.is_given_first_period:
            shares = first_capture_shares(at).T
            arrivals.append(rng.multinomial(design.seen.astype(int), shares / shares.sum(2, keepdims=True)).sum(axis=1))
    found = {
        name: Statistic(frequency @ one.values * 1.0, np.concatenate(totals[name]), one.cells, one.axis, one.advice)
        for name, one in real.items()
        if name != RECAPTURES  # the newly marked are given, so these say no more than the catch
    }
    if arrivals:
        periods, advice = [str(t + 1) for t in range(design.n_periods)], "Let recruitment depend on period."
        found[ARRIVALS] = Statistic(
            design.newly_caught.sum(axis=1), np.concatenate(arrivals), periods, "Period", advice
        )
    return compared(found, prior)
