"""The open models' likelihood, against identities and brute force."""

import itertools

import numpy as np
import pytest
from scipy.special import expit, logit, roots_hermitenorm

import bayescap as bc
from bayescap.data.capture_data import captures_of
from bayescap.open import abundance
from bayescap.open.design import Design
from bayescap.open.likelihood import declare
from tests.open import brute_force
from tests.open.brute_force import Animal

NODES = 5
PLAIN, ROBUST = [0.5, 2, 1], [0, 0.5, 0, 0, 2, 0]
BOTH = {"p": "logit-normal", "phi": "logit-normal"}
MODELS = [
    (bc.CJS("~ transient", "~ behaviour"), PLAIN),
    (bc.CJS("~ cohort + Age", "~ age", heterogeneity=BOTH), PLAIN),
    (bc.CJS("~ mixture * trend", heterogeneity={"p": "mixture"}, classes=3), PLAIN),
    (bc.POPAN("~ period", "~ behaviour", "~ trend", heterogeneity="mixture"), PLAIN),
    (bc.POPAN(p="~ time + behaviour", heterogeneity="logit-normal"), ROBUST),
    (bc.Pradel("~ period", "~ period", "~ trend", heterogeneity="logit-normal"), PLAIN),
    (bc.Pradel(fixed={"lambda": 1.1}), ROBUST),
    (bc.RobustDesign("~ transient", "Mtb", "markovian", gamma="~ period"), ROBUST),
    (bc.RobustDesign(p="Mbh2", emigration="random"), ROBUST),
]


@pytest.mark.parametrize(("model", "intervals"), MODELS, ids=str)
@pytest.mark.parametrize("dot", [None, 2])
def test_history_probabilities_sum_to_one(model, intervals, dot):
    marks = ["01" if occasion != dot else "." for occasion in range(len(intervals) + 1)]
    histories = ["".join(one) for one in itertools.product(*marks) if "1" in one]
    # A second group is sampled throughout, so that every term has something to vary over.
    data = bc.CaptureData.from_histories([*histories, "1" * len(marks)], groups=[0] * len(histories) + [1])
    design = Design(captures_of(data.with_intervals(intervals)), model)
    declaration, among = declare(design, by_animal=True), design.among_animals
    theta = np.random.default_rng(1).normal(size=(declaration.layout.size, 1))
    at = declaration.at_vector(theta, among.classes(among.first_levels, NODES))
    chance = np.exp(at.log_animals())[:-1, 0]
    sums = np.bincount(design.first[:-1] * design.form.is_given_first_period, chance)
    np.testing.assert_allclose(sums[sums > 0], 1, rtol=1e-10)


def field_data(intervals, **truth):
    """With losses, and with dots that differ between animals."""
    sizes = np.bincount(np.append(0, np.cumsum(np.array(intervals) > 0)))
    truth = {"N": 150, "phi": 0.75, "p": 0.45, "sigma": 0.9, "losses": 0.1, "seed": 3} | truth
    lengths = [length for length in intervals if length]
    frame = bc.simulate(
        "seasons", periods=len(sizes), occasions=int(sizes.max()), intervals=lengths, **truth
    ).to_frame()
    kept = np.flatnonzero(np.arange(sizes.max()) < sizes[:, None])
    marks = np.array([list(history) for history in frame["ch"]])[:, kept]
    marks[::3, 1] = "."
    lost = np.where(frame["lost_on_capture"], -1, 1)
    return bc.CaptureData.from_histories(list(map("".join, marks)), lost).with_intervals(intervals)


def by_period(data):
    frame = data.to_frame().groupby(["ch", "lost_on_capture"])["freq"].sum()
    for (history, lost), count in frame.items():
        yield (
            [
                "".join(m for m, own in zip(history, data.periods, strict=True) if own == t)
                for t in sorted(set(data.periods))
            ],
            lost,
            count,
        )


def classes_in(fit, lengths):
    """From what a user can read off `parameters()`."""
    found = fit.parameters().loc["all", "estimate"]
    z, weight = roots_hermitenorm(NODES)
    normal = {name: found[f"sigma_{name}"] * z if f"sigma_{name}" in found else [0.0] for name in ("p", "phi")}
    mixture = [(f"[class {k}]", found[f"pi[class {k}]"]) for k in (1, 2) if "pi[class 1]" in found] or [("", 1.0)]
    for (label, share), (i, on_p), (j, on_phi) in itertools.product(mixture, *map(enumerate, normal.values())):

        def value(name, shift, label=label):
            return expit(logit(found.get(name + label, found.get(name))) + shift)

        def p(period, occasion, caught, shift=on_p, value=value):
            return value("c" if caught and "c" in found else "p", shift)

        share *= np.prod([weight[k] / weight.sum() for k, name in ((i, "p"), (j, "phi")) if len(normal[name]) > 1])
        phi = [value("phi", on_phi) ** length for length in lengths]
        entry = [found.get(f"pent[period {t + 1}]") for t in range(len(lengths) + 1)]
        if "f" in found:
            growth = [(found["phi"] + found["f"]) ** length for length in lengths]
            entry = [1, *(np.prod(growth[:t]) * (growth[t] - phi[t]) for t in range(len(lengths)))]
            entry = np.divide(entry, sum(entry))
        leave = found.get("gamma", 0.0)
        yield Animal(share, phi, p, entry, leave, found.get("gamma_prime", leave))


@pytest.mark.parametrize(
    ("model", "intervals"),
    [
        (bc.CJS(heterogeneity=BOTH), PLAIN),
        (bc.CJS(heterogeneity={"p": "mixture", "phi": "mixture"}, fixed={"pi": 0.4}), PLAIN),
        (bc.POPAN(pent="~ period", heterogeneity="logit-normal"), PLAIN),
        (bc.POPAN(p="~ behaviour"), ROBUST),
        (bc.Pradel(heterogeneity="mixture"), ROBUST),
        (bc.RobustDesign(p="~ behaviour", emigration="markovian"), [0, 1, 0, 0.5, 0, 2, 0]),
    ],
    ids=str,
)
def test_brute_force_over_the_latent_states(model, intervals):
    data = field_data(intervals, gamma=0.3 * isinstance(model, bc.RobustDesign), gamma_prime=0.5, sigma_phi=0.5)
    fit = bc.fit_ml(data, model, nodes=NODES, checks=False)
    classes = list(classes_in(fit, [length for length in intervals if length]))
    total = 0.0
    for history, lost, count in by_period(data):
        if isinstance(model, bc.POPAN | bc.Pradel):
            total += count * np.log(brute_force.given_seen(classes, history, lost))
        else:
            total += count * np.log(brute_force.given_first(classes, history, lost, isinstance(model, bc.RobustDesign)))
    assert fit.neg2loglik == pytest.approx(-2 * total, abs=2e-3)  # an estimate on its boundary is rounded to that


def test_the_number_present_is_drawn_from_its_exact_distribution():
    """A robust design with classes and Markovian emigration has every kind of path."""
    data, model = field_data([0, 1, 0, 1, 0], N=25), bc.RobustDesign(emigration="markovian", heterogeneity="mixture")
    design = Design(captures_of(data), model)
    declaration, count = declare(design), 20_000
    layout = declaration.layout
    theta = np.zeros((layout.size, count))
    for name, value in {"phi": 1.0, "p": -1.0, "gamma": -0.5, "gamma_prime": 0.4}.items():
        theta[layout.part["beta", name]] = value
    theta[layout.part["shift", "p"]], theta[layout.part["pi"]] = 1.5, -0.3
    entry = np.exp([0, -1, -1]) / np.exp([0, -1, -1]).sum()
    classes = [
        Animal(expit(odds), [expit(1.0)] * 2, lambda *_, p=p: expit(p), entry, expit(-0.5), expit(0.4))
        for odds, p in ((0.3, -1.0), (-0.3, 0.5))
    ]

    def presence(history, lost=False):
        found = list(brute_force.whole(classes, history, lost))
        return sum(chance * (np.array(path) == brute_force.PRESENT) for path, chance in found), brute_force.total(found)

    mean = variance = 0.0
    for history, lost, n in by_period(data):
        (seen, chance), (missed, never) = presence(history, lost), presence(brute_force.unseen(history))
        own, geometric = seen / chance, missed / (1 - never)
        mean += n * (own + geometric)
        variance += n * (own * (1 - own) + geometric * (1 + geometric))
    at = declaration.at_vector(theta, design.among_animals.classes(()))
    np.testing.assert_allclose(abundance.realised(design, at, None)[0, :, 0], mean, rtol=1e-9)
    (drawn,) = abundance.realised(design, at, np.random.default_rng(1))
    assert (np.abs(drawn.mean(axis=1) - mean) < 4 * np.sqrt(variance / count)).all()
    np.testing.assert_allclose(drawn.var(axis=1), variance, rtol=4 * np.sqrt(3 / count))


def test_with_no_deaths_or_entries_popan_is_a_closed_model(mice):
    closed = bc.fit_ml(mice, "Mth", checks=False)
    model = bc.POPAN(p="~ time", heterogeneity="logit-normal", fixed={"phi": 1, "pent": 0})
    fit = bc.fit_ml(mice, model, checks=False)
    assert (fit.neg2loglik, fit.n_parameters) == pytest.approx((closed.neg2loglik, closed.n_parameters), abs=0.005)
    np.testing.assert_allclose(fit.abundance()["estimate"], closed.abundance()["estimate"].iloc[0], rtol=1e-3)
    np.testing.assert_allclose(fit.abundance()["se"], closed.abundance()["se"].iloc[0], rtol=0.02)


def test_the_unit_of_time_changes_nothing():
    data = field_data(PLAIN)
    in_days = data.with_intervals(365 * np.array(PLAIN))
    for model in (bc.POPAN(), bc.Pradel()):
        years, days = (bc.fit_ml(one, model, checks=False) for one in (data, in_days))
        np.testing.assert_allclose(days.abundance(), years.abundance(), rtol=1e-3)
        phi = [fit.parameters().loc[("all", "phi"), "estimate"] for fit in (years, days)]
        assert phi[1] ** 365 == pytest.approx(phi[0], rel=1e-4)
