"""What follows from the entries of POPAN and Pradel's model: the super-population, the recruits, and growth."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from bayescap._arrays import FloatArray
from bayescap.open import abundance
from bayescap.open.design import Design
from bayescap.open.likelihood import OpenLikelihood
from bayescap.open.model import POPAN
from bayescap.parameters.labels import FIXED, Label, Reported, qualifier
from bayescap.results.unseen import poisson


def derived(design: Design, at: OpenLikelihood, rng: np.random.Generator | None) -> list[Reported]:
    """The rows for each group. With an `rng` the super-population is drawn, and otherwise it is as expected."""
    ever = abundance.super_population(design, at)
    if rng is not None:
        seen = design.seen[:, None]
        ever = seen + poisson(rng, rng.standard_gamma(seen, at.p_star.shape) * np.maximum(1 / at.p_star - 1, 0))
    # Growth is what it would have been with no losses on capture.
    recruits, size = abundance.recruits_and_size(design, at, ever, losses=False)
    size_with_losses = abundance.recruits_and_size(design, at, ever)[1]
    gross = abundance.gross_recruits(at, recruits)
    # Each count is a sum over strata of multiples of n / p_star, whose squared CV is (1 - p_star) / n. The full
    # likelihood has that variance in its f0 already.
    squared_cv = (1 - at.p_star[:, 0]) / design.seen if at.values.log_f0 is None else np.zeros(len(design.seen))
    intervals, rows = np.diff(design.data.period_times)[:, None], list[Reported]()

    for place in np.flatnonzero(design.data.observed):
        group, in_group = design.data.groups[place], design.group_of(design.strata) == place
        seen_in_group, new = float(design.data.observed.iloc[place]), recruits[:, in_group].sum(axis=1)

        def count(label: Label, by_stratum: FloatArray, mine: np.ndarray = in_group) -> Reported:
            variance = float(by_stratum[mine, 0] ** 2 @ squared_cv[mine])
            return Reported(label, "log", np.log(by_stratum[mine].sum(axis=0)), sampling_variance=variance)

        total = replace(count(Label(group, "N_super"), recruits.sum(axis=0)), floor=seen_in_group)
        rows.append(total if rng is None else replace(total, link="identity", values=total.natural.round()))
        if isinstance(design.model, POPAN):
            rows.append(replace(count(Label(group, "N_gross"), gross.sum(axis=0)), floor=seen_in_group, is_minor=True))
            rows += _series(group, "pent", "logit", logit(new / new.sum(axis=0)), 1)
        else:
            growth = np.diff(np.log(size[:, in_group].sum(axis=1)), axis=0) / intervals
            seniority = 1 - new[1:] / size_with_losses[1:, in_group].sum(axis=1)
            rows += _series(group, "lambda", "log", growth, 1, FIXED if "lambda" in design.model.fixed else "")
            rows += _series(group, "seniority", "logit", logit(seniority), 2)
        for period, by_stratum in enumerate(recruits[1:], 2):
            rows.append(replace(count(_in_period(group, "B", period), by_stratum), is_minor=True))
    return rows


def _in_period(group: str, symbol: str, period: int) -> Label:
    return Label(group, symbol, (qualifier("period", period),))


def _series(group: str, symbol: str, link: str, values: FloatArray, first: int, status: str = "") -> list[Reported]:
    """A row for each of some (period, batch) values, the first of which is for period `first`."""
    return [
        Reported(_in_period(group, symbol, period), link, own, status, is_minor=True)
        for period, own in enumerate(values, first)
    ]
