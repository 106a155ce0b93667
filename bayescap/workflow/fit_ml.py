"""The function `fit_ml`, which fits one model by maximum likelihood."""

from typing import Any

from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.errors import emit
from bayescap.inference.maximum import Maximum
from bayescap.inference.protocol import Options
from bayescap.results.check import as_warnings
from bayescap.workflow.kinds import set_up
from bayescap.workflow.ml_fit import MLFit


def fit_ml(
    data: CaptureData,
    model: Any = "M0",
    *,
    likelihood: str = "conditional",
    nodes: int | None = None,
    c_hat: float = 1.0,
    checks: bool = True,
) -> MLFit:
    """Fit a model by maximum likelihood.

    Parameters
    ----------
    data, model
        As for `fit`.
    likelihood
        "conditional" (Huggins) or "full" (with f0, as in MARK's POPAN and Robust).
    nodes
        Gauss-Hermite nodes for a logit-normal model; 101 is MARK's. By default a rule is chosen and verified.
    c_hat
        Overdispersion. It multiplies every variance, and `compare` then ranks by QAICc.
    checks
        Whether to test the data for what the model leaves out, and warn `misfit` or `not-closed`.

    Examples
    --------
    >>> import bayescap as bc
    >>> fit = bc.fit_ml(bc.datasets.load("hares"), "Mh")
    >>> print(round(fit.abundance().loc["all", "estimate"], 1))
    91.7
    """
    result = Maximum(set_up(captures_of(data), model, Options(likelihood=likelihood, nodes=nodes)), c_hat)
    if checks:
        result.warnings += tuple(as_warnings(result.checks()))
    emit(result.warnings)
    return MLFit(result, data)
