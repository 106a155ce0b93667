"""Density, N in a region, comparisons between groups, and the rest of the workflow, for spatial models."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescap as bc
from tests.display.pages import assert_whole, page_of, tables_in
from tests.spatial.studies import cells, grid, rows_of, simulated, square
from tests.support import assert_rate, codes

LIMITS = ["estimate", "se", "lower", "upper"]
DENSITIES = {"2021": 20, "2022": 14, "2023": 10}


@pytest.fixture(scope="module")
def years():
    rows = rows_of(simulated(density=DENSITIES)).rename(columns={"group": "year"})
    return bc.CaptureData.from_frame(rows, detectors=grid(), group="year")


@pytest.fixture(scope="module", params=["ml", "bayes"])
def fit(request, years):
    model = bc.SCR("~ group")
    return bc.fit_ml(years, model) if request.param == "ml" else bc.fit(years, model, seed=1)


def test_density_is_the_parameter_in_either_unit(fit):
    table = fit.density()
    np.testing.assert_allclose(table[LIMITS], fit.predict("density").table()[LIMITS], rtol=1e-3)
    np.testing.assert_allclose(fit.density("km2")[LIMITS], 100 * table[LIMITS])
    assert ((table["estimate"] - list(DENSITIES.values())).abs() < 3 * table["se"]).all()
    assert table["observed"].tolist() == fit.data.observed.tolist() and codes(fit) == []
    assert repr(fit).index("Density per hectare") < repr(fit).index("Abundance N within")
    with pytest.raises(bc.ModelError, match="'km2'"):
        fit.density("acre")


def test_differences_ratios_and_trends_agree_with_the_predictions(fit):
    predicted = fit.predict("density")
    pairs = [
        (fit.difference("2021", "2023", quantity="density"), predicted.difference("2021", "2023")),
        (fit.ratio("2021", "2023", quantity="density"), predicted.ratio("2021", "2023")),
        (fit.trend(log=True, quantity="density"), predicted.trend(log=True)),
        (fit.trend(log=True, quantity="density", process=True), predicted.trend(log=True, process=True)),
    ]
    for ours, theirs in pairs:
        assert [getattr(ours, name) for name in LIMITS] == pytest.approx([getattr(theirs, n) for n in LIMITS], rel=0.01)
    # With detection shared, the ratio of the densities is that of the numbers seen, and has their Poisson error.
    ratio, seen = pairs[1][0], fit.data.observed[["2021", "2023"]].to_numpy()
    assert ratio.estimate == pytest.approx(seen[0] / seen[1], rel=0.04)
    assert ratio.se / ratio.estimate == pytest.approx(np.sqrt((1 / seen).sum()), rel=0.1)


def test_a_trend_in_a_sparse_density_is_not_held_up_as_a_small_n_would_be(years):
    wide = grid(spacing=3000)
    sparse = bc.CaptureData.from_frame(rows_of(years), detectors=wide, group="group")
    near, far = (bc.fit_ml(data, bc.SCR("~ group"), checks=False) for data in (years, sparse))
    one, other = (own.trend(log=True, process=True, quantity="density") for own in (near, far))
    assert (other.estimate, other.upper) == pytest.approx((one.estimate, one.upper), rel=1e-3)
    assert far.density("km2")["estimate"].tolist() == pytest.approx(near.density()["estimate"] / 100, rel=1e-3)


def test_n_in_regions_adds_up_and_far_ground_is_poisson(fit):
    halves = [[(low, -200), (high, -200), (high, 300), (low, 300)] for low, high in ((-200, 60), (60, 300))]
    centre = "mean" if isinstance(fit, bc.Posterior) else "estimate"
    whole = fit.abundance(region=square(-200, 300))
    parts = sum(fit.abundance(region=half)[centre] for half in halves)
    np.testing.assert_allclose(parts, whole[centre], rtol=0.01)
    expected = fit.abundance(region=square(1000, 1100), quantity="N_expected")
    np.testing.assert_allclose(expected["estimate"], fit.density()["estimate"], rtol=1e-6)
    realised = fit.abundance(region=square(1000, 1100))
    np.testing.assert_allclose(realised["se"] ** 2, expected["se"] ** 2 + expected["estimate"], rtol=0.12)
    # Among the detectors most animals were seen, so the realised N is the better known.
    among = [fit.abundance(region=square(-10, 130), quantity=name)["se"] for name in ("N", "N_expected")]
    assert (among[0] < 0.9 * among[1]).all()  # each SE has a Monte Carlo error of about 2%


def test_a_region_at_one_site_has_no_row_for_another_and_far_ground_is_warned_of():
    arrays = {"near": grid(), "far": grid().eval("x = x + 9000")}
    rows = rows_of(simulated(density=dict.fromkeys(arrays, 14)))
    fit = bc.fit_ml(bc.CaptureData.from_frame(rows, detectors=arrays, group="group"), bc.SCR("~ group"), checks=False)
    with pytest.warns(bc.BayescapWarning, match="'far' are nowhere near"):
        assert fit.abundance(region=square(0, 100)).index.tolist() == ["near"]
    with pytest.warns(bc.BayescapWarning, match="of the region's 400 ha is near the detectors"):
        fit.abundance(region=square(-1000, 1000))


def test_a_layout_in_metres_can_follow_a_study_in_degrees():
    places = grid().eval("x = 15 + x / 71700\ny = 50 + y / 111200")
    fit = bc.fit_ml(bc.CaptureData.from_frame(rows_of(simulated()), detectors=places, units="degrees"), bc.SCR())
    planned = bc.simulate(fit, detectors=grid(7, 7), seed=1)
    assert "spanning 180 m by 180 m" in " ".join(repr(planned).split())
    assert planned.detectors[["x", "y"]].mean().tolist() == pytest.approx(places[["x", "y"]].mean().tolist())


@pytest.mark.slow
def test_intervals_cover_the_realised_n_of_a_region():
    from experiments import spatial_truths

    field, region, hits = spatial_truths.Field(), square(50, 400), []
    for seed in range(120):
        homes = spatial_truths.centres(field, np.random.default_rng(seed))
        fit = bc.fit_ml(spatial_truths.study(field, np.random.default_rng(seed)), bc.SCR(), checks=False)
        row = fit.abundance(region=region).iloc[0]
        hits.append(row["lower"] <= ((homes > 50) & (homes < 400)).all(axis=1).sum() <= row["upper"])
    assert_rate(hits, 0.95)


def test_n_for_unequal_areas_is_warned_of_when_it_is_compared():
    arrays = {"large": grid(), "small": grid().query("x < 70")}
    rows = rows_of(simulated(density={"large": 14, "small": 14}))
    rows = rows[(rows["group"] == "large") | rows["detector"].isin(arrays["small"]["detector"])]
    fit = bc.fit_ml(bc.CaptureData.from_frame(rows, detectors=arrays, group="group"), bc.SCR(), checks=False)
    with pytest.warns(bc.BayescapWarning, match="quantity='density'"):
        assert fit.ratio("large", "small").lower > 1
    assert fit.ratio("large", "small", quantity="density").estimate == pytest.approx(1)


def test_density_follows_a_covariate_of_the_mask_and_a_smooth():
    rows = rows_of(simulated(density=60, detectors=grid(7, 5), detector="proximity")).merge(grid(7, 5))
    east = rows.groupby("id")["x"].transform("mean") / 180
    rows = rows[np.random.default_rng(0).random(999)[rows["id"]] < np.exp(-2 * (1 - east))].drop(columns=["x", "y"])
    data = bc.CaptureData.from_frame(rows, detectors=grid(7, 5), detector="proximity")
    mask = cells(-80, 260, 20).assign(cover=lambda own: own["x"].clip(0, 180) / 180)
    line = bc.fit_ml(data, bc.SCR("~ cover", mask=mask), checks=False)
    slope = line.coefficients().loc["density", "cover"]
    assert abs(slope["estimate"] - 2) < 3 * slope["se"] < 2
    smooth = bc.fit(data, bc.SCR("~ s(cover)", mask=mask), seed=1, draws=250, checks=False)
    ends = smooth.predict("density", {"cover": [0.1, 0.9]})
    assert ends.ratio(0.9, 0.1).lower < np.exp(1.6) < ends.ratio(0.9, 0.1).upper
    west, east = (line.density(region=square(low, low + 40)).iloc[0]["estimate"] for low in (0, 120))
    assert east / west == pytest.approx(np.exp(slope["estimate"] * 120 / 180), rel=0.01)
    surface = bc.plot.density(line).collections[0].get_array()
    assert surface.max() / surface.min() == pytest.approx(np.exp(slope["estimate"]), rel=1e-3)


@pytest.mark.slow
def test_random_effects_shrink_the_densities_of_many_sites():
    sites = {f"s{number}": 8 for number in range(8)}
    data = simulated(density=sites, detectors=grid(4, 4))
    own = bc.fit_ml(data, bc.SCR("~ group"), checks=False).density()["estimate"]
    shrunk = bc.fit(data, bc.SCR("~ (1 | group)"), seed=1, checks=False).density()
    assert shrunk["estimate"].std() < 0.7 * own.std() and (shrunk["lower"] < 8).all() and (shrunk["upper"] > 8).all()


def test_saved_fits_keep_their_detections_and_regions(fit):
    fit.save("fit.nc")
    again = bc.load("fit.nc")
    assert repr(again) == repr(fit)
    pd.testing.assert_frame_equal(again.data.detections, fit.data.detections)
    pd.testing.assert_frame_equal(again.abundance(region=square(0, 90)), fit.abundance(region=square(0, 90)))


def test_the_report_leads_with_density(fit):
    assert_whole(page := page_of(fit), isinstance(fit, bc.Posterior))
    tables = tables_in(page)
    np.testing.assert_allclose(tables["density"].download["estimate"], fit.density()["estimate"])
    np.testing.assert_allclose(
        tables["ratios"].download["estimate"], fit.contrasts("ratio", quantity="density")["estimate"]
    )
    assert "<title>Density from" in page and "(Efford 2004; Borchers and Efford 2008)" in fit.methods()


def test_the_plots_draw_the_fit(fit):
    centres = next(line for line in bc.plot.centres(fit, "2022").lines if line.get_label() == "Activity centre")
    caught = fit.data.detections.query("group == '2022'").join(fit.data.detectors, on="detector")
    assert np.abs(centres.get_xydata() - caught.groupby("animal")[["x", "y"]].mean().to_numpy()).mean() < 10
    distance, chance = bc.plot.detection_function(fit).lines[0].get_data()
    g0, sigma = (fit.predict(name).table()["estimate"].iloc[0] for name in ("g0", "sigma"))
    np.testing.assert_allclose(chance, -np.expm1(-g0 * np.exp(-(distance**2) / (2 * sigma**2))), atol=0.003)
    drawn = np.concatenate([line.get_xdata() for line in bc.plot.captures(fit.data, "2022").lines[1:]])
    assert np.isfinite(drawn).sum() == len(caught)
    with pytest.raises(bc.ModelError, match="needs a spatial model"):
        bc.plot.density(bc.fit_ml(bc.datasets.load("hares")))


def test_analyse_finds_the_sexes_and_covers_the_truth():
    answer = bc.analyse(martens := bc.datasets.load("martens"), bayesian=False)
    row = answer.density().iloc[0]
    assert row["lower"] < martens.truth["density"]["all"] < row["upper"] and codes(answer) == []
    assert answer.findings[0] == "The size of the home range depends on 'sex'."
    assert answer.comparison.table["density"].iloc[0] == pytest.approx(answer.comparison.density()["estimate"].iloc[0])


@pytest.mark.slow
def test_the_bayesian_analysis_states_a_trend_in_density_within_a_habitat(years):
    answer = bc.analyse(years, seed=1, habitat=square(-30, 150))
    assert "growth factor" in " ".join(answer.findings) and "trend in density" in " ".join(answer.findings)
    assert "in the habitat" in repr(answer)
    assert_whole(page_of(answer), True)
    answer.save("analysis.nc")
    assert repr(bc.load("analysis.nc")) == repr(answer)


def test_the_command_line(run):
    rows_of(simulated()).to_csv("captures.csv", index=False)
    grid().to_csv("traps.csv", index=False)
    Path("plot.json").write_text(json.dumps({"type": "Polygon", "coordinates": [square(0, 100)]}))
    flags = "--detectors traps.csv --detector multi -m SCR --ml --buffer 90 --detection half-normal --region plot.json"
    status, out, _ = run("fit", "captures.csv", *flags.split(), "--formula", "g0 ~ behaviour", "--json")
    fit = bc.fit_ml(simulated(), bc.SCR(g0="~ behaviour", detection="half-normal", buffer=90))
    assert not status and json.loads(out)["density"][0]["estimate"] == pytest.approx(fit.density()["estimate"].iloc[0])
    assert json.loads(out)["region"][0]["se"] == pytest.approx(fit.abundance(region="plot.json")["se"].iloc[0])


def test_precision_compares_layouts_from_a_fit_and_from_numbers():
    layouts = {"small": grid(4, 4), "large": grid(8, 8)}
    options = {"detectors": layouts, "replicates": 8, "workers": 1}
    from_fit = bc.precision(bc.fit_ml(simulated(), bc.SCR(), checks=False), **options)
    from_numbers = bc.precision(generator="spatial", density=14, g0=0.25, sigma=20, occasions=5, **options)
    for table in (from_fit, from_numbers):
        width = table["relative_width"].groupby("detectors").first()
        # Three times as many animals are seen, and the width goes with the root of that.
        assert 1.4 < width["small"] / width["large"] < 2.4 and table["coverage"].mean() >= 0.75
    with pytest.raises(bc.ModelError, match="Only a spatial fit"):
        bc.simulate(bc.fit_ml(bc.datasets.load("hares")), detectors=grid())


def test_a_study_simulated_from_a_fit_is_like_the_real_one():
    martens = bc.datasets.load("martens")
    fit = bc.fit_ml(martens, bc.SCR(sigma="~ sex"), checks=False)
    studies = [bc.simulate(fit, seed=seed) for seed in range(30)]
    seen, males = np.transpose([(one.n_observed, one.covariates["sex"].eq("male").sum()) for one in studies])
    for counts, real in ((seen, martens.n_observed), (males, martens.covariates["sex"].eq("male").sum())):
        assert counts.mean() == pytest.approx(real, abs=4 * np.sqrt(real / 30))
    assert studies[0].truth["density"]["all"] == pytest.approx(fit.density()["estimate"].iloc[0])


@pytest.mark.slow
def test_the_built_model_samples_in_pymc(years):
    import pymc as pm

    with bc.build(years, bc.SCR("~ group")) as model:
        trace = pm.sample(300, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    ours, theirs = bc.from_trace(trace, model, seed=1).density(), bc.fit_ml(years, bc.SCR("~ group")).density()
    assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.4 * theirs["se"]).all()
