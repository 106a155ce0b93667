"""`precision` and `power`: two ready-made studies that show how many occasions a design needs."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from typing import Any

import pandas as pd

from bayescap.data.capture_data import CaptureData
from bayescap.errors import ModelError, listing
from bayescap.open.model import POPAN, RobustDesign
from bayescap.spatial.model import SCR
from bayescap.studies.fit_planning import (
    POWER_COLUMNS,
    PRECISION_COLUMNS,
    as_levels,
    power_from_fit,
    precision_from_fit,
    with_errors,
)
from bayescap.studies.generators import is_fit
from bayescap.studies.metrics import is_difference
from bayescap.studies.study import RUN_OPTIONS, grid, study
from bayescap.workflow.fit import Default, fit_ml
from bayescap.workflow.ml_fit import MLFit

_PLAINEST = Default("ml:M0")


def _or_from_a_fit(from_fit: Callable[..., pd.DataFrame]) -> Callable[[Any], Callable[..., pd.DataFrame]]:
    """Lets a function take a fit as its first argument, or as `fit=`. The call then goes to `from_fit`."""

    def decorate(function: Any) -> Callable[..., pd.DataFrame]:
        @wraps(function)
        def either(*arguments: Any, **options: Any) -> pd.DataFrame:
            if "fit" in options or (not arguments and is_fit(options.get("N"))):
                arguments = (options.pop("fit" if "fit" in options else "N"), *arguments)
            if arguments and isinstance(arguments[0], CaptureData):
                name = function.__name__
                raise ModelError(
                    f"{name} takes a fit, and not the data. Fit a model first, as in {name}(fit_ml(data))."
                )
            if not arguments and options.get("generator") == "spatial":
                # Density and g0 take the places of N and p.
                arguments = tuple(options.pop(name, None) for name in ("density", "occasions", "g0"))
            if not (arguments and is_fit(arguments[0])):
                return function(*arguments, **options)
            # A third argument would be p, which is refused with its remedy.
            return from_fit(*arguments[:2], **options | ({"p": arguments[2]} if arguments[2:] else {}))

        return either

    return decorate


def _plainest_open(data: CaptureData) -> MLFit:
    """Fits the open model with constant survival and capture, and free recruitment, separately for each group."""
    constant, by_period = ("~ 1", "~ period") if len(data.groups) == 1 else ("~ group", "~ group * period")
    has_secondary_occasions = len(set(data.periods)) < len(data.periods)
    model = RobustDesign(constant, constant) if has_secondary_occasions else POPAN(constant, constant, by_period)
    return fit_ml(data, model, checks=False)


def _plainest_spatial(data: CaptureData, detection: str) -> MLFit:
    """Fits the spatial model in which only density differs between the groups."""
    return fit_ml(data, SCR("~ 1" if len(data.groups) == 1 else "~ group", detection=detection), checks=False)


def _spatial_scenarios(density: Any, occasions: Any, g0: Any, others: dict[str, Any]) -> list[dict[str, Any]]:
    """A scenario for each layout of detectors, number of occasions and g0."""
    needed = {"detectors": others.get("detectors"), "density": density, "occasions": occasions, "g0": g0}
    if missing := [name for name, value in needed.items() if value is None]:
        raise ModelError(f"The 'spatial' generator needs {listing(missing)}.")
    designs = grid(detectors=as_levels("detectors", others["detectors"]), occasions=occasions, g0=g0)
    return [{"density": density, **others, **levels} for levels in designs]


def _run_study(
    N: Any, occasions: Any, p: Any, estimator: Any, replicates: int, seed: int, others: dict[str, Any]
) -> pd.DataFrame:
    """Runs the study, and returns its rows for N, or with two groups for their difference.

    An open population has a row for each period.
    """
    run_options = {name: others.pop(name) for name in RUN_OPTIONS if name in others}
    generator = others.get("generator", "closed")
    if generator not in ("closed", "seasons", "spatial"):
        raise ModelError(
            f"precision and power vary the occasions and p, so they take the generators 'closed' and 'seasons', or "
            f"else 'spatial', and not {generator!r}. Use study, which takes any."
        )
    if generator == "seasons" and estimator is _PLAINEST:
        estimator = _plainest_open
    if generator == "spatial":
        scenarios = _spatial_scenarios(N, occasions, p, others)
        if estimator is _PLAINEST:
            estimator = partial(_plainest_spatial, detection=others.get("detection", SCR().detection))
    else:
        scenarios = [{"N": N, **levels, **others} for levels in grid(occasions=occasions, p=p)]
    table = study(scenarios, {"estimator": estimator}, replicates=replicates, seed=seed, **run_options).table
    if isinstance(N, Mapping):
        table = table[table["quantity"].map(is_difference)]
    if generator == "spatial":
        return table.set_index(["detectors", "occasions", "g0"])
    if generator == "closed":
        return table.set_index(["occasions", "p"])
    return table.assign(period=table.groupby("scenario").cumcount() + 1).set_index(["occasions", "p", "period"])


@_or_from_a_fit(precision_from_fit)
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
    """Find by simulation how precisely a planned study would estimate abundance.

    Call it as `precision(fit, occasions)` to plan from a pilot study, or as `precision(N, occasions, p)` to plan from
    numbers.

    Parameters
    ----------
    N
        The number of animals. Or a fit, a model average, a comparison or an analysis, which is taken as the truth as in
        `simulate`.
    occasions
        The number of occasions, or a list of numbers to try. In an open population it is the number in each period.
        With a fit it may be left out, and is then the study's own.
    p
        The capture probability, or a list of them to try. Leave it out with a fit, which has its own.
    estimator
        Any one estimator that `study` takes, or with a fit also a model.

        - With a fit, the default is the fit's own model by maximum likelihood. Each random effect is replaced by a
          fixed effect, or is left out.
        - From numbers, the default is M0 by maximum likelihood. With `generator="seasons"` it is a robust design with
          constant survival and capture, or POPAN if each period has one occasion.
    replicates
        The number of data sets that are simulated for each design.
    seed
        The seed for the random numbers. The same seed gives the same results, however many workers there are.
    **others
        Further options, which depend on how the function is called.

        - With a fit, `N`, `effort`, `change` and `periods` change the study, as in `simulate`. Each may be a list of
          values to try. `group` names one group whose abundance is judged in place of the total.
        - From numbers, `generator` may be "closed" (the default) or "seasons". Any other option that `simulate` lists
          for that generator may be given, such as `sigma`.
        - A spatial study is judged by its density. `detectors` may be a dict of layouts by name, each a table of
          coordinates, and the result then has a row for each. From numbers, give `generator="spatial"` with
          `detectors`, `density`, `g0`, `sigma` and `occasions` by name, and leave `N` and `p` out.
        - In every case, `workers`, `client`, `output` and `progress` say how to run the simulations, as in `study`.

    Returns
    -------
    DataFrame
        A row for each design. It is indexed by `occasions` and `p`, or with a fit by `occasions` and whatever else
        varies. For lists and sightings, `effort` takes the place of `occasions`. An open population also has a row for
        each `period`. Each of these columns has its Monte Carlo error in another, whose name ends in `_mcse`.

        - `relative_rmse` is the root mean squared error, as a share of the true abundance.
        - `relative_width` is the median width of the 95% interval, as a share of the true abundance.
        - `relative_bias` is the mean error, as a share of the true abundance.
        - `coverage` is the share of the intervals that held the true abundance.
        - `failure_rate` is the share of data sets that gave no finite estimate.

    Examples
    --------
    >>> import bayescap as bc
    >>> bc.precision(200, occasions=[4, 8], p=0.2, replicates=100, workers=1)["relative_rmse"].is_monotonic_decreasing
    True
    >>> fit = bc.fit_ml(bc.datasets.load("hares"))
    >>> bc.precision(fit, occasions=[3, 8], replicates=20, workers=1)["relative_width"].is_monotonic_decreasing
    True
    """
    if isinstance(N, Mapping):
        raise ModelError("precision takes one N. For two groups use power.")
    table = _run_study(N, occasions, p, estimator, replicates, seed, others)
    for name, source in (("relative_rmse", "rmse"), ("relative_width", "interval_width")):
        table[[name, f"{name}_mcse"]] = table[[source, f"{source}_mcse"]].div(table["truth"].to_numpy(), axis=0)
    return with_errors(table, PRECISION_COLUMNS)


@_or_from_a_fit(power_from_fit)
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
    """Find by simulation the chance that a planned study would detect a difference in abundance.

    Call it as `power(fit, occasions, change=-0.3)` to plan from a pilot study, or as `power(N, occasions, p)` to plan
    from numbers.

    A difference is detected if its 95% interval excludes zero. With a closed model's fit and a `change`, the difference
    is between a survey of the population as fitted and a survey after the change. With an open model's fit and a
    `change`, it is the trend from the study's last period through the further `periods`. Otherwise it is between two
    groups.

    Parameters
    ----------
    N
        The sizes of two groups, as a list or as a dict by name. Or a fit, a model average, a comparison or an analysis,
        which is taken as the truth as in `simulate`.
    occasions
        The number of occasions, or a list of numbers to try. In an open population it is the number in each period.
        With a fit it may be left out, and is then the study's own.
    p
        The capture probability, or a list of them to try. If `N` is a dict, each may be a dict by group. Leave it out
        with a fit, which has its own.
    estimator
        Any one estimator that `study` takes, or with a fit also a model. The default is the same as in `precision`.
    replicates
        The number of times that each design is simulated.
    seed
        The seed for the random numbers. The same seed gives the same results, however many workers there are.
    **others
        Further options, which depend on how the function is called.

        - With a fit, `change` is the change in abundance to detect, such as -0.3 for a decline of 30%. `periods` is the
          number of further periods in an open study, and by default a `change` has one. `N` and `effort` change the
          study, as in `simulate`. Each of these four may be a list of values to try. With a `change`, `group` names one
          group whose abundance is judged in place of the total.
        - From numbers, `generator` may be "closed" (the default) or "seasons". Any other option that `simulate` lists
          for that generator may be given, such as `sigma`.
        - A spatial study is judged by its density. `detectors` may be a dict of layouts by name, each a table of
          coordinates, and the result then has a row for each. From numbers, give `generator="spatial"` with
          `detectors`, `density`, `g0`, `sigma` and `occasions` by name, and leave `N` and `p` out.
        - In every case, `workers`, `client`, `output` and `progress` say how to run the simulations, as in `study`.

    Returns
    -------
    DataFrame
        A row for each design. It is indexed by `occasions` and `p`, or with a fit by `occasions`, `change` and whatever
        else varies. For lists and sightings, `effort` takes the place of `occasions`. Two groups of an open population
        also have a row for each `period`. Each of these columns has its Monte Carlo error in another, whose name ends
        in `_mcse`.

        - `power` is the share of replicates in which the difference was detected.
        - `coverage` is the share of the intervals that held the true difference.
        - `interval_width` is the median width of the interval, in animals.
        - `failure_rate` is the share of replicates that gave no finite estimate. Those detect nothing.

    Examples
    --------
    >>> import bayescap as bc
    >>> bool(bc.power([100, 200], occasions=6, p=0.4, replicates=20)["power"].iloc[0] > 0.9)
    True
    >>> fit = bc.fit_ml(bc.datasets.load("hares"))
    >>> bc.power(fit, occasions=[3, 8], change=-0.3, replicates=20, workers=1).index.tolist()
    [(3, -0.3), (8, -0.3)]
    """
    if not isinstance(N, Sequence | Mapping) or len(N) != 2:
        raise ModelError("power needs the sizes of two groups, such as N=[100, 130].")
    sizes = dict(N) if isinstance(N, Mapping) else dict(zip("ab", N, strict=True))
    return with_errors(_run_study(sizes, occasions, p, estimator, replicates, seed, others), POWER_COLUMNS)
