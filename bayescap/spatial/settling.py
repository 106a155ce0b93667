"""Finds the resolution that a model needs, by fitting it roughly until its sigma and its mask agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from bayescap._version import FORMAT
from bayescap.engines.ml.information import with_steps
from bayescap.inference.screening import solve_roughly
from bayescap.inference.solver import Solution
from bayescap.parameters.layout import NamedEntries
from bayescap.parameters.points import Points
from bayescap.records.captures import Captures
from bayescap.records.coordinates import SQUARE_METRES_IN
from bayescap.records.detectors import Detections
from bayescap.spatial.design import Design, Guess, Summed
from bayescap.spatial.mask import area_near
from bayescap.spatial.model import SCR
from bayescap.spatial.resolution import ROUGH, Accuracy, Resolution

_MOST_ROUNDS = 4
_USUAL_BUFFER = 4.0  # in sigmas of the half-normal
_MOST_SE = 0.3  # of log sigma; a sigma that is vaguer than this is followed only so far
_PILOTS: WeakKeyDictionary[Detections, Guess] = WeakKeyDictionary()
# A mixture starts with one class that ranges further, and so is caught less often near its centre.
_MIXTURE_START: NamedEntries = {(("shift", "sigma"), 0): 0.6, (("shift", "g0"), 0): -0.8, ("pi", 0): 0.0}


@dataclass(frozen=True)
class Settled:
    """A rough fit, on a mask that will do for it."""

    design: Design
    summed: Summed
    solution: Solution

    def sigmas(self, n_errors: float) -> tuple[float, float]:
        """The least and the greatest sigma, each moved outward by so many standard errors."""
        declaration, theta = self.summed.declaration, self.solution.theta
        at = declaration.at(Points(theta=with_steps(theta[:, None])), declaration.among_animals.median_animals())
        log_sigma, steps = self.design.log_sigmas(at), with_steps(theta[:, None])[:, 1, 0] - theta
        gradient = (log_sigma[:, 1 : len(theta) + 1] - log_sigma[:, :1]) / steps[0]
        covariance = np.linalg.pinv(self.solution.information + np.eye(len(theta)))  # as under a weak prior
        se = np.sqrt(np.clip(np.einsum("ci,ij,cj->c", gradient, covariance, gradient), 0, _MOST_SE**2))
        low, high = np.clip(
            [(log_sigma[:, 0] - n_errors * se / 2).min(), (log_sigma[:, 0] + n_errors * se).max()], -30, 30
        )
        return float(np.exp(low)), float(np.exp(high))

    def wanted(self, accuracy: Accuracy, n_errors: float = 0.0) -> Resolution:
        return Resolution.suited_to(self.sigmas(n_errors), self.design.detection, self.design.detections, accuracy)

    @property
    def named(self) -> NamedEntries:
        return dict(zip(self.summed.declaration.layout.names, self.solution.theta, strict=True))


def settle(design: Design, sigma: float, neighbours: Sequence[NamedEntries]) -> Settled:
    """Fit a model roughly, from a guess at the half-normal's sigma and from any estimates of similar models."""
    own = sigma / design.detection.spread
    varies = len(design.conditions["sigma"].table) > 1 or "sigma" in design.among_animals.mixed
    first = (0.75 * own, 1.35 * own) if varies else (own, 1.05 * own)
    resolution = Resolution.suited_to(first, design.detection, design.detections, ROUGH)
    neighbours = [{**_MIXTURE_START, **known} if design.among_animals.mixed else known for known in neighbours or [{}]]
    for _ in range(_MOST_ROUNDS):
        summed = design.summed_at(resolution, is_exact=False)
        settled = Settled(design, summed, solve_roughly(summed.declaration, neighbours))
        if resolution.will_do_for(wanted := settled.wanted(ROUGH)):
            break
        resolution, neighbours = wanted, [settled.named]
    return settled


def pilot(data: Captures) -> Guess:
    """The estimates of the plainest model. Every model of these data starts from them, and they are kept."""
    detections = data.detections
    assert detections is not None
    if detections not in _PILOTS:
        first = _first_guess(data, detections)
        settled = settle(Design(data, SCR(), first, usual_buffer(first), FORMAT), first.sigma, ())
        centres = [predictor.parameter.centre for predictor in settled.design.predictors.values()]
        density, hazard, _ = np.exp(np.clip(centres + settled.solution.theta, -30, 30)).tolist()
        sigma = settled.wanted(ROUGH).sigma
        _PILOTS[detections] = Guess(density, hazard, sigma) if settled.solution.converged else first
    return _PILOTS[detections]


def usual_buffer(guess: Guess) -> float:
    """The buffer within which N is counted. It is rounded, so that rounding in the pilot fit cannot move it."""
    return float(f"{_USUAL_BUFFER * guess.sigma:.2g}")


def _first_guess(data: Captures, detections: Detections) -> Guess:
    """Values from the spread and the number of the recaptures, which need no fitting."""
    detectors = detections.detectors
    sigma = max(detections.pooled_spread, detectors.spacing / 3)
    arrays = [detectors.xy[detectors.arrays[array]] for array in detectors.array_of_group]
    area = sum(area_near(array, 1.5 * sigma) for array in arrays) / SQUARE_METRES_IN["ha"]
    within_range = np.clip(2 * np.pi * sigma**2 / detectors.spacing**2, 1, np.mean(list(map(len, arrays))))
    effort = detectors.effort.sum() / sum(map(len, arrays))
    total_hazard = 1.5 * (detections.captures.mean() - 1) + 0.2
    return Guess(data.n_observed / (area * -np.expm1(-total_hazard)), total_hazard / (within_range * effort), sigma)
