"""Scoring fits: by AICc, or by leave-one-out cross-validation. Each gives a table with `delta` and `weight`."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayescap._arrays import slices
from bayescap.engines.bayes.loo import elpd_by_row
from bayescap.errors import ModelError

_RESAMPLES = 1000


def by_aicc(fits: Mapping[str, Any], aside: Collection[str] = ()) -> pd.DataFrame:
    """The models in `aside` get no weight."""
    for attribute, remedy in (
        ("likelihood", "their likelihoods have different constants"),
        ("c_hat", "QAICc needs one c-hat"),
    ):
        if len(found := {getattr(fit, attribute) for fit in fits.values()}) > 1:
            raise ModelError(
                f"These fits mix {attribute} = {' and '.join(sorted(map(str, found)))}, and {remedy}. Refit them alike."
            )
    c_hat = next(iter(fits.values())).c_hat
    is_mixed = len({type(fit.setup) for fit in fits.values()}) > 1
    score = np.array([fit.qaicc(c_hat, common=is_mixed) for fit in fits.values()])
    if not np.isfinite(score).any():
        raise ModelError("There are too few animals for any of these models' AICc. Use the Bayesian fit.")
    delta = score - score.min()
    weight = softmax(np.where([name in aside for name in fits], -np.inf, -delta / 2))
    columns = {"aicc" if c_hat == 1 else "qaicc": score, "delta": delta, "weight": weight}
    columns |= {name: [getattr(fit, name) for fit in fits.values()] for name in ("n_parameters", "neg2loglik")}
    return pd.DataFrame(columns, list(fits))


def by_loo(fits: Mapping[str, Any]) -> pd.DataFrame:
    """Weights are exp(elpd), averaged over Bayesian bootstraps of the animals so that a chance lead counts for less."""
    records = [fit.data.records for fit in fits.values()]
    if not all(
        np.array_equal(a, b)
        for one in records
        for a, b in zip(vars(one).values(), vars(records[0]).values(), strict=True)
    ):
        raise ModelError(
            "These fits hold the same animals in different rows, and LOO pairs them by row. Use one data set."
        )
    loos = [fit.loo for fit in fits.values()]
    if len({len(elpd_by_row(one)) for one in loos}) > 1:
        raise ModelError(
            "Only some of these fits have a model for N across groups, so they predict different things. Compare "
            "those that have one apart from the rest."
        )
    by_animal, place = np.unique(np.column_stack(list(map(elpd_by_row, loos))), axis=0, return_inverse=True)
    frequency = np.bincount(place.ravel(), next(iter(fits.values())).pointwise.frequency)
    elpd, total = frequency @ by_animal, frequency.sum()
    behind = by_animal[:, [elpd.argmax()]] - by_animal
    rng, weight = np.random.default_rng(0), np.zeros(len(fits))
    for part in slices(_RESAMPLES, len(frequency)):
        shares = rng.dirichlet(frequency, part.stop - part.start)
        weight += softmax(-total * shares @ behind, axis=1).sum(axis=0) / _RESAMPLES
    columns = {
        "elpd": elpd,
        "delta": frequency @ behind,
        "delta_se": np.sqrt(frequency @ (behind - frequency @ behind / total) ** 2),
        "weight": weight,
        "p_loo": [loo.p_loo for loo in loos],
    }
    return pd.DataFrame(columns, list(fits))
