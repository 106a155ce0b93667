"""Posteriors against published values, exact posteriors and their own invariances."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats
from scipy.special import betaln, gammaln

import bayescap as bc
from bayescap import Model, Prior, Priors
from bayescap.engines.bayes.mixing import ess_and_r_hat
from bayescap.results.intervals import hpd
from tests.support import assert_mean, assert_same_distribution, codes, draws, only

UNIFORM = Priors(abundance="uniform")


def with_totals(animals, captures, occasions=5):
    """Histories with M0's sufficient statistics."""
    times = np.full(animals, captures // animals) + (np.arange(animals) < captures % animals)
    return ["1" * k + "0" * (occasions - k) for k in times]


def exact_m0(n, captures, occasions, log_prior, most=20_000):
    """The posterior of N with p uniform, by integrating p out."""
    size = np.arange(max(n, 1), most + 1)
    log_p = (
        gammaln(size + 1)
        - gammaln(size - n + 1)
        + betaln(captures + 1, size * occasions - captures + 1)
        + log_prior(size)
    )
    return size, np.exp(log_p - log_p.max()) / np.exp(log_p - log_p.max()).sum()


def test_hares_match_the_exact_posterior(hare_posterior):
    for size, share in {75: 0.035, 80: 0.142, 92: 0.514, 100: 0.702, 120: 0.914, 142: 0.975}.items():
        assert_mean(draws(hare_posterior) <= size, share, slack=0.0005)
    assert hare_posterior.converged
    assert codes(hare_posterior) == []


@pytest.mark.parametrize(
    "options",
    [
        {"priors": UNIFORM, "method": "augmentation", "augment": 116},
        {"priors": Priors(abundance="uniform", max_abundance=116)},
    ],
)
def test_microtus_match_royle_and_dorazio(reference, options):
    post = bc.fit(bc.read(reference / "closed/microtus_56_males.txt"), "M0", seed=1, **options)
    assert_mean(draws(post), 56.424, slack=0.0005)
    assert_mean((draws(post) - 56.424) ** 2, 0.676**2, slack=0.001)
    assert post.parameters().loc[("all", "p"), "mean"] == pytest.approx(0.630, abs=0.002)


def test_the_mark_addendum():
    data = bc.CaptureData.from_histories(with_totals(100, 307) + with_totals(104, 260), groups=[1] * 100 + [2] * 104)
    ml = bc.fit_ml(data, "M0")
    assert ml.neg2loglik == pytest.approx(1378.7814, abs=0.002)
    assert ml.abundance()["estimate"].tolist() == pytest.approx([100.93, 108.06], abs=0.02)
    post = bc.fit(data, "M0", draws=10_000, seed=1)
    expected, real = (post.difference("2", "1", quantity=quantity) for quantity in ("N_expected", "N"))
    assert_mean(expected.draws.reshape(4, -1), 7.20, slack=0.005)
    assert_mean((expected.draws.reshape(4, -1) - expected.mean) ** 2, 1.06, slack=0.02)
    assert (expected.lower, expected.upper) == pytest.approx((5.3, 9.3), abs=0.15)
    assert_mean(real.draws.reshape(4, -1), 7.19, slack=0.005)
    assert_mean((real.draws.reshape(4, -1) - real.mean) ** 2, 6.37, slack=0.005)
    assert (real.lower, real.upper) == pytest.approx((3, 12), abs=1)
    assert real.probability == np.mean(real.draws > 0) > 0.99


@pytest.mark.parametrize("method", ["conditional", "augmentation"])
@pytest.mark.parametrize(("prior", "log_prior"), [("1/N", lambda size: -np.log(size)), ("uniform", lambda size: 0)])
def test_m0_matches_its_exact_posterior(method, prior, log_prior):
    """Few recaptures, so that the two priors give clearly different answers."""
    post = bc.fit(
        bc.CaptureData.from_histories(with_totals(20, 26)),
        priors=Priors(abundance=prior),
        method=method,
        draws=5000,
        seed=1,
    )
    size, chance = exact_m0(20, 26, 5, log_prior)
    for cut in (30, 45, 70):
        assert_mean(draws(post) <= cut, chance[size <= cut].sum())


def test_removal_matches_its_exact_posterior():
    catches = np.array([45, 11, 18, 8])
    size = np.arange(82, 5000)
    misses = (size[:, None] - catches.cumsum()).sum(axis=1)
    log_p = gammaln(size + 1) - gammaln(size - 81) + betaln(83, misses + 1) - np.log(size)
    chance = np.exp(log_p - log_p.max()) / np.exp(log_p - log_p.max()).sum()
    post = bc.fit(bc.CaptureData.from_removals(catches), "Mb", seed=1)
    for cut in (87, 93, 105):
        assert_mean(draws(post) <= cut, chance[size <= cut].sum())


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("mice", "Mtb"),
        ("mice", "Mtbh"),
        ("hares", "Mh"),
        ("hares", "Mh2"),
        ("birds", "Mh-beta"),
        ("trout", "M0"),
        ("bears", "M0"),
    ],
)
@pytest.mark.slow
def test_conditional_and_augmented_fits_agree(name, model):
    data = bc.datasets.load(name)
    assert_same_distribution(
        *(draws(bc.fit(data, model, method=method, seed=1)) for method in ("conditional", "augmentation"))
    )


def test_the_same_seed_gives_the_same_draws(voles):
    first = bc.fit(voles, "Mt")
    assert np.array_equal(draws(first), draws(bc.fit(voles, "Mt", seed=first.seed)))
    assert not np.array_equal(draws(first), draws(bc.fit(voles, "Mt", seed=first.seed + 1)))


def test_row_order_changes_nothing(voles):
    shuffled = bc.CaptureData.from_frame(voles.to_frame().sample(frac=1, random_state=1))
    assert np.array_equal(draws(bc.fit(voles, "~ mass", seed=1)), draws(bc.fit(shuffled, "~ mass", seed=1)))


def test_group_and_occasion_order_change_nothing():
    """Sparse data and a tight prior, so that a prior tied to a reference level would show."""
    p = {"a": [0.05, 0.1, 0.2, 0.5], "b": 0.1, "c": 0.5}
    frame = bc.simulate(N=dict.fromkeys("abc", 40), occasions=4, p=p, seed=1).to_frame()
    turned = frame.assign(ch=frame["ch"].str[::-1], group=frame["group"].cat.reorder_categories(["c", "b", "a"]))
    priors = Priors(effects=Prior("Normal", sigma=0.4))
    one, other = (
        bc.fit(bc.CaptureData.from_frame(f), "~ time + group", priors=priors, draws=4000, seed=1)
        for f in (frame, turned)
    )
    for position in range(3):
        assert_same_distribution(draws(one, position), draws(other, 2 - position))


@pytest.mark.parametrize("model", ["M0", "Mt", "Mb", "Mh", "Mh2", "Mh-beta"])
@pytest.mark.parametrize(
    "name",
    [
        *(
            "deermice.csv",
            "hare.csv",
            "hiv.csv",
            "huggins2019.txt",
            "mark_N_avg.inp",
            "mark_bbsample.inp",
            "mark_huggins.inp",
        ),
        *(
            "mark_mixed_closed1.inp",
            "mark_simple_closed1.inp",
            "microtus_56_males.txt",
            "rabbits_edwards_eberhardt.inp",
        ),
        *("reid_sex.txt", "skinks.txt", "taxicabs_A.inp"),
    ],
)
@pytest.mark.slow
def test_defaults_converge_on_the_reference_sets(reference, name, model):
    table = bc.fit(bc.read(reference / "closed" / name), model, seed=1).abundance()
    assert (table["r_hat"] < 1.01).all()
    assert (table["ess"] > 1000).all()
    assert (table["lower"] >= table["observed"]).all()


def test_with_covariates_n_has_hugginss_mean_and_variance():
    data = bc.simulate(N=1500, occasions=5, p=0.3, covariates={"x": (0, 1)}, effects={"x": 0.5}, seed=1)
    ml, post = only(bc.fit_ml(data, "~ x")), only(bc.fit(data, "~ x", seed=1))
    # The two agree as n grows; at this n the skew of the posterior leaves a tenth of an SE between them.
    assert post["mean"] == pytest.approx(ml["estimate"], abs=0.2 * ml["se"])
    assert post["se"] == pytest.approx(ml["se"], rel=0.07)


def test_augmentation_with_covariates_recovers_the_unseen():
    covariates = {"x": (10, 2), "sex": ["f", "m"]}
    data = bc.simulate(N=600, occasions=5, p=0.005, covariates=covariates, effects={"x": 0.4, "sex[m]": 0.6}, seed=1)
    post = bc.fit(data, "~ x + sex", method="augmentation", seed=1)
    mean = post.parameters().loc["all", "mean[x]"]
    assert abs(only(post)["mean"] - 600) < 3 * only(post)["se"]
    assert abs(mean["mean"] - 10) < 3 * mean["se"]
    assert mean["upper"] < data.covariates["x"].mean()


def test_augmentation_stands_beside_huggins_on_the_deer_mice(reference):
    data = bc.read(reference / "closed/deermice.csv")
    found = only(bc.fit(data, "~ behaviour + sex + weight + age", method="augmentation", seed=1))
    assert found["lower"] < 47.14 < found["upper"]


def test_uniform_prior_with_covariates_adds_one_animals_worth(voles):
    """With an effect held near 0, the covariate must change nothing."""
    priors = Priors(abundance="uniform", effects=Prior("Normal", sigma=1e-4))
    few = bc.CaptureData.from_frame(voles.to_frame().query("ch.str.count('1') < 3").drop(columns="group").head(25))
    assert_same_distribution(
        *(draws(bc.fit(few, model, priors=priors, draws=5000, seed=1)) for model in ("M0", "~ mass"))
    )


def test_a_million_animals():
    post = bc.fit(bc.simulate(N=1_000_000, occasions=6, p=0.2, sigma=0.5, seed=1), "Mh", seed=1)
    assert post.converged
    assert abs(only(post)["mean"] - 1e6) < 4 * only(post)["se"]
    assert "log_likelihood" not in post.idata.children
    assert post.loo().p_loo == pytest.approx(2, abs=0.3)


def test_alpha_is_recovered():
    post = bc.fit(
        bc.simulate(N=2000, occasions=6, p=0.4, alpha=0.85, seed=1), Model("M0", misidentification=True), seed=1
    )
    alpha = post.parameters().loc["all", "alpha"]
    assert abs(alpha["mean"] - 0.85) < 3 * alpha["se"]
    assert abs(only(post)["mean"] - 2000) < 3 * only(post)["se"]
    assert "confounded" in codes(post)


def test_contrasts_are_functions_of_the_draws():
    post = bc.fit(bc.datasets.load("birds"), "M0", seed=1)
    size = post.idata["posterior"]["N"].stack(sample=("chain", "draw")).to_numpy()
    assert post.ratio(1998, 1997).draws == pytest.approx(size[1] / size[0])
    assert post.total(["1997", "2001"]).estimate == np.median(size[0] + size[4])
    assert post.trend().draws == pytest.approx(np.polyfit(np.arange(1997, 2002), size, 1)[0])
    assert post.trend(log=True).draws == pytest.approx(np.exp(np.polyfit(np.arange(5), np.log(size), 1)[0]))
    assert len(post.contrasts()) == 10
    assert post.contrasts().loc[("2001", "1999"), "mean"] == pytest.approx((size[4] - size[2]).mean())


def test_hpd_of_a_known_distribution():
    shares = (np.arange(100_000) + 0.5) / 100_000
    assert hpd(stats.expon.ppf(shares), 0.9) == pytest.approx((0, np.log(10)), abs=1e-3)
    assert hpd(stats.norm.ppf(shares), 0.95) == pytest.approx((-1.96, 1.96), abs=1e-3)


def test_an_empty_group_can_borrow_detection():
    """With n = 0 and a flat prior, N given p_star is geometric."""
    data = bc.CaptureData.from_counts({"seen": [30, 20, 10], "none": [0]}, occasions=4)
    post = bc.fit(data, Model("M0", pooling="complete"), priors=UNIFORM, seed=1)
    assert_mean(draws(post, 1) - (1 / draws(post, 1, "p_star") - 1), 0)
    assert "empty-group" not in codes(post)


def test_progress_goes_to_stderr(hares, capsys):
    bc.fit(hares, draws=100, tune=100, seed=1, progress=True)
    out, err = capsys.readouterr()
    assert (out, "100%" in err, "so far" in err) == ("", True, True)


@pytest.mark.parametrize(
    ("memory", "apart", "whole"), [(0, 0, False), (0.9, 0, False), (0.9, 0, True), (-0.5, 0, False), (0.5, 1, False)]
)
@pytest.mark.parametrize("length", [101, 2000])
def test_convergence_statistics_are_arvizs(memory, apart, whole, length):
    chains = (
        signal.lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=(4, length)))
        + apart * np.arange(4)[:, None]
    )
    chains = chains.round() if whole else chains
    found = np.ravel(ess_and_r_hat(chains[..., None]))
    assert found == pytest.approx([float(array_stats.ess(chains)), float(array_stats.rhat(chains))], rel=1e-3)
