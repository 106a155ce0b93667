"""A Run as the groups of arrays that ArviZ reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescap.inference.posterior import Draws, Run
from bayescap.results.container import Arrays
from bayescap.results.sampled import SampledAnswer


def groups_of(run: Run, most: int) -> dict[str, Any]:
    """Whatever can be worked out again is left out if it would have over `most` values."""
    groups, index = list(run.data.groups), _index(run)
    parameters = _parameters(run, most)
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
    if run.data.n_observed * run.points.count <= most:
        pointwise = run.pointwise.of_every_animal(run.points.count).reshape(*run.points.shape, -1)
        by_animal, by_group = np.split(pointwise, [run.data.n_observed], axis=-1)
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
    groups = {name: run.setup.arrays(name, run.points, most) for name in ("observed_data", "constant_data")}
    return {name: _dataset(arrays, {}) for name, arrays in groups.items() if arrays is not None}


def predictive_groups(run: Run, most: int) -> dict[str, Any]:
    rng, found = np.random.default_rng([run.settings.seed, 3]), {}
    for name, draws in (("posterior_predictive", run), ("prior_predictive", run.prior)):
        kept, records = draws.setup.simulate(draws.points, rng)
        found[name] = _dataset(_by_chain(records, draws), {**_index(draws), "draw": kept})
    return found | {"prior": _parameters(run.prior, most)}


def _parameters(draws: Draws, most: int) -> Any:
    """The sampled variables, and those that follow from them. A user's own variable keeps its name and dimensions."""
    plan, trace = draws.plan, draws.trace
    derived = _by_chain(draws.setup.arrays("posterior", draws.points, most) or _by_symbol(draws, most), draws)
    own_dims = {dim for dims in trace.dims.values() for dim in dims}
    variables = {name: (tuple(trace.dims[name]), value) for name, value in trace.values.items()}
    sizes = {dim: size for dims, value in variables.values() for dim, size in zip(dims, value.shape[2:], strict=True)}
    clashes = {dim for dim, labels in derived.coords.items() if dim in own_dims and sizes[dim] != len(labels)}
    for name, (dims, value) in derived.variables.items():
        if name not in own_dims and not clashes & set(dims):
            variables.setdefault(name, (dims, value))
    coords = {dim: labels for dim, labels in derived.coords.items() if dim not in clashes}
    return _dataset(Arrays(variables, coords | plan.coords), _index(draws))


def _by_symbol(draws: Draws, most: int) -> Arrays:
    """One variable for each symbol that is reported, such as "phi", along a dimension such as "phi_of"."""
    rows = [row for row in draws.reported.values() if not row.status]
    variables, coords = dict[str, Any](), {}
    for symbol in dict.fromkeys(row.label.symbol for row in rows) if len(rows) * draws.points.count <= most else ():
        own = [row for row in rows if row.label.symbol == symbol]
        values, places = np.column_stack([row.natural for row in own]), [row.label.group_and_place for row in own]
        if places == [""]:
            variables[symbol] = (), values[:, 0]
        else:
            variables[symbol], coords[f"{symbol}_of"] = ((f"{symbol}_of",), values), places
    return Arrays(variables, coords)


def _index(draws: Draws) -> dict[str, Any]:
    chains, length = draws.points.shape
    return {"chain": np.arange(chains), "draw": np.arange(length)}


def _by_chain(arrays: Arrays, draws: Draws) -> Arrays:
    split = {
        name: (dims, a.reshape(draws.points.chains, -1, *a.shape[1:])) for name, (dims, a) in arrays.variables.items()
    }
    return Arrays(split, arrays.coords)


def _dataset(arrays: Arrays, index: Mapping[str, Any]) -> Any:
    import xarray as xr

    used = {dim for dims, _ in arrays.variables.values() for dim in dims}
    variables = {name: ((*index, *dims), value) for name, (dims, value) in arrays.variables.items()}
    return xr.Dataset(variables, {**index, **{dim: labels for dim, labels in arrays.coords.items() if dim in used}})
