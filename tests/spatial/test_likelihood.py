"""The likelihood at its maximum, against one that is written from the definition."""

import numpy as np
import pandas as pd
import pytest

import bayescap as bc
from tests.spatial import brute_force
from tests.spatial.studies import cells, grid, rows_of, simulated

DETECTORS, MASK = grid(), cells()
DISTANCE = np.linalg.norm(DETECTORS[["x", "y"]].to_numpy()[:, None] - MASK.to_numpy(), axis=2)
HECTARES, EVEN = np.full(len(MASK), 0.01), np.ones((25, 5))
KINDS = ("multi", "proximity", "count")
DETECTIONS = ("hazard-half-normal", "half-normal", "exponential", "hazard-exponential")
RESPONSES = {
    "behaviour": lambda before: before.any(),
    "trap_behaviour": lambda before: before.any(axis=0),
    "just_caught": lambda before: before[-1:].any(),
    "just_caught_here": lambda before: before[-1:].any(axis=0),
}


def histories_in(rows):
    counts = np.zeros((rows["id"].nunique(), 5, 25), dtype=int)
    np.add.at(counts, (pd.factorize(rows["id"])[0], rows["occasion"] - 1, rows["detector"].str[1:].astype(int)), 1)
    return counts


def fitted(rows, kind, model, detectors=DETECTORS, **options):
    data = bc.CaptureData.from_frame(rows, detectors=detectors, detector=kind, occasions=5, **options)
    return bc.fit_ml(data, model, checks=False)


def assert_is_maximum(fit, log_likelihood, others=None):
    """The brute force gives the fit's value at its estimates, and its slope there is 0 in every direction."""
    beta = fit.coefficients()["estimate"].to_dict() | (others or {})
    assert log_likelihood(beta) == pytest.approx(-fit.neg2loglik / 2, abs=1e-5)
    for name, se in fit.coefficients()["se"].dropna().items():
        above, below = (log_likelihood(beta | {name: beta[name] + side * 0.01 * se}) for side in (1, -1))
        assert abs(above - below) / 0.02 < 0.02, name


@pytest.mark.parametrize("detection", DETECTIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_detector_and_detection_function_with_uneven_effort(kind, detection):
    effort = np.random.default_rng(0).choice([0, 0.5, 1, 2], (25, 5))
    detectors = DETECTORS.join(pd.DataFrame(effort, columns=[f"usage{number}" for number in range(1, 6)]))
    rows = rows_of(simulated(detectors=detectors, detector=kind, density=8))
    fit = fitted(rows, kind, bc.SCR(detection=detection, mask=MASK), detectors)

    def log_likelihood(beta):
        classes = [(1, lambda *_: (beta["g0", "Intercept"], beta["sigma", "Intercept"]))]
        expected = HECTARES * np.exp(beta["density", "Intercept"])
        return brute_force.log_likelihood(histories_in(rows), effort, DISTANCE, expected, kind, detection, classes)

    assert_is_maximum(fit, log_likelihood)


@pytest.mark.parametrize(
    ("kind", "detection", "of_g0", "of_sigma"),
    [
        ("multi", "hazard-half-normal", "trap_behaviour", "behaviour"),
        ("multi", "half-normal", "just_caught_here", "trap_behaviour"),
        ("proximity", "exponential", "behaviour", "just_caught"),
        ("count", "hazard-exponential", "just_caught", "just_caught_here"),
    ],
)
def test_responses_covariates_a_gradient_and_deaths(kind, detection, of_g0, of_sigma):
    detectors = DETECTORS.assign(bait=np.arange(25) % 3)
    rows = rows_of(simulated(detector=kind, density=8, trap_behaviour=0.7))
    last = rows.groupby("id")["occasion"].transform("max")
    rows = rows.assign(died=((rows["id"] % 5 == 0) & (rows["occasion"] == last)) * 1)
    ids = list(rows["id"].unique())
    deaths = {ids.index(row.id): row.occasion - 1 for row in rows[rows["died"] == 1].itertuples()}
    model = bc.SCR("~ x", f"~ {of_g0} + bait + trend", f"~ {of_sigma}", detection, mask=MASK)
    fit = fitted(rows, kind, model, detectors)

    def log_likelihood(beta):
        def detect(occasion, before):
            g0 = beta["g0", "Intercept"] + beta["g0", of_g0] * RESPONSES[of_g0](before)
            g0 = g0 + beta["g0", "bait"] * detectors["bait"].to_numpy() + beta["g0", "trend"] * occasion
            return g0, beta["sigma", "Intercept"] + beta["sigma", of_sigma] * RESPONSES[of_sigma](before)

        expected = HECTARES * np.exp(beta["density", "Intercept"] + beta["density", "x"] * MASK["x"].to_numpy())
        setting = EVEN, DISTANCE, expected, kind, detection
        return brute_force.log_likelihood(histories_in(rows), *setting, [(1, detect)], deaths)

    assert deaths
    assert_is_maximum(fit, log_likelihood)


def two_sorts():
    data = simulated(density={"f": 9, "m": 6}, g0={"f": 0.5, "m": 0.15}, sigma={"f": 13, "m": 30}, detector="proximity")
    return rows_of(data).rename(columns={"group": "sex"})


def test_sex_that_is_missing_for_some_animals():
    rows = two_sorts()
    rows["sex"] = rows["sex"].where(rows["id"] % 4 > 0)
    fit = fitted(rows, "proximity", bc.SCR(sigma="~ sex", mask=MASK))
    sexes = rows.groupby("id", sort=False)["sex"].first()
    could_be = [{"f": [0], "m": [1]}.get(sex, [0, 1]) for sex in sexes]
    males = fit.parameters().loc[("all", "share[sex m]"), "estimate"]

    def log_likelihood(beta):
        def detect(is_male):
            return lambda *_: (beta["g0", "Intercept"], beta["sigma", "Intercept"] + is_male * beta["sigma", "sex[m]"])

        classes, histories = [(1 - males, detect(0)), (males, detect(1))], histories_in(rows)
        setting = EVEN, DISTANCE, HECTARES * np.exp(beta["density", "Intercept"]), "proximity", "hazard-half-normal"
        return brute_force.log_likelihood(histories, *setting, classes, could_be=could_be), classes, setting

    # The score takes each known sex as given, which removes the chance that an animal seen is of that sex.
    _, classes, (effort, distance, expected, *names) = log_likelihood(beta := fit.coefficients()["estimate"].to_dict())
    nothing = np.zeros((5, 25), dtype=int)
    seen = [
        share * expected @ (1 - brute_force.chance_of_history(nothing, effort, distance, *names, detect))
        for share, detect in classes
    ]
    of_sexes = sexes.value_counts()[["f", "m"]].to_numpy() @ np.log(np.array(seen) / sum(seen))
    assert sexes.isna().any()
    assert_is_maximum(fit, lambda beta: log_likelihood(beta)[0] - of_sexes)
    assert beta["sigma", "sex[m]"] > 0.4


def test_two_latent_classes():
    rows = two_sorts().drop(columns="sex")
    fit = fitted(rows, "proximity", bc.SCR(g0="~ mixture", sigma="~ mixture", mask=MASK))
    values = fit.parameters().loc["all", "estimate"]
    shares = values[values.index.str.startswith("pi")].to_numpy()
    g0, sigma = (np.log(values[values.index.str.startswith(f"{name}[")].to_numpy()) for name in ("g0", "sigma"))
    classes = [
        (share, lambda *_, own=own: own) for share, *own in zip([shares[0], 1 - shares[0]], g0, sigma, strict=True)
    ]
    setting = EVEN, DISTANCE, HECTARES * values["density"], "proximity", "hazard-half-normal"
    assert brute_force.log_likelihood(histories_in(rows), *setting, classes) == pytest.approx(-fit.neg2loglik / 2)
    assert sigma[0] < sigma[1]


def test_sessions_with_their_own_arrays():
    rows = rows_of(simulated(density={"2021": 12, "2022": 8})).rename(columns={"group": "session"})
    is_used = {"2021": DETECTORS["x"] >= 0, "2022": DETECTORS["x"] < 100}
    rows = rows[(rows["session"] == "2021") | rows["detector"].isin(DETECTORS["detector"][is_used["2022"]])]
    arrays = {session: DETECTORS[own] for session, own in is_used.items()}
    fit = fitted(rows, "multi", bc.SCR("~ trend", detection="half-normal", mask=MASK), arrays, group="session")

    def log_likelihood(beta):
        total, classes = 0.0, [(1, lambda *_: (beta["g0", "Intercept"], beta["sigma", "Intercept"]))]
        for year, (session, own) in enumerate(rows.groupby("session")):
            expected = HECTARES * np.exp(beta["density", "Intercept"] + year * beta["density", "trend"])
            effort = EVEN * is_used[session].to_numpy()[:, None]
            total += brute_force.log_likelihood(
                histories_in(own), effort, DISTANCE, expected, "multi", "half-normal", classes
            )
        return total

    assert_is_maximum(fit, log_likelihood)


def test_the_posterior_is_that_of_the_likelihood_and_the_priors():
    """The exact posterior comes from a grid over g0 and sigma, on which density is integrated out."""
    rows = rows_of(simulated(density=4, seed=2))
    data = bc.CaptureData.from_frame(rows, detectors=DETECTORS, occasions=5)
    draws = np.log(bc.fit(data, bc.SCR(), seed=1, draws=2000, checks=False).predict("density").draws.ravel())
    histories, log_density, weights = histories_in(rows), np.linspace(-0.5, 3.2, 200), []
    for g0 in np.linspace(-3.6, 0.4, 15):
        for log_sigma in np.linspace(2.4, 3.8, 15):
            setting = EVEN, DISTANCE, "multi", "hazard-half-normal", lambda *_, own=(g0, log_sigma): own
            of_animals = sum(np.log(HECTARES @ brute_force.chance_of_history(own, *setting)) for own in histories)
            area = HECTARES @ (1 - brute_force.chance_of_history(0 * histories[0], *setting))
            prior = ((g0 - np.log(0.1)) / 2) ** 2 + ((log_sigma - np.log(30)) / 1.25) ** 2
            prior = prior + ((log_density - np.log(1e4 / 30**2)) / 3) ** 2
            weights.append(of_animals + len(histories) * log_density - np.exp(log_density) * area - prior / 2)
    weight = np.exp(weights - np.max(weights)).sum(axis=0)
    mean = np.average(log_density, weights=weight)
    sd = np.sqrt(np.average((log_density - mean) ** 2, weights=weight))
    # Four Monte Carlo errors, for an effective sample of 3,000.
    assert draws.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(3000))
    assert draws.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * 3000))
