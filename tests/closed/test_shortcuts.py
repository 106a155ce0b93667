"""Each quick way to a number, against a plain way."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit, log_expit, logsumexp

import bayescap as bc
from bayescap.closed.bayes.arrangement import Arrangement
from bayescap.closed.build_design import make_design
from bayescap.closed.hazards import ByCell, ByProduct, additive_layout
from bayescap.closed.likelihood import Likelihood
from bayescap.closed.ml.objective import Objective
from bayescap.data.capture_data import captures_of
from bayescap.engines.bayes.native.cache import program_for
from bayescap.engines.bayes.native.program import Density
from bayescap.engines.ml.information import by_differences
from bayescap.parameters.points import Points
from bayescap.results.answer import answer_of
from tests.support import assert_mean, codes, draws, plan_for


def messy(size=150, occasions=6):
    """With dots and losses."""
    frame = bc.simulate(N=size, occasions=occasions, p=0.3, covariates={"x": (0, 1)}, seed=1).to_frame()
    rng = np.random.default_rng(1)
    histories = [ch if ch[2] == "1" or rng.random() < 0.7 else f"{ch[:2]}.{ch[3:]}" for ch in frame["ch"]]
    return bc.CaptureData.from_histories(histories, rng.choice([1, 1, 2, -1], len(frame)), covariates=frame[["x"]])


def objective_of(data, model):
    design = make_design(captures_of(data), model).with_own_nodes(None)
    return Objective(Likelihood(design), design.rule(), False)


@pytest.mark.parametrize("heterogeneity", [None, "logit-normal", "mixture"])
@pytest.mark.parametrize(("formula", "misread"), [("~ time + x", False), ("~ trend + behaviour + x", True)])
def test_products_give_the_hazards_of_the_cells(formula, misread, heterogeneity):
    objective = objective_of(messy(), bc.Model(formula, heterogeneity=heterogeneity, misidentification=misread))
    rng, design = np.random.default_rng(1), objective.design
    at = objective.layout.unpack(rng.uniform(-0.8, 0.8, (objective.layout.size, 3)))
    quick, plain = ByProduct(additive_layout(design))(at.beta, at.gamma), ByCell(design)(at.beta, at.gamma)
    for name in ("never", "row", "to_first"):
        assert getattr(quick, name) == pytest.approx(getattr(plain, name), abs=1e-12)
    on = [rng.normal(size=plain.never.shape), *rng.normal(size=(2, *plain.row.shape))]
    on[2] = on[2] if misread else None
    for ours, theirs in zip(quick.pull_back(*on), plain.pull_back(*on), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-9)


def by_hand(data, intercept, slope, sigma, rule):
    """Huggins's log likelihood for logit p = intercept + slope * standardised x + sigma z, all in logs."""
    frame = data.to_frame()
    x, caught = ((frame["x"] - frame["x"].mean()) / frame["x"].std(ddof=0)).to_numpy(), frame["ch"].str.count("1")
    eta, y = intercept + slope * x[:, None] + sigma * rule.nodes, caught.to_numpy()[:, None]
    log_history = logsumexp(rule.log_weight + y * log_expit(eta) + (data.n_occasions - y) * log_expit(-eta), axis=1)
    return (log_history - np.log(-np.expm1(data.n_occasions * log_expit(-eta)) @ np.exp(rule.log_weight))).sum()


@pytest.mark.parametrize("occasions", [8, 60, 1000])
@pytest.mark.parametrize("intercept", [-45.0, -20.0, -1.0, 30.0, 120.0])
def test_p_near_0_or_1_and_many_occasions(occasions, intercept):
    data = bc.simulate(N=80, occasions=occasions, p=2 / occasions, covariates={"x": (0, 1)}, seed=1)
    plan = plan_for(data, bc.Model("~ trend + x", heterogeneity="logit-normal"), nodes=15)
    assert plan.graph.form.additive == (occasions < 1000)
    rule = plan.setup.arrangement.rule
    expected = by_hand(data, intercept, 0.7, np.log(2), rule)
    objective = Objective(Likelihood(plan.setup.design), rule, False)
    assert objective(np.array([[intercept, 0, 0.7, np.log(2)]]).T, np.array([0]))[0] == pytest.approx(expected, 1e-9)
    # The compiled sigma is the softplus of its position.
    with_animals, without = (Density(program_for(plan), one) for one in (plan, plan.without_data()))
    position = [intercept, 0, 0.7, 0]
    assert with_animals(position)[0] - without(position)[0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("size", "model"),
    [
        (150, bc.Model("Mtbh")),
        (150, bc.Model("~ time + x:behaviour", heterogeneity="logit-normal")),
        (600, bc.Model("~ time + behaviour + x")),
        (600, bc.Model("~ time + x:behaviour")),
    ],
    ids=str,
)
def test_exact_information_is_the_gradients_slope(size, model):
    objective, block = objective_of(messy(size), model), np.zeros(2, dtype=int)
    theta = np.random.default_rng(1).uniform(-1, 1, (objective.layout.size, 2))
    assert objective._exact(theta, block) == pytest.approx(by_differences(objective, theta, block), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("log_rate", "sigma"), [(3, 2), (0, 3), (6, 0.4), (-2, 1), (4, 0.01)])
def test_large_counts_equal_adaptive_integration(log_rate, sigma):
    counts = [1, 2, 7, 40, 900, 20_000]
    data = bc.CaptureData.from_sightings(counts)

    def log_chance(y):
        def log_term(z):
            return stats.poisson.logpmf(y, np.exp(log_rate + sigma * z)) + stats.norm.logpdf(z)

        grid = np.linspace(-30, 300, 330_001) if sigma < 1 else np.linspace(-12, 14, 260_001)
        return logsumexp(log_term(grid)) + np.log(grid[1] - grid[0])

    seen = integrate.quad(lambda z: -np.expm1(-np.exp(log_rate + sigma * z)) * stats.norm.pdf(z), -12, 12)[0]
    expected = sum(map(log_chance, counts)) - len(counts) * np.log(seen)
    objective, theta = objective_of(data, bc.Model("Mh")), np.array([[log_rate], [sigma]], dtype=float)
    (value,), gradient = objective(theta, np.array([0]))
    assert value == pytest.approx(expected, abs=1e-4)
    steps = [objective(theta + sign * 1e-6 * np.eye(2), np.array([0, 0]))[0] for sign in (1, -1)]
    assert gradient[:, 0] == pytest.approx((steps[0] - steps[1]) / 2e-6, rel=1e-4, abs=1e-3)


@pytest.mark.slow
def test_large_counts_are_sampled_on_few_nodes():
    data = bc.simulate(N=200, rate=20, sigma=2, seed=1)
    post, fit = bc.fit(data, "Mh", seed=1), bc.fit_ml(data, "Mh", nodes=None)
    assert data.to_frame()["times_seen"].max() > 1000
    assert (codes(post), len(answer_of(post).setup.arrangement.rule.nodes) < 200) == ([], True)
    sigma = post.parameters().loc[("all", "sigma")]
    assert fit.parameters().loc[("all", "sigma"), "estimate"] == pytest.approx(sigma["estimate"], abs=0.4 * sigma["se"])


def test_groups_sampled_in_parts_each_have_their_exact_posterior():
    sizes = {str(g): 0 if g == 40 else 30 + g for g in range(70)}
    data = bc.simulate(N=sizes, occasions=5, p=0.3, seed=1)
    post = bc.fit(data, "M0", seed=1)
    assert len(answer_of(post).plan.parts()) > 1
    assert post.converged
    assert post.abundance()["ess"].drop("40").min() >= 1100
    assert np.isnan(post.abundance().loc["40", "estimate"])
    frequencies, p = data.capture_frequencies(), expit(np.linspace(-5, 3, 2001))
    for place in (0, 22, 23, 41, 69):
        n, captures = frequencies.iloc[place].sum(), frequencies.iloc[place] @ frequencies.columns
        p_star = 1 - (1 - p) ** 5
        weight = p ** (captures + 1) * (1 - p) ** (5 * n - captures + 1) / p_star**n
        assert_mean(draws(post, place), np.average(n / p_star, weights=weight))
    # Parts that reused a seed would have N's that rise and fall together.
    correlations = np.corrcoef([draws(post, place).ravel() for place in (0, 23, 47)])
    assert np.abs(correlations[np.triu_indices(3, 1)]).max() < 4 / np.sqrt(1100)
    post.save("parts.nc")
    assert bc.load("parts.nc").abundance().equals(post.abundance())


def test_profiles_in_a_batch_are_those_of_each_site_alone():
    catches = {"a": [5, 0, 0], "b": [30, 12, 6], "c": [9, 1, 0], "d": [4, 5, 3]}
    together = bc.fit_ml(bc.CaptureData.from_removals(catches)).abundance(interval="profile")
    for site, catch in catches.items():
        alone = bc.fit_ml(bc.CaptureData.from_removals(catch)).abundance(interval="profile").iloc[0]
        assert together.loc[site, ["lower", "upper"]].tolist() == pytest.approx([alone["lower"], alone["upper"]], 1e-4)


def sites_with_own_effort(count=14, seed=1):
    """The first is empty, and they have two to four passes."""
    rng, rows = np.random.default_rng(seed), []
    for site in range(count):
        left, cover = rng.poisson(15) * (site > 0), rng.normal()
        for number in range(2 + site % 3):
            seconds = rng.uniform(400, 900)
            caught = rng.binomial(left, 1 - np.exp(-seconds / 1000))
            rows.append((f"s{site}", cover, number + 1, seconds, caught))
            left -= caught
    return bc.CaptureData.from_frame(pd.DataFrame(rows, columns=["site", "cover", "pass", "seconds", "catch"]))


def groups_with_a_covariate():
    truth = {"occasions": 4, "p": 0.35, "covariates": {"x": (0, 1)}, "effects": {"x": 0.5}}
    return bc.simulate(N=dict.fromkeys("abcdef", 25), seed=1, **truth)


STACKED = {
    "effort": (sites_with_own_effort, bc.Model("Mh", pooling="partial", abundance="~ cover"), None),
    "a mixture": (
        groups_with_a_covariate,
        bc.Model("~ time + x", heterogeneity="mixture", pooling="partial", abundance="~ 1"),
        None,
    ),
    "misreads, and a flat prior": (
        groups_with_a_covariate,
        bc.Model("~ x", pooling="partial", misidentification=True),
        bc.Priors(abundance="uniform", intercept=bc.Prior("Normal", sigma=1)),
    ),
    "a bound": (sites_with_own_effort, bc.Model("M0", pooling="partial"), bc.Priors(max_abundance=200)),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", STACKED)
def test_stacked_blocks_give_the_same_density_and_n(case, monkeypatch):
    make, model, priors = STACKED[case]
    data = make()
    stacked = plan_for(data, model, priors)
    assert stacked.graph.form.stacked
    quick = Density(program_for(stacked), stacked)
    positions = np.random.default_rng(1).uniform(-1, 1, (5, quick.size))
    at = [quick.values_at(position) for position in positions]
    values = {name: np.array([[one[name] for one in at]]) for name in at[0]}
    drawn = stacked.setup.abundance(Points.of_chains(values), np.random.default_rng(1))

    monkeypatch.setattr(Arrangement, "stacked", None)
    whole = plan_for(data, model, priors)
    assert not whole.graph.form.stacked
    plain = Density(program_for(whole), whole)
    for position in positions:
        assert np.hstack(quick(position)) == pytest.approx(np.hstack(plain(position)), rel=1e-9, abs=1e-9)
    expected = whole.setup.abundance(Points.of_chains(values), np.random.default_rng(1))
    for name in ("N_expected", "p_star"):
        assert drawn[name] == pytest.approx(expected[name], nan_ok=True)


def test_work_grows_in_proportion_to_the_sites():
    model = bc.Model("Mh", pooling="partial", abundance="~ 1")
    few, many = (plan_for(sites_with_own_effort(count), model).graph.work for count in (20, 200))
    assert many < 12 * few
