"""Integrates a lognormal rate out of a large count, on nodes about that count's own peak.

A count of y pins its animal's log rate to within 1 / sqrt(y). One grid for all animals would need thousands of nodes.
"""

from typing import Any

import numpy as np

from bayescap.variation.quadrature import Rule

LARGE_COUNT = 30  # data with any count above this use nodes about each peak
_NEWTON_STEPS = 6


def peak(xp: Any, y: Any, log_rate: Any, sigma: Any) -> tuple[Any, Any]:
    """The mode of the standardised individual effect z given a count y, and its approximate SD there.

    The mode maximises y sigma z - exp(log_rate + sigma z) - z^2 / 2. The arrays broadcast together, and `xp` is `numpy`
    or `pytensor.tensor`.

    The first guess treats the count as a normal measurement of the log rate. It lies above the peak, from where
    Newton's steps cannot overshoot.
    """
    z = sigma * y * (xp.log(y) - log_rate) / (1 + sigma * sigma * y)
    for _ in range(_NEWTON_STEPS):
        rate = xp.exp(xp.minimum(log_rate + sigma * z, 200.0))
        information = 1 + sigma * sigma * rate
        z = z + (sigma * (y - rate) - z) / information
    return z, 1 / xp.sqrt(information)


def standard_rule(shared_nodes: int) -> Rule:
    """A quadrature rule whose nodes are in SDs from the peak. The more nodes the shared grid has, the more it has.

    Its spacing widens away from the peak, because small counts have long tails.
    """
    even_grid, step = np.linspace(-6, 4.5, max(shared_nodes // 3, 8), retstep=True)
    return Rule(2 * np.sinh(even_grid / 2), np.log(step * np.cosh(even_grid / 2) / np.sqrt(2 * np.pi)))
