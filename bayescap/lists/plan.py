"""Plan: everything that fixes a Bayesian log-linear model. PyMC is imported only if its graph has to be built.

The lists' own effects are an average and contrasts about it, with the priors that `Mt` has. A prior on each would count
once for every list, and pull N down where the lists are many and short.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayescap._arrays import Array, FloatArray, zero_sum_basis
from bayescap._imports import import_pymc
from bayescap.engines.bayes.problem import BUILDER, plain_array
from bayescap.errors import BayescapWarning
from bayescap.lists.cautions import cautions
from bayescap.lists.coefficients import Coefficients
from bayescap.lists.design import Design, make_design
from bayescap.lists.model import LogLinear, Shrunk
from bayescap.priors import Prior, Priors, is_built_in, prior_inputs, prior_structure, priors_to_dict
from bayescap.protocol import OneConditionalPlan
from bayescap.records.captures import Captures

_PARAMETERS_IN_A_PART = 32


class Block(NamedTuple):
    """The coefficients of one variable."""

    prior: str  # its field of Priors
    labels: list[str]
    to_design: FloatArray  # (label, column of the Design)


@dataclass(frozen=True)
class Structure:
    """All that the shape of the graph depends on."""

    blocks: tuple[tuple[str, str], ...]  # each variable, and its field of Priors
    priors: tuple[tuple[str, str | Prior], ...]


@dataclass(frozen=True, eq=False)
class Plan(OneConditionalPlan):
    design: Design
    priors: Priors
    empty: bool = False  # everyone is taken out of the inputs

    is_awkward = False

    @property
    def data(self) -> Captures:
        return self.design.data

    @property
    def model(self) -> LogLinear:
        return self.design.model

    @cached_property
    def blocks(self) -> dict[str, Block]:
        design, names = self.design, self.design.names
        each, n_own = np.eye(len(names)), 1 if design.are_alike else design.n_lists
        contrasts = [f"contrast {j}" for j in range(1, n_own)]
        found = {
            "intercept": Block("intercept", ["average list"], each[:n_own].sum(axis=0, keepdims=True)),
            "list_effect": Block("effects", contrasts, zero_sum_basis(n_own).T @ each[:n_own]),
        }
        sizes = np.array([1] * n_own + [len(term) for term in design.terms] + [0] * len(design.heterogeneity))
        of_heterogeneity = "sigma" if self.model.heterogeneity == "chao" else "higher_interactions"
        for name, prior, chosen in (
            ("interaction", "interactions", sizes == 2),
            ("higher_interaction", "higher_interactions", sizes > 2),
            ("heterogeneity", of_heterogeneity, sizes == 0),
        ):
            found[name] = Block(prior, [names[j] for j in np.flatnonzero(chosen)], each[chosen])
        if self.model.heterogeneity in ("darroch", "poisson", "gamma"):
            # It is made 0 on one list and 1 on two, so that its coefficient is a log odds ratio like any pair's.
            on_one, on_two = design.columns[[0, 2], -1]
            scaled = (each[-1] - on_one * found["intercept"].to_design) / (on_two - 2 * on_one)
            found["heterogeneity"] = found["heterogeneity"]._replace(to_design=scaled)
        return {name: block for name, block in found.items() if block.labels}

    @cached_property
    def to_design(self) -> FloatArray:
        return np.vstack([block.to_design for block in self.blocks.values()])

    def coefficients(self, values: Mapping[str, FloatArray]) -> FloatArray:
        """The Design's, (..., group, column), from each variable's (..., group, label)."""
        return np.concatenate([values[name] for name in self.blocks], axis=-1) @ self.to_design

    @property
    def work(self) -> int:
        return self.design.columns.size * len(self.design.fitted_groups) // 10

    @property
    def priors_used(self) -> dict[str, Prior]:
        return {prior: getattr(self.priors, prior) for prior, _, _ in self.blocks.values()}

    @cached_property
    def structure(self) -> Structure:
        return Structure(
            tuple((name, block.prior) for name, block in self.blocks.items()), prior_structure(self.priors_used)
        )

    @property
    def sources(self) -> list[Path] | None:
        is_known = all(map(is_built_in, self.priors_used.values()))
        return [BUILDER, Path(__file__).with_name("factory.py")] if is_known else None

    @property
    def coords(self) -> dict[str, list[Any]]:
        groups = [self.data.groups[place] for place in self.design.fitted_groups]
        return {"group": groups, **{f"{name}_of": block.labels for name, block in self.blocks.items()}}

    @cached_property
    def inputs(self) -> dict[str, Array]:
        table = self.design.table[self.design.fitted_groups] * (not self.empty)
        columns = self.to_design @ self.design.columns.T
        found = {"columns": columns, "margins": table @ columns.T, "seen": table.sum(axis=1)}
        return {name: plain_array(value) for name, value in (found | prior_inputs(self.priors_used)).items()}

    def pymc_model(self, readable: bool = False) -> Any:
        import_pymc()
        from bayescap.lists.factory import assemble

        table = self.design.table[self.design.fitted_groups] if readable else None
        return assemble(self.structure.blocks, self.structure.priors, self.inputs, self.coords, table)

    def log_likelihood(self, values: Mapping[str, FloatArray]) -> float:
        log_mean = self.coefficients(values)[0, 0] @ self.design.columns.T
        table = self.design.table[self.design.fitted_groups]
        return float((table * (log_mean - logsumexp(log_mean, axis=1, keepdims=True))).sum())

    @cached_property
    def reporting(self) -> Coefficients:
        return Coefficients(self.design)

    def cautions(self) -> list[BayescapWarning]:
        is_shrunk = isinstance(self.model, Shrunk)
        return cautions(self.design) + (self.reporting.warnings_about_n() if is_shrunk else self.reporting.warnings())

    def improved(self, codes: Collection[str]) -> Plan:
        return self

    def parts(self) -> list[Plan]:
        """The groups share nothing, so they are sampled a few at a time."""
        places, size = self.design.fitted_groups.tolist(), max(_PARAMETERS_IN_A_PART // len(self.to_design), 1)
        if len(places) <= size:
            return [self]
        chosen = (self.data.of_groups(places[start : start + size]) for start in range(0, len(places), size))
        return [replace(self, design=make_design(data, self.model)) for data in chosen]

    def saved(self) -> dict[str, Any]:
        return {"priors": priors_to_dict(self.priors)}
