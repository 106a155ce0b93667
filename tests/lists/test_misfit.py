"""The check of the whole table fails at its stated rate on the true model, and still finds dependence."""

import numpy as np
import pytest
from scipy import stats

import bayescap as bc
from tests.support import assert_rate, codes, read


def fits(formula, count, **truth):
    return [bc.fit_ml(bc.simulate("lists", **truth, seed=seed), bc.LogLinear(formula)) for seed in range(count)]


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        (".^2", {"N": 3000, "p": [0.12] * 10}),
        (".^2", {"N": 2000, "p": [0.08] * 8, "pair_mean": 0.3, "pair_sd": 0.3}),
        (".", {"N": 1000, "p": [0.05] * 8}),
    ],
)
def test_the_true_model_passes_and_has_a_c_hat_of_1(formula, truth):
    found = fits(formula, 30, **truth)
    assert_rate(["misfit" in codes(fit) for fit in found], 0.04)  # two checks, each at 0.02
    p_values, c_hats = np.transpose([(one.p_value, one.c_hat) for one in (fit.goodness_of_fit() for fit in found)])
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
    assert abs(c_hats.mean() - 1) < 4 * stats.sem(c_hats)


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        (".", {"p": [0.12] * 10, "interactions": {"A:B": 1.0}}),
        (".", {"p": [0.12] * 10, "sigma": 0.8}),
        (".^2", {"p": [0.2] * 5, "interactions": {"A:B:C": 2.0}}),
    ],
)
def test_dependence_that_is_left_out_is_found(formula, truth):
    assert all("misfit" in codes(fit) for fit in fits(formula, 5, N=3000, **truth))


def test_with_no_thin_cells_it_is_pearsons_test():
    goodness = fits(".", 1, N=20_000, p=[0.4] * 4)[0].goodness_of_fit()
    classical = stats.chisquare(goodness.cells["observed"], goodness.cells["expected"], ddof=4)
    assert goodness.c_hat == pytest.approx(classical.statistic / 10)
    assert goodness.p_value == pytest.approx(classical.pvalue, abs=0.001)


def test_qaicc_is_a_number_and_says_when_there_is_no_c_hat():
    data = read(
        "a,b,c,count\n1,0,0,400\n0,1,0,300\n0,0,1,200\n1,1,0,160\n1,0,1,50\n0,1,1,40\n1,1,1,20\n", layout="lists"
    )
    fit = bc.fit_ml(data, bc.LogLinear())
    c_hat = fit.goodness_of_fit().c_hat
    assert c_hat > 1 and fit.qaicc() - fit.aicc == pytest.approx(fit.neg2loglik * (1 / c_hat - 1))
    saturated = bc.fit_ml(data, bc.LogLinear(".^2"))
    with pytest.warns(bc.BayescapWarning, match="no-c-hat"):
        assert saturated.qaicc() == saturated.aicc
    assert saturated.qaicc(2) == pytest.approx(saturated.aicc - saturated.neg2loglik / 2)
