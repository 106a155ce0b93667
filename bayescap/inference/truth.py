"""Truth: a fit or an average, taken as the true state of a population so that studies of it can be simulated."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescap._arrays import BoolArray, FloatArray
from bayescap.errors import ModelError
from bayescap.inference.maximum import Maximum
from bayescap.inference.protocol import Setup, changed
from bayescap.inference.simulation import Changes, Simulator
from bayescap.parameters.points import Points
from bayescap.records.captures import Captures
from bayescap.results.answer import Answer


@dataclass(frozen=True, eq=False)
class Member:
    """One of the fits behind a Truth."""

    setup: Setup
    points: Points  # the estimate, or the draws
    sizes: FloatArray  # (point, unit), as `Simulator` describes N
    weight: float
    c_hat: float = 1.0

    @cached_property
    def simulator(self) -> Simulator:
        return self.setup.simulator()


@dataclass(frozen=True)
class Population:
    """One model at one point, with its N. It can be surveyed many times."""

    simulator: Simulator
    point: Points
    size: FloatArray
    origin: dict[str, Any]  # which model and which draw, for the data's `truth`

    def surveyed(self, changes: Changes, rng: np.random.Generator) -> Captures:
        data = self.simulator.survey(self.point, self.size, changes, rng)
        return replace(data, truth={**(data.truth or {}), **self.origin})


class Truth:
    """It holds only what simulating needs, so that it can be sent to other processes."""

    def __init__(self, answer: Answer) -> None:
        heaviest_first = sorted(answer.members, key=lambda pair: -pair[1])
        members = [_member(fit, weight) for fit, weight in heaviest_first if weight > 0]
        # A model that sets N no upper limit has no say in an average's N, and has none here.
        self.members = [member for member in members if not np.isinf(member.sizes).any()] or members
        self.data, self.has_model_for_n = answer.data, "abundance" in self.members[0].setup.predictors

    def __repr__(self) -> str:
        model = self.members[0].setup.model if len(self.members) == 1 else f"{len(self.members)} models"
        return f"{model}, fitted to {self.data.headline()}"

    @property
    def weights(self) -> FloatArray:
        weights = np.array([member.weight for member in self.members])
        return weights / weights.sum()

    @property
    def has_n(self) -> BoolArray:
        """Whether the model with the most weight has an N in each unit."""
        return np.isfinite(self.members[0].sizes[0])

    @property
    def identity(self) -> tuple[Any, ...]:
        """Plain values that are equal for two Truths only if they would simulate alike."""
        data = [getattr(self.data, field.name) for field in fields(self.data) if not field.name.startswith("_")]
        models = [(repr(one.setup.model), repr(replace(one.setup.options, saved={}))) for one in self.members]
        return data, models, [(one.points, one.sizes, one.weight) for one in self.members]

    def check(self, changes: Changes) -> None:
        """Refuse the changes that cannot be made under some model."""
        for member in self.members:
            if changes.detectors is not None and not member.simulator.takes_detectors:
                raise ModelError(f"Only a spatial fit can be run on other detectors, and {self} is not one. Fit SCR.")
            member.simulator.check(changes)

    def population(self, rng: np.random.Generator) -> Population:
        """Draw a model by its weight, and then one of its points."""
        member = self.members[rng.choice(len(self.members), p=self.weights)]
        number = int(rng.integers(member.points.count))
        point, simulator = member.points.take([number]), member.simulator
        origin: dict[str, Any] = {"model": str(simulator.model)} | ({"draw": number} if point.theta is None else {})
        return Population(simulator, point, simulator.sizes(point, member.sizes[number], rng), origin)


def _member(fit: Any, weight: float) -> Member:
    """A fit from either engine as a Member. Its Setup is copied without what it has cached, which may be large."""
    if not isinstance(fit, Maximum):
        return Member(changed(fit.setup), fit.points, fit.quantity("N").draws, weight)
    size = np.where(fit.estimates.unbounded, np.inf, fit.estimates.value)
    return Member(changed(fit.setup), fit.points, size[None], weight, fit.c_hat)
