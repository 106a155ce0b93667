"""The function `fit`, which fits one model by Bayesian inference."""

from collections.abc import Mapping
from typing import Any

from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.errors import emit
from bayescap.inference.plan import Plan
from bayescap.inference.protocol import Options
from bayescap.inference.sampling import run
from bayescap.priors import Priors, checked_priors
from bayescap.results.check import as_warnings
from bayescap.workflow.kinds import set_up
from bayescap.workflow.posterior import Posterior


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
    """Fit a model by Bayesian inference.

    Settings left as None are chosen, checked on the draws, and raised for another run if they fall short.

    Parameters
    ----------
    data
        The captures.
    model
        A Model, a name such as "Mh", or a formula such as "~ time + mass"; an open model such as POPAN(); or a
        LogLinear.
    priors
        Replacements for the default priors.
    method
        "conditional" (Huggins's likelihood) or "augmentation".
    augment
        The total size M of each group's augmented list; a dict gives one per group.
    draws, tune, chains
        Kept and tuning draws per chain, and the number of chains.
    seed
        The same seed gives the same result. If None, one is chosen and stored as `.seed`.
    progress
        Whether to show a progress bar. By default it appears on long runs.
    nodes
        Gauss-Hermite nodes for a logit-normal model.
    target_accept
        The sampler's acceptance rate; higher takes smaller steps.
    checks
        Whether to test the data for what the model leaves out, and warn `misfit` or `not-closed`.
    backend
        "native", "pymc", or "auto", which is native wherever that runs. By default `BAYESCAP_BACKEND`, or else "auto".

    Examples
    --------
    >>> import bayescap as bc
    >>> post = bc.fit(bc.datasets.load("hares"), "Mh", seed=1)
    >>> bool(89 <= post.abundance().loc["all", "estimate"] <= 95)
    True
    """
    options = Options(checked_priors(priors), method=method, augment=augment, nodes=nodes)
    plan = Plan(set_up(captures_of(data), model, options))
    result = run(plan, draws, tune, chains, seed, progress, target_accept, backend=backend)
    if checks:
        result.warnings += tuple(as_warnings(result.checks()))
    emit(result.warnings)
    return Posterior(result, data)
