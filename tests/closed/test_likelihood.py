"""The likelihood against brute force, and its gradients against finite differences."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit

import bayescap as bc
from bayescap.closed.build_design import make_design
from bayescap.closed.expected import count_probabilities
from bayescap.closed.likelihood import Likelihood
from bayescap.closed.ml.objective import Objective
from bayescap.closed.parameter_values import Fitted
from bayescap.closed.reported import reported
from bayescap.data.capture_data import captures_of
from bayescap.parameters.points import Points
from bayescap.variation.conjugate import Conjugate

T = 6
EVERY_HISTORY = ["".join(marks) for marks in itertools.product("01", repeat=T)][1:]
NAMES = ["M0", "Mt", "Mb", "Mtb", "Mh", "Mth", "Mbh", "Mtbh", "Mh2", "Mth2", "Mbh2", "Mtbh2", "Mh3", "Mh-beta"]
MODELS = [
    *map(bc.Model, NAMES),
    bc.Model("~ time * mixture"),
    bc.Model("Mtb", misidentification=True),
    bc.Model("Mth2", misidentification=True),
    bc.Model("Mh", fixed={"c": 0.4}),
]
GRID = np.linspace(-9, 9, 1801)


def at_random(data, model, seed):
    """The package's log probabilities at random parameters, and those parameters as a user would see them."""
    design = make_design(captures_of(data), model)
    objective = Objective(Likelihood(design), design.rule(level=3), False)
    theta = np.random.default_rng(seed).uniform(-1.5, 1.5, (objective.layout.size, 1))
    if isinstance(design.variation, Conjugate):
        theta[-1] = 0.2 + abs(theta[-1])
    parameters = objective.layout.unpack(theta)
    shown = reported(Fitted(objective.likelihood, design.rule(level=3), Points(theta=theta[..., None])), None)
    return design, objective.likelihood, parameters, {row.label.name: float(row.natural[0]) for row in shown}


def brute_force(history, lost, values, held_c=None):
    """One history's probability, by walking through its occasions in each latent class."""
    if "tau" in values:
        used = history[: history.rindex("1") + 1] if lost else history
        k, n = used.count("1"), len(used) - used.count(".")
        chance = stats.betabinom.pmf(k, n, values["mu"] * values["tau"], (1 - values["mu"]) * values["tau"])
        return chance / stats.binom.pmf(k, n, 0.5) / 2**n
    classes = [(f"class {k}", values[f"pi[class {k}]"]) for k in (1, 2, 3) if f"pi[class {k}]" in values]
    shift, weights = values.get("sigma", 0) * GRID, stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()
    total = 0.0
    for name, share in classes or [(None, 1.0)]:

        def chance(symbol, t, name=name):
            if symbol == "c" and held_c is not None:
                return held_c
            keys = [
                f"{s}[{', '.join(filter(None, where))}]".replace("[]", "")
                for s in (symbol, "p")
                for where in ((str(t), name), (name,))
            ]
            return expit(logit(next(values[key] for key in keys if key in values)) + shift)

        product, to_first, marked = np.ones_like(GRID), None, False
        for t, mark in enumerate(history, 1):
            if mark == "." or (lost and "1" not in history[t - 1 :]):
                continue
            p = chance("c" if marked else "p", t)
            product = product * (p if mark == "1" else 1 - p)
            if mark == "1" and not marked:
                marked, to_first = True, product
        if marked and "alpha" in values:
            product = values["alpha"] * product + (history.count("1") == 1) * (1 - values["alpha"]) * to_first
        total += share * weights @ product
    return total


def histories_of(design):
    return ["".join(".01"[mark + 1] for mark in row) for row in design.animals.records.histories]


@pytest.mark.parametrize("model", MODELS, ids=str)
@given(seed=st.integers(0, 10**6))
def test_history_probabilities_sum_to_one(model, seed):
    _, likelihood, parameters, _ = at_random(bc.CaptureData.from_histories(EVERY_HISTORY), model, seed)
    assert np.exp(likelihood.log_animals(parameters)).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("model", MODELS, ids=str)
@given(
    seed=st.integers(0, 10**6),
    drawn=st.lists(st.tuples(st.text("01.", min_size=T, max_size=T), st.booleans()), max_size=3),
)
def test_probabilities_equal_brute_force_with_dots_and_losses(model, seed, drawn):
    rows = [
        ("111111", False),
        ("000001", False),
        ("100000", False),
        ("000010", False),
        *(row for row in drawn if "1" in row[0]),
    ]
    data = bc.CaptureData.from_histories([history for history, _ in rows], [-1 if lost else 1 for _, lost in rows])
    design, likelihood, parameters, values = at_random(data, model, seed)
    held = model.fixed.get("c")
    expected = [
        brute_force(history, lost, values, held) / (1 - brute_force(history.replace("1", "0"), False, values))
        for history, lost in zip(histories_of(design), design.animals.records.lost, strict=True)
    ]
    assert np.exp(likelihood.log_animals(parameters))[:, 0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_expected_frequencies_add_up_the_histories(model):
    design, likelihood, parameters, _ = at_random(bc.CaptureData.from_histories(EVERY_HISTORY), model, 1)
    summed = np.bincount(design.animals.records.captures - 1, np.exp(likelihood.log_animals(parameters))[:, 0])
    assert count_probabilities(design, parameters, np.array([0]), T).ravel() == pytest.approx(summed)


@pytest.mark.parametrize("name", ["M0", "Mh", "Mh2", "Mh-gamma"])
@given(seed=st.integers(0, 10**6))
def test_sighting_counts_equal_scipys_distributions(name, seed):
    y = np.arange(1, 31)
    _, likelihood, parameters, v = at_random(bc.CaptureData.from_sightings(y), bc.Model(name), seed)
    counts = np.arange(31)
    if name == "Mh-gamma":
        pmf = stats.nbinom.pmf(counts, v["tau"], v["tau"] / (v["tau"] + v["rate"]))
    elif name == "Mh2":
        pmf = sum(v[f"pi[class {k}]"] * stats.poisson.pmf(counts, v[f"rate[class {k}]"]) for k in (1, 2))
    else:
        grid = np.linspace(-10.5, 10.5, 2101)
        pmf = (
            stats.poisson.pmf(counts[:, None], v["rate"] * np.exp(v.get("sigma", 0) * grid))
            @ stats.norm.pdf(grid)
            * 0.01
        )
    assert np.exp(likelihood.log_animals(parameters))[:, 0] == pytest.approx(
        pmf[1:] / (1 - pmf[0]), rel=1e-6, abs=1e-14
    )


GRADIENT_CASES = [
    *((name, full) for name in [*map(str, NAMES)] for full in (False, True)),
    ("~ mass * behaviour + group + trend", False),
    (bc.Model("~ mass", heterogeneity="beta-binomial"), False),
    (bc.Model("~ mass * mixture"), False),
    (bc.Model("~ group", heterogeneity="mixture", pi_by_group=True), True),
    (bc.Model("Mth2", misidentification=True), True),
    (bc.Model("Mb", misidentification=True), False),
]


def assert_gradient(data, model, full):
    design = make_design(captures_of(data), model if isinstance(model, bc.Model) else bc.Model(model))
    objective = Objective(Likelihood(design), design.rule(), full)
    theta = np.random.default_rng(3).uniform(-1, -0.2, (objective.layout.size, 1))
    steps, block = 1e-5 * np.eye(len(theta)), np.zeros(len(theta), dtype=int)
    numeric = (objective(theta + steps, block)[0] - objective(theta - steps, block)[0]) / 2e-5
    assert objective(theta, block[:1])[1][:, 0] == pytest.approx(numeric, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize(("model", "full"), GRADIENT_CASES, ids=str)
def test_gradients_agree_with_finite_differences(voles, model, full):
    assert_gradient(voles, model, full)


@pytest.mark.parametrize("model", ["M0", "Mh", "Mh3", "Mh-gamma"])
def test_gradients_for_sightings(model):
    assert_gradient(bc.datasets.load("bears"), model, True)


def test_exact_information_agrees_with_differences():
    data = bc.simulate(N={"a": 200, "b": 150}, occasions=6, p=0.3, covariates={"x": (0, 1)}, seed=1)
    design = make_design(captures_of(data), bc.Model("~ time + x * behaviour", pooling="none"))
    objective = Objective(Likelihood(design), design.rule(), False)
    theta, block = np.random.default_rng(1).normal(0, 0.5, (objective.layout.size, 2)), np.arange(2)
    assert objective._exact is not None
    exact = objective.information(theta, block)
    objective._exact = None
    assert exact == pytest.approx(objective.information(theta, block), rel=1e-6, abs=1e-6)
