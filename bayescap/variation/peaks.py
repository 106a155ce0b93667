"""Integrates a lognormal rate out of a large count, on nodes about that count's own peak.

A count of y pins its animal's log rate to within 1 / sqrt(y). One grid for all animals would need thousands of nodes.
"""

from typing import Any

import numpy as np

from bayescap.variation.quadrature import Rule

LARGE_COUNT = 30
_NEWTON_STEPS = 6


def peak(xp: Any, y: Any, log_rate: Any, sigma: Any) -> tuple[Any, Any]:
    """Where y sigma z - exp(log_rate + sigma z) - z^2 / 2 is greatest, and the SD there. `xp` is NumPy or PyTensor's.

    The first guess treats the count as a normal measurement of the log rate. It lies above the peak, from where
    Newton's steps cannot overshoot.
    """
    z = sigma * y * (xp.log(y) - log_rate) / (1 + sigma * sigma * y)
    for _ in range(_NEWTON_STEPS):
        rate = xp.exp(xp.minimum(log_rate + sigma * z, 200.0))
        curvature = 1 + sigma * sigma * rate
        z = z + (sigma * (y - rate) - z) / curvature
    return z, 1 / xp.sqrt(curvature)


def standard_rule(shared_nodes: int) -> Rule:
    """In SDs from the peak, and the finer as the shared grid is. It widens outward, as small counts have long tails."""
    even, step = np.linspace(-6, 4.5, max(shared_nodes // 3, 8), retstep=True)
    return Rule(2 * np.sinh(even / 2), np.log(step * np.cosh(even / 2) / np.sqrt(2 * np.pi)))
