"""The analyses that people wait for, on simulated data unless named. Run as a script, it times one of them.

It uses only public names, so that `tasks.py` can run it on another commit too.
"""

import json
import os
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bayescap as bc

QUIET: dict[str, Any] = {"seed": 1, "progress": False}
SPARSE = [0.03, 0.01, 0.02, 0.005, 0.01, 0.02, 0.008, 0.015]


def with_covariate(size: int, occasions: int = 8, p: float = 0.25, sigma: float = 0.7) -> bc.CaptureData:
    """`size` animals seen."""
    truth: dict[str, Any] = {"covariates": {"x": (0, 1)}, "effects": {"x": 0.5}, "sigma": sigma, "seed": 1}
    by_occasion = p * np.linspace(0.8, 1.2, occasions)
    frame = bc.simulate(N=2 * size, occasions=occasions, p=by_occasion, **truth).to_frame()
    return bc.CaptureData.from_frame(frame.head(size))


def many_groups(count: int) -> bc.CaptureData:
    return bc.simulate(N=dict.fromkeys(range(count), 60), occasions=6, p=0.3, seed=1)


def removal_sites(count: int) -> bc.CaptureData:
    rng = np.random.default_rng(1)
    sizes, chances = rng.lognormal(2.5, 1.1, count).astype(int) + 3, rng.beta(6, 3, count)
    return bc.simulate(N=dict(enumerate(sizes)), occasions=3, p=dict(enumerate(chances)), removal=True, seed=1)


def sites_with_covariates(count: int) -> tuple[bc.CaptureData, bc.Model]:
    """Removals at many small sites, and a model with two covariates for N and one for detection."""
    truth: dict[str, Any] = {"occasions": 3, "p": 0.5, "removal": True, "abundance_effects": {"a": 0.5}}
    data = bc.simulate(
        "sites", sites=count, mean=4, cv=0.5, group_covariates={"a": (0, 1), "b": (0, 1)}, **truth, seed=1
    )
    return data, bc.Model("~ b", abundance="~ a + b", abundance_family="negative-binomial")


def report(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bc.report(bc.datasets.load(name), Path(folder) / "report.html", **QUIET)


def fitting(data: bc.CaptureData, model: bc.Model | str) -> Callable[[], Any]:
    return lambda: bc.fit(data, model, **QUIET)


def reference(name: str) -> Path:
    if not (folder := os.environ.get("BAYESCAP_REFERENCE_DATA")):
        raise SystemExit("These cases need BAYESCAP_REFERENCE_DATA.")
    return Path(folder) / name


def dippers() -> bc.CaptureData:
    return bc.read(reference("open/dipper_pooled.inp"), intervals=1)


def seasons(size: int) -> bc.CaptureData:
    return bc.simulate("seasons", N=size, periods=8, phi=0.8, p=0.4, seed=1)


def sparse_lists(count: int) -> bc.CaptureData:
    return bc.simulate("lists", N=4000, p=(SPARSE * 2)[:count], pair_sd=0.5, seed=1)


_BOTH_RANDOM = "CJS(heterogeneity={'p': 'logit-normal', 'phi': 'logit-normal'})"
# Each of these makes its data, and returns the work that is to be timed.
OPEN_AND_LISTS: dict[str, Callable[[], Callable[[], Any]]] = {
    "the 4,637 albatrosses, Markovian robust design, full likelihood": lambda: partial(
        bc.fit_ml,
        bc.read(reference("open/albatross.inp"), intervals=[0, 1, 0, 1, 0, 1, 0]),
        bc.RobustDesign("~ period", "Mt", "markovian"),
        likelihood="full",
    ),
    "the dippers, CJS with both random effects, maximum likelihood": lambda: partial(
        bc.fit_ml, dippers(), _BOTH_RANDOM
    ),
    "the dippers, CJS with both random effects, Bayesian": lambda: fitting(dippers(), _BOTH_RANDOM),
    "POPAN, N = 1,000, maximum likelihood": lambda: partial(bc.fit_ml, seasons(1000), "POPAN"),
    "POPAN, N = 1,000,000, maximum likelihood": lambda: partial(bc.fit_ml, seasons(1_000_000), "POPAN"),
    "POPAN, N = 1,000, Bayesian": lambda: fitting(seasons(1000), "POPAN"),
    "POPAN, N = 1,000,000, Bayesian": lambda: fitting(seasons(1_000_000), "POPAN"),
    "`analyse`, the dippers": lambda: partial(bc.analyse, dippers(), **QUIET),
    "`analyse`, eight sparse lists": lambda: partial(bc.analyse, sparse_lists(8), **QUIET),
}


def job(case: str, size: int) -> Callable[[], Any]:
    if case in OPEN_AND_LISTS:
        return OPEN_AND_LISTS[case]()
    match case:
        case "hares by ML" | "hares":
            hares = bc.datasets.load("hares")
            return lambda: str(bc.fit(hares, "Mh", **QUIET) if case == "hares" else bc.fit_ml(hares, "Mh"))
        case "millions by ML":
            return partial(bc.fit_ml, bc.simulate(N=size, occasions=10, p=0.2, sigma=0.5, seed=1), "Mth")
        case "heterogeneity":
            return fitting(with_covariate(size), bc.Model("~ time + x", heterogeneity="logit-normal"))
        case "groups":
            return fitting(many_groups(size), "M0")
        case "removals":
            return fitting(removal_sites(size), "Mh")
        case "compare":
            sites = removal_sites(size)
            return lambda: str(bc.compare(sites))
        case "animals":
            return fitting(with_covariate(size, occasions=20, p=0.15, sigma=0), "~ time + x")
        case "sites" | "sites by ML":
            data, model = sites_with_covariates(size)
            return fitting(data, model) if case == "sites" else lambda: bc.fit_ml(data, model)
        case "sightings":
            return fitting(bc.simulate(N=size, rate=20, sigma=2, seed=1), "Mh")
    return lambda: report(case)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescapWarning)
    if "--briefly" in sys.argv:
        QUIET |= {"draws": 10, "tune": 20, "chains": 1, "target_accept": 0.8}
    work, start = job(sys.argv[1], int(sys.argv[2])), time.perf_counter()
    result = work()
    measured = {"seconds": time.perf_counter() - start, "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}
    if hasattr(result, "converged") and result.abundance().index.nlevels == 1:
        total = result.total()
        measured |= {"ess": result.abundance()["ess"].min(), "N": total.estimate, "se": total.se}
    print(json.dumps(measured))
