"""Tests a spatial model's assumptions, by setting the real study among replicates that are simulated from the fit.

Each statistic is a ratio, so that chance in the number of animals hardly moves it. The model was fitted to the real
study and not to the replicates, which makes the tests a little cautious.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr

from bayescap._arrays import FloatArray, IntArray
from bayescap.parameters.points import Points
from bayescap.results.check import CLOSURE, NOT_POSSIBLE, Check, judged
from bayescap.spatial import replicates
from bayescap.spatial.from_fit import Caught

HETEROGENEITY, RETURNS, TIMING = "heterogeneity", "returns to a detector", "timing of first captures"
DISTANCES, DIRECTION, EVENNESS = "long movements", "direction of movement", "evenness of density"
_CAUTIOUS, _KEEN = 0.005, 0.01  # the sizes of the tests
_SIZE_OF_EVENNESS = 0.025  # patchy density is common, and makes intervals too short, so this test is keener
_LEAST_STEPS = 10
_PATCH_WIDTH = 2.0  # in SDs of an animal's captures; the test of evenness is keenest for patches of about this scale
_LEAST_ANIMALS, _MOST_BLOCKS = 15, 1000


@dataclass(frozen=True)
class _Test:
    """What it means if a statistic is too low, and if it is too high. A side with no words is not tested."""

    too_low: str
    too_high: str
    remedy: str


_TESTS = {
    HETEROGENEITY: _Test(
        "",
        "Some animals were detected far more often than others, beyond what their places explain ({p}). Those that are "
        "hard to detect are then undercounted, so density is probably too low.",
        "Add a covariate such as sex, or 'mixture', to the formulas for g0 and sigma.",
    ),
    RETURNS: _Test(
        "Animals came back to the same detector less often than the model allows ({p}), as they do if they learn to "
        "avoid it. Density is then probably too high.",
        "Animals came back to the same detector more often than the model allows ({p}), as they do if they are "
        "trap-happy there. Sigma is then too small, and density may be off either way.",
        "Add trap_behaviour to the formula for g0, or try detection='hazard-exponential'.",
    ),
    TIMING: _Test(
        "New animals ran out sooner than the model allows ({p}). If animals are trap-shy, density is too high.",
        "New animals kept coming later than the model allows ({p}). If animals are trap-happy, density is too low.",
        "Add behaviour or time to the formula for g0.",
    ),
    DISTANCES: _Test(
        "",
        "The distances that animals moved vary more than the model allows ({p}). If some animals range much further "
        "than others, density is probably too low.",
        "Look for a mistyped id or detector. Then try detection='hazard-exponential', or sex or 'mixture' in sigma.",
    ),
    DIRECTION: _Test(
        "Animals moved further from north to south than from east to west ({p}), and the model takes ranges as round.",
        "Animals moved further from east to west than from north to south ({p}), and the model takes ranges as round. "
        "If the coordinates are degrees times 111 km, x is stretched, and density is too low.",
        "Check that x and y are in the same unit. If they came from degrees, give the degrees themselves.",
    ),
    CLOSURE: _Test(
        "Each animal's captures lie closer together in time than the model allows ({p}), as they do if animals arrive, "
        "leave or shift their ranges. Density is then too high.",
        "",
        "Use a shorter stretch of the study, or divide it into sessions with group=.",
    ),
}


def check_assumptions(setup: Any, points: Points, keen: bool) -> list[Check]:
    """Every check of a fit. `keen` is for a model that was chosen from many."""
    count, observed = replicates.how_many(setup), replicates.as_observed(setup.design)
    chosen = points.take(np.arange(count) * points.count // count)
    simulated = replicates.simulated(setup, chosen, np.random.default_rng(0))
    real, replicated = _statistics(observed, 1), _statistics(simulated, count)
    has_steps = len(replicates.steps(observed)[0]) >= _LEAST_STEPS
    checks = [
        _judged(name, float(real[name][0]) if has_steps else np.nan, replicated[name], _KEEN if keen else _CAUTIOUS)
        for name in _TESTS
    ]
    return [*checks, _evenness(observed, simulated, count)]


def _statistics(caught: Caught, count: int) -> dict[str, FloatArray]:
    """Each test's statistic in each replicate."""
    detections, (of_step, step) = caught.detections, replicates.steps(caught)
    length, recaptures = np.hypot(*step.T), detections.captures - 1
    is_first = np.append(True, np.diff(detections.animal) > 0)[: len(detections.animal)]
    of_entry, gaps = caught.replicate[detections.animal], np.diff(detections.occasion)[~is_first[1:]]
    places = np.unique(np.column_stack([detections.animal, detections.detector]), axis=0)

    def mean(replicate: IntArray, values: Any) -> FloatArray:
        return np.asarray(np.bincount(replicate, values, count) / np.bincount(replicate, minlength=count))

    with np.errstate(all="ignore"):
        of_animals, has_moved = caught.replicate, length > 0
        n_moves = np.bincount(places[:, 0], minlength=len(of_animals)) - 1
        of_move, moved = of_step[has_moved], length[has_moved]
        return {
            HETEROGENEITY: np.log(
                mean(of_animals, recaptures * (recaptures - 1) + 0.1) / mean(of_animals, recaptures) ** 2
            ),
            RETURNS: np.arcsin(np.sqrt(1 - mean(of_animals, n_moves) / mean(of_animals, recaptures))),
            TIMING: mean(of_entry, detections.occasion) - mean(of_entry[is_first], detections.occasion[is_first]),
            DISTANCES: np.log(mean(of_move, moved**2) / mean(of_move, moved) ** 2 - 0.9),
            DIRECTION: np.log(mean(of_step, step[:, 0] ** 2) / mean(of_step, step[:, 1] ** 2)),
            CLOSURE: mean(of_step, gaps),
        }


def _judged(name: str, real: float, replicated: FloatArray, size: float) -> Check:
    """The Check for one statistic, which is taken to be normal among the replicates."""
    test, replicated = _TESTS[name], replicated[np.isfinite(replicated)]
    if not np.isfinite(real) or len(replicated) < 20 or np.ptp(replicated) < 1e-9:
        return Check(name, NOT_POSSIBLE, "This check needs more recaptures, or more occasions or detectors.")
    t = (real - replicated.mean()) / (replicated.std(ddof=1) * np.sqrt(1 + 1 / len(replicated)))
    tails = [
        (stdtr(len(replicated) - 1, side * t), words)
        for side, words in ((1, test.too_low), (-1, test.too_high))
        if words
    ]
    least, words = min(tails)
    return judged(name, min(float(least) * len(tails), 1.0), size, words, test.remedy)


def _evenness(observed: Caught, simulated: Caught, count: int) -> Check:
    """A test of whether the animals are more clumped across each array than the fit allows, given each group's total.

    The excess of animals in each block is multiplied by that in the blocks nearby, and summed. Under the fit that sum
    is nearly a multiple of a chi-squared variable, which has the same mean and variance.
    """
    from scipy.spatial.distance import cdist

    detectors, width = observed.detections.detectors, _PATCH_WIDTH * observed.detections.pooled_spread
    block, places = _blocks(detectors.xy, width / 2)
    seen, typical = (_by_block(caught, block) for caught in (observed, simulated))
    statistic = mean = half_variance = 0.0
    for own, usual in zip(seen, typical, strict=True):
        if own.sum() > 1 and (used := (own > 0) | (usual > 0)).sum() > 1:
            share = usual[used] / max(usual.sum(), 1)
            excess, nearness = (
                own[used] - own.sum() * share,
                np.exp(-((cdist(places[used], places[used]) / width) ** 2) / 2),
            )
            with_covariance = (nearness - (nearness @ share)[:, None]) * share  # that of one animal's block
            statistic += excess @ nearness @ excess / (1 + 1 / count)
            mean += own.sum() * np.trace(with_covariance)
            half_variance += own.sum() ** 2 * (with_covariance * with_covariance.T).sum()
    if seen.sum() < _LEAST_ANIMALS or not half_variance > 0:
        return Check(EVENNESS, NOT_POSSIBLE, "There are too few animals to show whether density is even.")
    p_value = float(chdtrc(mean**2 / half_variance, statistic * mean / half_variance))
    failure = (
        "Some parts of the array had more animals than the model allows, and others fewer ({p}). If density is patchy, "
        "the estimate holds for the ground among the detectors, and its interval is too short for any wider area."
    )
    remedy = (
        "Let density depend on covariates of the ground with mask=, or on x and y. Give habitat= if some is unusable."
    )
    check = judged(EVENNESS, p_value, _SIZE_OF_EVENNESS, failure, remedy)
    return replace(check, is_beyond_analyse=True)


def _blocks(xy: FloatArray, side: float) -> tuple[IntArray, FloatArray]:
    """Each detector's block, and the (block, 2) middles. They are squares of this side, or larger in a large study."""
    while True:
        squares, block = np.unique(np.floor(xy / side), axis=0, return_inverse=True)
        if len(squares) <= _MOST_BLOCKS:
            return block.ravel(), pd.DataFrame(xy).groupby(block.ravel()).mean().to_numpy()
        side *= 1.5


def _by_block(caught: Caught, block: IntArray) -> FloatArray:
    """The (group, block) numbers of animals, each at the detector of its own that is nearest its mean place."""
    detections = caught.detections
    from_mean = np.linalg.norm(detections.xy - detections.mean_places[detections.animal], axis=1)
    order = np.lexsort([from_mean.round(6), detections.animal])
    nearest = detections.detector[order][np.unique(detections.animal[order], return_index=True)[1]]
    return replicates.tallied(caught.group, block[nearest], (len(detections.detectors.effort), block.max() + 1))
