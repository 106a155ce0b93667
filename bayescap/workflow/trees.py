"""A Run as the groups of arrays that ArviZ reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescap.engines.bayes.loo import pointwise
from bayescap.engines.bayes.problem import Trace
from bayescap.protocol import Arrays, Draws, Plan
from bayescap.results.sampled import SampledAnswer
from bayescap.workflow.runs import Run


def groups_of(run: Run, most: int) -> dict[str, Any]:
    """Whatever can be worked out again is left out if it would have over `most` values."""
    groups, index = list(run.data.groups), _index(run.draws)
    parameters = _parameters(run.plan, run.trace, run.draws, most)
    if "group" in parameters.dims:
        parameters = parameters.reindex(group=groups)
    statistics = {
        name: (tuple(f"{name}_{axis}" for axis in range(2, value.ndim)), value)
        for name, value in run.trace.statistics.items()
    }
    found = {
        "posterior": abundance_dataset(run).merge(parameters, join="exact", compat="override"),
        "sample_stats": _dataset(Arrays(statistics, {}), index),
    }
    if run.data.n_observed * run.draws.count <= most:
        by_animal, by_group = np.split(pointwise(run.draws), [run.data.n_observed], axis=-1)
        values = {"history": (("animal",), by_animal)} | ({"seen": (("group",), by_group)} if by_group.size else {})
        labels: dict[str, Any] = {"animal": list(range(run.data.n_observed)), "group": groups}
        found["log_likelihood"] = _dataset(Arrays(values, labels), index)
    return found


def abundance_dataset(answer: SampledAnswer) -> Any:
    data, (chains, length, _) = answer.data, answer.abundances["N"].shape
    labels: dict[str, list[Any]] = {"group": list(data.groups)}
    labels |= {"period": list(range(1, data.n_periods + 1))} if data.by_period else {}
    shape = chains, length, *map(len, labels.values())
    variables = {name: (tuple(labels), value.reshape(shape)) for name, value in answer.abundances.items()}
    return _dataset(Arrays(variables, labels), {"chain": np.arange(chains), "draw": np.arange(length)})


def data_groups(run: Run, most: int) -> dict[str, Any]:
    return {name: _dataset(arrays, {}) for name, arrays in run.draws.data_arrays(most).items()}


def predictive_groups(run: Run, most: int) -> dict[str, Any]:
    rng, found = np.random.default_rng([run.settings.seed, 3]), {}
    for name, draws in (("posterior_predictive", run.draws), ("prior_predictive", run.prior_draws)):
        kept, records = draws.replicates(rng)
        found[name] = _dataset(_by_chain(records, draws), {**_index(draws), "draw": kept})
    return found | {"prior": _parameters(*run.prior, run.prior_draws, most)}


def _parameters(plan: Plan, trace: Trace, draws: Draws, most: int) -> Any:
    """A variable of the user's own keeps its name, and its dimensions theirs."""
    derived, own_dims = _by_chain(draws.derived(most), draws), {dim for dims in trace.dims.values() for dim in dims}
    variables = {name: (tuple(trace.dims[name]), value) for name, value in trace.values.items()}
    sizes = {dim: size for dims, value in variables.values() for dim, size in zip(dims, value.shape[2:], strict=True)}
    clashes = {dim for dim, labels in derived.coords.items() if dim in own_dims and sizes[dim] != len(labels)}
    for name, (dims, value) in derived.variables.items():
        if name not in own_dims and not clashes & set(dims):
            variables.setdefault(name, (dims, value))
    coords = {dim: labels for dim, labels in derived.coords.items() if dim not in clashes}
    return _dataset(Arrays(variables, coords | plan.coords), _index(draws))


def _index(draws: Draws) -> dict[str, Any]:
    return {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}


def _by_chain(arrays: Arrays, draws: Draws) -> Arrays:
    split = {name: (dims, a.reshape(draws.shape[0], -1, *a.shape[1:])) for name, (dims, a) in arrays.variables.items()}
    return Arrays(split, arrays.coords)


def _dataset(arrays: Arrays, index: Mapping[str, Any]) -> Any:
    import xarray as xr

    used = {dim for dims, _ in arrays.variables.values() for dim in dims}
    variables = {name: ((*index, *dims), value) for name, (dims, value) in arrays.variables.items()}
    return xr.Dataset(variables, {**index, **{dim: labels for dim, labels in arrays.coords.items() if dim in used}})
