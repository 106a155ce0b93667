"""The Bayesian model of any declared likelihood."""

import inspect
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayescap._arrays import FloatArray, slices, zero_sum_basis
from bayescap.engines.bayes.problem import BUILDER
from bayescap.errors import BayescapWarning
from bayescap.inference import missing
from bayescap.inference.formula_priors import FORMULA_VARIABLES, FormulaForm, FormulaPriors
from bayescap.inference.graph import Graph
from bayescap.inference.interpolation import DRAWS_CHECKED, WORTH_SAMPLING, is_close_enough
from bayescap.inference.likelihood import Declaration, Likelihood
from bayescap.inference.protocol import Options
from bayescap.inference.screening import solve_roughly
from bayescap.inference.solver import levels_for_sampling
from bayescap.parameters.classes import Levels, clearly_finer, raised
from bayescap.parameters.points import Points
from bayescap.variation.quadrature import coarse_warning

BUDGET = 400_000  # the array elements that are worked on at once
_DRAWS_CHECKED = 40
_COARSE = 0.01
_VECTOR = 8  # nodes; a processor works on so many at once, and is slower on fewer


@dataclass(frozen=True)
class Structure:
    """All that the shape of the PyMC model depends on. The tuples hold the names of parameters."""

    likelihood: type[Likelihood]
    form: Hashable
    estimated: tuple[tuple[FormulaForm, str], ...]  # each parameter that is not fixed, and its intercept's prior
    with_effects: tuple[str, ...]
    normal: tuple[str, ...]
    fixed_sigma: tuple[str, ...]
    mixed: tuple[str, ...]
    crossed: tuple[str, ...]  # a mixture's classes differ in more than their intercepts
    has_fixed_pi: bool
    has_missing_values: bool


class DeclaredGraph(Graph):
    form: Structure

    def __init__(
        self,
        declaration: Declaration,
        levels: Levels,
        options: Options,
        formulas: Mapping[str, FormulaPriors],
        observe: Callable[[Any], bool],
        degree: int = 0,
        has_empty_effects: bool = False,
    ) -> None:
        """`options` and the last three arguments are the Setup's members of those names."""
        cells, among = declaration.cells, declaration.among_animals
        self._declaration, self._levels, self._nodes = declaration, levels, options.nodes
        self._degree, self._neighbours = degree, options.neighbours
        self._sampled = declaration.condense(degree) if degree and declaration.condense else declaration
        self._classes, self._formulas, self._observe = among.classes(levels, options.nodes), formulas, observe
        self._without_effects = [
            name for name, own in formulas.items() if len(cells[name].names) == 1 and not own.form.own_priors
        ]
        emptied = self._without_effects if has_empty_effects else []
        self.empty_dims = [f"{name}_coefficient" for name in emptied]
        self.form = Structure(
            declaration.likelihood,
            declaration.form,
            estimated=tuple((own.form, cells[name].parameter.prior) for name, own in formulas.items()),
            with_effects=tuple(name for name in cells if len(cells[name].names) > 1 or name in emptied),
            normal=among.normal,
            fixed_sigma=tuple(among.fixed_sigma),
            mixed=among.mixed,
            crossed=tuple(name for name in among.mixed if len(cells[name].class_names) > 1),
            has_fixed_pi=among.fixed_pi is not None,
            has_missing_values=declaration.missing is not None,
        )
        self.counts = *declaration.counts, *missing.COUNTS
        self.long_inputs = {f"{name}_offset": 3 for name in cells} | {f"{name}_nodes": 3 for name in among.normal}
        self.work, self.is_awkward = declaration.cost(self._classes) // 2, bool(among.mixed)
        self.saved = {"levels": levels}

    @cached_property
    def priors(self) -> dict[str, list[str]]:  # type: ignore[override]
        form, governed = self.form, dict[str, list[str]]()
        for own, prior in form.estimated:
            governed.setdefault(prior, []).append(own.sampled_as(f"{own.name}_intercept"))
            for other, names in own.governed.items():
                governed.setdefault(other, []).extend(names)
        governed.setdefault("covariate_levels", []).extend(["missing_tilts"] if form.has_missing_values else [])
        gaps = [f"{name}_gap" for name in form.mixed]
        governed["effects"] = [self._formulas[name].form.sampled_as(f"{name}_effect") for name in form.with_effects]
        governed["effects"] += [f"{name}_class_effect" for name in form.crossed] + gaps[1:]
        governed["sigma"] = [f"sigma_{name}" for name in form.normal if name not in form.fixed_sigma]
        governed |= {"gap": gaps[:1], "pi": ["pi"] if form.mixed and not form.has_fixed_pi else []}
        return {prior: names for prior, names in governed.items() if names}

    @cached_property
    def coords(self) -> dict[str, list[Any]]:  # type: ignore[override]
        cells, among = self._declaration.cells, self._declaration.among_animals
        coords: dict[str, list[Any]] = {f"{name}_coefficient": list(own.names[1:]) for name, own in cells.items()}
        coords |= {f"{name}_class_coefficient": cells[name].class_names[1:] for name in among.mixed}
        for own in self._formulas.values():
            coords |= own.coords
        coords["missing_share"] = list(range(self._declaration.missing.n_tilts if self._declaration.missing else 0))
        classes = list(range(1, among.n_classes + 1)) if among.mixed else []
        return coords | {"class": classes, "class_step": classes[:-1]}

    @cached_property
    def inputs(self) -> dict[str, Any]:  # type: ignore[override]
        among = self._declaration.among_animals
        inputs: dict[str, Any] = self._sampled.all_inputs | self._classes.padded(_VECTOR).inputs
        for own in self._formulas.values():
            inputs |= own.inputs
        inputs["class_contrasts"] = zero_sum_basis(among.n_classes)
        inputs["class_above"] = np.triu(np.ones((among.n_classes, among.n_classes)), 1)[:-1]
        inputs |= {f"fixed_sigma_{name}": sigma for name, sigma in among.fixed_sigma.items()}
        return inputs if among.fixed_pi is None else inputs | {"fixed_pi": [among.fixed_pi, 1 - among.fixed_pi]}

    @cached_property
    def sources(self) -> list[Path] | None:  # type: ignore[override]
        """A likelihood from outside the package may call code that could change unseen, so it is never cached."""
        if not self.form.likelihood.__module__.startswith("bayescap."):
            return None
        shared = [Path(__file__).with_name(f"{name}.py") for name in ("likelihood", "symbolic", "missing")]
        return [
            BUILDER.with_name("recurrence.py"),
            *shared,
            FORMULA_VARIABLES,
            Path(inspect.getfile(self.form.likelihood)),
        ]

    def add_to(self, builder: Any) -> None:
        if builder.reusable:
            from bayescap.inference.symbolic import add_model

            add_model(builder, self.form)
        else:
            from bayescap.inference.readable import add_readable_model

            add_readable_model(builder, self, self._declaration, self._observe)

    def log_likelihood(self, point: Points) -> float:
        return float(self._sampled.at(point, self._classes).total[0])

    def for_users(self) -> dict[str, Any]:
        return {"degree": 0} if self._degree else {}

    def shared(self) -> dict[str, Any]:
        return {"has_empty_effects": True} if self._without_effects else {}

    def cheaper(self) -> dict[str, Any]:
        """Every node and every animal is paid for in every gradient, so the sampler is given as few as will do."""
        changes: dict[str, Any] = {"degree": degree} if (degree := self._next_degree()) else {}
        if self._levels and self._nodes is None:
            estimate = solve_roughly(self._declaration, self._neighbours or ())
            changes["levels"] = levels_for_sampling(self._declaration, estimate)
        return changes

    def _next_degree(self) -> int:
        """The next degree at which the likelihood is worth condensing, or 0 if there is none."""
        return next((degree for degree, _ in self._declaration.condensed_versions(WORTH_SAMPLING, self._degree)), 0)

    def corrected(self, points: Points) -> dict[str, Any]:
        """A higher degree, or the plain likelihood, if the condensed one would give some draws the wrong weight."""
        if not self._degree:
            return {}
        chosen, errors = points.take(points.spaced(DRAWS_CHECKED)), []
        for part in slices(chosen.count, self._declaration.cost(self._classes), BUDGET):
            plain, small = (one.at(chosen.take(part), self._classes) for one in (self._declaration, self._sampled))
            errors.append(small.total - plain.total)
        return {} if is_close_enough(np.concatenate(errors)) else {"degree": self._next_degree()}

    def improved(self, codes: Collection[str]) -> dict[str, Any]:
        may_refine = "quadrature" in codes and self._nodes is None and raised(self._levels, 1) != self._levels
        return {"levels": raised(self._levels, 1)} if may_refine else {}

    def diagnose(self, points: Points, abundance: FloatArray) -> list[BayescapWarning]:
        error = self._quadrature_error(points.take(points.spaced(_DRAWS_CHECKED))) if self._levels else 0.0
        return [coarse_warning(self._classes.count, self._nodes, error)] if error > _COARSE else []

    def _quadrature_error(self, points: Points) -> float:
        """How far a finer rule moves the chance of being seen, or reweights the draws, on all but the worst of them."""
        declaration, roughest = self._declaration, min(self._levels)
        finer = declaration.among_animals.classes(tuple(k + clearly_finer(roughest) - roughest for k in self._levels))
        log_ratio, moved = np.zeros((2, points.count))
        for part in slices(points.count, declaration.cost(finer), BUDGET):
            coarse, fine = (declaration.at(points.take(part), classes) for classes in (self._classes, finer))
            log_ratio[part] = fine.total - coarse.total
            if (chance := coarse.chance_seen()) is not None:
                moved[part] = np.abs(fine.chance_seen() / chance - 1).max(axis=0)
        # A shift of 0.05 in the log density moves no quantile by more than Monte Carlo error does.
        return float(np.quantile(np.maximum(np.abs(log_ratio - np.median(log_ratio)) / 5, moved), 0.95))
