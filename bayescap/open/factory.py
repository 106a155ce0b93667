"""Assembles the PyMC model. Who is alive, and N, are summed out here and drawn exactly afterwards."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayescap._arrays import Array
from bayescap.engines.bayes.builder import Builder, log_sum_exp
from bayescap.engines.bayes.recurrence import Recurrence
from bayescap.open.likelihood import Likelihood, Values
from bayescap.open.structure import INTERCEPT_PRIORS, Structure

_LONG = {"p_nodes": 3, "phi_nodes": 3}


class Symbolic:
    """The likelihood's Algebra in PyTensor, with a batch of one."""

    xp, softplus, log_sum_exp = pt, staticmethod(pt.softplus), staticmethod(log_sum_exp)

    def take(self, values: Any, index: Any) -> Any:
        return values[index]

    def add_up(self, values: Any, target: Any, like: Any) -> Any:
        return pt.zeros((like.shape[0], *_lengths(values)[1:]))[target].inc(values)

    def end_to_end(self, values: Any) -> Any:
        return values.reshape((values.shape[0] * values.shape[1], *_lengths(values)[2:]))

    def carried_forward(self, carry: Any, added: Any) -> Any:
        return self._recurrence(carry, added * pt.ones_like(carry[:, 0]))

    def _recurrence(self, carry: Any, added: Any) -> Any:
        return Recurrence()(carry, added)


class Scanned(Symbolic):
    """With only PyTensor's own operations, which all of its back ends can run."""

    def _recurrence(self, carry: Any, added: Any) -> Any:
        def step(own_carry: Any, own_added: Any, before: Any) -> Any:
            return before.type.filter_variable((own_carry * before[None]).sum(axis=1) + own_added)

        later = pytensor.scan(step, [carry[:-1], added[1:]], [added[0]], return_updates=False)
        return pt.concatenate([added[:1], later])


def _lengths(values: Any) -> list[Any]:
    return [1 if is_one else values.shape[axis] for axis, is_one in enumerate(values.broadcastable)]


def assemble(structure: Structure, inputs: Mapping[str, Array], coords: Mapping[str, list[Any]], readable: bool) -> Any:
    with pm.Model(coords=coords, model=None) as model:
        add = Builder(structure.priors, inputs, _LONG, reusable=not readable)
        likelihood = Likelihood(
            Scanned() if readable else Symbolic(), structure.form, add.data, _values(add, structure)
        )
        pm.Potential("likelihood", likelihood.total[0])
    return model


def _values(add: Builder, structure: Structure) -> Values:
    beta = {}
    for name in structure.estimated:
        coefficients = add.draw(f"{name}_intercept", INTERCEPT_PRIORS[name], ())[None]
        if name in structure.with_effects:
            effects = add.draw(f"{name}_effect", "effects", (f"{name}_coefficient",))
            coefficients = pt.concatenate([coefficients, effects])
        beta[name] = coefficients[:, None]
    sigma = {}
    for name in structure.form.normal:
        key = f"sigma_{name}"
        sigma[name] = (add.data(f"fixed_{key}") if key in structure.fixed else add.draw(key, "sigma", ()))[None]
    if not structure.form.mixed:
        return Values(beta, {}, sigma, pt.zeros((1, 1)))
    if "pi" in structure.fixed:
        pi = pm.Deterministic("pi", 1 * add.data("fixed_pi"), dims="class")
    else:
        pi = add.draw("pi", "pi", ("class",))
    return Values(
        beta, {name: _shift(add, structure, name, pi) for name in structure.form.mixed}, sigma, pt.log(pi)[:, None]
    )


def _shift(add: Builder, structure: Structure, name: str, pi: Any) -> Any:
    """The classes rise in the first parameter that they are for, which keeps their labels from switching."""
    steps = add.draw(f"{name}_gap", "gap" if name == structure.form.mixed[0] else "effects", ("class_step",))
    ladder = (steps[:, None] * add.data("class_above")).sum(axis=0)
    shift = pm.Deterministic(f"{name}_class_offset", ladder - (pi * ladder).sum(), dims="class")[None]
    if name in structure.crossed:
        contrasts = add.draw(f"{name}_class_effect", "effects", (f"{name}_class_coefficient", "class_step"))
        shift = pt.concatenate([shift, (contrasts[:, None] * add.data("class_contrasts")).sum(axis=-1)])
    return shift[:, :, None]
