"""Parameter: one of the things that a model lets depend on a formula, such as survival or capture probability."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit


class Link(NamedTuple):
    """A link function, its inverse, and the derivative of the inverse as a function of the natural value."""

    function: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    derivative: Callable[[Any], Any]


LINKS = {
    "logit": Link(logit, expit, lambda p: p * (1 - p)),
    "log": Link(np.log, np.exp, np.asarray),
    "identity": Link(np.asarray, np.asarray, np.ones_like),
}


@dataclass(frozen=True)
class Parameter:
    """What is known of a parameter before there are any data. Its linear predictor is centre + scale * X beta."""

    name: str  # the model's argument, such as "phi"
    link: str
    meaning: str  # in words, such as "survival"
    prior: str = "intercept"  # the field of Priors for its intercept
    starts: tuple[float, ...] = (0.0,)  # the intercepts from which the optimiser sets out
    centre: float = 0.0
    scale: float = 1.0
    is_nuisance: bool = False  # the likelihood needs it, but it is neither reported nor counted
