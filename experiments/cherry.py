"""Cherry et al. (2007): Table 1, and the ranking of their nine estimators over both generators."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayescap as bc
from bayescap.closed.ml.replicates import fit_each_group
from bayescap.records.captures import Captures
from bayescap.records.statistics import frequency_table
from bayescap.studies.generators import beta_cdf_shares
from bayescap.studies.replicates import batched
from experiments.common import beside, options, published, show

NONPARAMETRIC = ("chao1", "chao1_mod", "chao2", "sc2", "sc2_mod")
POISSON = {"1 class": "M0", "2 classes": "Mh2", "3 classes": "Mh3"}


def table_1() -> list[dict[str, object]]:
    rows = []
    for printed in published("cherry_table_1").to_dict("records"):
        size = printed["N"]
        shape, shares = beta_cdf_shares(size, printed["cv"])
        row: dict[str, object] = {"N": size, "CV": printed["cv"], "alpha": beside(shape, printed["alpha"], 4)}
        for effort in (1, 2, 4):
            seen = np.mean(1 - (1 - shares) ** (effort * size))
            row[f"seen, effort {effort}"] = beside(seen, printed[f"seen_effort_{effort}"], 4)
        rows.append(row)
    return rows


def distinct_frequencies(data: Captures) -> pd.DataFrame:
    return (frequency_table(data.tally, data.groups) > 0).sum(axis=1).to_frame("estimate")


def ranking(generator: str, replicates: int, workers: int | None) -> list[dict[str, object]]:
    scenarios = bc.grid(generator=generator, N=[20, 40, 60, 80], cv=np.arange(8) / 4, effort=np.arange(1, 9) / 2)
    batches: dict[str, Any] = {"distinct": distinct_frequencies}
    for name, model in POISSON.items():  # the ranking needs no intervals
        batches[name] = partial(fit_each_group, model=bc.Model(model), likelihood="full", profile=False)
    estimators = {name: name for name in NONPARAMETRIC} | {name: batched(one) for name, one in batches.items()}
    records = bc.study(scenarios, estimators, replicates=replicates, seed=2007, workers=workers).records()
    wide = records.pivot(index=["scenario", "replicate"], columns="estimator")
    wide = wide[wide["estimate", "distinct"] >= 3]  # as in the paper
    estimates, truth = wide["estimate"].drop(columns="distinct"), wide["truth", "chao2"]
    usable = np.isfinite(estimates[list(POISSON)])
    aicc = wide["aicc"][list(POISSON)].where(usable)
    weight = np.exp(-aicc.sub(aicc.min(axis=1), axis=0) / 2)
    estimates["AICc average"] = (weight * estimates[list(POISSON)].where(usable)).sum(axis=1) / weight.sum(axis=1)
    error = estimates.where(np.isfinite(estimates)).sub(truth, axis=0)
    effort = pd.Series([scenarios[number]["effort"] for number, _ in wide.index], wide.index)
    return [
        {
            "generator": generator,
            "estimator": name,
            "bias %": f"{100 * (error[name] / truth).mean():.1f} ± {100 * (error[name] / truth).sem():.1f}",
            "bias %, effort 2 and up": f"{100 * (error[name] / truth)[effort >= 2].mean():.1f}",
            "RMSE": f"{squared**0.5:.1f} ± {(error[name] ** 2).sem() / (2 * squared**0.5):.1f}",
            "no estimate %": f"{100 * error[name].isna().mean():.1f}",
        }
        for name, squared in (error**2).mean().sort_values().items()
    ]


def main() -> None:
    given = options(100)
    publish = partial(show, page="papers/cherry.md", write=given.write)
    publish(table_1(), name="table 1")
    publish(
        [row for how in ("beta-cdf", "gamma-poisson") for row in ranking(how, given.replicates, given.workers)],
        name="ranking",
    )


if __name__ == "__main__":
    main()
