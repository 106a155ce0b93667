"""Terms and coefficients that the data cannot estimate never get an estimate, whatever the order of the terms."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import bayescap as bc
from tests.support import codes

GRIDS = {"A": 60, "B": 110, "C": 70, "D": 130}
engines = pytest.mark.parametrize("engine", [bc.fit_ml, bc.fit], ids=["ml", "bayes"])


@pytest.fixture(scope="module")
def grids():
    """Four grids in two years. B and D are fed, and only D is on the far bank."""
    sizes = {f"{grid}{year}": size for grid, size in GRIDS.items() for year in (1, 2)}
    table = pd.DataFrame({"grid": [name[0] for name in sizes], "year": [f"y{name[1]}" for name in sizes]}, list(sizes))
    table["treatment"] = np.where(table["grid"].isin(["B", "D"]), "fed", "control")
    table["bank"] = ["left", "right", "right", "right", "left", "left", "far", "far"]
    return bc.simulate(N=sizes, occasions=4, p=0.35, seed=1).with_group_covariates(table)


@pytest.fixture(scope="module")
def winters():
    data = bc.simulate("seasons", N={"a": 200, "b": 200}, periods=6, phi=0.7, p=0.6, seed=1)
    return data.with_interval_covariates(snow=[30, 80, 20, 60, 45]).with_group_covariates(
        pd.DataFrame({"height": [100, 900]}, ["a", "b"])
    )


def refusals(engine, data, make, terms):
    """The distinct messages that every order of the terms is refused with."""
    messages = set()
    for order in itertools.permutations(terms):
        with pytest.raises(bc.ModelError, match="cannot be estimated") as refusal:
            engine(data, make("~ " + " + ".join(order)))
        messages.add(str(refusal.value))
    return messages


@engines
@pytest.mark.parametrize(
    ("make", "terms", "words"),
    [
        (lambda text: bc.Model("M0", abundance=text), ["treatment", "grid", "year"], "'treatment' .* beyond 'grid',"),
        (bc.Model, ["treatment", "grid"], "'treatment' .* beyond 'grid',"),
        (bc.Model, ["treatment", "group"], "'treatment' .* beyond 'group',"),
        (bc.Model, ["trend", "time"], "'trend' .* beyond 'time',"),
    ],
)
def test_closed_terms_that_repeat_others_are_refused(grids, engine, make, terms, words):
    (message,) = refusals(engine, grids, make, terms)
    assert re.search(words, message)


@engines
@pytest.mark.parametrize(
    ("make", "terms"),
    [
        (bc.CJS, ["snow", "period"]),
        (bc.CJS, ["transient", "age"]),
        (bc.CJS, ["Age", "cohort", "period"]),
        (lambda text: bc.POPAN(p=text), ["trend", "period"]),
        (lambda text: bc.Pradel(f=text), ["snow", "period"]),
        (bc.POPAN, ["height", "group"]),
    ],
)
def test_open_terms_that_repeat_others_are_refused(winters, engine, make, terms):
    assert len(refusals(engine, winters, make, terms)) == 1


@pytest.mark.parametrize("engine", [bc.fit_ml, lambda *given: bc.fit(*given, seed=1)], ids=["ml", "bayes"])
def test_partly_aliased_coefficients_are_blank_in_either_order(grids, engine):
    """The far bank is the same thing as grid D, while the other banks and grids can be told apart."""
    fits = [engine(grids, bc.Model("M0", abundance=text)) for text in ("~ bank + grid", "~ grid + bank")]
    one, other = (fit.parameters().loc["all"].sort_index() for fit in fits)
    blank = {f"abundance[{name}]" for name in ("intercept", "bank[left]", "bank[right]", "grid[D]")}
    assert set(one.index[one["status"] == "confounded"]) == blank == set(other.index[other["estimate"].isna()])
    assert one.loc[list(blank), ["estimate", "se", "lower", "upper"]].isna().all().all()
    assert "confounded" in codes(fits[0]) and "confounded" in codes(fits[1])
    # C against A, on the left bank, is the ratio of those sites' catches.
    seen = grids.observed
    expected = np.log((seen["C1"] + seen["C2"]) / 2 / seen["A1"])
    for table in (one, other):
        assert table.loc["abundance[grid[C]]", "estimate"] == pytest.approx(expected, abs=0.04)


def test_no_prediction_for_a_combination_that_the_data_say_nothing_about(grids):
    fit = bc.fit_ml(grids, bc.Model("M0", abundance="~ bank + grid"))
    assert np.isfinite(fit.predict({"bank": ["left"], "grid": ["B"]}).abundance()["estimate"]).all()
    with pytest.raises(bc.DataError, match="say nothing about N there"):
        fit.predict({"bank": ["left"], "grid": ["D"]})


@pytest.mark.parametrize("engine", [bc.fit_ml, lambda *given: bc.fit(*given, seed=1)], ids=["ml", "bayes"])
def test_a_group_fitted_alone_has_no_slope_for_a_covariate_that_is_constant_in_it(engine):
    frame = bc.simulate(
        N={"mixed": 90, "males": 90}, occasions=4, p=0.4, covariates={"sex": ["f", "m"]}, seed=1
    ).to_frame()
    frame.loc[frame["group"] == "males", "sex"] = "m"
    fit = engine(bc.CaptureData.from_frame(frame), bc.Model("~ sex", pooling="none"))
    slopes = fit.parameters().xs("beta[sex[m]]", level="parameter")
    assert np.isfinite(slopes.loc["mixed", "estimate"]) and np.isnan(slopes.loc["males", "estimate"])
    assert "confounded" in codes(fit) and fit.abundance()["estimate"].notna().all()


def test_partly_aliased_slopes_of_an_open_model_are_blank():
    """Every animal has age 0 in the first interval, so there is no slope on age there to measure the others from."""
    data = bc.simulate("seasons", N=400, periods=6, phi=0.7, p=0.6, seed=1)
    fit = bc.fit_ml(data, bc.CJS(phi="~ period * Age"), checks=False)
    table = fit.parameters().loc["all"]
    assert table.loc["phi: Age", "status"] == "confounded" and "confounded" in codes(fit)
    assert table.loc["phi[period 1, age 0]", "estimate"] == pytest.approx(0.7, abs=0.15)


def test_an_interaction_with_a_cell_that_cannot_occur_is_still_fitted(winters):
    fit = bc.fit_ml(winters, bc.CJS(p="~ period * behaviour", fixed={"phi": 0.7}), checks=False)
    assert fit.n_parameters == 5 + 4  # no marked animal can have been missed before the second period


@pytest.mark.parametrize("call", ["C", "factor"])
def test_a_mostly_numeric_column_can_be_written_as_a_factor(call):
    data = bc.simulate(
        N=dict.fromkeys("abcdef", 60), occasions=4, p=0.4, covariates={"age class": ["1", "2", "3+"]}, seed=1
    )
    data = data.with_group_covariates(pd.DataFrame({"stage": ["1", "1", "2", "2", "old", "old"]}, list("abcdef")))
    for make, name, count in [
        (bc.Model, "`age class`", 3),
        (bc.Model, "stage", 3),
        (lambda text: bc.Model("M0", abundance=text), "stage", 4),
        (bc.CJS, "`age class`", 4),
        (bc.CJS, "stage", 4),
    ]:
        assert bc.fit_ml(data, make(f"~ {call}({name})"), checks=False).n_parameters == count
        with pytest.raises(bc.DataError, match="mostly numbers"):
            bc.fit_ml(data, make(f"~ {name}"))
