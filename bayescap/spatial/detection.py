"""The four detection functions, which say how detection falls with the distance from an animal's activity centre.

Each has the kernel exp(-(d / sigma) ** power / power). In the plain forms, g0 times the kernel is the probability of
detection. In the hazard forms it is the hazard, and g0 is often called lambda0. A probability g is a hazard of
-log(1 - g), and effort multiplies the hazard.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammainccinv

from bayescap._arrays import FloatArray


@dataclass(frozen=True)
class Detection:
    name: str
    power: int  # 2 for a half-normal kernel, and 1 for an exponential one
    is_hazard: bool

    @property
    def link(self) -> str:
        """The link of g0."""
        return "log" if self.is_hazard else "logit"

    @property
    def spread(self) -> float:
        """The SD of an animal's detections along one axis, in sigmas. It makes the two kernels' sigmas comparable."""
        return 1.0 if self.power == 2 else float(np.sqrt(3))

    def radius_leaving(self, share: float) -> float:
        """The distance, in sigmas, beyond which this share of the kernel's volume lies."""
        return float((self.power * gammainccinv(2 / self.power, share)) ** (1 / self.power))

    def hazard(self, g0: FloatArray, log_sigma: FloatArray, distance: FloatArray) -> FloatArray:
        """The hazard for one unit of effort, from g0 on its link scale."""
        kernel = np.exp(-((distance * np.exp(-log_sigma)) ** self.power) / self.power)
        if self.is_hazard:
            return np.asarray(np.exp(g0) * kernel)
        return np.asarray(-np.log1p(-np.minimum(expit(g0) * kernel, 1 - 1e-12)))


HAZARD_HALF_NORMAL = Detection("hazard-half-normal", 2, is_hazard=True)
HAZARD_EXPONENTIAL = Detection("hazard-exponential", 1, is_hazard=True)
DETECTIONS = {
    one.name: one
    for one in (
        HAZARD_HALF_NORMAL,
        Detection("half-normal", 2, is_hazard=False),
        Detection("exponential", 1, is_hazard=False),
        HAZARD_EXPONENTIAL,
    )
}
