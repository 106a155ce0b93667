"""Fits printed by MARK and openCR, and R2ucare's tests."""

import re

import numpy as np
import pandas as pd
import pytest

import bayescap as bc

N_ROWS = 48
NAMES = {"Phi": "phi", "S": "phi", "Gamma''": "gamma", "Gamma'": "gamma_prime", "Lambda": "f", "Gamma": "f"}
# Where MARK's count of parameters is not the structural one. It also drops those that it finds on a boundary, and
# the printed AICc of the others counts every column.
STRUCTURAL = {"cjs-dipper-7": 11, "cjs-swift-3": 13, "popan-dipper-2": 36, "rd-albatross-2": 17}


def options_of(row):
    return dict(part.strip().split("=", 1) for part in row.options.split(";") if part)


def data_of(reference, row):
    options = options_of(row)
    names = next((value.split() for key, value in options.items() if key.startswith("group.")), None)
    intervals = list(map(float, options["intervals"].split())) if "intervals" in options else None
    data = bc.read(reference / "open" / row.file, group_names=names, intervals=intervals)
    for key, text in options.items():
        if key.startswith("timecov."):
            values = {key[8:]: list(map(float, text.split()))}
            by_occasion = len(text.split()) == data.n_occasions
            data = data.with_occasion_covariates(values) if by_occasion else data.with_interval_covariates(values)
    return data


def model_of(row):
    options, written = options_of(row), dict(re.findall(r"([A-Za-z0]+'*)\(([^)]*)\)", row.model))
    arguments = {}
    for name, formula in written.items():
        formula = re.sub("sex|colony|Species", "group", formula).replace("ageclass", "transient")
        if NAMES.get(name, name) in ("phi", "p", "pent", "f", "gamma", "gamma_prime") and formula:
            arguments[NAMES.get(name, name)] = formula.replace("session", "period")
    if row.family == "Robust":
        arguments["emigration"] = "markovian" if written["Gamma'"] else "random"
        arguments["p"] += " + behaviour" * bool(written["c"])
    if fixed := {NAMES[key[4:]]: float(value) for key, value in options.items() if key.startswith("fix.")}:
        arguments["fixed"] = {"lambda": fixed["f"]} if "f" in fixed else fixed
    if normal := {name: "logit-normal" for name in ("p", "phi") if f"sigma{name}" in written}:
        arguments["heterogeneity"] = normal
    return {"CJS": bc.CJS, "POPAN": bc.POPAN, "Pradel": bc.Pradel, "Robust": bc.RobustDesign}[row.family](**arguments)


def ours(fit, key):
    """The estimate and SE that MARK prints under this key."""
    name, inside = re.fullmatch(r"([^\[]+)(?:\[(.*)\])?", key).groups()
    where = dict(part.split("=") for part in inside.split(",")) if inside else {}
    group = next((where[one] for one in ("sex", "Species") if one in where), "all")
    period = int(where.get("session", where.get("time", 1)))
    if name in ("Nt", "f0"):
        row = fit.abundance().loc[group, period]
        return row["estimate"] - row["observed"] * (name == "f0"), row["se"]
    table = fit.parameters().loc[group]
    if name == "lambda_t":
        growth, length = table.loc[f"lambda[period {period}]"], fit.data.intervals[period - 1]
        return growth["estimate"] ** length, length * growth["estimate"] ** (length - 1) * growth["se"]
    symbols = {"f_t": "f", "Lambda": "lambda", "lambda_unit": "lambda", "gamma_t": "seniority", "Gamma": "seniority"}
    symbol = symbols.get(name) or NAMES.get(name) or re.sub("^(N|sigma)", r"\1_", name)
    parts = [f"period {period + (symbol in ('B', 'seniority'))}"] * ("time" in where)
    parts += [f"time {where['time']}"] if {"session", "time"} <= set(where) else []
    parts += [["newly marked", "others"][int(where["ageclass"]) - 1]] if "ageclass" in where else []
    parts += [f"class {where.get('mixture', 1)}"] * ("mixture" in where or symbol == "pi")
    return table.loc[f"{symbol}[{', '.join(parts)}]" if parts else symbol, ["estimate", "se"]]


@pytest.mark.parametrize("number", range(N_ROWS))
def test_fits(reference, number):
    rows = pd.read_csv(reference / "open" / "expected.csv").fillna({"options": "", "estimates": ""})
    assert len(rows) == N_ROWS
    row = rows.iloc[number]
    nodes = int(options_of(row).get("nodes", 0)) or None
    likelihood = "full" if re.search(r"(N|f0)\(", row.model) else "conditional"
    fit = bc.fit_ml(data_of(reference, row), model_of(row), likelihood=likelihood, nodes=nodes, checks=False)
    assert fit.neg2loglik == pytest.approx(row.recomputed_neg2loglik, abs=0.002)
    if not np.isnan(row.n_parameters):
        assert fit.n_parameters == STRUCTURAL.get(row.id, row.n_parameters)
    printed = {row.n_parameters: row.aicc, row.mark_parameter_count: row.aicc_at_mark_count}.get(fit.n_parameters)
    if printed is not None and not np.isnan(printed):
        assert fit.aicc == pytest.approx(printed, abs=0.06 if "albatross" in row.id else 0.002)  # one decimal there
    for key, value, se in re.findall(r"(\S+) = ([\d.]+)(?: \(([\d.]+)\))?", row.estimates):
        estimate, our_se = ours(fit, key)
        rounding = 0.6 * 10.0 ** -len(value.partition(".")[2])
        assert estimate == pytest.approx(float(value), abs=max(0.01 * float(se or our_se), rounding)), key
        if se:
            assert our_se == pytest.approx(float(se), rel=0.01), key


def test_tests_2_and_3(reference):
    frame = bc.read(reference / "open" / "dipper.inp", group_names=["Male", "Female"]).to_frame()
    found = bc.cjs_tests(bc.CaptureData.from_frame(frame[frame["group"] == "Female"].drop(columns="group")))
    for row in pd.read_csv(reference / "open" / "expected_gof.csv").itertuples():
        assert found.tests.loc[row.test].tolist()[:3] == pytest.approx([row.statistic, row.df, row.p], abs=0.002)
        if row.test != "overall":
            parts = list(map(float, row.components.split()))
            assert found.components.loc[row.test, "statistic"].tolist() == pytest.approx(parts, abs=0.001)
    assert found.c_hat == pytest.approx(10.276 / 12, abs=0.001)
