"""Joins traces: a run and its continuation, or the runs for parts of a model that share nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescap._arrays import Array
from bayescap.engines.bayes.problem import Trace

# How each sampler statistic of the parts is combined into that of the whole. Any other is taken from the first part.
_COMBINED: dict[str, Any] = {
    "diverging": np.any,
    "energy": np.sum,
    "lp": np.sum,
    "n_steps": np.sum,
    "tree_depth": np.max,
    "step_size": np.min,
    "acceptance_rate": np.mean,
}


def continued(first: Trace, more: Trace) -> Trace:
    """One trace in which each chain of `more` follows the same chain of `first`."""

    def joined(earlier: dict[str, Array], later: dict[str, Array]) -> dict[str, Array]:
        return {name: np.concatenate([value, later[name]], axis=1) for name, value in earlier.items()}

    return Trace(joined(first.values, more.values), first.dims, joined(first.statistics, more.statistics))


def evenly(draws: Array, length: int) -> Array:
    """`length` evenly spaced draws from each chain. `draws` is (chain, draw, ...)."""
    return draws[:, np.arange(length) * draws.shape[1] // length]


def thinned(trace: Trace, length: int) -> Trace:
    """The trace with `length` draws in each chain.

    A kept draw counts as divergent if any draw up to the next kept one was, so that no divergence is lost.
    """
    statistics = {name: evenly(value, length) for name, value in trace.statistics.items()}
    if (diverging := trace.statistics.get("diverging")) is not None:
        starts = np.arange(length) * diverging.shape[1] // length
        statistics["diverging"] = np.logical_or.reduceat(diverging, starts, axis=1)
    return Trace({name: evenly(value, length) for name, value in trace.values.items()}, trace.dims, statistics)


def side_by_side(parts: Sequence[Trace]) -> Trace:
    """The trace of a whole model, from equally long traces of its independent parts.

    Every variable is joined along its first dimension after chain and draw.
    """
    values = {name: np.concatenate([part.values[name] for part in parts], axis=2) for name in parts[0].values}
    statistics = {
        name: _COMBINED[name]([part.statistics[name] for part in parts], axis=0) if name in _COMBINED else first
        for name, first in parts[0].statistics.items()
    }
    return Trace(values, parts[0].dims, statistics)
