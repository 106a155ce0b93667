"""Plan: everything that fixes a Bayesian open model. PyMC is imported only if its graph has to be built."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayescap._arrays import Array, FloatArray, zero_sum_basis
from bayescap._imports import import_pymc
from bayescap._version import FORMAT
from bayescap.engines.bayes.problem import BUILDER, plain_array
from bayescap.errors import BayescapWarning, check_count
from bayescap.open.algebra import cost, evaluate
from bayescap.open.cautions import cautions
from bayescap.open.classes import Classes, Levels, classes_of, raised
from bayescap.open.confounding import Confounding, confounding
from bayescap.open.design import Design
from bayescap.open.model import OpenModel
from bayescap.open.solve import Problem
from bayescap.open.structure import INTERCEPT_PRIORS, Structure
from bayescap.open.values import from_draws
from bayescap.priors import Prior, Priors, is_built_in, prior_inputs, prior_structure, priors_to_dict
from bayescap.protocol import OneConditionalPlan, conditional_priors
from bayescap.records.captures import Captures


@dataclass(frozen=True, eq=False)
class Plan(OneConditionalPlan):
    design: Design
    confounding: Confounding
    priors: Priors
    nodes: int | None
    levels: Levels
    empty: bool = False  # every animal is taken out of the inputs

    @property
    def data(self) -> Captures:
        return self.design.data

    @property
    def model(self) -> OpenModel:
        return self.design.model

    @cached_property
    def classes(self) -> Classes:
        return classes_of(self.model, self.nodes, self.levels)

    @property
    def work(self) -> int:
        return cost(self.design, self.classes) // 2

    @property
    def is_awkward(self) -> bool:
        return bool(self.design.form.mixed)

    @property
    def priors_used(self) -> dict[str, Prior]:
        form, fixed = self.design.form, self.model.fixed
        used = {INTERCEPT_PRIORS[name]: True for name, cells in self.design.cells.items() if cells.names}
        used["effects"] = len(form.mixed) > 1 or any(len(cells.names) > 1 for cells in self.design.cells.values())
        used["sigma"] = any(f"sigma_{name}" not in fixed for name in form.normal)
        used |= {"gap": bool(form.mixed), "pi": bool(form.mixed) and "pi" not in fixed}
        return {name: getattr(self.priors, name) for name, needed in used.items() if needed}

    @cached_property
    def structure(self) -> Structure:
        cells, form = self.design.cells, self.design.form
        return Structure(
            form,
            estimated=tuple(name for name in cells if cells[name].names),
            with_effects=tuple(name for name in cells if len(cells[name].names) > 1),
            crossed=tuple(name for name in form.mixed if len(cells[name].class_names) > 1),
            fixed=tuple(name for name in self.model.fixed if name.startswith(("sigma", "pi"))),
            priors=prior_structure(self.priors_used),
        )

    @property
    def sources(self) -> list[Path] | None:
        own = [Path(__file__).with_name(f"{name}.py") for name in ("factory", "likelihood")]
        is_known = all(map(is_built_in, self.priors_used.values()))
        return [BUILDER, BUILDER.with_name("recurrence.py"), *own] if is_known else None

    @property
    def coords(self) -> dict[str, list[Any]]:
        cells, mixed = self.design.cells, self.design.form.mixed
        coords: dict[str, list[Any]] = {f"{name}_coefficient": list(one.names[1:]) for name, one in cells.items()}
        coords |= {f"{name}_class_coefficient": list(map(str, cells[name].class_names[1:])) for name in mixed}
        classes = list(range(1, self.model.classes + 1)) if mixed else []
        coords |= {"class": classes, "class_step": classes[:-1]}
        return {name: labels for name, labels in coords.items() if labels}

    @cached_property
    def inputs(self) -> dict[str, Array]:
        count, fixed = self.model.classes, self.model.fixed
        found: dict[str, Any] = self.design.inputs | self.design.cases | self.classes.inputs
        found |= {"class_contrasts": zero_sum_basis(count), "class_above": np.triu(np.ones((count, count)), 1)[:-1]}
        found |= {f"fixed_{name}": fixed[name] for name in self.structure.fixed} | prior_inputs(self.priors_used)
        found |= {"fixed_pi": [fixed["pi"], 1 - fixed["pi"]]} if "pi" in fixed else {}
        if self.empty:
            found |= {name: 0 * found[name] for name in ("case_weight", "stratum_seen")}
        return {name: plain_array(value) for name, value in found.items()}

    def pymc_model(self, readable: bool = False) -> Any:
        import_pymc()
        from bayescap.open.factory import assemble

        return assemble(self.structure, self.inputs, self.coords, readable)

    def log_likelihood(self, values: Mapping[str, FloatArray]) -> float:
        draw = from_draws(self.design, {name: value[0] for name, value in values.items()}, slice(None))
        return float(evaluate(self.design, self.classes, draw).total[0])

    def cautions(self) -> list[BayescapWarning]:
        return cautions(self.design, self.confounding)

    def improved(self, codes: Collection[str]) -> Plan:
        finer = raised(self.levels, "quadrature" in codes and self.nodes is None)
        return self if finer == self.levels else replace(self, levels=finer)

    def cheaper(self) -> Plan:
        """Every node is paid for in every gradient, and maximum likelihood soon says how few will do."""
        if not self.levels or self.nodes is not None:
            return self
        return replace(self, levels=Problem(self.design, False, None).levels_for_sampling())

    def saved(self) -> dict[str, Any]:
        about = {"nodes": self.nodes, "levels": self.levels, "priors": priors_to_dict(self.priors)}
        return about | {"conventions": self.design.conventions}


def make_plan(
    data: Captures,
    model: OpenModel,
    priors: Priors | None = None,
    nodes: int | None = None,
    conventions: int = FORMAT,
    **how: Any,
) -> Plan:
    priors, design = conditional_priors(model, priors, **how), Design(data, model, conventions)
    nodes = None if nodes is None else check_count("nodes", nodes, 2)
    return Plan(design, confounding(design), priors, nodes, raised(design.first_levels, 2))
