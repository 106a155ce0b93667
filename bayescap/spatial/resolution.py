"""Chooses how far and how finely the likelihood is summed, from the range of sigma that a fit has.

A mask that is too small makes density too high, and one that is too coarse makes it wrong either way. Sigma itself
hardly moves with the mask. So a model is fitted on a first guess, and again if its sigma shows that to be too poor.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayescap.records.detectors import Detections
from bayescap.spatial.detection import Detection

_SLACK = 1.15  # a mask is kept if it falls short of what is wanted by less than this factor


class Accuracy(NamedTuple):
    """The shares of the kernel that may be left beyond the buffer and beyond a detector's reach; and the spacing.

    The spacing is in sigmas, for a half-normal and for an exponential kernel, whose peak needs finer cells.
    """

    beyond_buffer: float
    beyond_reach: float
    spacing: dict[int, float]


# For a mask that the user gave, on which other software must get the same likelihood to many digits.
EXACT = Accuracy(1e-4, 1e-8, {2: 0.5, 1: 0.4})
# For a single fit by maximum likelihood, whose estimates are quoted to three or four digits.
FINE = Accuracy(3e-4, 2e-5, {2: 0.6, 1: 0.6})
# For ranking models and for sampling, where an error of 0.3% in density is lost in the noise.
ROUGH = Accuracy(3e-3, 1e-3, {2: 0.95, 1: 1.05})
_CAPTURES_RESOLVED = {2: 6, 1: 12}  # with more captures than this, an animal's centre is known to within a cell


@dataclass(frozen=True)
class Resolution:
    """All of these are in metres. A fit saves them, so that it is always opened on the same mask."""

    buffer: float
    spacing: float
    reach: float  # how far from a detector its hazard is followed
    sigma: float  # the largest that is allowed for

    @classmethod
    def suited_to(
        cls, sigmas: tuple[float, float], detection: Detection, detections: Detections, accuracy: Accuracy
    ) -> "Resolution":
        """The resolution for a least and a greatest sigma. They are held within what the array could measure."""
        detectors, power = detections.detectors, detection.power
        widest = max(float(np.hypot(*np.ptp(detectors.xy[array], axis=0))) for array in detectors.arrays)
        low, high = (
            np.clip(np.array(sigmas) * detection.spread, min(detectors.spacing, widest) / 10, widest) / detection.spread
        )
        # A few animals may have very many captures, and hardly matter to density.
        captures = np.quantile(detections.captures, 0.95)
        sharpness = np.sqrt(np.clip(captures / _CAPTURES_RESOLVED[power], 1, 9))
        # Where sigma varies, only some of the captures have the least, and so the cells can be a little larger.
        spacing = accuracy.spacing[power] * max(low**0.75 * high**0.25, high / 4) / sharpness
        buffer, reach = (high * detection.radius_leaving(share) for share in accuracy[:2])
        return cls(*map(float, (buffer, spacing, reach, high)))

    def will_do_for(self, wanted: "Resolution", slack: float = _SLACK) -> bool:
        return wanted.reach <= slack * self.reach and self.spacing <= slack * wanted.spacing

    def joined(self, other: "Resolution") -> "Resolution":
        """The resolution that will do for both."""
        widest = max(self, other, key=lambda one: one.reach)
        return Resolution(widest.buffer, min(self.spacing, other.spacing), widest.reach, widest.sigma)
