"""The shortcuts that make an analysis of an open population quick, each against the plain computation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import bayescap as bc
from bayescap._progress import Progress
from bayescap.data.capture_data import captures_of
from bayescap.engines.bayes.mixing import ess_and_r_hat
from bayescap.engines.bayes.native.cache import program_for
from bayescap.engines.bayes.native.program import Density
from bayescap.engines.bayes.problem import FULL_DEPTH
from bayescap.inference import sampling, screening
from bayescap.inference.maximum import Maximum
from bayescap.inference.protocol import Options
from bayescap.open.design import Design
from bayescap.open.likelihood import declare
from bayescap.results.answer import answer_of
from bayescap.workflow.kinds import search_for, set_up
from tests.support import plan_for
from tests.test_condensed import PLAIN, measured

ONCE = {"N": 200, "periods": 6, "phi": 0.75, "p": 0.45}
ROBUST = {"N": 100, "periods": 4, "occasions": 3, "phi": 0.75, "p": 0.3}


def seasons(**truth):
    return bc.simulate("seasons", seed=1, **truth)


@pytest.mark.parametrize(
    ("study", "is_costly"),
    [
        (lambda: seasons(**ONCE, sigma=0.8), False),
        (lambda: measured(PLAIN, size=150), True),
        (lambda: seasons(**ROBUST, gamma=0.2, gamma_prime=0.6), False),
        (lambda: seasons(**ROBUST, sigma=0.8), True),
    ],
)
def test_the_screen_scores_models_as_a_fit_from_nothing_does(study, is_costly, monkeypatch):
    monkeypatch.setattr(screening, "_COSTLY", 0 if is_costly else np.inf)
    search = search_for(data := captures_of(study()))
    search.screen(Options(needs_intervals=False), Progress("", None, False))
    assert len(search.fits) > 15
    ranked = sorted(search.fits.values(), key=lambda fit: fit.qaicc(1.0))
    for rough in ranked[:4] + ranked[4::4]:
        assert rough.setup.options.neighbours is not None
        plain = Maximum(set_up(data, rough.model, Options(nodes=41, needs_intervals=False)))
        # With estimates on boundaries there are several maxima, and either way of fitting may find the higher.
        is_on_a_boundary = np.abs(plain.optimum.theta).max() > 8
        assert rough.qaicc(1.0) == pytest.approx(plain.qaicc(1.0), abs=0.5 if is_on_a_boundary else 0.02), rough.model


def test_nested_models_share_a_program_that_gives_each_its_own_density():
    data = seasons(**ONCE)
    smaller, larger = (plan_for(data, bc.POPAN(formula, "~ 1", formula)) for formula in ("~ 1", "~ period"))
    assert smaller.structure != larger.structure
    assert smaller.with_shared_structure().structure == larger.with_shared_structure().structure
    for plan in (smaller, larger):
        own, shared = (Density(program_for(one), one) for one in (plan, plan.with_shared_structure()))
        position = np.random.default_rng(1).uniform(-1, 1, own.size)
        assert shared.size == own.size
        for ours, theirs in zip(shared(position), own(position), strict=True):
            assert_allclose(ours, theirs, rtol=1e-10)


def test_the_empty_variables_of_a_shared_program_do_not_reach_the_user():
    posterior = bc.fit(seasons(**ONCE), bc.CJS(phi="~ period"), seed=1, draws=50, checks=False).idata["posterior"]
    assert "phi_effect" in posterior and "p_effect" not in posterior and 0 not in posterior.sizes.values()


def test_padding_a_quadrature_rule_leaves_the_likelihood_alone():
    declaration = declare(Design(captures_of(seasons(**ONCE)), bc.POPAN(heterogeneity="logit-normal")))
    theta, rule = np.full((declaration.layout.size, 1), 0.6), declaration.among_animals.classes((0,))
    assert (rule.count, rule.padded(8).count) == (5, 8)
    totals = [declaration.at_vector(theta, one).total for one in (rule, rule.padded(8))]
    assert_allclose(*totals, rtol=1e-13)


@pytest.fixture(scope="module")
def costly_plan():
    return plan_for(seasons(**ONCE, sigma=0.5), bc.POPAN("~ 1", "~ (1 | period)", "~ 1", heterogeneity="logit-normal"))


def test_a_briefly_tuned_run_gives_the_posterior_of_a_full_one(costly_plan):
    brief = sampling.run(costly_plan, seed=1, progress=False, purpose=sampling.IN_AN_AVERAGE)
    full = sampling.run(costly_plan, seed=2, progress=False)
    assert brief.settings.tune < full.settings.tune and brief.settings.max_depth < full.settings.max_depth
    reference = full.abundances["N"]
    for share in (0.05, 0.5, 0.95):
        is_below = [fit.abundances["N"] <= np.quantile(reference, share, axis=(0, 1)) for fit in (brief, full)]
        error = np.sqrt(share * (1 - share) * sum(1 / ess_and_r_hat(one * 1.0)[0] for one in is_below))
        assert (np.abs(is_below[0].mean(axis=(0, 1)) - is_below[1].mean(axis=(0, 1))) < 4 * error).all()


def test_a_brief_run_whose_trajectories_were_cut_short_is_thrown_away(costly_plan, monkeypatch):
    monkeypatch.setattr(sampling, "_BRIEF_DEPTH", 2)
    fit = sampling.run(costly_plan, seed=1, progress=False, effort=0.2, purpose=sampling.IN_AN_AVERAGE)
    assert fit.settings.max_depth == FULL_DEPTH and not fit.trace.statistics["reached_max_treedepth"].any()


def test_popan_with_everything_by_period_reaches_its_maximum_at_sixty_periods():
    """SciPy's optimiser, started there or from nothing, finds nothing higher."""
    data = seasons(N=100, periods=60, phi=0.7, p=0.4)
    fit = bc.fit_ml(data, bc.POPAN("~ period", "~ period", "~ period"), checks=False)
    optimum = answer_of(fit).optimum
    assert "not-converged" not in {warning.code for warning in fit.warnings}

    def loss(theta):
        value, gradient = optimum.objective(theta[:, None], np.zeros(1, dtype=int))
        return -value[0], -gradient[:, 0]

    estimate = optimum.theta[:, 0]
    for start in (estimate, 0 * estimate):
        assert minimize(loss, start, jac=True, method="L-BFGS-B").fun > loss(estimate)[0] - 1e-3
