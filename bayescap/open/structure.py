"""Structure: all that the shape of an open model's graph depends on, so that compiled code serves any data."""

from dataclasses import dataclass

from bayescap.open.design import Form
from bayescap.priors import Prior

# The field of Priors for each parameter's intercept.
INTERCEPT_PRIORS = {
    "phi": "survival",
    "p": "intercept",
    "pent": "recruitment",
    "f": "recruitment",
    "gamma": "emigration",
    "gamma_prime": "emigration",
}


@dataclass(frozen=True)
class Structure:
    form: Form
    estimated: tuple[str, ...]  # the parameters that are not all fixed
    with_effects: tuple[str, ...]
    crossed: tuple[str, ...]  # a mixture's classes differ in more than their intercepts
    fixed: tuple[str, ...]  # of the sigmas and pi
    priors: tuple[tuple[str, str | Prior], ...]
