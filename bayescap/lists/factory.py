"""Assembles the PyMC model: a multinomial over the combinations that can be seen. N is drawn exactly afterwards."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayescap._arrays import Array, FloatArray
from bayescap.engines.bayes.builder import Builder, log_sum_exp


def assemble(
    blocks: tuple[tuple[str, str], ...],
    priors: Any,
    inputs: Mapping[str, Array],
    coords: Mapping[str, list[Any]],
    table: FloatArray | None,
) -> Any:
    """With the (group, cell) `table` it is an observed variable. Without, only the table's margins are needed."""
    with pm.Model(coords=coords, model=None) as model:
        add = Builder(priors, inputs, {"columns": 2}, reusable=table is None)
        beta = pt.concatenate([add.draw(name, prior, ("group", f"{name}_of")) for name, prior in blocks], axis=1)
        # Beside the number on no list. A matrix product's gradient would copy the columns in every step.
        log_mean = (beta[:, :, None] * add.data("columns")).sum(axis=1)
        log_total = log_sum_exp(log_mean)
        if table is None:
            pm.Potential("likelihood", (beta * add.data("margins")).sum() - (add.data("seen") * log_total).sum())
        else:
            counts = table.astype("int64")
            pm.Multinomial("people", counts.sum(axis=1), pt.exp(log_mean - log_total[:, None]), observed=counts)
    return model
