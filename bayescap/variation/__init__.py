"""How catchability varies among animals. Each distribution is one class, with one entry in `DISTRIBUTIONS`."""

from bayescap.variation.base import Variation
from bayescap.variation.beta import Beta
from bayescap.variation.gamma import Gamma
from bayescap.variation.logit_normal import LogitNormal
from bayescap.variation.mixture import Mixture

# The keys are the names that Model(heterogeneity=) takes.
DISTRIBUTIONS: dict[str, type[Variation]] = {cls.name: cls for cls in (LogitNormal, Mixture, Beta, Gamma)}
