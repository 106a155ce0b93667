"""The spatial likelihood, written from its definition: animal by animal, occasion by occasion, on every cell."""

from collections import Counter
from math import lgamma

import numpy as np
from scipy import stats
from scipy.special import expit


def hazards(detection, g0, log_sigma, distance):
    """The (detector, cell) hazards for one unit of effort. `g0` is on its link scale."""
    scaled = distance / np.exp(np.reshape(log_sigma, (-1, 1)))
    kernel, g0 = np.exp(-scaled if "exponential" in detection else -(scaled**2) / 2), np.reshape(g0, (-1, 1))
    return np.exp(g0) * kernel if detection.startswith("hazard") else -np.log(1 - expit(g0) * kernel)


def chance_of_history(counts, effort, distance, kind, detection, detect, last=None):
    """The (cell,) probability of some (occasion, detector) counts, up to the occasion `last` if the animal died.

    `detect` takes the occasion and the counts before it, and gives g0 and log sigma at each detector.
    """
    chance = np.ones(distance.shape[1])
    for occasion, now in enumerate(counts[: None if last is None else last + 1]):
        h = effort[:, occasion, None] * hazards(detection, *detect(occasion, counts[:occasion]), distance)
        if kind == "count":
            chance *= stats.poisson.pmf(now[:, None], h).prod(axis=0)
        elif kind == "proximity":
            chance *= np.where(now[:, None] > 0, 1 - np.exp(-h), np.exp(-h)).prod(axis=0)
        elif now.any():
            chance *= (1 - np.exp(-h.sum(axis=0))) * h[now.argmax()] / np.maximum(h.sum(axis=0), 1e-300)
        else:
            chance *= np.exp(-h.sum(axis=0))
    return chance


def log_likelihood(histories, effort, distance, expected, kind, detection, classes, deaths=None, could_be=None):
    """The full log likelihood of one session, with secr's constant.

    `expected` is the (cell,) expected number of centres, and `classes` has a (share, detect) for each sort of animal.
    `could_be` has, for each animal, the places among those that are possible for it.
    """
    deaths, setting = deaths or {}, (effort, distance, kind, detection)
    total = 0.0
    for animal, counts in enumerate(histories):
        own = classes if could_be is None else [classes[place] for place in could_be[animal]]
        chance = sum(share * chance_of_history(counts, *setting, detect, deaths.get(animal)) for share, detect in own)
        total += np.log(expected @ chance)
    missed = sum(share * chance_of_history(0 * histories[0], *setting, detect) for share, detect in classes)
    alike = Counter((counts.tobytes(), animal in deaths) for animal, counts in enumerate(histories))
    return total - expected @ (1 - missed) - sum(lgamma(count + 1) for count in alike.values())
