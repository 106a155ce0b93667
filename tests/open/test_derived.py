"""The full likelihood, the numbers derived from a fit, and their labels."""

import numpy as np
import pytest
from scipy.special import logit

import bayescap as bc
from tests.support import codes


@pytest.fixture(scope="module")
def herd():
    return bc.simulate("seasons", N=300, periods=6, phi=0.75, p=0.7, seed=1)


def test_derived_numbers_have_the_standard_errors_of_the_full_likelihood(herd):
    """There the number unseen is a parameter, so the delta method alone includes the chance of who was caught."""
    model = bc.POPAN(pent="~ period")
    conditional, full = (
        bc.fit_ml(herd, model, likelihood=one).parameters().loc["all"] for one in ("conditional", "full")
    )
    names = ["N_super", "N_gross", *(f"B[period {t}]" for t in range(2, 7))]
    np.testing.assert_allclose(conditional.loc[names, "se"], full.loc[names, "se"], rtol=0.01)
    assert conditional.loc["N_gross", "se"] > conditional.loc["N_super", "se"]


def test_pradel_has_a_full_likelihood_that_compares_with_popans(herd):
    """With recruitment free in each period, the two are one model written in two ways."""
    models = [bc.POPAN(pent="~ period"), bc.Pradel(f="~ period")]
    popan, pradel = fits = [bc.fit_ml(herd, model, likelihood="full") for model in models]
    assert pradel.likelihood == "full" and pradel.aicc == pytest.approx(popan.aicc, abs=1e-4)
    np.testing.assert_allclose(pradel.abundance(), popan.abundance(), rtol=1e-3)
    np.testing.assert_allclose(bc.compare(fits).table["weight"], 0.5, atol=1e-3)
    pradel.save("fit.nc")
    assert bc.load("fit.nc").aicc == pradel.aicc


def test_cjs_says_that_it_has_no_full_likelihood(herd):
    assert "option-ignored" in codes(bc.fit_ml(herd, bc.CJS(), likelihood="full"))
    assert "option-ignored" not in codes(bc.fit_ml(herd, bc.CJS()))


def test_the_check_on_the_catch_shows_the_catch(herd):
    post = bc.fit(herd, bc.POPAN(pent="~ period"), seed=1)
    table = post.predictive_check().table.loc["catch per occasion"]
    assert table["observed"].tolist() == post.abundance()["observed"].tolist()
    assert (np.abs(table["expected"] - table["observed"]) < 0.1 * table["observed"]).all()


def test_any_text_in_a_level_reaches_arviz(herd):
    frame = herd.to_frame()
    levels = ["site: north", "x[1], y"]
    frame["plot"] = np.resize(levels, len(frame))
    post = bc.fit(bc.CaptureData.from_frame(frame), bc.CJS(phi="~ plot"), seed=1)
    phi, table = post.idata["posterior"]["phi"], post.parameters().loc["all", "estimate"]
    for level in levels:
        assert float(phi.sel(phi_of=f"plot {level}").median()) == table[f"phi[plot {level}]"]


def test_a_slope_of_survival_is_drawn_among_the_coefficients(herd):
    fit = bc.fit_ml(herd, bc.CJS(phi="~ trend"))
    (point,) = bc.plot.coefficients(fit).lines[-1].get_xdata()
    assert point == fit.parameters().loc[("all", "phi: trend"), "estimate"]


def test_a_slope_is_the_change_in_logit_survival_whatever_the_unit_of_time(herd):
    table = bc.fit_ml(herd.with_intervals(0.25), bc.CJS(phi="~ trend")).parameters().loc["all", "estimate"]
    change = logit(table["phi[period 2]"]) - logit(table["phi[period 1]"])
    assert table["phi: trend"] == pytest.approx(change / 0.25)


def test_heterogeneity_adds_one_parameter_to_a_robust_design():
    """The entries that it needs, to say who is in which class, are no part of the score."""
    data = bc.simulate("seasons", N=150, periods=3, occasions=4, phi=0.8, p=0.3, sigma=0.8, seed=1)
    fit = bc.fit_ml(data, bc.RobustDesign(heterogeneity="logit-normal"), checks=False)
    assert fit.n_parameters == len(fit.parameters()) == 3
