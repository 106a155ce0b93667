"""`study`, which runs every estimator on every replicate of every scenario, and `Study`, its result."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescap._files import PathLike
from bayescap._progress import Progress
from bayescap._summary import Summarised, Summary
from bayescap.display import model_plots
from bayescap.errors import BayescapWarning, ModelError, check_count, counted, emit
from bayescap.inference.simulation import NamedLayout
from bayescap.inference.truth import Truth
from bayescap.studies import workers as runners
from bayescap.studies.fingerprint import fingerprint
from bayescap.studies.generators import is_fit, truth_of
from bayescap.studies.metrics import metrics
from bayescap.studies.questions import Question
from bayescap.studies.replicates import Task, resolve, try_out
from bayescap.studies.storage import Parts

# The replicates in one task: many if every estimator can take them all at once, and otherwise few.
_TASK_SIZE_BATCHED, _TASK_SIZE_SINGLY = 250, 25
RUN_OPTIONS = ("output", "workers", "client", "progress")  # the arguments of `study` that only say how it is run


def grid(**parameters: Any) -> list[dict[str, Any]]:
    """Make a scenario for every combination of some values, ready for `study`.

    Parameters
    ----------
    **parameters
        Any arguments of `simulate` except `seed`. Each list, range or array gives the values to try, and anything else
        is the same in every scenario. Use a tuple for one value that is itself a sequence, such as p by occasion.

    Returns
    -------
    list of dict
        The scenarios, each as a dict of arguments for `simulate`. The last argument varies fastest.

    Examples
    --------
    >>> grid(N=100, occasions=[5, 10], p=0.2)
    [{'N': 100, 'occasions': 5, 'p': 0.2}, {'N': 100, 'occasions': 10, 'p': 0.2}]
    """
    levels = [value if isinstance(value, list | range | np.ndarray) else [value] for value in parameters.values()]
    return [dict(zip(parameters, values, strict=True)) for values in itertools.product(*levels)]


class Study(Summarised):
    """The result of `study`, which says how each estimator did in each scenario.

    Attributes
    ----------
    table : DataFrame
        A row for each `scenario`, `estimator` and `quantity`, with the scenario's parameters. It gives the numbers of
        `replicates` and `failures`, the mean true value (`truth`), and these measures. Each measure has its Monte Carlo
        error in a column whose name ends in `_mcse`.

        - `mean` is the mean estimate, and `rmse` is the root mean squared error.
        - `relative_bias` and `median_bias` are the mean and the median error, as shares of the true value.
        - `coverage` is the share of the 95% intervals that held the true value. `interval_width` is their median width.
        - `power` is the share of replicates in which the interval for a difference excluded 0. For other quantities it
          is the share of the estimator's p-values that were under 0.05, if it gave any.
        - `failure_rate` is the share of replicates that gave no finite estimate.
    scenarios : list of dict
        The scenarios, as they were given.
    seed : int
        The seed with which the study was run.
    """

    def __init__(self, scenarios: list[dict[str, Any]], batches: list[list[str]], seed: int, parts: Parts) -> None:
        self.scenarios, self.seed = scenarios, seed
        self._batches, self._parts = batches, parts  # each scenario's batches of replicates, by their names in `parts`
        rows = []
        for number, scenario in enumerate(scenarios):
            shown = {name: value if np.isscalar(value) else _brief(value) for name, value in scenario.items()}
            for (name, quantity), records in self.records(number).groupby(["estimator", "quantity"], sort=False):
                rows.append({"scenario": number, **shown, "estimator": name, "quantity": quantity, **metrics(records)})
        self._parameters = list(dict.fromkeys(name for scenario in scenarios for name in scenario))
        table = pd.DataFrame(rows)
        self.table = table[list(dict.fromkeys(["scenario", *self._parameters, *table.columns]))]

    def records(self, scenario: int | None = None) -> pd.DataFrame:
        """Give the result of every replicate.

        Parameters
        ----------
        scenario
            The number of one scenario, counted from 0. By default all the scenarios are given.

        Returns
        -------
        DataFrame
            A row for each `scenario`, `estimator`, `quantity` and `replicate`. It has the `truth`, the number of
            animals `observed`, and the `estimate` with its `se`, `lower` and `upper`. If there is no estimate,
            `failure` says why. The columns `p_value`, `sigma`, `c_hat`, `g2`, `aicc`, `boundary` and `warned` are NaN
            unless the estimator gave them.
        """
        if scenario is not None and scenario not in range(len(self.scenarios)):
            raise ModelError(f"There is no scenario {scenario!r}. They run from 0 to {len(self.scenarios) - 1}.")
        numbers = range(len(self.scenarios)) if scenario is None else [scenario]
        frames = [self._parts.read(name).assign(scenario=k) for k in numbers for name in self._batches[k]]
        return pd.concat(frames, ignore_index=True)

    def plot(self, **options: Any) -> Any:
        """Draw one measure across the scenarios, with a line for each estimator.

        Parameters
        ----------
        **options
            These may be `measure`, `x` and `ax`, which `bayescap.plot.study` describes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return model_plots.study(self.table, self._parameters, **options)

    def summary(self) -> Summary:
        """Give the main measures for each scenario and estimator. Printing the study shows the same.

        Returns
        -------
        Summary
            The table of measures, with notes on any failures. It prints as text, and a notebook shows it as HTML.
        """
        table = self.table
        keys = [name for name in (*self._parameters, "quantity") if table[name].nunique(dropna=False) > 1]
        measures = ["relative_bias", "median_bias", "rmse", "coverage", "interval_width", "power", "failure_rate"]
        shown = table.set_index([*keys, "estimator"])[measures].dropna(axis=1, how="all")
        replicates = table["replicates"].iloc[0]
        scenarios = "one scenario" if len(self.scenarios) == 1 else f"each of {len(self.scenarios)} scenarios"
        facts = [f"The study ran {counted(replicates, 'replicate')} of {scenarios}, with seed {self.seed}."]
        notes = ["Each figure's Monte Carlo error is in the study's .table."]
        if table["failures"].any():
            reasons = self.records(int(table.loc[table["failures"].idxmax(), "scenario"]))["failure"]
            notes.append(
                f"In all, {table['failures'].sum():,} of the estimates failed, and the means leave those out. "
                f"This was a common reason: {reasons[reasons != ''].mode()[0].removesuffix('.')}."
            )
        return Summary("Simulation study", facts, {"Results": shown}, notes, self._parts.warnings)


def _brief(value: Any) -> str:
    """A short text for a scenario's parameter that is not a scalar, to show in the table."""
    if is_fit(value) or isinstance(value, Question):
        return str(value.truth if isinstance(value, Question) else truth_of(value))
    if isinstance(value, NamedLayout | pd.DataFrame):
        return value.name if isinstance(value, NamedLayout) else f"a table of {len(value):,} rows"
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={_brief(entry)}" for key, entry in value.items())
    return getattr(value, "__name__", None) or str(np.asarray(value).tolist())


def study(
    scenarios: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    estimators: Any,
    *,
    replicates: int = 1000,
    seed: int = 0,
    output: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Study:
    """Simulate many data sets, and measure how each estimator does on them.

    Parameters
    ----------
    scenarios
        One scenario, or a list of them such as `grid` makes. Each is a dict of arguments for `simulate`, and its
        "generator" may be a fit.
    estimators
        One estimator, a list of them, or a dict of them by name. Each is one of these.

        - "ml:MODEL", such as "ml:Mh", fits that model by maximum likelihood. "ml-full:MODEL" uses the full likelihood.
        - "bayes:MODEL" fits that model by Bayesian inference, and "analyse" runs `analyse`.
        - The name of a row of `bayescap.estimators`, such as "chao2", uses that formula.
        - "jolly-seber" runs `jolly_seber`, and "hwang-chao" runs it with the correction for heterogeneity.
        - A function takes the data, and also a `seed` if it has that argument. It returns a fit, a number, a dict with
          "estimate", "lower" and "upper", or a table with those columns and a row for each group.
    replicates
        The number of data sets that are simulated for each scenario. Every estimator is given the same ones.
    seed
        The seed for the random numbers. The same seed gives the same results, however many workers there are.
    output
        A folder in which to keep finished work, so that an interrupted study can resume. The table of results is also
        written there, as `summary.csv`. The folder is checked first. If a file cannot be written later on, the result
        is still returned, with a warning. By default nothing is kept.
    workers
        The number of processes to use on this computer. By default there is one for each core.
    client
        A Dask `distributed.Client`, to run the study on a cluster in place of `workers`.
    progress
        Whether to show a progress bar. By default it appears on long runs.

    Returns
    -------
    Study
        The results. Its `table` has each estimator's bias, error and coverage, and `records()` has every replicate.

    Examples
    --------
    >>> import bayescap as bc
    >>> result = bc.study(bc.grid(N=200, occasions=5, p=0.3, sigma=1.0), ["ml:M0"], replicates=100)
    >>> bool(result.table["relative_bias"].iloc[0] < -0.1)
    True
    """
    listed = [scenarios] if isinstance(scenarios, Mapping) else scenarios
    if not isinstance(listed, Sequence) or not listed or not all(isinstance(entry, Mapping) for entry in listed):
        raise ModelError("Give scenarios as a list of dicts, such as grid(N=100, occasions=[5, 10], p=0.2).")
    named, seed = _named(estimators), check_count("seed", seed, 0)
    replicates = check_count("replicates", replicates)
    workers = None if workers is None else check_count("workers", workers)
    if client is not None and (workers is not None or not hasattr(client, "nthreads")):
        raise ModelError("client must be a distributed.Client, and replaces workers. Give one or the other.")
    as_given, listed = listed, [_with_truth(scenario) for scenario in listed]
    for scenario in listed:
        try_out(scenario)
    batch_forms = [resolve(estimator).batch for estimator in named.values()]
    has_fit = any(isinstance(scenario.get("generator"), Truth | Question) for scenario in listed)
    size = _TASK_SIZE_BATCHED if all(batch_forms) and not has_fit else _TASK_SIZE_SINGLY
    ranges = [range(start, min(start + size, replicates)) for start in range(0, replicates, size)]
    fingerprints = [fingerprint((dict(scenario), named, seed)) for scenario in listed]
    tasks = []  # a list for each scenario
    for scenario, key in zip(listed, fingerprints, strict=True):
        names = {part: f"{key.digest}-{part.start}-{part.stop}" for part in ranges}
        tasks.append([Task(dict(scenario), named, part, seed, name, key.modules) for part, name in names.items()])
    if output is not None and (obstacle := next((key.obstacle for key in fingerprints if key.obstacle), "")):
        message = (
            f"This study cannot be told from a changed one ({obstacle}), so its finished parts will not be reused. "
            "To resume, give scenarios and estimators that hold only plain data and functions."
        )
        emit([BayescapWarning("not-resumable", message)])

    parts = Parts(output)
    todo = list({task.name: task for row in tasks for task in row if not parts.is_finished(task.name)}.values())
    total = replicates * len(listed)
    with Progress("Replicates", total, progress) as bar:
        bar.finish_step(total - sum(len(task.replicates) for task in todo))
        for number, frame in runners.locally(todo, workers) if client is None else runners.on_cluster(todo, client):
            parts.keep(todo[number].name, frame)
            bar.finish_step(len(todo[number].replicates))
    result = Study([dict(entry) for entry in as_given], [[task.name for task in row] for row in tasks], seed, parts)
    parts.keep_summary(result.table)
    emit(parts.warnings)
    return result


def _with_truth(scenario: Mapping[str, Any]) -> Mapping[str, Any]:
    """The scenario, with only as much of any fit in it as the workers need."""
    return {**scenario, "generator": truth_of(fit)} if is_fit(fit := scenario.get("generator")) else scenario


def _named(estimators: Any) -> dict[str, Any]:
    """The estimators as a dict by name, from a dict, a list, or a single estimator."""
    if isinstance(estimators, Mapping):
        named = {str(name): entry for name, entry in estimators.items()}
    else:
        listed = estimators if isinstance(estimators, list | tuple) else [estimators]
        named = {entry if isinstance(entry, str) else getattr(entry, "__name__", "function"): entry for entry in listed}
        if len(named) < len(listed):
            raise ModelError("Two estimators have the same name. Give them as a dict of names and estimators.")
    if not named:
        raise ModelError("Give at least one estimator, such as 'ml:M0'.")
    return named
