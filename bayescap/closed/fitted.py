"""Fitted: a closed model with values for its parameters, from either engine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from bayescap._arrays import FloatArray
from bayescap.closed.checks.animals import heterogeneity_p_value
from bayescap.closed.checks.assumptions import check_assumptions
from bayescap.closed.checks.closure import CAUTIOUS, KEEN
from bayescap.closed.design import Design
from bayescap.closed.expected import logits
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.closed.wording import assumption
from bayescap.errors import check_choice
from bayescap.results.check import Check
from bayescap.variation.base import Offsets

_DRAWS_CHECKED, _DRAWS_PLOTTED = 24, 200


@dataclass(frozen=True)
class Fitted:
    likelihood: Likelihood
    values: Callable[[int, int], Parameters]  # for one block: its estimate, or at most so many draws
    own_checks: Callable[[], list[Check]] = list  # those that only its engine can make

    @property
    def design(self) -> Design:
        return self.likelihood.design

    @property
    def family(self) -> str:
        return self.design.variation.name

    @cached_property
    def points(self) -> list[Parameters]:
        """The estimate, or a few draws, each with the blocks as its batch."""
        blocks = [self.values(block, _DRAWS_CHECKED) for block in range(len(self.design.blocks))]
        by_draw = Parameters(*(np.stack(values, axis=-2) for values in zip(*blocks, strict=True)))
        return [by_draw.take(draw) for draw in range(by_draw.alpha.shape[-1])]

    def assumption(self) -> str:
        return assumption(self.design)

    def checks(self, keen: bool = False) -> list[Check]:
        return check_assumptions(self.likelihood, self.points, KEEN if keen else CAUTIOUS) + self.own_checks()

    def heterogeneity_p_value(self) -> float:
        return np.nan if self.design.data.kind == "batch" else heterogeneity_p_value(self.design)

    def detection(self, group: str | None, shares: FloatArray) -> tuple[str, FloatArray]:
        """It is for a first capture, at average covariates, and averaged over the occasions."""
        design, name = self.design, group or self.design.groups[0]
        check_choice("group with animals", name, design.groups)
        place = design.groups.index(name)
        at = self.values(design.group_block[place], _DRAWS_PLOTTED)

        def p_given(offsets: Offsets) -> FloatArray:
            eta = logits(design, at._replace(gamma=offsets.gamma), design.group_profile[[place]])[0, :, 0]
            return (np.exp(eta) if design.sightings else expit(eta)).mean(axis=0)

        own = at.offsets._replace(log_pi=at.log_pi[[place if design.model.pi_by_group else 0]])
        return name, design.variation.quantiles(shares, own, p_given)
