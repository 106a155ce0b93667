"""Fitted: an open model with values for its parameters, from either engine."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from bayescap._arrays import FloatArray
from bayescap.errors import check_choice, joined
from bayescap.open.algebra import cost, evaluate
from bayescap.open.checks import check_assumptions
from bayescap.open.classes import Classes, median_animals
from bayescap.open.design import Design
from bayescap.open.emigration import about_steps
from bayescap.open.likelihood import Values
from bayescap.open.model import CJS, RobustDesign
from bayescap.results.check import Check

_DRAWS_CHECKED, _DRAWS_PLOTTED, _BUDGET = 100, 200, 10_000_000


@dataclass(frozen=True)
class Fitted:
    design: Design
    classes: Classes
    values: Callable[[int], Values]  # the estimate, or at most so many draws
    heterogeneity_p_value: Callable[[], float]

    @property
    def family(self) -> str:
        return self.design.model.heterogeneity.get("p", "")

    def assumption(self) -> str:
        design, model = self.design, self.design.model
        held = ["closure within each period"] if design.animals.has_secondaries else []
        if isinstance(model, CJS) and design.has_n.any():
            held.append("for N, that the unmarked are as catchable as the marked")
        absent = ["temporary emigration"] if model.emigration == "none" else []
        if not design.varies:
            absent.append("heterogeneity")
        if absent:
            held.append(f"no {joined(absent, 'or')}")
        held.append("that marks are kept")
        present = " N counts those present." if isinstance(model, RobustDesign) and model.emigration != "none" else ""
        steps = about_steps(np.diff(design.data.period_times)) if design.form.most_moves > 1 else ""
        return f"Assumes {'; '.join(held)}. Leaving for good counts as death.{present} {steps}".strip()

    def checks(self, keen: bool = False) -> list[Check]:
        most = int(np.clip(_BUDGET // cost(self.design, self.classes), 8, _DRAWS_CHECKED))
        return check_assumptions(self.design, evaluate(self.design, self.classes, self.values(most)))

    def detection(self, group: str | None, shares: FloatArray) -> tuple[str, FloatArray]:
        """It is at average covariates, and averaged over the occasions."""
        design, cells, values = self.design, self.design.cells["p"], self.values(_DRAWS_PLOTTED)
        with_animals = list(design.data.observed.index[design.data.observed > 0])
        check_choice("group with animals", name := group or with_animals[0], with_animals)
        profile = cells.typical.index[np.argmax(cells.typical.get("group", name) == name)]
        states = np.flatnonzero((cells.states.behaviour == 0) & (cells.held != 0))
        eta = evaluate(design, median_animals(design.model), values).linear("p")[1 + profile * len(cells.held) + states]
        if "p" in design.form.mixed:
            p = expit(eta).mean(axis=0)
            below = np.take_along_axis(np.exp(values.log_pi), p.argsort(axis=0), 0).cumsum(axis=0)
            return name, np.take_along_axis(np.sort(p, axis=0), (shares[:, None, None] > below[:-1]).sum(axis=1), 0)
        return name, expit(eta[:, :1] + ndtri(shares)[:, None] * np.abs(values.sigma.get("p", 0))).mean(axis=0)
