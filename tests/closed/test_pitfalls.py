"""Ways to get a wrong number quietly. Each must come out right, or warned, or refused."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import bayescap as bc
from bayescap import CaptureData, Model, Priors
from experiments import pitfalls
from tests.support import assert_rate, codes, draws, only


def curved(origin):
    rng = np.random.default_rng(1)
    w, z = rng.normal(0, 2, (2, 300))
    caught = rng.random((300, 6)) < expit(-0.5 - 0.15 * w[:, None] ** 2)
    seen = caught.any(axis=1)
    return CaptureData.from_histories(caught[seen], covariates={"w": w[seen] + origin, "z": z[seen] - 3 * origin})


@pytest.mark.parametrize(
    "formula", ["~ w + I(w**2)", "~ I(w**3) + I(w**2) + w", "~ (w + I(w**2)) * behaviour", "~ w + z + I(w * z)"]
)
def test_a_covariates_origin_does_not_change_the_model(formula):
    near, far = (bc.build(curved(origin), formula).bayescap_origin.plan.setup.design.x.table for origin in (0, 70))
    assert far == pytest.approx(near, abs=1e-6)


def test_a_curve_far_from_zero_is_found():
    post = bc.fit(curved(70), "~ w + I(w**2)", seed=1)
    curve = post.parameters().loc["all", "beta[I(w ** 2)]"]
    assert abs(curve["mean"] + 0.15) < 3 * curve["se"] < 0.12
    assert only(post)["lower"] < 300 < only(post)["upper"]


def dotted(seed):
    rng = np.random.default_rng(seed)
    marks = np.where(rng.random((200, 6)) < 0.2, ".", np.where(rng.random((200, 6)) < 0.25, "1", "0"))
    return CaptureData.from_histories([history for history in map("".join, marks) if "1" in history])


def test_random_dots_leave_the_full_likelihood_right():
    fits = [bc.fit_ml(dotted(seed), likelihood="full", checks=False) for seed in range(100)]
    estimates = [only(fit)["estimate"] for fit in fits]
    assert abs(np.mean(estimates) - 200) < 3.5 * stats.sem(estimates)
    assert_rate([only(fit)["lower"] < 200 < only(fit)["upper"] for fit in fits], 0.95)
    assert {(fit.n_parameters, fit.warnings) for fit in fits} == {(2, ())}


def test_dots_that_follow_the_captures_are_pointed_out():
    histories = list(bc.simulate(N=100, occasions=6, p=0.3, seed=1).to_frame()["ch"])
    leading = [history.lstrip("0").rjust(6, ".") for history in histories]
    trailing = [history.rstrip("0").ljust(6, ".") for history in histories[:25]] + histories[25:]
    for marked, words in ((leading, "not yet marked"), (trailing, "negative frequency")):
        fit = bc.fit_ml(CaptureData.from_histories(marked))
        assert any(w.code == "informative-dots" and words in w.message for w in fit.warnings)
    late_grid = [f"..{history[2:]}" for history in histories[:40] if "1" in history[2:]] + histories[40:]
    assert "informative-dots" not in codes(bc.fit_ml(CaptureData.from_histories(late_grid)))


MONTHS = {"May": 100, "June": 150, "July": 200, "August": 250}


def monthly(names=tuple(MONTHS)):
    frame = bc.simulate(N=dict(zip(names, MONTHS.values(), strict=True)), occasions=6, p=0.5, seed=1).to_frame()
    return bc.fit_ml(CaptureData.from_frame(frame.astype({"group": str})))


def test_a_trend_follows_the_calendar():
    fit = monthly()
    assert fit.data.groups == ("August", "July", "June", "May")
    for trend in (fit.trend(), fit.trend({"May": 5, "June": 6, "July": 7, "August": 8}), fit.trend([8, 7, 6, 5])):
        assert abs(trend.estimate - 50) < 3 * trend.se
        assert trend.label.index("May") < trend.label.index("June") < trend.label.index("August")
    assert fit.trend({"May": 0, "July": 2}).estimate == pytest.approx(fit.difference("July", "May").estimate / 2)
    with pytest.raises(bc.ModelError, match="contradict the names"):
        fit.trend([5, 6, 7, 8])
    assert monthly(["Nov 2023", "Dec 2023", "Jan 2024", "Feb 2024"]).trend().estimate > 0


@pytest.mark.parametrize("names", [["spring", "summer", "autumn", "winter"], ["Nov", "Dec", "Jan", "Feb"]])
def test_a_trend_never_follows_the_alphabet(names):
    fit = monthly(names)
    with pytest.raises(bc.ModelError, match="times="):
        fit.trend()
    with pytest.warns(bc.BayescapWarning, match="sorted order"):
        fit.trend([1, 2, 3, 4])
    assert fit.trend(dict(zip(names, range(4), strict=True))).estimate > 0


@pytest.mark.parametrize("engine", [bc.fit_ml, partial(bc.fit, seed=1)], ids=["ml", "bayes"])
def test_a_total_over_many_small_groups_is_warned(engine):
    many = bc.simulate(N={str(site): 50 for site in range(50)}, occasions=5, p=0.2, seed=1)
    with pytest.warns(bc.BayescapWarning, match="biased-total"):
        (fit := engine(many, checks=False)).total()
    assert "biased-total" in codes(fit)
    few = bc.simulate(N={str(site): 300 for site in range(6)}, occasions=5, p=0.3, seed=1)
    assert codes(engine(few, checks=False)) == codes(engine(many, "~ 1", checks=False)) == []


def test_a_flat_prior_on_many_groups_is_warned():
    flat = partial(bc.fit, model="~ 1", priors=Priors(abundance="uniform"), seed=1, checks=False)
    sites = bc.simulate(N={**{str(site): 10 for site in range(20)}, "empty": 0}, occasions=4, p=0.25, seed=1)
    assert "flat-prior" in codes(flat(sites))
    assert "abundance=" in bc.fit_ml(sites).warnings[0].message
    assert codes(flat(bc.simulate(N={"a": 200, "b": 200, "c": 0}, occasions=5, p=0.3, seed=1))) == []


@pytest.mark.slow
def test_a_fixed_alpha_has_the_variance_of_the_misreads():
    scenario = {"N": 500, "occasions": 12, "p": 0.4, "alpha": 0.9, "misread": "first"}
    fits = [pitfalls.with_alpha(bc.simulate(seed=seed, **scenario), fixed=True) for seed in range(150)]
    # The SD of 150 values is known to 6%. Without the misreads the SE would be a seventh of it.
    spread = np.std([only(fit)["estimate"] for fit in fits])
    assert np.mean([only(fit)["se"] for fit in fits]) == pytest.approx(spread, rel=0.2)
    post = bc.fit(fits[0].data, Model("M0", fixed={"alpha": 0.9}), seed=1, checks=False)
    assert draws(post).std() == pytest.approx(only(fits[0])["se"], rel=0.1)
    assert codes(post) == codes(fits[0]) == ["misreads"]


def test_misreading_every_capture_makes_ghosts():
    data = bc.simulate(N=20_000, occasions=4, p=0.5, alpha=0.8, misread="every", seed=1)
    f = data.capture_frequencies().iloc[0]
    expected = 20_000 * (stats.binom.pmf([1, 2, 3, 4], 4, 0.4) + np.array([4 * 0.5 * 0.2, 0, 0, 0]))
    assert (np.abs(f - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize(("shape", "expected"), [("normal", []), ("lognormal", ["misfit"])])
@pytest.mark.slow
def test_augmentation_checks_its_shape(shape, expected):
    def values(rng, size):
        return getattr(rng, shape)(0, 0.6, size)

    data = bc.simulate(N=500, occasions=5, p=0.15, covariates={"x": values}, effects={"x": 0.6}, seed=1)
    post = bc.fit(data, "~ x", method="augmentation", seed=1)
    assert codes(post) == expected
    assert all("'x' is skewed" in warning.message for warning in post.warnings)


def test_the_estimators_say_when_they_apply():
    alike, unlike = (
        bc.estimators(bc.simulate(N=200, occasions=6, p=0.25, sigma=s, seed=1)).loc["all"] for s in (0, 1.5)
    )
    for name in ("jackknife", "ace"):
        assert "too high" in alike.loc[name, "note"]
        assert "too high" not in unlike.loc[name, "note"]
        assert "unequal catchability" in unlike.loc[name, "applies"]
    assert alike.loc["chao2", "note"] == ""


@pytest.mark.slow
def test_compare_is_quiet_on_clean_data():
    warned, unbounded, _ = np.transpose([pitfalls.compared(0.3, seed) for seed in range(25)])
    assert warned.sum() <= stats.binom.ppf(0.99, 25, 0.08)
    assert unbounded.sum() <= 2


def test_compare_gives_no_estimate_from_weightless_models():
    histories = ["1000", "0100", "0010", "0001", "1100", "0110", "0011", "0111", "1111"]
    comparison = bc.compare(CaptureData.from_histories(histories, [30, 45, 60, 90, 2, 18, 50, 22, 3]))
    row = only(comparison.average())
    assert (np.isnan(row["estimate"]), row["lower"], row["upper"]) == (True, 320, np.inf)
    assert "there is no estimate" in " ".join(str(comparison).split())


def test_compare_checks_closure_and_the_models_it_was_given():
    moving = CaptureData.from_histories(["100", "110", "101", "010", "011", "001"], [70, 3, 4, 45, 42, 50])
    assert "not-closed" in codes(bc.compare(moving))
    assert "misfit" in codes(bc.compare(bc.simulate(N=300, occasions=6, p=0.3, sigma=1.3, seed=1), ["M0", "Mt"]))


def test_a_site_with_one_fish():
    data = CaptureData.from_removals({"upper": [26, 13, 4], "lower": [1, 0, 0]})
    fit = bc.fit_ml(data, "Mh")
    assert "boundary" in codes(fit)
    assert "boundary" in codes(bc.compare(data))
    # What is unknown about the small site is unknown about a difference too.
    assert fit.difference("lower", "upper").upper > fit.abundance().loc["lower", "upper"] - 60
