"""The studies on which `analyse` is timed. Run as a script, it times one of them.

It simulates the studies itself, and uses only names that every release has, so that it also runs on another commit.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import bayescap as bc


def open_study(
    size: int,
    periods: int,
    occasions: int = 1,
    grids: int = 1,
    covariates: tuple[str, ...] = (),
    p: float = 0.4,
    away: float = 0.0,
    decimals: int = 1,
) -> bc.CaptureData:
    """A steady population of `size` animals on each grid, of which 70% survive each interval.

    If mass is among the `covariates`, heavier animals survive better. If sex is, males are caught more often.
    In each period a share of the animals is `away`. Mass is recorded to so many `decimals`.
    """
    rng = np.random.default_rng(1)
    entry = np.tile(np.repeat(np.arange(periods), [size, *[round(0.3 * size)] * (periods - 1)]), grids)
    count = len(entry)
    mass, is_male = rng.normal(30, 4, count).round(decimals), rng.random(count) < 0.5
    survival = expit(logit(0.7) + (0.125 * (mass - 30) if "mass" in covariates else np.zeros(count)))
    capture = expit(logit(p) + (0.5 * (is_male - 0.5) if "sex" in covariates else np.zeros(count)))
    last = entry + rng.geometric(1 - survival) - 1
    period = np.repeat(np.arange(periods), occasions)
    is_alive = (entry[:, None] <= period) & (period <= last[:, None])
    caught = is_alive & (rng.random(is_alive.shape) < capture[:, None])
    if away:
        caught &= (rng.random((count, periods)) > away)[:, period]
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in caught.astype(int)]})
    if grids > 1:
        table["group"] = np.repeat([f"grid {number + 1}" for number in range(grids)], count // grids)
    known = {"mass": mass, "sex": np.where(is_male, "male", "female")}
    table = table.assign(**{name: known[name] for name in covariates})[caught.any(axis=1)]
    return bc.CaptureData.from_frame(table, intervals=np.diff(period).tolist(), covariates=list(covariates))


def sparse_lists() -> bc.CaptureData:
    chances = [0.03, 0.01, 0.02, 0.005, 0.01, 0.02, 0.008, 0.015, 0.03, 0.01, 0.02, 0.005]
    return bc.simulate("lists", N=4000, p=chances, pair_sd=0.5, seed=1)


STUDIES: dict[str, Callable[[], bc.CaptureData]] = {
    "open": lambda: open_study(190, 6),
    "open, with mass": lambda: open_study(190, 6, covariates=("mass",)),
    "robust design": lambda: open_study(120, 5, occasions=3, p=0.3),
    "robust design on six grids, with sex and mass": lambda: open_study(
        115, 5, occasions=3, grids=6, covariates=("sex", "mass"), p=0.3
    ),
    "open, 20 periods": lambda: open_study(100, 20),
    "twelve sparse lists": sparse_lists,
    "the voles": lambda: bc.datasets.load("voles"),
}


def effective_draws(analysis: bc.Analysis) -> float:
    """The effective sample size of the averaged N, in the group or period that has the smallest."""
    fits, weights = analysis.comparison.fits, analysis.comparison.table["weight"]
    variance = sum(weights[name] ** 2 / fit.abundance()["ess"] for name, fit in fits.items())
    return float(np.nanmin(1 / variance))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescapWarning)
    data = STUDIES[sys.argv[1]]()
    start, start_of_cpu = time.perf_counter(), time.process_time()
    result = bc.analyse(data, seed=1, progress=False)
    measured = {"seconds": time.perf_counter() - start, "cpu": time.process_time() - start_of_cpu}
    print(json.dumps(measured | {"ess": effective_draws(result), "animals": data.n_observed}))
