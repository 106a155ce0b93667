"""The random variables of a factory's model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.gradient import disconnected_grad

from bayescap._arrays import Array
from bayescap.closed.bayes.structure import Structure
from bayescap.errors import ModelError
from bayescap.priors import DISTRIBUTIONS, Prior, pymc_distribution
from bayescap.variation.base import GraphOffsets

BLOCK = "detection_group"
_BY_BLOCK = ("statistic", "row_weight", "seen", "cell_exposure")
# The inputs that make long loops, and how many dimensions those have. The compiler vectorises no others.
_LONG = {"nodes": 3, "peak_nodes": 3, "steps": 2, "animal_part": 2, "design_table": 2, "grid_features": 2}
_LONG |= dict.fromkeys(("site_columns", "site_offset", "site_steps"), 2)


@dataclass(frozen=True)
class Detection:
    beta: Any  # (block, column)
    among_animals: GraphOffsets
    alpha: Any  # (block,), or None


class _Softplus(type(pm.distributions.transforms.log_exp_m1)):  # type: ignore[misc]
    name = "softplus"  # PyMC finds a variable's own name by counting underscores, so this can have none


class Variables:
    """Adds data and priors to the model that is open."""

    def __init__(self, structure: Structure, inputs: Mapping[str, Array], reusable: bool = True) -> None:
        """In a `reusable` graph every number is a pm.Data. In another, only the priors' and the fixed values are."""
        self._reusable = reusable
        self.structure, self._priors = structure, dict(structure.priors)
        self._inputs, self._added = inputs, dict[str, Any]()

    def data(self, name: str) -> Any:
        if name not in self._added:
            named = self._reusable or "_prior_" in name or name.startswith("fixed_")
            added = pm.Data(name, self._inputs[name]) if named else pt.as_tensor(self._inputs[name])
            if name in _LONG:
                added.tag.vectorise_from = _LONG[name]
            self._added[name] = self.by_block(added, 1) if name in _BY_BLOCK else added
        return self._added[name]

    def by_block(self, value: Any, axis: int) -> Any:
        return pt.specify_broadcastable(value, axis) if self.structure.one_block else value

    def has(self, prior: str) -> bool:
        return prior in self._priors

    def size(self, dim: str) -> Any:
        return pm.modelcontext(None).dim_lengths[dim]

    def draw(self, name: str, prior: str, dims: tuple[str, ...]) -> Any:
        distribution = self._priors[prior]
        if isinstance(distribution, Prior):
            return self._users(name, distribution, prior == "intercept", dims)
        values = {key: self.data(f"{prior}_prior_{key}") for key in DISTRIBUTIONS[distribution][0]}
        if distribution == "Dirichlet":
            values["a"] = values["a"] * pt.ones(self.size("class"))
        if prior == "intercept" and distribution == "Beta":
            return pm.Deterministic(name, pm.math.logit(pm.Beta(f"{name}_p", **values, dims=dims)), dims=dims)
        if prior == "sigma" and DISTRIBUTIONS[distribution][1] == "positive":
            # Logit p falls about linearly as sigma rises. A log scale would bend that ridge, and slow the sampler.
            values["default_transform"] = _Softplus()
        return getattr(pm, distribution)(name, **values, dims=dims)

    def _users(self, name: str, prior: Prior, is_intercept: bool, dims: tuple[str, ...]) -> Any:
        if is_intercept and prior.distribution == "Beta":
            return pm.Deterministic(name, pm.math.logit(self._users(f"{name}_p", prior, False, dims)), dims=dims)
        one, model = pymc_distribution(prior), pm.modelcontext(None)
        if one.ndim and one.type.shape != (len(model.coords["class"]),):
            raise ModelError(f"The prior on pi, {prior}, must have {len(model.coords['class'])} classes.")
        many = change_dist_size(one, [self.size(dim) for dim in dims[: len(dims) - one.ndim]], expand=True)
        return model.register_rv(many, name, dims=dims)

    def varying(self, name: str, prior: str, dims: tuple[str, ...] = (), *, positive: bool = False) -> Any:
        """A value for each block: independent, or under partial pooling normal about a common one."""
        if name in self.structure.fixed:
            return self._repeated(name, self.data(f"fixed_{name}"), dims)
        if not self.structure.partial:
            return self.draw(name, prior, (BLOCK, *dims))
        centre = self.draw(f"{name}_mean", prior, dims)
        step = self.draw(f"{name}_sd", "between_groups", dims) * pm.Normal(f"{name}_z", dims=(BLOCK, *dims))
        return self.derived(name, centre * pt.exp(step) if positive else centre + step, dims)

    def common(self, name: str, prior: str, dims: tuple[str, ...] = ()) -> Any:
        """A value for each block: independent, or under partial pooling the same for all."""
        if self.structure.partial and name not in self.structure.fixed:
            return self._repeated(name, self.draw(f"{name}_shared", prior, dims), dims)
        return self.varying(name, prior, dims)

    def derived(self, name: str, value: Any, dims: tuple[str, ...] = ()) -> Any:
        """Keep a value for each block in the trace."""
        return pm.Deterministic(name, value, dims=(BLOCK, *dims))

    def _repeated(self, name: str, value: Any, dims: tuple[str, ...]) -> Any:
        repeated = pt.alloc(value, self.size(BLOCK), *map(self.size, dims))
        return self.derived(name, repeated, dims)


def log_sum_exp(terms: Any, axis: int = -1) -> Any:
    """In a form that is stable without PyTensor's rewrites."""
    top = disconnected_grad(terms.max(axis=axis))
    return top + pt.log(pt.exp(terms - pt.expand_dims(top, axis)).sum(axis=axis))


def detection(add: Variables) -> Detection:
    structure = add.structure
    beta = add.varying("intercept", "intercept")[:, None]
    if add.has("effects"):
        beta = pt.concatenate([beta, add.varying("effect", "effects", ("coefficient",))], axis=1)
    beta = add.by_block(beta, 0)
    alpha = add.common("alpha", "alpha") if structure.misidentification else None
    return Detection(beta, structure.variation.add_variables(add), alpha)


def covariate_model(add: Variables) -> tuple[Any, Any]:
    """Each group's probabilities on the grid of covariates, and the log probability of the covariates seen."""
    natural = []
    if add.has("covariate_mean"):
        mean = add.draw("covariate_mean", "covariate_mean", ("group", "covariate"))
        precision = add.draw("covariate_sd", "covariate_sd", ("group", "covariate")) ** -2
        natural += [mean * precision, -precision / 2]
    if add.has("covariate_levels"):
        natural.append(add.draw("covariate_levels", "covariate_levels", ("group", "level")))
    joined = pt.concatenate(natural, axis=1)
    log_weight = pt.dot(joined, add.data("grid_features").T)
    log_total = log_sum_exp(log_weight)
    seen = (joined * add.data("seen_features")).sum() - (add.data("observed") * log_total).sum()
    return pt.exp(log_weight - log_total[:, None]), seen
