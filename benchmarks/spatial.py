"""Spatial models: beside JAGS and dense NumPy on the hares, and as the area surveyed grows."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayescap as bc
from bayescap.engines.bayes.native.cache import program_for
from bayescap.engines.bayes.native.program import Density
from bayescap.results.answer import answer_of
from benchmarks.cases import reference
from benchmarks.covariates import in_jags
from benchmarks.measure import agree, call, peak_megabytes, process
from benchmarks.state_space import check_agreement, effective_draws

BUFFER, AUGMENTED = 250.0, 260  # for the peers; the posterior of N in their rectangle ends near 240
SIZES = (500, 1000, 2000)  # detectors; about half as many animals are seen
CALLS, REPEATS = 200, 7
LONGER_RUN = 2000  # draws in each chain


def hares() -> bc.CaptureData:
    return bc.read(reference("spatial/hareCH6capt.txt"), detectors=reference("spatial/hareCH6trap.txt"))


def captures_of_hares(data: Any) -> tuple[Any, Any, Any]:
    """The (trap, 2) positions, and each capture's animal and trap."""
    trap = data.detectors.index.get_indexer(data.detections["detector"])
    return data.detectors[["x", "y"]].to_numpy(), data.detections["animal"].to_numpy(), trap


def for_jags(data: Any) -> dict[str, Any]:
    xy, animal, trap = captures_of_hares(data)
    low, high, n_unseen = xy.min(axis=0) - BUFFER, xy.max(axis=0) + BUFFER, AUGMENTED - data.n_observed
    given = {"M": AUGMENTED, "K": len(xy), "C": len(trap), "T": data.n_occasions, "x": xy[:, 0], "y": xy[:, 1]}
    given |= {"low": low, "high": high, "hectares": np.prod(high - low) / 1e4, "animal": animal + 1, "trap": trap + 1}
    given |= {"caught": np.bincount(animal, minlength=AUGMENTED), "z": [1] * data.n_observed + [None] * n_unseen}
    given |= {"g0_centre": np.log(0.1), "sigma_centre": np.log(60.96)}
    homes = np.vstack([pd.DataFrame(xy[trap]).groupby(animal).mean(), np.linspace(low + 1, high - 1, n_unseen)])
    inits = {"east": homes[:, 0], "north": homes[:, 1], "log_g0": -2.7, "log_sigma": 4.2, "psi": 0.6}
    return {
        "data": given,
        "inits": inits | {"z": [None] * data.n_observed + [0, 1] * (n_unseen // 2)},
        "monitor": "density",
    }


def dense_likelihood(data: Any) -> Callable[[Any], float]:
    """The log likelihood on secr's default mask, in plain NumPy. It takes the logs of density, g0 and sigma."""
    xy, animal, trap = captures_of_hares(data)
    mask = answer_of(bc.fit_ml(data, bc.SCR(buffer=BUFFER), checks=False)).setup.design.counted[0]
    squared, hectares = ((xy[:, None] - mask.xy) ** 2).sum(axis=2), mask.area[0] / 1e4
    counts = np.zeros((data.n_observed, len(xy)))
    np.add.at(counts, (animal, trap), 1)
    caught, occasions = counts.sum(axis=1, keepdims=True), data.n_occasions

    def log_likelihood(logs: Any) -> float:
        log_hazard = logs[1] - squared * (np.exp(-2 * logs[2]) / 2)
        total = np.exp(log_hazard).sum(axis=0)
        by_cell = counts @ log_hazard + caught * np.log(-np.expm1(-total) / total) - (occasions - caught) * total
        expected = np.exp(logs[0]) * hectares
        return float(
            np.log(expected * np.exp(by_cell).sum(axis=1)).sum() + expected * np.expm1(-occasions * total).sum()
        )

    return log_likelihood


def microseconds(function: Callable[[Any], object], at: Any) -> float:
    return 1e6 * call(lambda: [function(at) for _ in range(CALLS)], repeats=5) / CALLS


def sampled(draws: int | None) -> tuple[Any, float]:
    """A fit to the hares, and its effective draws of density per second of the whole call."""
    # Each call gets its own copy of the data, since a data set keeps the rough fit from which its models start.
    copies = [hares() for _ in range(REPEATS + 2)]

    def fit() -> Any:
        return bc.fit(copies.pop(), bc.SCR(), draws=draws, seed=1, progress=False)

    seconds, post = call(fit, REPEATS), fit()
    return post, effective_draws(post.idata["posterior"]["density"]) / seconds


def on_the_hares(folder: Path, jags_seconds: float) -> list[dict[str, object]]:
    data, (post, usual), (_, longer) = hares(), sampled(None), sampled(LONGER_RUN)
    theirs, sampling = in_jags(folder, "scr.jags", for_jags(data), jags_seconds)
    check_agreement("density", post.idata["posterior"]["density"].to_numpy(), theirs)
    jags = effective_draws(theirs) / sampling

    dense, plan = dense_likelihood(data), answer_of(post).plan.with_shared_structure()
    maximum = bc.fit_ml(data, bc.SCR(), checks=False)
    estimates, nearby = maximum.coefficients()["estimate"].to_numpy(), np.array([0.1, -0.1, 0.05])
    compiled = Density(program_for(plan, announce=False), plan)
    position = estimates - [one.parameter.centre for one in answer_of(post).setup.predictors.values()]
    of_prior = ((position + nearby) ** 2 - position**2) @ np.array([3, 2, 1.25]) ** -2.0 / 2
    fall = compiled(position)[0] - compiled(position + nearby)[0] - of_prior
    agree("the log likelihood's fall", fall, dense(estimates) - dense(estimates + nearby), 0.05)  # the masks differ
    gradient, plain = microseconds(compiled, position), microseconds(dense, estimates)
    rows = [
        ("effective draws of density per second, in a default run", usual, "JAGS", jags, usual / jags),
        ("the same, in a run that yields about 10,000", longer, "JAGS", jags, longer / jags),
        ("microseconds for a likelihood, ours with its gradient", gradient, "dense NumPy", plain, plain / gradient),
    ]
    return [
        {
            "measure": what,
            "bayescap": f"{own:,.0f}",
            "peer": peer,
            "the peer's": f"{other:,.1f}",
            "our lead": f"{lead:.0f}",
        }
        for what, own, peer, other, lead in rows
    ]


def as_the_area_grows() -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for size in SIZES:
        row: dict[str, object] = {"detectors": f"{size:,}"}
        for engine, title in (("ml", "`fit_ml`"), ("bayes", "`fit`")):
            seen, seconds, peak = json.loads(process(sys.executable, "-m", "benchmarks.spatial", size, engine).output)
            row |= {"animals seen": f"{seen:,}", f"{title}, s": f"{seconds:.1f}", f"{title}, peak MB": f"{peak:,.0f}"}
        rows.append(row)
    return rows


def large_study(size: int) -> bc.CaptureData:
    """Proximity detectors that are 2 sigma apart, in a grid with 20 rows."""
    x, y = 100.0 * np.indices((size // 20, 20)).reshape(2, -1)
    truth = {"density": 0.6, "g0": 0.3, "sigma": 50, "occasions": 5, "detector": "proximity"}
    return bc.simulate("spatial", detectors=pd.DataFrame({"x": x, "y": y}), seed=1, **truth)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescapWarning)
    work: Any = bc.fit_ml if sys.argv[2] == "ml" else partial(bc.fit, seed=1)
    work(large_study(40), bc.SCR(), progress=False)  # which imports and compiles
    study, start = large_study(int(sys.argv[1])), time.perf_counter()
    work(study, bc.SCR(), progress=False)
    print(json.dumps([study.n_observed, time.perf_counter() - start, peak_megabytes()]))
