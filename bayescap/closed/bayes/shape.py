"""Checks the shape that data augmentation assumes for the covariates."""

import itertools

import numpy as np
from scipy.special import ndtr

from bayescap._arrays import FloatArray
from bayescap.closed.bayes.draws import Draws
from bayescap.closed.population import PopulationGrid
from bayescap.results.check import Check, judged

_SIZE = 0.003
_DRAWS = 20
_LEAST_ANIMALS = 20


def shape_check(draws: Draws) -> list[Check]:
    """The seen animals' skewness, tails and correlations, against those that the fit implies for animals seen."""
    design, grid = draws.design, draws.design.population
    if grid is None:
        return []
    names, on_grid = _statistics(grid, grid.features)
    if not names:
        return []
    which = draws.points.spaced(_DRAWS)
    p_star = draws.p_star(which).reshape(design.strata.seen.size, -1)
    seen_at = p_star[draws.arrangement.unseen_strata] * draws.grid_weights(which)
    seen_at = (seen_at / seen_at.sum(axis=1, keepdims=True)).mean(axis=2)
    on_animals, frequency = _statistics(grid, grid.seen_features)[1], design.animals.records.frequency
    excess, variance = np.zeros((2, len(names)))
    for group in np.flatnonzero(design.observed >= _LEAST_ANIMALS):
        # Means, variances and proportions were fitted, so only what they do not explain can be tested.
        fitted, root = _with_intercept(grid.features), np.sqrt(seen_at[group])[:, None]
        slopes = np.linalg.lstsq(fitted * root, on_grid * root)[0]
        mine = design.animal_group == group
        excess += frequency[mine] @ (on_animals - _with_intercept(grid.seen_features) @ slopes)[mine]
        variance += design.observed[group] * seen_at[group] @ (on_grid - fitted @ slopes) ** 2
    p_values = 2 * ndtr(-np.abs(excess) / np.sqrt(np.maximum(variance, 1e-9)))
    conditional = np.median((design.strata.seen.reshape(-1, 1) / p_star).sum(axis=0))
    first_fault = names[int(np.argmax(p_values * len(names) < _SIZE))]
    failure = (
        f"Augmentation takes the covariates to be normal and independent, but {first_fault} ({{p}}). N "
        f"leans on that shape and may be wrong either way; without it, the total is about {conditional:,.0f}."
    )
    remedy = "Use method='conditional', or for a skewed covariate its log."
    return [judged("covariate shape", min(float(p_values.min()) * len(names), 1.0), _SIZE, failure, remedy)]


def _with_intercept(features: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(features)), features])


def _statistics(grid: PopulationGrid, features: FloatArray) -> tuple[list[str], FloatArray]:
    """What each statistic would show, and its value on each row of `features`. They are bounded, to tame outliers."""
    count = len(grid.numbers)
    numbers = dict(zip(grid.numbers, np.clip(features[:, :count], -2.5, 2.5).T, strict=True))
    contrasts = zip(grid.contrasts, features[:, 2 * count :].T, strict=True)
    found = [(f"{name!r} is skewed", z**3) for name, z in numbers.items()]
    found += [(f"{name!r} is not bell-shaped", np.abs(z)) for name, z in numbers.items()]
    columns = [*numbers.items(), *((name.rpartition("[")[0], column) for name, column in contrasts)]
    pairs = itertools.combinations(columns, 2)
    found += [(f"{a!r} and {b!r} are related", x * y) for (a, x), (b, y) in pairs if a != b]
    return [name for name, _ in found], np.column_stack([np.zeros((len(features), 0)), *(value for _, value in found)])
