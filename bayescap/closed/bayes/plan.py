"""Plan: everything that fixes a Bayesian closed model. PyMC is imported only if its graph has to be built."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayescap._arrays import Array, BoolArray, FloatArray, IntArray
from bayescap._imports import import_pymc
from bayescap._version import FORMAT
from bayescap.closed.additive import Additive, additive_layout
from bayescap.closed.animals import has_room
from bayescap.closed.bayes import bounds
from bayescap.closed.bayes.inputs import (
    counts_animals,
    is_sparse,
    likelihood_inputs,
    population_inputs,
    site_inputs,
)
from bayescap.closed.bayes.parameters import log_likelihood
from bayescap.closed.bayes.stacked import Stacked, stack
from bayescap.closed.bayes.structure import Structure
from bayescap.closed.cautions import cautions
from bayescap.closed.design import Design
from bayescap.closed.estimability import check_one_schedule
from bayescap.closed.making import make_design
from bayescap.closed.model import Model, as_model
from bayescap.engines.bayes.problem import BUILDER, plain_array
from bayescap.errors import BayescapWarning, ModelError, check_choice, check_count
from bayescap.priors import (
    Prior,
    Priors,
    checked_priors,
    is_built_in,
    prior_inputs,
    prior_structure,
    priors_from_dict,
    priors_to_dict,
)
from bayescap.records.captures import Captures
from bayescap.variation.conjugate import Conjugate
from bayescap.variation.peaks import peak
from bayescap.variation.quadrature import MAX_REFINEMENTS, ROUGH, Rule

METHODS = ("conditional", "augmentation")
_MOST_ENLARGEMENTS, _ENLARGEMENT = 2, 50
_MANY_CELLS = 2_500  # past which a program of its own saves more time than it takes to compile
_PARAMETERS_IN_A_PART = 32
_MANY_POOLED = 50  # parameters
_WORTH_STACKING = 500  # terms in a gradient


@dataclass(frozen=True, eq=False)
class Plan:
    design: Design
    priors: Priors
    method: str
    augment: IntArray | None  # (group,): M, or the bound on N
    nodes: int | None
    chosen_augment: bool = False  # M was not the user's, and may be raised
    level: int = 0  # of the quadrature rule
    enlargements: int = 0
    empty: bool = False  # every animal is taken out of the inputs

    @property
    def data(self) -> Captures:
        return self.design.data

    @property
    def model(self) -> Model:
        return self.design.model

    @property
    def name(self) -> str:
        return str(self.model)

    @property
    def has_prior_on_n(self) -> bool:
        return self.design.sites is None

    @property
    def augmented_sizes(self) -> dict[str, int] | None:
        return None if self.augment is None else dict(zip(self.design.groups, self.augment.tolist(), strict=True))

    @property
    def borrowing(self) -> BoolArray:
        """Which of the data's groups have no animals, and get an N from the others' detection by the default prior."""
        observed = self.data.observed
        by_default = self.has_prior_on_n and self.priors.abundance == "1/N"
        return (observed == 0).to_numpy() & observed.index.isin(self.design.groups) & by_default

    @cached_property
    def rule(self) -> Rule:
        return self.design.rule(self.nodes, self.level)

    @property
    def work(self) -> int:
        terms = self.stacked.n_terms if self.stacked else _terms(self.design)
        return terms * self.design.variation.n_classes(self.rule)

    @property
    def is_awkward(self) -> bool:
        return self.model.pooling == "partial" or self.design.variation.has_named_classes

    @property
    def is_uncorrelated(self) -> bool:
        design = self.design
        if self.model.pooling == "partial" and not design.variation.has_named_classes:
            # Nearly all the parameters are then the groups' own standard normal deviates.
            return len(design.blocks) * (len(design.basis.names) + design.variation.n_shape_parameters) > _MANY_POOLED
        is_plain = len(design.basis.names) == 1 and not design.variation.varies
        return is_plain and self.model.pooling == "none" and design.sites is None

    def parts(self) -> list[Plan]:
        """Groups that share nothing, a few at a time; one at a time where each has its own covariates."""
        design = self.design
        if self.model.pooling != "none" or self.augment is not None or design.sites:
            return [self]
        each = len(design.basis.names) + 4 * design.variation.n_shape_parameters
        size = 1 if design.variables.individual else max(_PARAMETERS_IN_A_PART // each, 1)
        edges = np.linspace(0, len(design.blocks), -(-len(design.blocks) // size) + 1).astype(int)
        if len(edges) == 2:
            return [self]
        return [replace(self, design=design.of_blocks(slice(*ends))) for ends in itertools.pairwise(edges)]

    @property
    def priors_used(self) -> dict[str, Prior]:
        design, fixed, grid = self.design, self.model.fixed, self.design.population
        used = {
            "intercept": True,
            "effects": len(design.basis.names) > 1,
            **dict.fromkeys(design.variation.priors, True),
            "alpha": self.model.misidentification,
            "between_groups": self.model.pooling == "partial",
            "abundance_intercept": design.sites,
            "abundance_effects": design.sites and len(design.sites.regression.names) > 1,
            "abundance_cv": design.sites and design.sites.is_overdispersed,
            "covariate_mean": grid and grid.numbers,
            "covariate_sd": grid and grid.numbers,
            "covariate_levels": grid and grid.contrasts,
        }
        return {name: getattr(self.priors, name) for name, needed in used.items() if needed and name not in fixed}

    @cached_property
    def additive(self) -> Additive | None:
        return additive_layout(self.design) if len(self.design.blocks) == 1 else None

    @cached_property
    def stacked(self) -> Stacked | None:
        """Where it would at least halve the work, on a model large enough for that to matter."""
        design, variation = self.design, self.design.variation
        is_plain = not (isinstance(variation, Conjugate) or design.about_peaks or len(design.class_columns) > 1)
        is_large = _terms(design) * variation.n_classes(design.rule()) > _WORTH_STACKING
        if len(design.blocks) == 1 or self.model.pi_by_group or not (is_plain and is_large):
            return None
        wanted = self.share > 0
        if design.sites is not None:
            wanted.flat[design.sites.typical] = True
        if self.augment is not None:
            wanted.flat[self.unseen_strata] = True
        stacked = stack(design, wanted)
        return stacked if 2 * stacked.n_terms <= _terms(design) else None

    @cached_property
    def structure(self) -> Structure:
        design, model, additive = self.design, self.model, self.additive
        stacked = self.stacked is not None
        sparse = stacked or (additive is None and is_sparse(design))
        return Structure(
            variation=type(design.variation),
            sightings=design.sightings,
            misidentification=model.misidentification,
            fixed=tuple(name for name in model.fixed if name in ("alpha", *design.variation.fixable)),
            partial=model.pooling == "partial",
            pi_by_group=design.variation.pi_by_group,
            augmented=self.augment is not None,
            uniform=self.priors.abundance == "uniform",
            sparse=sparse,
            one_block=(sparse or additive is not None) and len(design.blocks) == 1,
            stacked=stacked,
            additive=additive is not None,
            always_at_risk=additive is not None and design.n_cells > _MANY_CELLS and bool(additive.at_risk.all()),
            about_peaks=design.about_peaks,
            effort=design.rows.removal is not None,
            sites=design.sites is not None,
            sites_adjusted=design.sites is not None and design.sites.share is not None,
            crossed=len(design.class_columns) > 1,
            priors=prior_structure(self.priors_used),
        )

    @property
    def sources(self) -> list[Path] | None:
        if not all(map(is_built_in, self.priors_used.values())):
            return None
        variation = self.design.variation
        builders = [getattr(variation, name) for name in ("add_variables", "likelihood") if hasattr(variation, name)]
        return [
            BUILDER,
            *sorted(Path(__file__).parent.glob("*.py")),
            *(Path(inspect.getfile(one)) for one in [*builders, peak]),
        ]

    @property
    def coords(self) -> dict[str, list[Any]]:
        design = self.design
        coords: dict[str, list[Any]] = {"group": list(design.groups), "detection_group": list(design.blocks)}
        coords["coefficient"] = list(design.basis.names[1:])
        coords |= design.variation.coords([design.basis.names[j] for j in design.class_columns[1:]])
        if design.sites is not None:
            coords["abundance_coefficient"] = list(design.sites.regression.names[1:])
        if design.population is not None:
            coords |= {"covariate": list(design.population.numbers), "level": list(design.population.contrasts)}
        return {name: values for name, values in coords.items() if values}

    @cached_property
    def share(self) -> FloatArray:
        """The part of its group's seen animals in each (stratum, block); an empty group's widest stratum has 1."""
        strata, observed = self.design.strata, self.design.observed
        share = strata.seen / np.maximum(observed, 1)[strata.group]
        for group in np.flatnonzero(observed == 0):
            share.flat[np.argmax((strata.group == group) * strata.sampled.sum(axis=1)[:, None])] = 1
        return share

    @cached_property
    def unseen_strata(self) -> IntArray:
        """For augmentation, where each group's unseen animals may be: (group, point), into flat (stratum, block)."""
        design, strata = self.design, self.design.strata
        open_to = (
            self.share > 0
            if design.population is None
            else np.broadcast_to(strata.point[:, None] >= 0, strata.seen.shape)
        )
        return np.stack([np.flatnonzero(open_to & (strata.group == group)) for group in range(len(design.groups))])

    @cached_property
    def inputs(self) -> dict[str, Array]:
        design, structure, stacked = self.design, self.structure, self.stacked
        found = likelihood_inputs(stacked.design if stacked else design, self.rule, structure.sparse, self.additive)
        found |= population_inputs(design) | site_inputs(design)
        found |= {f"fixed_{name}": self.model.fixed[name] for name in structure.fixed}
        found |= prior_inputs(self.priors_used)
        if self.augment is not None:
            found |= {"augmented_size": self.augment * 1.0, "observed": design.observed}
            found["unseen_strata"] = self.unseen_strata
        elif structure.uniform:
            found |= {"share": self.share, "stratum_group": design.strata.group, "observed": design.observed}
        if stacked:
            found = stacked.renumbered(found)
        if self.empty:
            found |= {name: np.zeros_like(value) for name, value in found.items() if counts_animals(name)}
        return {name: plain_array(value) for name, value in found.items()}

    def pymc_model(self) -> Any:
        import_pymc()
        from bayescap.closed.bayes.factory import assemble

        return assemble(self.structure, self.inputs, self.coords)

    def readable_model(self) -> Any:
        """The same posterior, with a variable for the animals' records; for very many, the reduced model."""
        # There every animal has the same nodes, so large counts need the fine grid.
        plan = replace(self, design=replace(self.design, about_peaks=False))
        if not has_room(plan.design, plan.rule):
            return self.pymc_model()
        import_pymc()
        from bayescap.closed.bayes.readable import assemble

        return assemble(plan.design, plan.structure, plan.inputs, plan.coords)

    def with_animals(self, present: bool) -> Plan:
        return self if present != self.empty else replace(self, empty=not present)

    def log_likelihood(self, values: Mapping[str, FloatArray]) -> float:
        draw = {name: value[0] for name, value in values.items()}
        return log_likelihood(self.design, draw, self.rule, given_seen=self.augment is None)

    def cautions(self) -> list[BayescapWarning]:
        return cautions(self.design, self.borrowing)

    def improved(self, codes: Collection[str]) -> Plan:
        plan = self
        if "quadrature" in codes and self.nodes is None and self.level < MAX_REFINEMENTS:
            plan = replace(plan, level=self.level + 1)
        may_grow = self.chosen_augment and self.enlargements < _MOST_ENLARGEMENTS
        if "augmentation-bound" in codes and may_grow and self.augment is not None:
            plan = replace(plan, augment=self.augment * _ENLARGEMENT, enlargements=self.enlargements + 1)
        return plan

    def cheaper(self) -> Plan:
        """With covariates every node is paid for on every animal, and there is often little left to integrate over."""
        costly = self.design.variation.is_normal and self.design.variables.individual and not self.design.sightings
        return replace(self, level=ROUGH) if costly and self.nodes is None else self

    def under(self, priors: Priors) -> Plan:
        own_size = self.method == "augmentation" and not self.chosen_augment and priors.max_abundance is None
        return self._remade(priors, self.method, self.augmented_sizes if own_size else None)

    def without_data(self) -> Plan:
        """It is for the detection parameters only, since the default prior on N is improper."""
        priors = replace(self.priors, abundance="1/N", max_abundance=None)
        plan = self if self.design.population is None else self._remade(priors, "conditional", None)
        return replace(plan, priors=priors, augment=None, empty=True)

    def _remade(self, priors: Priors, method: str, augment: dict[str, int] | None) -> Plan:
        return make_plan(self.data, self.model, priors, method, augment, self.nodes, self.design.conventions)

    def saved(self) -> dict[str, Any]:
        about = {name: getattr(self, name) for name in ("method", "nodes", "level", "chosen_augment")}
        about |= {"priors": priors_to_dict(self.priors), "augment": self.augmented_sizes}
        return about | {"conventions": self.design.conventions}


def _terms(design: Design) -> int:
    return (design.n_cells + design.n_rows + design.n_strata) * len(design.blocks)


def restore_plan(data: Captures, model: Model, about: dict[str, Any]) -> Plan:
    priors = priors_from_dict(about["priors"])
    augment = about["augment"] if priors.max_abundance is None else None
    plan = make_plan(data, model, priors, about["method"], augment, about["nodes"], about["conventions"])
    return replace(plan, level=about["level"], chosen_augment=about["chosen_augment"])


def make_plan(
    data: Captures,
    model: Model | str,
    priors: Priors | None = None,
    method: str = "conditional",
    augment: int | Mapping[str, int] | None = None,
    nodes: int | None = None,
    conventions: int = FORMAT,
) -> Plan:
    model, priors = as_model(model), checked_priors(priors)
    check_choice("method", method, METHODS)
    if augment is not None and method != "augmentation":
        raise ModelError("augment applies only to method='augmentation'. For a bound, use Priors(max_abundance=...).")
    if augment is not None and priors.max_abundance is not None:
        raise ModelError("augment and Priors.max_abundance both bound N. Give only one.")
    uniform = priors.abundance == "uniform"
    if model.abundance and (uniform or priors.max_abundance is not None or method != "conditional"):
        raise ModelError(
            "A model for N across groups is itself the prior on each N, so it takes no uniform prior, bound or "
            "augmentation. Leave those out."
        )
    # With a bound on N, the 1/N prior would decide an empty group's answer, and it has none.
    keep_empty = uniform or (conventions >= 4 and method == "conditional" and priors.max_abundance is None)
    design = make_design(
        data, model, keep_empty=keep_empty, population=method == "augmentation", conventions=conventions
    )
    if (
        model.pooling == "partial"
        and (len(design.groups) if uniform or design.sites else (data.observed > 0).sum()) < 2
    ):
        raise ModelError("Partial pooling needs two or more groups with animals. Leave pooling out.")
    if design.sightings and priors.intercept.distribution == "Beta":
        raise ModelError("Without fixed occasions the intercept is a log rate, so it cannot have a Beta prior.")
    bound = priors.max_abundance if augment is None else augment
    sizes = None
    if method == "augmentation" or bound is not None:
        if design.variables.individual and method == "conditional":
            raise ModelError("With individual covariates, a bound on N needs method='augmentation'.")
        animals = design.animals
        check_one_schedule(design.strata.sampled[animals.stratum], animals.records.group)
        sizes = bounds.augmented_sizes(design, bound)
    elif uniform:
        bounds.check_proper(design, priors)
    nodes = None if nodes is None else check_count("nodes", nodes, 2)
    return Plan(
        design.with_own_nodes(nodes), priors, method, sizes, nodes, chosen_augment=sizes is not None and bound is None
    )
