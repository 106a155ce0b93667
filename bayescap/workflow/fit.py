"""Fits one model, by Bayesian inference or by maximum likelihood."""

from collections.abc import Mapping
from typing import Any

from bayescap._progress import Progress, has_open_bar
from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.errors import emit
from bayescap.inference.maximum import Maximum
from bayescap.inference.plan import Plan
from bayescap.inference.protocol import Options
from bayescap.inference.sampling import run
from bayescap.priors import Priors, checked_priors
from bayescap.results.check import as_warnings
from bayescap.workflow.kinds import as_model, kind_of, set_up
from bayescap.workflow.ml_fit import MLFit
from bayescap.workflow.own_priors import check_own_priors
from bayescap.workflow.posterior import Posterior


class Default(str):
    """Marks an argument's default, so that it can be told from the same text given by a user."""


_USUAL_LIKELIHOOD = Default("conditional")


def fit(
    data: CaptureData,
    model: Any = "M0",
    *,
    priors: Priors | None = None,
    method: str = "conditional",
    augment: int | Mapping[str, int] | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progress: bool | None = None,
    nodes: int | None = None,
    target_accept: float | None = None,
    checks: bool = True,
    backend: str | None = None,
) -> Posterior:
    """Fit one model by Bayesian inference.

    The posterior is sampled by Markov chain Monte Carlo (MCMC). Sampler settings that you leave as None are chosen for
    you, and are raised for another run if the draws fall short. Settings that you give are never changed.

    Parameters
    ----------
    data
        The capture data, from `read` or a `CaptureData.from_` method.
    model
        For a closed population, a name such as "Mh", a formula such as `"~ time + mass"`, or a `Model`. For an open
        population, a `CJS`, `POPAN`, `Pradel` or `RobustDesign`. For lists, it may also be a `LogLinear`. For
        captures at known detectors, it may be an `SCR`.
    priors
        A `Priors` that replaces some of the default priors.
    method
        How the animals that were never seen are allowed for. "conditional" samples from Huggins's likelihood for the
        animals that were seen, and then draws abundance exactly. "augmentation" uses data augmentation, and is only for
        a closed `Model`.
    augment
        With `method="augmentation"`, the total number of rows M in each group's augmented data, which is an upper bound
        on its abundance. A dict gives each group its own. By default M is chosen, and is raised if it is too small.
    draws
        The number of draws to keep from each chain. By default a small model starts with 2,000 and a large one with
        fewer, and the run is lengthened if it needs to be.
    tune
        The number of draws with which each chain tunes the sampler. They are not kept. By default a small model starts
        with 600.
    chains
        The number of Markov chains.
    seed
        The seed for the random numbers. The same seed gives the same draws on the same machine and library versions.
        By default one is chosen, and is stored as the result's `seed`.
    progress
        Whether to show a progress bar. By default it appears on long runs.
    nodes
        The number of Gauss-Hermite nodes with which logit-normal heterogeneity is integrated out. By default a rule is
        chosen, and its accuracy is checked.
    target_accept
        The acceptance rate that the sampler aims for, between 0 and 1. A higher rate makes it take smaller steps. By
        default it starts at 0.9 for most models, and is raised if there are divergences.
    checks
        Whether to test the data for what the model leaves out. A failed test gives the warning `misfit` or
        `not-closed`.
    backend
        What runs the sampler. "native" is bayescap's own compiled code, "pymc" is PyMC's, and "auto" is native wherever
        that works. By default it is the environment variable `BAYESCAP_BACKEND`, or else "auto".

    Returns
    -------
    Posterior
        The fit. Print it for a summary, or use its `abundance`, `difference`, `parameters` and `predict`.

    Examples
    --------
    >>> import bayescap as bc
    >>> post = bc.fit(bc.datasets.load("hares"), "Mh", seed=1)
    >>> bool(89 <= post.abundance().loc["all", "estimate"] <= 95)
    True
    """
    options = Options(checked_priors(priors), method=method, augment=augment, nodes=nodes)
    plan = Plan(set_up(captures_of(data), model, options))
    check_own_priors(plan.priors, [plan])
    result = run(plan, draws, tune, chains, seed, progress, target_accept, backend=backend)
    if checks:
        result.warnings += tuple(as_warnings(result.checks()))
    emit(result.warnings)
    return Posterior(result, data)


def fit_ml(
    data: CaptureData,
    model: Any = "M0",
    *,
    likelihood: str = _USUAL_LIKELIHOOD,
    nodes: int | None = None,
    c_hat: float = 1.0,
    checks: bool = True,
    progress: bool | None = None,
) -> MLFit:
    """Fit one model by maximum likelihood, as Program MARK does.

    Parameters
    ----------
    data
        The capture data, from `read` or a `CaptureData.from_` method.
    model
        For a closed population, a name such as "Mh", a formula such as `"~ time + mass"`, or a `Model`. For an open
        population, a `CJS`, `POPAN`, `Pradel` or `RobustDesign`. For lists, it may also be a `LogLinear`. For
        captures at known detectors, it may be an `SCR`.
    likelihood
        "conditional" is Huggins's likelihood for the animals that were seen, from which abundance is derived. "full"
        also has the number never seen (f0) as a parameter, as MARK's full-likelihood, POPAN and Robust models do. If
        you leave this out for a spatial model, it uses the full likelihood, as secr does.
    nodes
        The number of Gauss-Hermite nodes with which logit-normal heterogeneity is integrated out. MARK uses 101. By
        default a rule is chosen, and its accuracy is checked.
    c_hat
        The overdispersion, which is 1 or more. It multiplies every variance, and above 1 it makes `compare` rank the
        models by QAICc.
    checks
        Whether to test the data for what the model leaves out. A failed test gives the warning `misfit` or
        `not-closed`.
    progress
        Whether to show a progress bar. By default one appears after two seconds, in a terminal or a notebook.

    Returns
    -------
    MLFit
        The fit. Print it for a summary, or use its `abundance`, `difference`, `parameters` and `predict`.

    Examples
    --------
    >>> import bayescap as bc
    >>> fit = bc.fit_ml(bc.datasets.load("hares"), "Mh")
    >>> print(round(fit.abundance().loc["all", "estimate"], 1))
    91.7
    """
    # A fit that is one step of some longer work leaves the showing of progress to that.
    with Progress("Fitting", 1, False if has_open_bar() else progress) as bar:
        captures, model = captures_of(data), as_model(model)
        likelihood = kind_of(model).likelihood if likelihood is _USUAL_LIKELIHOOD else likelihood
        setup = set_up(captures, model, Options(likelihood=likelihood, nodes=nodes))
        with bar.following_optimiser(str(setup.model)):
            result = Maximum(setup, c_hat)
        if checks:
            result.warnings += tuple(as_warnings(result.checks()))
    emit(result.warnings)
    return MLFit(result, data)
