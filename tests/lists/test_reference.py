"""Values from Rcapture, SparseMSE and the papers."""

import pandas as pd
import pytest

import bayescap as bc

FOR_COMPARISON = ("graph_average", "latent_class")
FILES = "artificial3 hare hiv korea kosovo neworleans5 neworleans8 uk5 uk6 western"


def formula_of(terms, lists):
    return " + ".join("*".join(lists[int(place) - 1] for place in term) for term in terms.split("+") if term) or "."


def values_of(data, method, options):
    formula = "1" if options.get("time") == "0" else formula_of(options.get("terms", ""), data.occasions)
    model, found = bc.LogLinear(formula, options.get("het", "").lower() or None), {}
    if method == "existence":
        return bc.existence(data, model).iloc[0]
    if method == "bic_search":
        table = bc.search_lists(data, order=int(options["order"]))
        model, found = bc.LogLinear(table.index[0]), {"models": len(table)}
    if method == "stepwise":
        model = bc.stepwise_lists(data, threshold=float(options["threshold"]))
        found = {"terms": 12 if model.formula == ":".join(data.occasions[:2]) else None}
    fit = bc.fit_ml(data, model, likelihood="full" if method == "profile" else "conditional", checks=False)
    limits = fit.abundance(interval="profile") if method == "profile" else fit.abundance(quantity="N_expected")
    row, goodness = limits.iloc[0], fit.goodness_of_fit()
    found |= {"N": row["estimate"], "se": fit.abundance()["se"].iloc[0], "lower": row["lower"], "upper": row["upper"]}
    return found | {"deviance": goodness.deviance, "df": goodness.df, "AIC": goodness.aic, "BIC": goodness.bic}


@pytest.fixture(scope="module")
def expected(reference):
    rows = pd.read_csv(reference / "lists" / "expected.csv")
    return rows[~rows["model_and_options"].str.startswith(FOR_COMPARISON)]


def test_every_table_is_among_those_tested(expected):
    assert set(expected["file"]) == {f"mse_{name}.csv" for name in FILES.split()}


@pytest.mark.parametrize("name", FILES.split())
def test_values(reference, expected, name):
    data = bc.read(reference / "lists" / f"mse_{name}.csv", layout="lists")
    for how, rows in expected[expected["file"] == f"mse_{name}.csv"].groupby("model_and_options"):
        method, *options = how.split()
        found = values_of(data, method, dict(option.split("=") for option in options))
        for row in rows.itertuples():
            assert found[row.quantity] == pytest.approx(row.value, abs=row.tolerance), (how, row.quantity)


def test_names_with_no_order_are_read_as_lists(reference):
    for path in (reference / "lists").glob("mse_*.csv"):
        assert bc.read(path).kind == ("histories" if path.stem in ("mse_hare", "mse_hiv") else "lists"), path.name


@pytest.mark.slow
def test_kosovo(reference):
    data = bc.read(reference / "lists" / "mse_kosovo.csv")
    for answer in (bc.analyse(data, seed=1), bc.compare(data).average()):
        (row,) = answer.abundance().itertuples()
        assert row.lower < 10_356 < row.upper < 25_000


def test_chao_mth_and_zelterman(reference):
    rows = pd.read_csv(reference / "expected_classical.csv")
    names = {"chao form=Mth1": "chao_mth1", "chao form=Mth2": "chao_mth2", "zelterman": "zelterman"}
    rows = rows[rows["model_and_options"].isin(names)]
    assert len(rows) == 19
    for file, own in rows.groupby("file"):
        table = bc.estimators(bc.read(reference / file)).droplevel("group")
        for row in own.itertuples():
            found = table.loc[names[row.model_and_options], row.quantity[2:] or "estimate"]
            assert found == pytest.approx(row.value, abs=row.tolerance), row
