"""One task of a study: simulate some replicates of a scenario, and run every estimator on them."""

import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescap.classical import fisheries
from bayescap.classical.estimators import FROM_FREQUENCIES, estimate_rows
from bayescap.classical.jolly_seber import JollySeber, jolly_seber
from bayescap.closed.ml.replicates import fit_each_group
from bayescap.closed.model import Model
from bayescap.data.capture_data import CaptureData, captures_of
from bayescap.errors import BayescapError, ModelError, silenced, unknown
from bayescap.inference.simulation import Changes
from bayescap.records.captures import Captures
from bayescap.records.sample import Sample, Surveyed, as_groups
from bayescap.results.answer import answer_of
from bayescap.results.density import DENSITY, density_of
from bayescap.studies.generators import generator_for
from bayescap.studies.questions import WHAT_TO_RETURN, Question, answered
from bayescap.studies.seeds import scenario_seed
from bayescap.workflow.analyse import analyse
from bayescap.workflow.fit import fit, fit_ml
from bayescap.workflow.kinds import as_model
from bayescap.workflow.result import Result

# The numeric columns of a study's records.
_ESTIMATE_COLUMNS = ["truth", "observed", "estimate", "se", "lower", "upper", "p_value"]
_NUMERIC_COLUMNS = [*_ESTIMATE_COLUMNS, "sigma", "c_hat", "g2", "aicc", "boundary", "warned"]
_LIKELIHOODS = {"ml": "conditional", "ml-full": "full"}
_OPEN = {"jolly-seber": False, "hwang-chao": True}  # whether each allows for heterogeneity


def _classical(data: Captures, name: str) -> pd.DataFrame:
    """One of the estimators from capture frequencies, as a table with a row for each group."""
    return pd.DataFrame(estimate_rows(data, [name]), list(data.groups)).rename(columns={"note": "failure"})


def _fisheries(data: Captures, name: str) -> pd.DataFrame:
    """One of the estimators for batch marks or removals, as a table with a row for each group."""
    table = fisheries.fisheries_table(data, 0.95) if data.kind in ("batch", "removals") else None
    if table is None or name not in table.index.unique("estimator"):
        raise ModelError(f"{name} does not apply to this scenario. See which rows `estimators` gives for its data.")
    return table.xs(name, level="estimator").reindex(list(data.groups)).rename(columns={"note": "failure"})


@dataclass(frozen=True)
class Estimator:
    """The ways in which a study can run an estimator."""

    one: Callable[..., Any]  # takes one data set
    batch: Callable[[Captures], pd.DataFrame] | None  # takes many replicates at once, as the groups of one data set


def batched(batch: Callable[[Captures], pd.DataFrame]) -> Estimator:
    """The Estimator for a function that estimates each group on its own, and so can take replicates as groups."""
    return Estimator(partial(_on_captures, batch), batch)


def _on_captures(batch: Callable[[Captures], pd.DataFrame], data: CaptureData) -> pd.DataFrame:
    return batch(captures_of(data))


def resolve(estimator: Any) -> Estimator:
    """The Estimator for whatever a user gave: a name such as "ml:Mh" or "chao2", or a function."""
    if isinstance(estimator, Estimator):
        return estimator
    if isinstance(estimator, str) and estimator == "analyse":
        return Estimator(partial(analyse, progress=False), None)
    if callable(estimator):
        return Estimator(estimator, None)
    if estimator in FROM_FREQUENCIES:
        return batched(partial(_classical, name=estimator))
    if isinstance(estimator, str) and estimator in fisheries.APPLIES:
        return batched(partial(_fisheries, name=estimator))
    if isinstance(estimator, str) and estimator in _OPEN:
        return Estimator(partial(jolly_seber, heterogeneity=_OPEN[estimator]), None)
    engine, _, name = str(estimator).partition(":")
    if engine == "bayes" and name:
        return Estimator(partial(fit, model=as_model(name), progress=False, checks=False), None)
    if engine in _LIKELIHOODS and name:
        options: dict[str, Any] = {"model": as_model(name), "likelihood": _LIKELIHOODS[engine]}
        batch = partial(fit_each_group, **options) if isinstance(options["model"], Model) else None
        return Estimator(partial(fit_ml, checks=False, **options), batch)
    choices = ["ml:Mh", "ml-full:Mh", "bayes:Mh", "analyse", *_OPEN, *FROM_FREQUENCIES, *fisheries.APPLIES]
    raise ModelError(unknown("estimator", estimator, choices) + " Any model may follow the colon, or give a function.")


@dataclass(frozen=True)
class Task:
    """Some replicates of one scenario, with the estimators to run on them."""

    scenario: Mapping[str, Any]
    estimators: Mapping[str, Any]
    replicates: range
    seed: int
    name: str  # under which its result is stored; equal names mean equal results
    modules: tuple[str, ...] = ()  # the user's own modules, which workers must get as they are now

    def seeds(self) -> list[list[int]]:
        """Each replicate's seed. It depends on the study's seed and the scenario, not on the workers or the grid."""
        scenario = scenario_seed(self.scenario)
        return [[self.seed, scenario, replicate] for replicate in self.replicates]


def _question_in(scenario: Mapping[str, Any]) -> tuple[Question, Changes] | None:
    """The question that `precision` or `power` asks of a fit, with the changes to its study, if the scenario is one."""
    changes = dict(scenario)
    question = changes.pop("generator", None)
    return (question, Changes.named(changes)) if isinstance(question, Question) else None


def try_out(scenario: Mapping[str, Any]) -> None:
    """Simulates a scenario once, so that a mistake in it shows before any work is done."""
    if asked := _question_in(scenario):
        asked[0].surveys(asked[1], np.random.default_rng(0))
    else:
        generator_for(scenario)(np.random.default_rng(0))


def _run_question(task: Task, question: Question, changes: Changes) -> pd.DataFrame:
    """The records of a task whose scenario is a Question."""
    records = []
    with silenced():
        for name, choice in task.estimators.items():
            for replicate, seed in zip(task.replicates, task.seeds(), strict=True):
                estimate = partial(_estimate_survey, resolve(choice).one, seed)
                rows = answered(question, changes, estimate, np.random.default_rng(seed))
                records += [{**row, "estimator": name, "replicate": replicate} for row in rows]
    return _tidy(pd.DataFrame(records))


def _estimate_survey(estimator: Callable[..., Any], seed: Sequence[int], data: Captures, number: int) -> Any:
    """Runs an estimator on one of a replicate's data sets, each of which has a seed of its own."""
    return _call(estimator, CaptureData(data), [*seed, number])


def _call(estimator: Callable[..., Any], data: CaptureData, seed: Sequence[int]) -> Any:
    """Runs an estimator, and gives it a seed if it takes one."""
    already_given = getattr(estimator, "keywords", {})  # by a functools.partial
    takes_seed = "seed" in inspect.signature(estimator).parameters and "seed" not in already_given
    options = {"seed": int(np.random.default_rng([*seed, 1]).integers(2**31))} if takes_seed else {}
    return estimator(data, **options)


def run_task(task: Task) -> pd.DataFrame:
    """The task's records, with a row for each estimator, replicate and quantity."""
    if asked := _question_in(task.scenario):
        return _run_question(task, *asked)
    generate, seeds = generator_for(task.scenario), task.seeds()
    samples: list[Any] = [generate(np.random.default_rng(seed)) for seed in seeds]
    joinable = _can_be_a_group(samples[0])
    joined: Captures | None = None
    data_sets: list[CaptureData] = []
    frames = []
    with silenced():
        for name, choice in task.estimators.items():
            estimator = resolve(choice)
            if estimator.batch is not None and joinable:
                joined = joined or as_groups(samples)
                frame = _run_batch(estimator.batch, joined).assign(replicate=task.replicates, quantity="N")
            else:
                data_sets = data_sets or [CaptureData(sample.captures()) for sample in samples]
                frame = pd.DataFrame(
                    {**row, "replicate": replicate}
                    for replicate, data, seed in zip(task.replicates, data_sets, seeds, strict=True)
                    for row in _run_one(estimator.one, data, seed)
                )
            frames.append(_tidy(frame.assign(estimator=name)))
    return pd.concat(frames, ignore_index=True)


def _can_be_a_group(sample: Sample | Surveyed) -> bool:
    """Whether replicates like this one can be joined as the groups of one data set, and so be estimated at once."""
    if isinstance(sample, Surveyed):
        return False
    is_plain = not (sample.covariates or sample.batch_marked or sample.lists)
    return list(sample.truth["N"]) == ["all"] and is_plain and not _is_open(sample.truth)


def _is_open(truth: Mapping[str, Any]) -> bool:
    return "N_by_occasion" in truth or "N_by_period" in truth


def _tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """The records in the standard columns, with a `failure` text exactly where the estimate is not finite."""
    labels, values = frame[["estimator", "quantity", "replicate"]], frame.reindex(columns=_NUMERIC_COLUMNS)
    frame = pd.concat([labels, values.astype(float), frame.reindex(columns=["failure"])], axis=1)
    reason = frame["failure"].astype(object).fillna("").astype(str)
    frame["failure"] = reason.where(reason != "", "There was no finite estimate").where(
        ~np.isfinite(frame["estimate"]), ""
    )
    return frame


def _run_batch(batch: Callable[[Captures], pd.DataFrame], data: Captures) -> pd.DataFrame:
    """Runs an estimator on replicates that are joined as groups. An error counts as a failure of them all."""
    try:
        frame = batch(data).reset_index(drop=True)
    except BayescapError as error:
        frame = pd.DataFrame({"failure": [str(error)] * len(data.groups)})
    assert data.truth is not None
    return frame.assign(truth=list(data.truth["N"].values()), observed=data.observed.to_numpy())


def _period_label(group: str, period: int) -> str:
    return f"N[{period}]" if group == "all" else f"N[{group}, {period}]"


def _judged_by(data: CaptureData) -> str:
    """What is estimated from a simulated data set: density if its captures were at detectors, and otherwise N."""
    return DENSITY if DENSITY in (data.truth or {}) else "N"


def _true_values(data: CaptureData) -> dict[str, float]:
    """The true value of each quantity that is to be estimated from a simulated data set, by its label."""
    assert data.truth is not None
    if "N_by_occasion" in data.truth:
        return {f"N[{k}]": size for k, size in enumerate(data.truth["N_by_occasion"][1:-1], 2)}
    if "N_by_period" in data.truth:
        by_group = data.truth["N_by_period"].items()
        targets = {_period_label(group, k): size for group, sizes in by_group for k, size in enumerate(sizes, 1)}
        if len(by_group) == 2:
            first, second = (data.truth["N_by_period"][group] for group in data.groups)
            targets |= {f"difference[{k}]": b - a for k, (a, b) in enumerate(zip(first, second, strict=True), 1)}
        return {name: size for name, size in targets.items() if not np.isnan(size)} or targets
    sizes = data.truth[symbol := _judged_by(data)]
    if len(sizes) == 1:
        return {symbol: next(iter(sizes.values()))}
    targets = {f"{symbol}[{group}]": size for group, size in sizes.items()}
    if "mean" in data.truth:
        return {"total": sum(sizes.values())}
    return targets | ({"difference": sizes[data.groups[1]] - sizes[data.groups[0]]} if len(sizes) == 2 else {})


def _run_one(estimator: Callable[..., Any], data: CaptureData, seed: Sequence[int]) -> Iterator[dict[str, Any]]:
    """Runs an estimator on one data set, and yields a record for each quantity."""
    targets, failure = _true_values(data), "The estimator gave no value for this quantity"
    try:
        rows = _as_rows(_call(estimator, data, seed), data, list(targets))
    except Exception as error:  # a user's estimator may fail in any way, and that is a result
        rows, failure = {}, f"{type(error).__name__}: {error}"
    seen = {f"{_judged_by(data)}[{group}]": count for group, count in data.observed.items()}
    seen |= dict.fromkeys(("N", DENSITY, "total"), data.n_observed)
    for quantity, truth in targets.items():
        row = rows.get(quantity, {"failure": failure})
        yield {"observed": seen.get(quantity), **row, "quantity": quantity, "truth": truth}


def _as_rows(result: Any, data: CaptureData, quantities: list[str]) -> dict[str, dict[str, Any]]:
    """Whatever an estimator returned, as a row of values for each quantity."""
    if isinstance(result, JollySeber):
        table = result.table.rename(columns={"N": "estimate", "N_se": "se", "note": "failure"})
        table = table.assign(lower=table["estimate"] - 1.96 * table["se"], upper=table["estimate"] + 1.96 * table["se"])
        return {f"N[{occasion}]": row for occasion, row in table.to_dict("index").items()}
    if isinstance(result, numbers.Real | Mapping):
        row = dict(result) if isinstance(result, Mapping) else {"estimate": result}
        if len(quantities) > 1:
            raise ModelError("With several groups, the estimator must return a fit or a table with a row for each.")
        return {quantities[0]: {name: float(row[name]) for name in _NUMERIC_COLUMNS if name in row}}
    table, symbol = result, _judged_by(data)
    if isinstance(result, Result):
        table = density_of(answer_of(result)).abundance() if symbol == DENSITY else result.abundance()
        table = table.assign(warned=bool(result.warnings))
    if isinstance(table, pd.DataFrame) and table.index.names == ["group", "period"]:
        rows = {_period_label(*key): row for key, row in table.to_dict("index").items()}
        for period in table.index.unique("period") if len(data.groups) == 2 else ():
            first, second = ((group, period) for group in data.groups)
            rows[f"difference[{period}]"] = _difference(result, table, second, first)
        return rows
    if not isinstance(table, pd.DataFrame) or "estimate" not in table or len(table) != len(data.groups):
        raise ModelError(WHAT_TO_RETURN)
    table = table.loc[list(data.groups)] if set(table.index) == set(data.groups) else table
    if _is_open(data.truth or {}) and len(table) == 1:
        return dict.fromkeys(quantities, table.to_dict("records")[0])
    if quantities == ["total"]:
        total = vars(result.total()) if isinstance(result, Result) else {"estimate": table["estimate"].sum()}
        return {"total": {name: total[name] for name in _NUMERIC_COLUMNS if name in total}}
    rows = dict(zip(quantities, table.astype({"estimate": float}).to_dict("records"), strict=False))
    if "difference" in quantities:
        rows["difference"] = _difference(
            result, table.set_axis(list(data.groups)), data.groups[1], data.groups[0], symbol
        )
    return rows


def _difference(result: Any, table: pd.DataFrame, a: Any, b: Any, quantity: str = "N") -> dict[str, float]:
    """The row for N[a] - N[b]. It has an interval only if the estimator returned a fit, and not just the `table`."""
    if not isinstance(result, Result):
        return {"estimate": table.loc[a, "estimate"] - table.loc[b, "estimate"]}
    contrast = result.difference(a, b, quantity=quantity)
    return {name: getattr(contrast, name) for name in ("estimate", "se", "lower", "upper")}
