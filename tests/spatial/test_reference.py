"""Fits that the R package secr printed or stored, on real data."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import comb, gammaln

import bayescap as bc
from bayescap.parameters.points import Points
from bayescap.results.answer import answer_of

DETECTIONS = {"HN": "half-normal", "EX": "exponential", "HHN": "hazard-half-normal", "HEX": "hazard-exponential"}
RESPONSES = {"b": "behaviour", "B": "just_caught", "bk": "trap_behaviour", "Bk": "just_caught_here"}
TRAPS = {"scr_ovenbirdprox2005_capt.csv": "scr_ovenbird_trap.csv"}
COLUMNS = {"": "estimate", "se": "se", "lower": "lower", "upper": "upper"}
N_CASES = 20


def options_of(text):
    return dict(part.split("=", 1) for part in text.split()[1:])


@cache
def cases(folder):
    """The rows of each fit, without those for detection functions that bayescap does not have."""
    table = pd.read_csv(folder / "expected.csv")
    table = table[[options_of(text).get("fn", "HN") in DETECTIONS for text in table["model_and_options"]]]
    return [rows for _, rows in table.groupby(["file", "model_and_options"], sort=False)]


def data_of(folder, file, options):
    traps = folder / TRAPS.get(file, file.replace("_capt.", "_trap.").replace("capt.txt", "trap.txt"))
    kind = options["detector"].replace("binomial", "proximity")
    return bc.read(folder / file, detectors=traps, detector=kind)


def model_of(folder, data, options, **changes):
    arguments = {
        "detection": DETECTIONS[options.get("fn", "HN")],
        "density": "~ trend" if "trend" in options else "~ 1",
    }
    arguments |= {"g0": f"~ {RESPONSES[options['response']]}"} if "response" in options else {}
    arguments |= {"buffer": float(options["buffer"])} if "buffer" in options else {}
    arguments |= {"habitat": folder / options["polygon"]} if "polygon" in options else {}
    arguments |= {"mask": folder / options["mask"]} if "mask" in options else {}
    if "nx" in options:
        arguments["spacing"] = (np.ptp(data.detectors["x"]) + 2 * arguments["buffer"]) / int(options["nx"])
    return bc.SCR(**arguments | changes)


def fitted(folder, file, options, **changes):
    data = data_of(folder, file, options)
    likelihood = "conditional" if "CL" in options else "full"
    return bc.fit_ml(data, model_of(folder, data, options, **changes), likelihood=likelihood, checks=False)


def ours(fit, quantity):
    """Our value of a quantity, by the name that it has in the table of expected values."""
    masks = answer_of(fit).setup.design.counted
    plain = {
        "loglik": lambda: -fit.neg2loglik / 2,
        "AIC": lambda: fit.neg2loglik + 2 * fit.n_parameters,
        "mask_points": lambda: len(masks[0].xy),
        "mask_ha": lambda: masks[0].area.sum() / 1e4,
        "esa": lambda: fit.data.n_observed / fit.density().iloc[0]["estimate"],
    }
    if quantity in plain:
        return plain[quantity]()
    if quantity.startswith("beta."):
        name, column = quantity[5:].removesuffix(".se"), "se" if quantity.endswith(".se") else "estimate"
        parameter, row = {"D": ("density", 0), "D.slope": ("density", 1), "response": ("g0", 1)}.get(name, (name, 0))
        return fit.coefficients().loc[parameter].iloc[row][column]
    name, _, part = quantity.partition(".")
    tables = {"D": fit.density, "RN": fit.abundance, "EN": lambda: fit.abundance(quantity="N_expected")}
    return (tables[name]() if name in tables else fit.predict(name).table()).iloc[0][COLUMNS[part]]


def is_at_its_maximum(options):
    return "at" not in options and "covariate" not in options


@pytest.mark.parametrize("number", range(N_CASES))
def test_secrs_fits(reference, number):
    folder = reference / "spatial"
    rows = [own for own in cases(folder) if is_at_its_maximum(options_of(own["model_and_options"].iloc[0]))]
    assert len(rows) == N_CASES
    file, text = rows[number].iloc[0][["file", "model_and_options"]]
    fit = fitted(folder, file, options_of(text))
    for row in rows[number].itertuples():
        assert ours(fit, row.quantity) == pytest.approx(row.value, abs=row.tolerance), f"{file} {text} {row.quantity}"


def test_secrs_likelihoods_at_stated_values(reference):
    """Each is for log density, g0 on its link scale and log sigma, or under the conditional likelihood the last two."""
    folder = reference / "spatial"
    rows = [own.iloc[0] for own in cases(folder) if "at=" in own["model_and_options"].iloc[0]]
    assert len(rows) == 4
    for row in rows:
        options = options_of(row["model_and_options"])
        fit = fitted(folder, row["file"], options)
        setup, values = answer_of(fit).setup, np.log([1.0, *map(float, options["at"].split("/"))][-3:])
        theta = values - [predictor.parameter.centre for predictor in setup.predictors.values()]
        log_likelihood = -setup.score(Points(theta=theta[:, None, None])).neg2loglik / 2
        if options["detector"] == "binomial":
            log_likelihood += collapsed_to_counts(fit.data)
        assert log_likelihood == pytest.approx(row["value"], abs=row["tolerance"]), row["model_and_options"]


def collapsed_to_counts(data):
    """What secr adds to the log likelihood when it sums each animal's detections at a detector over the occasions."""
    counts = data.detections.groupby(["animal", "detector"]).size()
    by_occasion = data.detections.groupby("animal")[["occasion", "detector"]].apply(lambda own: str(own.to_numpy()))
    by_detector = counts.groupby("animal").apply(lambda own: str(own.droplevel(0).to_dict()))
    orderings = [gammaln(records.value_counts() + 1).sum() for records in (by_occasion, by_detector)]
    return np.log(comb(data.n_occasions, counts)).sum() + orderings[0] - orderings[1]


def test_secrs_density_that_is_linear_in_a_covariate(reference):
    """secr used the identity link. Ours is the log, so the shape of the line goes in as an offset."""
    folder = reference / "spatial"
    (rows,) = [own for own in cases(folder) if "covariate=" in own["model_and_options"].iloc[0]]
    expected, options = rows.set_index("quantity"), options_of(rows["model_and_options"].iloc[0])
    mask, slope = pd.read_csv(folder / options["mask"]), expected["value"]["beta.D.slope"] / expected["value"]["beta.D"]
    mask = mask[["x", "y"]].assign(shape=np.log(1 + slope * mask["d.to.shore"] / 1000))
    fit = fitted(folder, rows["file"].iloc[0], options, mask=mask, density="~ offset(shape)")
    found = {name: ours(fit, name) for name in ("loglik", "mask_points", "beta.g0", "beta.sigma")}
    for name, value in found.items():
        assert value == pytest.approx(expected["value"][name], abs=expected["tolerance"][name]), name
    # secr's optimiser stopped just short on this model, so the line's intercept is held to its slope's tolerance.
    intercept, tolerance = expected["value"]["beta.D"], expected["tolerance"]["beta.D.slope"]
    assert np.exp(ours(fit, "beta.D")) == pytest.approx(intercept, abs=tolerance)


def test_the_mask_that_is_chosen_gives_secrs_density(reference):
    """The tolerances are small shares of the SE. secr's cells follow the edge of the bears' park only roughly."""
    folder = reference / "spatial"
    hares = data_of(folder, "hareCH6capt.txt", {"detector": "multi"})
    fit = bc.fit_ml(hares, bc.SCR(detection="half-normal"), checks=False)
    assert fit.density().iloc[0]["estimate"] == pytest.approx(1.4659871, abs=0.19 / 50)
    bears = data_of(folder, "scr_blackbear_capt.csv", {"detector": "proximity"})
    fit = bc.fit_ml(bears, bc.SCR(detection="half-normal", habitat=folder / "scr_blackbear_park.csv"), checks=False)
    assert fit.density("km2").iloc[0]["estimate"] == pytest.approx(0.84355, abs=0.082 / 20)
