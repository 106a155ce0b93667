import functools
import os
import signal
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import bayescap as bc
from bayescap.studies.generators import beta_cdf_shares
from experiments.common import published
from tests.support import assert_rate, only

SCENARIOS = bc.grid(N=100, occasions=5, p=0.3, sigma=[0.0, 1.0])


@pytest.mark.parametrize(
    ("scenario", "model", "truth"),
    [
        ({"p": [0.2, 0.5, 0.3, 0.4, 0.3, 0.2]}, "Mt", {"p[2]": 0.5}),
        ({"p": 0.3, "c": 0.6}, "Mb", {"p": 0.3, "c": 0.6}),
        ({"p": 0.3, "sigma": 0.8}, "Mh", {"p": 0.3, "sigma": 0.8}),
        ({"p": 0.3, "tau": 5}, "Mh-beta", {"mu": 0.3, "tau": 5}),
        ({"p": 0.2, "pi": (0.7, 0.3), "offsets": (0, 2)}, "Mh2", {"p[class 1]": 0.2, "pi[class 1]": 0.7}),
        ({"p": 0.3, "removal": True}, "M0", {"p": 0.3}),
        ({"occasions": None, "rate": 2.0, "sigma": 0.6}, "Mh", {"rate": 2, "sigma": 0.6}),
        ({"occasions": None, "rate": 2.0, "tau": 3}, "Mh-gamma", {"rate": 2, "tau": 3}),
        (
            {
                "p": 0.3,
                "covariates": {"x": (0, 2), "sex": ["f", "m"]},
                "occasion_covariates": {"rain": [0, 1, 0, 2, 1, 0]},
                "effects": {"x": 0.2, "sex[m]": 0.5, "rain": -0.3},
            },
            "~ x + sex + rain",
            {"beta[x]": 0.2, "beta[sex[m]]": 0.5, "beta[rain]": -0.3},
        ),
    ],
)
def test_fits_recover_what_was_simulated(scenario, model, truth):
    data = bc.simulate(**{"N": 8000, "occasions": 6, "seed": 1, **scenario})
    fit = bc.fit_ml(data, model)
    found = fit.parameters().loc["all"].loc[list(truth)]
    assert (abs(found["estimate"] - list(truth.values())) < 3.5 * found["se"]).all()
    assert abs(only(fit)["estimate"] - data.truth["N"]["all"]) < 3.5 * only(fit)["se"]


def test_cherrys_table_1():
    for row in published("cherry_table_1").itertuples():
        shape, shares = beta_cdf_shares(row.N, row.cv)
        assert (shape, np.mean(1 - (1 - shares) ** (2 * row.N))) == pytest.approx(
            (row.alpha, row.seen_effort_2), abs=1e-4
        )


def test_sighting_generators():
    fixed = bc.simulate("beta-cdf", N=40, cv=1.0, effort=2, seed=1).to_frame()
    assert fixed["times_seen"] @ fixed["freq"] == 80
    seen = bc.simulate("gamma-poisson", N=20_000, cv=1.0, effort=2, seed=1).n_observed
    assert_rate(np.arange(20_000) < seen, 2 / 3)  # a geometric count with mean 2


def test_white_and_coochs_worked_example():
    table = bc.study({"N": 100, "occasions": 5, "p": 0.2, "sigma": 0.5}, ["ml:M0", "ml:Mh"], workers=1).table
    for row, expected in zip(table.itertuples(), (91.3, 112.3), strict=True):
        assert abs(row.mean - expected) < 3.5 * 2**0.5 * row.mean_mcse  # theirs has the same error as ours


@pytest.mark.parametrize(
    ("name", "model", "likelihood"), [("ml:Mth", "Mth", "conditional"), ("ml-full:Mh2", "Mh2", "full")]
)
def test_batches_give_what_fit_ml_gives(name, model, likelihood):
    def alone(data):
        fit = bc.fit_ml(data, model, likelihood=likelihood)
        return {
            **only(fit),
            "p_value": fit.heterogeneity_test().p_value,
            "c_hat": fit.goodness_of_fit().c_hat,
            "aicc": fit.aicc,
        }

    records = bc.study({"N": 300, "occasions": 6, "p": 0.3, "sigma": 1.0}, [name, alone], replicates=10).records()
    batch, single = (
        part[["estimate", "se", "lower", "upper", "p_value", "c_hat", "aicc"]].to_numpy()
        for _, part in records.groupby("estimator")
    )
    assert batch == pytest.approx(single, rel=1e-3, abs=1e-6)


def test_metrics_on_an_estimator_with_known_behaviour():
    def noisy(data, seed):
        rng = np.random.default_rng(seed)
        if rng.random() < 0.2:
            raise RuntimeError("no luck")
        estimate = rng.normal(110, 20)
        return {"estimate": estimate, "lower": estimate - 30, "upper": estimate + 30, "p_value": rng.random() / 10}

    result = bc.study(SCENARIOS[0], [noisy], workers=1)
    row = result.table.iloc[0]
    expected = {
        "relative_bias": 0.1,
        "median_bias": 0.1,
        "rmse": 500**0.5,
        "coverage": 0.8186,
        "power": 0.5,
        "failure_rate": 0.2,
    }
    for name, value in expected.items():
        assert abs(row[name] - value) < 3.5 * row[f"{name}_mcse"], name
    assert row["relative_bias_mcse"] == pytest.approx(0.2 / 800**0.5, rel=0.1)
    assert row["interval_width"] == pytest.approx(60)
    assert (result.records()["failure"] == "RuntimeError: no luck").sum() == row["failures"]


def test_replicates_with_no_animals_are_failures():
    result = bc.study({"N": 3, "occasions": 3, "p": 0.1}, ["ml:M0", "chao2"], replicates=50)
    assert len(result.records()) == 100
    assert (result.table["failure_rate"] > 0.5).all()


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers():
    run = partial(
        bc.study, SCENARIOS, {"ml": "ml:Mh", "own": lambda data: 1.2 * data.n_observed}, replicates=60, seed=3
    )
    expected = run(workers=1).records()
    pd.testing.assert_frame_equal(run(workers=2).records(), expected, check_exact=True)
    with cluster() as local, Client(local) as client:
        pd.testing.assert_frame_equal(run(client=client).records(), expected, check_exact=True)


def cluster():
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


def dies_once(data, marker):
    if not os.path.exists(marker):
        Path(marker).touch()
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return data.n_observed


@pytest.mark.parametrize("dask", [False, True])
@pytest.mark.slow
def test_a_killed_worker_loses_nothing(tmp_path, dask):
    marker = tmp_path / "died"
    run = partial(bc.study, SCENARIOS, {"seen": partial(dies_once, marker=str(marker))}, replicates=50)
    if dask:
        with cluster() as local, Client(local) as client:
            found = run(client=client)
    else:
        found = run(workers=2)
    assert marker.exists()
    pd.testing.assert_frame_equal(found.table, run(workers=1).table)


CALLS = []


def interrupted(data):
    CALLS.append(1)
    if len(CALLS) == 60:
        raise KeyboardInterrupt
    return data.n_observed


def test_an_interrupted_study_resumes():
    run = partial(bc.study, SCENARIOS, [interrupted], replicates=50, output="out", workers=1)
    with pytest.raises(KeyboardInterrupt):
        run()
    resumed = run()
    assert len(CALLS) == 60 + 50
    next(Path("out/parts").iterdir()).write_bytes(b"damaged")
    pd.testing.assert_frame_equal(run().table, resumed.table)
    assert len(CALLS) == 110 + 25
    assert not run(seed=1).table.equals(resumed.table)
    assert len(pd.read_csv("out/summary.csv")) == 2


def test_bayesian_replicates_share_one_compiled_model(monkeypatch):
    bc.fit(bc.simulate(seed=1, **SCENARIOS[0]), "M0", seed=1)
    monkeypatch.setattr("bayescap.engines.bayes.native.cache._compile", None)
    monkeypatch.setattr("bayescap.engines.bayes.native.cache._read", None)
    assert bc.study(SCENARIOS[0], ["bayes:M0"], replicates=5).table["failures"].tolist() == [0]


def test_precision_matches_darrochs_variance():
    table = bc.precision(2000, occasions=[4, 8], p=0.2, workers=1)
    for (occasions, p), row in table.iterrows():
        expected = (2000 * ((1 - p) ** -occasions + occasions - 1 - occasions / (1 - p))) ** -0.5
        assert abs(row["relative_rmse"] - expected) < 3.5 * row["relative_rmse_mcse"]


@pytest.mark.slow
def test_power_is_the_size_when_groups_are_equal():
    none, large = (bc.power([200, size], occasions=5, p=0.3, replicates=150, workers=1).iloc[0] for size in (200, 260))
    assert abs(none["power"] - 0.05) < 3.5 * (0.05 * 0.95 / 150) ** 0.5
    assert large["power"] > 0.95


@pytest.mark.parametrize(
    ("scenario", "estimator", "words"),
    [
        ({"N": 9, "occasions": 3, "prob": 0.1}, "ml:M0", "'prob'"),
        ({"N": 9, "occasions": 3, "p": 2}, "ml:M0", "probability"),
        (SCENARIOS[0], "chao", "Did you mean"),
    ],
)
def test_mistakes_show_before_any_work(scenario, estimator, words):
    with pytest.raises(bc.ModelError, match=words):
        bc.study(scenario, [estimator])


def test_scenarios_that_differ_inside_an_object_are_not_shared():
    def scenario(distribution):
        covariates = {"x": lambda rng, size: distribution.rvs(size, random_state=rng)}
        return {"N": 300, "occasions": 5, "p": 0.3, "covariates": covariates, "effects": {"x": 1}}

    scenarios = [scenario(stats.norm(0, 0.1)), scenario(stats.norm(0, 3))]
    mild, strong = bc.study(scenarios, ["ml:M0"], replicates=5, workers=1).table["relative_bias"]
    assert strong < -0.2 < -0.05 < mild


SETTINGS = {"factor": 1}
MODEL = bc.Model("M0")


class Scaled:
    offset = 0

    def __call__(self, data):
        return scaled(data) + self.offset


def scaled(data):
    return SETTINGS["factor"] * only(bc.fit_ml(data, MODEL, checks=False))["estimate"]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_changed_setting_is_never_stale(monkeypatch, workers):
    def mean():
        return bc.study(SCENARIOS, {"own": Scaled()}, replicates=2, output="out", workers=workers).table["mean"][1]

    found = [mean()]
    assert (mean(), len(list(Path("out/parts").iterdir()))) == (found[0], 2)
    monkeypatch.setitem(SETTINGS, "factor", 2)
    found.append(mean())
    monkeypatch.setattr(Scaled, "offset", 7)
    found.append(mean())
    monkeypatch.setitem(globals(), "MODEL", bc.Model("Mh"))
    assert found == pytest.approx([found[0], 2 * found[0], 2 * found[0] + 7])
    assert mean() > found[2]


@pytest.mark.parametrize("decorate", [functools.cache, functools.wraps(bc.fit_ml)])
def test_a_decorator_hides_no_change(decorate):
    def run(value):
        own = decorate(lambda data: value)
        return bc.study(SCENARIOS[0], {"own": own}, replicates=1, output="out", workers=1).table["mean"][0]

    assert [run(1), run(2)] == [1, 2]


def test_what_cannot_be_fingerprinted_is_never_reused():
    numbers = (number for number in range(100))
    run = partial(bc.study, SCENARIOS[0], {"next": lambda data: next(numbers)}, replicates=1, output="out", workers=1)
    with pytest.warns(bc.BayescapWarning, match="not-resumable"):
        assert [run().table["mean"][0] for _ in range(2)] == [0, 1]


def test_precision_of_an_open_study_has_a_row_for_each_period():
    design = {"generator": "seasons", "periods": 4, "phi": 0.6, "recruits": 120, "replicates": 30, "workers": 1}
    table = bc.precision(100, occasions=[1, 4], p=0.45, **design)
    assert table.index.names == ["occasions", "p", "period"] and len(table) == 8 and table.index.is_unique
    robust = table.loc[4]
    assert (robust["relative_bias"].abs() < 4 * robust["relative_bias_mcse"]).all() and table["coverage"].min() > 0.8
    # The population more than doubles, and the error is a share of each period's own N.
    assert robust["relative_rmse"].iloc[-1] < robust["relative_rmse"].iloc[0]
    assert (bc.precision(100, 4, 0.45, estimator="ml:M0", **design | {"replicates": 2})["relative_bias"] > 0.5).all()


def test_power_of_an_open_study_is_for_the_difference_in_each_period():
    design = {"generator": "seasons", "periods": 3, "phi": 0.6, "replicates": 20, "workers": 1}
    apart, alike = (bc.power(sizes, 4, 0.4, **design) for sizes in ([60, 160], [100, 100]))
    assert list(apart.index.get_level_values("period")) == [1, 2, 3]
    assert (apart["power"] > 0.9).all() and alike["power"].iloc[0] <= 0.2 and apart["coverage"].mean() > 0.85


def test_planning_refuses_a_generator_that_has_no_occasions():
    with pytest.raises(bc.ModelError, match="Use study"):
        bc.precision(100, 4, 0.3, generator="lists")
