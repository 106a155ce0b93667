"""Density from a spatial model: the expected N, divided by the area within which it was counted.

It is made an Answer of its own, so that its differences, ratios and trends come from the code that gives N's.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescap._arrays import BoolArray, FloatArray
from bayescap.errors import BayescapWarning, ModelError, check_choice
from bayescap.records.coordinates import SQUARE_METRES_IN, area_in_words
from bayescap.results.answer import Answer
from bayescap.results.contrast import Contrast
from bayescap.results.sampled import Drawn, SampledAnswer

DENSITY = "density"
UNIT_NAMES = {"ha": "hectare", "km2": "km²"}
_SPARSE = 0.1  # animals seen per hectare, below which a summary gives density per square kilometre
_SAME_AREA = 1.02  # the greatest ratio of two areas that count as equal


def space_of(answer: Answer) -> Any:
    """The `Space` of an answer's models, or None if they are not spatial."""
    try:
        return answer.best.setup.space
    except ModelError:
        return None


def density_of(answer: Answer, per: str = "ha", region: Any = None) -> Answer:
    """The answer whose "N" is each group's mean density, over the mask or over a polygon.

    The models of an average all count N over one area.
    """
    if (space := space_of(answer)) is None:
        raise ModelError("Only a spatial model has a density of its own. Fit SCR, or use N in its place.")
    check_choice("unit of area (per=)", per, SQUARE_METRES_IN)
    counted, area = (
        (answer, space.area) if region is None else (answer.in_region(region), space.over(region).space.area)
    )
    kind: Any = _DrawnDensity if isinstance(answer, SampledAnswer) else _EstimatedDensity
    density: Answer = kind(answer, counted, area / SQUARE_METRES_IN[per])
    density.warnings = () if region is None else counted.warnings
    return density


def table_for_region(
    answer: Answer, region: Any, quantity: str = "N", level: float = 0.95, per: str | None = None
) -> tuple[pd.DataFrame, tuple[BayescapWarning, ...]]:
    """The table of N within a polygon, or with `per` of its density, and the warnings about it."""
    counted = answer.in_region(region) if per is None else density_of(answer, per, region)
    is_there, warnings = space_of(answer).groups_at(region)
    table = counted.abundance(level, quantity=quantity).drop(columns="observed")
    return table[is_there], (*counted.warnings, *warnings)


def asked_of(answer: Answer, quantity: str) -> tuple[Answer, str]:
    """The answer that holds a quantity, which may be density per hectare, and that answer's name for it."""
    return (density_of(answer), "N") if quantity == DENSITY else (answer, quantity)


def as_compared(answer: Answer) -> Answer:
    """What groups are compared by: density if the models are spatial, and otherwise N."""
    return answer if space_of(answer) is None else density_of(answer)


def mean_density(answer: Answer, per: str = "ha", level: float = 0.95) -> Contrast:
    """The density of an average group."""
    density, n_groups = density_of(answer, per), len(answer.data.groups)
    if n_groups == 1:
        row = density.abundance(level).iloc[0]
        return Contrast(DENSITY, row["estimate"], row["se"], row["lower"], row["upper"], level)
    return density.combination(DENSITY, np.full(n_groups, 1 / n_groups), "N", level, "total")


def about_areas(answer: Answer, is_compared: BoolArray) -> list[BayescapWarning]:
    """A warning if the groups whose N is compared had their animals counted over different areas."""
    space = space_of(answer)
    if space is None or (area := space.area[is_compared]).max(initial=0) <= _SAME_AREA * area.min(initial=np.inf):
        return []
    message = (
        f"These groups' N are for areas that run from {area_in_words(area.min())} to {area_in_words(area.max())}, so N "
        "would differ between them even at one density. Compare them with quantity='density'."
    )
    return [BayescapWarning("unequal-areas", message)]


def usual_unit(answer: Answer) -> str:
    """The unit of area in which a summary gives density, so that it has no run of zeros.

    It rests on the data alone, so that every model of one study has the same.
    """
    seen_per_hectare = answer.data.observed.to_numpy() / space_of(answer).area * SQUARE_METRES_IN["ha"]
    return "km2" if seen_per_hectare.max() < _SPARSE else "ha"


class _OfModels(Answer):
    """An answer that stands for the same fits as another."""

    _answer: Any
    _area: FloatArray
    symbol = noun = DENSITY

    @property
    def one_animal(self) -> FloatArray:
        return 1 / self._area

    @property
    def best(self) -> Any:
        return self._answer.best

    @property
    def members(self) -> list[tuple[Any, float]]:
        return self._answer.members


class _DrawnDensity(_OfModels, Drawn):
    def __init__(self, answer: Answer, counted: SampledAnswer, area: FloatArray) -> None:
        self._answer, self._area, draws = answer, area, counted.abundances["N_expected"] / area
        Drawn.__init__(self, answer.data, {"N": draws, "N_expected": draws})


class _EstimatedDensity(_OfModels):
    def __init__(self, answer: Answer, counted: Any, area: FloatArray) -> None:
        self._answer, self._counted, self.data, self._area = answer, counted, answer.data, area

    def abundance(self, level: float = 0.95, *, quantity: str = "N") -> pd.DataFrame:
        table = self._counted.abundance(level, quantity="N_expected")
        limits = ["estimate", "se", "lower", "upper"]
        table[limits] = table[limits].div(self._area, axis=0)
        return table

    def covariance(self, *, quantity: str = "N") -> pd.DataFrame:
        return self._counted.covariance(quantity="N_expected") / np.outer(self._area, self._area)

    def combination(self, name: str, weights: FloatArray, quantity: str, level: float, scale: str) -> Contrast:
        if scale in ("difference", "total"):
            return self._counted.combination(name, weights / self._area, "N_expected", level, scale)
        of_n = self._counted.combination(name, weights, "N_expected", level, scale)
        factor = np.prod(self._area**-weights)
        return replace(
            of_n, **{key: float(getattr(of_n, key) * factor) for key in ("estimate", "se", "lower", "upper")}
        )
