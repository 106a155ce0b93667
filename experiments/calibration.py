"""Simulation-based calibration of N for each family, under the default priors.

The 1/N prior is improper, but under it the number seen is independent of detection. So a data set comes from
drawing detection from its prior, and then animals one by one until a set number have been seen; N is how many
it took. The priors are written out here, apart from the package's.
"""

import warnings
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy import special, stats

import bayescap as bc
from experiments.common import options, show

SEEN, OCCASIONS, BOUND = 50, 6, 300
SHORT: dict[str, Any] = {"draws": 600, "tune": 300, "chains": 2, "target_accept": 0.95, "progress": False}
FAMILIES = (
    *("M0", "Mt", "Mb", "Mh", "Mtbh", "Mh2", "Mh-beta", "M0, removal"),
    *("M0, sightings", "Mh, sightings", "Mh-gamma, sightings", "Mh, augmented"),
)


def from_prior(model: str, variant: str, rng: np.random.Generator) -> dict[str, Any]:
    intercept, effects = rng.logistic(), model.partition("-")[0]
    if "t" in effects:
        time = rng.normal(0, 1.5, OCCASIONS)
        intercept = intercept + time - time.mean()  # type: ignore[assignment]
    truth: dict[str, Any] = {"occasions": OCCASIONS, "p": special.expit(intercept), "removal": variant == "removal"}
    if variant == "sightings":
        truth = {"rate": np.exp(intercept)}
    if "b" in effects:
        truth["effects"] = {"behaviour": rng.normal(0, 1.5)}
    if "-" in model:
        truth["tau"] = rng.lognormal(1.5, 1.25)
    elif model.endswith("2"):
        pi, ladder = rng.dirichlet([1, 1]), np.array([0, abs(rng.normal(0, 2.5))])
        truth |= {"pi": pi, "offsets": ladder - pi @ ladder}
    elif "h" in model:
        truth["sigma"] = abs(rng.normal(0, 1.5))
    return truth


def until_seen(truth: dict[str, Any], rng: np.random.Generator) -> tuple[bc.CaptureData, int]:
    frames: list[pd.DataFrame] = []
    total, size = 0, 200
    while sum(map(len, frames)) < SEEN:
        order = {"order": lambda _, count, start=total: start + np.arange(count)}
        frames.append(bc.simulate(N=size, covariates=order, seed=int(rng.integers(2**31)), **truth).to_frame())
        total, size = total + size, min(4 * size, 10**6)
    first = pd.concat([frame for frame in frames if len(frame)]).head(SEEN)
    return bc.CaptureData.from_frame(first.drop(columns="order")), int(first["order"].iloc[-1]) + 1


def replicate(family: str, number: int) -> tuple[float, bool]:
    warnings.simplefilter("ignore", bc.BayescapWarning)
    rng = np.random.default_rng([FAMILIES.index(family), number])
    (model, _, variant), settings = family.partition(", "), dict[str, Any]()
    if variant == "augmented":
        settings = {"method": "augmentation", "augment": BOUND, "priors": bc.Priors(abundance="uniform")}
        data = None
        while data is None or data.n_observed in (0, BOUND):  # a choice on the data alone leaves posteriors valid
            size = int(rng.integers(BOUND + 1))
            data = bc.simulate(N=size, seed=int(rng.integers(2**31)), **from_prior(model, variant, rng))
    else:
        data, size = until_seen(from_prior(model, variant, rng), rng)
    return ranked(bc.fit(data, model, seed=number, checks=False, **SHORT, **settings).total(), size, rng)


def ranked(found: bc.Contrast, truth: float, rng: np.random.Generator) -> tuple[float, bool]:
    """The truth's rank in its posterior, with ties broken at random, and whether the HPD interval holds it."""
    assert found.draws is not None
    rank = np.mean(found.draws < truth) + rng.random() * np.mean(found.draws == truth)
    return float(rank), found.lower <= truth <= found.upper


def uniformity(ranks: Any) -> float:
    return float(stats.chisquare(np.histogram(ranks, 10, (0, 1))[0]).pvalue)


def calibration_row(model: str, found: list[tuple[float, bool]]) -> dict[str, object]:
    ranks, covered = np.transpose(found)
    return {
        "model": model,
        "ranks by tenth": " ".join(map(str, np.histogram(ranks, 10, (0, 1))[0])),
        "p, uniform": f"{uniformity(ranks):.2f}",
        "central 95% covers": f"{100 * np.mean(np.abs(ranks - 0.5) < 0.475):.1f}",
        "95% HPD covers": f"{100 * covered.mean():.1f}",
    }


def main() -> None:
    given = options(500)
    numbers = range(given.replicates)
    with joblib.Parallel(given.workers or -1) as parallel:
        rows = [calibration_row(one, parallel(joblib.delayed(replicate)(one, i) for i in numbers)) for one in FAMILIES]
    show(rows, "validation.md", "calibration", given.write)


if __name__ == "__main__":
    main()
