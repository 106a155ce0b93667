"""Tests the spatial models by simulation: the calibration of the default priors, and `analyse` in the field."""

import warnings
from typing import Any

import joblib
import numpy as np
import pandas as pd

import bayescap as bc
from experiments.calibration import calibration_row, ranked
from experiments.common import options, show
from experiments.spatial_truths import FIELDS, SPACING, grid, local_density, study

PAGE = "evidence/spatial.md"
SIDE, OCCASIONS = 6, 5
FEWEST_MOVES, MOST_SEEN, WIDEST_SPREAD = 5, 80, 1.2 * SPACING
SHORT: dict[str, Any] = {"draws": 600, "chains": 2, "progress": False, "checks": False}


def from_prior(rng: np.random.Generator) -> dict[str, float]:
    """Density per hectare, g0 and sigma under the default priors, which are written out here."""
    return {
        "density": 1e4 / SPACING**2 * np.exp(rng.normal(0, 3)),
        "g0": 0.1 * np.exp(rng.normal(0, 2)),
        "sigma": SPACING * np.exp(rng.normal(0, 1.25)),
    }


def study_under(truth: dict[str, float], rng: np.random.Generator) -> bc.CaptureData | None:
    """A study at proximity detectors, or None if its data are not like those that anyone would analyse.

    That choice rests on the data alone, and so it leaves the posterior valid.
    """
    detectors, margin = grid(SIDE), 5 * truth["sigma"]
    width = (SIDE - 1) * SPACING + 2 * margin

    def chances(count: int) -> Any:
        """The (animal, detector) chances of detection on one occasion, for so many animals at random."""
        homes = width * rng.random((count, 1, 2)) - margin
        squared = ((homes - detectors[["x", "y"]].to_numpy()) ** 2).sum(axis=2)
        return -np.expm1(-truth["g0"] * np.exp(-squared / (2 * truth["sigma"] ** 2)))

    expected = truth["density"] * width**2 / 1e4
    if expected * (1 - ((1 - chances(2000)) ** OCCASIONS).prod(axis=1)).mean() > 3 * MOST_SEEN or expected > 1e5:
        return None  # far too many would be seen, or hardly any twice
    p = chances(rng.poisson(expected))
    animal, occasion, place = np.nonzero(rng.random((len(p), OCCASIONS, SIDE**2)) < p[:, None])
    rows = detectors.iloc[place].assign(id=animal, occasion=occasion + 1)
    n_seen = rows["id"].nunique()
    # From one animal alone, a fit gives no estimates that could be ranked.
    if not 2 <= n_seen <= MOST_SEEN or len(rows.drop_duplicates(["id", "detector"])) - n_seen < FEWEST_MOVES:
        return None
    squares = ((rows[["x", "y"]] - rows.groupby("id")[["x", "y"]].transform("mean")) ** 2).to_numpy().sum()
    if np.sqrt(squares / (2 * (len(rows) - n_seen))) > WIDEST_SPREAD:
        return None
    table = rows[["id", "occasion", "detector"]]
    return bc.CaptureData.from_frame(table, detectors=detectors, detector="proximity", occasions=OCCASIONS)


def calibrated(number: int) -> dict[str, tuple[float, bool]]:
    """The rank of each true value in its posterior, and whether the HPD interval holds it."""
    warnings.simplefilter("ignore", bc.BayescapWarning)
    rng, data = np.random.default_rng([0, number]), None
    while data is None:
        data = study_under(truth := from_prior(rng), rng)
    post, found = bc.fit(data, bc.SCR(), seed=number, **SHORT), {}
    for name, value in truth.items():
        quantity = post.predict(name)
        limits = quantity.table()[["estimate", "se", "lower", "upper"]].iloc[0].to_dict()
        found[name] = ranked(bc.Contrast(name, **limits, level=0.95, draws=np.ravel(quantity.draws)), value, rng)
    return found


def analysed(name: str, number: int) -> list[dict[str, Any]]:
    """What the default analysis makes of one study. Patchy density has two truths, and so two records."""
    warnings.simplefilter("ignore", bc.BayescapWarning)
    field, seed = FIELDS[name], [1 + list(FIELDS).index(name), number]
    data, truths = study(field, np.random.default_rng(seed)), {name: field.density}
    if field.patchiness:
        local = local_density(field, np.random.default_rng(seed))
        truths = {f"{name}, its mean around the array": local, f"{name}, its mean over the landscape": field.density}
    answer, plain = bc.analyse(data, seed=number, progress=False), bc.fit_ml(data, bc.SCR(), checks=False)
    row, of_plain = answer.density().iloc[0], plain.density().iloc[0]
    return [
        {
            "truth": label,
            "seen": data.n_observed,
            "error": row["estimate"] / truth - 1,
            "width": (row["upper"] - row["lower"]) / truth,
            "covers": row["lower"] <= truth <= row["upper"],
            "warns": bool(answer.warnings),
            "plain": of_plain["estimate"] / truth - 1,
        }
        for label, truth in truths.items()
    ]


def field_rows(name: str, replicates: int, parallel: joblib.Parallel) -> list[dict[str, object]]:
    studies = parallel(joblib.delayed(analysed)(name, number) for number in range(replicates))
    records = pd.DataFrame([record for own in studies for record in own])
    return [field_row(str(truth), results) for truth, results in records.groupby("truth", sort=False)]


def field_row(name: str, results: pd.DataFrame) -> dict[str, object]:
    return {
        "truth": name,
        "animals seen": f"{results['seen'].mean():.0f}",
        "bias of `SCR()`": f"{100 * results['plain'].median():+z.0f}",
        "bias": f"{100 * results['error'].median():+z.0f}",
        "width": f"{100 * results['width'].median():.0f}",
        "covers": f"{100 * results['covers'].mean():.0f}",
        "warns": f"{100 * results['warns'].mean():.0f}",
        "covers or warns": f"{100 * (results['covers'] | results['warns']).mean():.0f}",
    }


def main() -> None:
    given = options(60)
    with joblib.Parallel(given.workers or -1) as parallel:
        found = parallel(joblib.delayed(calibrated)(number) for number in range(15 * given.replicates))
        rows = [calibration_row(name, [one[name] for one in found]) for name in found[0]]
        show([{"parameter": row.pop("model"), **row} for row in rows], PAGE, "calibration", given.write)
        rows = [row for name in FIELDS for row in field_rows(name, given.replicates, parallel)]
        show(rows, PAGE, "field", given.write)


if __name__ == "__main__":
    main()
