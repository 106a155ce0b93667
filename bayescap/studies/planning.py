"""`precision` and `power`: two ready-made studies that show how many occasions a design needs."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayescap.data.capture_data import CaptureData
from bayescap.errors import ModelError
from bayescap.open.model import POPAN, RobustDesign
from bayescap.studies.metrics import is_difference
from bayescap.studies.study import grid, study
from bayescap.workflow.fit import fit_ml
from bayescap.workflow.ml_fit import MLFit


class _Default(str):
    """Marks the default estimator, so that it can be told from the same text given by a user."""


_PLAINEST = _Default("ml:M0")


def _plainest_open(data: CaptureData) -> MLFit:
    """Fits the open model with constant survival and capture, and free recruitment, separately for each group."""
    constant, by_period = ("~ 1", "~ period") if len(data.groups) == 1 else ("~ group", "~ group * period")
    has_secondary_occasions = len(set(data.periods)) < len(data.periods)
    model = RobustDesign(constant, constant) if has_secondary_occasions else POPAN(constant, constant, by_period)
    return fit_ml(data, model, checks=False)


def _run_study(
    N: Any, occasions: Any, p: Any, estimator: Any, replicates: int, seed: int, others: dict[str, Any]
) -> pd.DataFrame:
    """Runs the study, and returns its rows for N, or with two groups for their difference.

    An open population has a row for each period.
    """
    run_options = {name: others.pop(name) for name in ("output", "workers", "client", "progress") if name in others}
    generator = others.get("generator", "closed")
    if generator not in ("closed", "seasons"):
        raise ModelError(
            f"precision and power vary the occasions and p, so they take the generators 'closed' and 'seasons', not "
            f"{generator!r}. Use study, which takes any."
        )
    if generator == "seasons" and estimator is _PLAINEST:
        estimator = _plainest_open
    scenarios = [{"N": N, **levels, **others} for levels in grid(occasions=occasions, p=p)]
    table = study(scenarios, {"estimator": estimator}, replicates=replicates, seed=seed, **run_options).table
    if isinstance(N, Mapping):
        table = table[table["quantity"].map(is_difference)]
    if generator == "closed":
        return table.set_index(["occasions", "p"])
    return table.assign(period=table.groupby("scenario").cumcount() + 1).set_index(["occasions", "p", "period"])


def precision(
    N: int,
    occasions: int | Sequence[int],
    p: float | Sequence[float],
    *,
    estimator: Any = _PLAINEST,
    replicates: int = 1000,
    seed: int = 0,
    **others: Any,
) -> pd.DataFrame:
    """How well N would be estimated, for each combination of a list of `occasions` and a list of `p`.

    Other arguments go to `simulate` (such as `sigma`) or to `study` (such as `workers`).

    With ``generator="seasons"`` the population is open, and `occasions` is the number in each period. The default
    estimator is then a robust design, or POPAN if there is one occasion a period, with constant survival and capture.
    The table has a row for each period, and a third level, `period`, in its index.

    Returns
    -------
    DataFrame
        Indexed by (occasions, p): `relative_rmse` and the median `relative_width` of the 95% interval, as shares
        of N; `relative_bias`, `coverage` and `failure_rate`; and each one's Monte Carlo error.

    Examples
    --------
    >>> import bayescap as bc
    >>> bc.precision(200, occasions=[4, 8], p=0.2, replicates=100, workers=1)["relative_rmse"].is_monotonic_decreasing
    True
    """
    if isinstance(N, Mapping):
        raise ModelError("precision takes one N. For two groups use power.")
    table = _run_study(N, occasions, p, estimator, replicates, seed, others)
    for name, source in (("relative_rmse", "rmse"), ("relative_width", "interval_width")):
        table[[name, f"{name}_mcse"]] = table[[source, f"{source}_mcse"]].div(table["truth"].to_numpy(), axis=0)
    names = ["relative_rmse", "relative_width", "relative_bias", "coverage", "failure_rate"]
    return table[names + [f"{name}_mcse" for name in names]]


def power(
    N: Sequence[int] | Mapping[str, int],
    occasions: int | Sequence[int],
    p: Any,
    *,
    estimator: Any = _PLAINEST,
    replicates: int = 500,
    seed: int = 0,
    **others: Any,
) -> pd.DataFrame:
    """The chance that the 95% interval for the difference between two groups of sizes `N` excludes zero.

    The arguments are those of `precision`. If `N` is a dict, each `p` may be a dict by group.

    Returns
    -------
    DataFrame
        Indexed by (occasions, p): `power`, `coverage`, `interval_width` and `failure_rate`, and each one's
        Monte Carlo error.

    Examples
    --------
    >>> import bayescap as bc
    >>> bool(bc.power([100, 200], occasions=6, p=0.4, replicates=20)["power"].iloc[0] > 0.9)
    True
    """
    if not isinstance(N, Sequence | Mapping) or len(N) != 2:
        raise ModelError("power needs the sizes of two groups, such as N=[100, 130].")
    sizes = dict(N) if isinstance(N, Mapping) else dict(zip("ab", N, strict=True))
    table = _run_study(sizes, occasions, p, estimator, replicates, seed, others)
    names = ["power", "coverage", "interval_width", "failure_rate"]
    return table[names + [f"{name}_mcse" for name in names]]
