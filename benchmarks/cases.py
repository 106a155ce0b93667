"""The analyses that people wait for, on simulated data unless named. Run as a script, it times one of them.

It uses only public names, so that `releases.py` can run it on an earlier release too.
"""

import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import bayescap as bc

QUIET: dict[str, Any] = {"seed": 1, "progress": False}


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


def report(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bc.report(bc.datasets.load(name), Path(folder) / "report.html", **QUIET)


def fitting(data: bc.CaptureData, model: bc.Model | str) -> Callable[[], Any]:
    return lambda: bc.fit(data, model, **QUIET)


def job(case: str, size: int) -> Callable[[], Any]:
    match case:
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
            truth: dict[str, Any] = {"occasions": 3, "p": 0.5, "removal": True, "abundance_effects": {"a": 0.5}}
            data = bc.simulate(
                "sites", sites=size, mean=4, cv=0.5, group_covariates={"a": (0, 1), "b": (0, 1)}, **truth, seed=1
            )
            model = bc.Model("~ b", abundance="~ a + b", abundance_family="negative-binomial")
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
    found = {"seconds": time.perf_counter() - start}
    if hasattr(result, "converged"):
        total = result.total()
        found |= {"ess": result.abundance()["ess"].min(), "N": total.estimate, "se": total.se}
    print(json.dumps(found))
