"""The parameters of a spatial model as Regressions, for `predict` and `coefficients`."""

from functools import cached_property
from typing import Any

import pandas as pd

from bayescap.inference.declared_regression import DeclaredRegression
from bayescap.spatial.variables import RESPONSES


class SpatialRegression(DeclaredRegression):
    """Density, g0 or sigma. Unless a prediction asks otherwise, it is for an animal that has not yet been caught."""

    counted_by = ("group", "time", "detector", "mask_cell")

    def __init__(self, setup: Any, name: str) -> None:
        super().__init__(setup, name)
        self._design, given = setup.design, setup.design.landscape.given
        if name == "density":
            self.other_variables = {"x", "y", *(() if given is None else given.covariates)}
            return
        self.constants = dict.fromkeys(RESPONSES, 0.0)
        self.other_variables = {*RESPONSES, "detector", *self._design.detectors.covariates}
        self.own_keys = ("group", "time") if "time" in self.situations else ("group",)

    @cached_property
    def situations(self) -> pd.DataFrame:
        name = self.parameter.name
        return self._design.density_situations if name == "density" else self._design.variables.situations(name)
