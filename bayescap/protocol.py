"""What a kind of model gives the workflow. `closed/` is the one to read beside this."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayescap._arrays import Array, FloatArray, IntArray
from bayescap.engines.bayes.loo import Pointwise
from bayescap.engines.bayes.problem import Problem
from bayescap.errors import BayescapWarning, ModelError
from bayescap.priors import Prior, Priors, checked_priors
from bayescap.records.captures import Captures
from bayescap.results.asymptotic import AsymptoticAnswer
from bayescap.results.check import Check

CLOSED = "a closed population"  # the scope that closed and log-linear models share


class Kind(Protocol):
    """A folder of models, as the workflow enters it."""

    name: str  # as saved in files
    methods: str  # for a report, with {models} in it
    notation: str

    def model_from(self, given: object) -> Any:
        """The model that this is or names, if it is of this kind; otherwise None."""

    def suits(self, data: Captures) -> bool:
        """Whether it is the kind to try on these data."""

    def scope(self, model: Any) -> str:
        """What the model's likelihood describes. Only models that agree on that can be compared."""

    def restore_model(self, described: dict[str, Any]) -> Any: ...

    def describe(self, model: Any) -> dict[str, Any]:
        """The arguments that make the model again, as JSON."""

    def maximise(self, data: Captures, model: Any, **options: Any) -> Maximum: ...

    def plan(self, data: Captures, model: Any, **options: Any) -> Plan: ...

    def draws(self, plan: Any, values: Mapping[str, FloatArray]) -> Draws:
        """From each variable's (chain, draw, ...) values."""

    def restore_maximum(self, data: Captures, model: Any, about: dict[str, Any], arrays: dict[str, Any]) -> Maximum: ...

    def restore_plan(self, data: Captures, model: Any, about: dict[str, Any]) -> Plan: ...

    def standard_models(self, data: Captures) -> Sequence[Any]: ...

    def screen(self, data: Captures) -> Screen: ...

    def findings(self, evidence: Evidence) -> tuple[list[str], list[str]]:
        """In sentences: what an analysis found, and what it still assumes."""


class Fitted(Protocol):
    """A model with values for its parameters, from either engine."""

    @property
    def family(self) -> str:
        """The name of its distribution among animals, or ''."""

    def assumption(self) -> str: ...

    def checks(self, keen: bool = False) -> list[Check]:
        """`keen` is for a model chosen from many, which can absorb more of a fault."""

    def heterogeneity_p_value(self) -> float: ...

    def detection(self, group: str | None, shares: FloatArray) -> tuple[str, FloatArray]:
        """The group's name, and the p below which each share of its animals lies: (share, draw)."""


@dataclass(frozen=True)
class HeterogeneityTest:
    """A likelihood-ratio test against equal catchability. `p_value` has the 50:50 boundary correction."""

    statistic: float
    df: int
    p_value: float
    uncorrected_p_value: float


class Maximum(AsymptoticAnswer):
    """A maximum-likelihood fit. `MLFit` documents what users see of it."""

    model: Any
    fitted: Fitted
    likelihood: str
    nodes: int | None
    c_hat: float
    neg2loglik: float
    n_parameters: int
    condition_number: float

    def qaicc(self, c_hat: float) -> float:
        raise NotImplementedError

    def common_qaicc(self, c_hat: float) -> float:
        """On the scale that it shares with any other kind of model of the same scope."""
        return self.qaicc(c_hat)

    def profile_table(self, level: float) -> pd.DataFrame:
        raise NotImplementedError

    def profile(self, group: object, abundance: Any) -> pd.Series:
        raise NotImplementedError

    def parameters(self, level: float) -> pd.DataFrame:
        raise NotImplementedError

    def main_parameters(self) -> pd.DataFrame:
        """Those that a summary prints."""
        return self.parameters(0.95)

    def goodness_of_fit(self) -> Any:
        raise NotImplementedError

    def heterogeneity_test(self) -> HeterogeneityTest:
        raise NotImplementedError

    def runs_away_idly(self) -> bool:
        """Whether N runs away while the model fits no better than a plainer one within it."""
        return False

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The JSON and the arrays that `Kind.restore_maximum` takes."""
        raise NotImplementedError


class Plan(Problem, Protocol):
    """A Bayesian model that is ready to sample. It is immutable."""

    @property
    def data(self) -> Captures: ...

    @property
    def model(self) -> Any: ...

    @property
    def priors(self) -> Priors: ...

    @property
    def priors_used(self) -> dict[str, Prior]: ...

    @property
    def method(self) -> str: ...

    @property
    def has_prior_on_n(self) -> bool:
        """Whether `priors.abundance` applies."""

    @property
    def augmented_sizes(self) -> dict[str, int] | None: ...

    def readable_model(self) -> Any:
        """The PyMC model for users, with an observed variable."""

    def cautions(self) -> list[BayescapWarning]: ...

    def improved(self, codes: Collection[str]) -> Plan:
        """Another that may cure these warnings; or itself."""

    def parts(self) -> Sequence[Plan]:
        """Plans for sets of groups that share nothing, in order; or just itself."""

    def cheaper(self) -> Plan:
        """A rougher one that is worth trying first, and that `improved` can refine; or itself."""

    def under(self, priors: Priors) -> Plan: ...

    def without_data(self) -> Plan:
        """One whose posterior is the prior."""

    def saved(self) -> dict[str, Any]:
        """The JSON that `Kind.restore_plan` takes."""


class OneConditionalPlan:
    """What is the same in every Plan that has only the conditional likelihood, and a 1/N prior.

    A subclass is a dataclass with `priors`, and `empty` for when the animals are taken out of its inputs.
    """

    method, has_prior_on_n, augmented_sizes, is_uncorrelated = "conditional", False, None, False

    @property
    def name(self: Any) -> str:
        return str(self.model)

    def readable_model(self: Any) -> Any:
        return self.pymc_model(readable=True)

    def parts(self: Any) -> Sequence[Any]:
        return [self]

    def cheaper(self: Any) -> Any:
        return self

    def under(self: Any, priors: Priors) -> Any:
        return replace(self, priors=conditional_priors(self.model, priors))

    def with_animals(self: Any, present: bool) -> Any:
        return self if present != self.empty else replace(self, empty=not present)

    def without_data(self) -> Any:
        return self.with_animals(False)


def conditional_priors(model: Any, priors: Priors | None, method: str = "conditional", augment: Any = None) -> Priors:
    priors = checked_priors(priors)
    if method != "conditional" or augment is not None or priors.abundance != "1/N" or priors.max_abundance:
        raise ModelError(f"{model} has a 1/N prior, with no bound or augmentation. Leave those options out.")
    return priors


@dataclass(frozen=True)
class Arrays:
    """Variables for ArviZ, each with its dimensions after any for the draws; and labels for those."""

    variables: Mapping[str, tuple[tuple[str, ...], Array]]
    coords: Mapping[str, list[Any]]


class Draws(Pointwise, Protocol):
    """A Plan's sampled parameters. An `abundance` holds N, N_expected and p_star, each (chain, draw, unit)."""

    @property
    def fitted(self) -> Fitted: ...

    def abundance(self, rng: np.random.Generator) -> dict[str, FloatArray]: ...

    def predicted(self, new: Captures, rng: np.random.Generator) -> dict[str, FloatArray]:
        """N and N_expected in groups that were not sampled."""

    def monitored(self) -> list[FloatArray]:
        """The variables that must mix, each (draw, ...)."""

    def diagnose(self, abundance: dict[str, FloatArray]) -> list[BayescapWarning]: ...

    def labelled(self, most: int | None = None) -> dict[tuple[str, str], FloatArray]:
        """The draws of each (group, parameter) on its natural scale; none if there would be over `most`."""

    def survival(self) -> dict[tuple[str, str], FloatArray]:
        """The draws of each (group, parameter) that is an estimated survival. A closed population has none."""

    def derived(self, most: int) -> Arrays:
        """The same as (draw, ...) arrays; none if there would be over `most` values."""

    def data_arrays(self, most: int) -> dict[str, Arrays]:
        """The groups `observed_data` and `constant_data`, on the same condition."""

    def replicates(self, rng: np.random.Generator) -> tuple[IntArray, Arrays]:
        """Some draws of each chain, and observed data drawn again at each of them."""

    def predictive_check(self, rng: np.random.Generator, prior: bool) -> Any: ...

    def reweighted(self, size: FloatArray, priors: Priors) -> FloatArray | None:
        """The (draw, unit) values of N under other priors; None if that takes a refit."""


class Screen(Protocol):
    """A search by maximum likelihood for the models that are worth averaging."""

    left_out: dict[str, str]  # covariates, each with its reason

    def named_fits(self) -> Mapping[str, Maximum]: ...

    def plausible(self) -> Mapping[Any, float]:
        """The models to sample, each with its AICc weight among them."""


@dataclass(frozen=True)
class Evidence:
    """What an analysis has to go on. Each fit is a Maximum or a sampler's run, and has `fitted`."""

    averaged: Mapping[str, Any]
    weights: pd.Series
    considered: Mapping[str, Any]  # every model that was tried
    behind: pd.Series  # how far each of those is from the best, in AIC
    left_out: Mapping[str, str]
