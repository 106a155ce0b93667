"""Each way of getting a wrong density is corrected, warned of or refused."""

import numpy as np
import pytest

import bayescap as bc
from tests.spatial.studies import cells, grid, rows_of, simulated
from tests.support import codes


def fitted(data=None, checks=False, **model):
    return bc.fit_ml(simulated() if data is None else data, bc.SCR(**model), checks=checks)


def density(fit):
    return fit.density()["estimate"].iloc[0]


@pytest.mark.parametrize("detection", ["hazard-half-normal", "exponential"])
def test_the_chosen_mask_gives_the_density_of_a_wide_and_fine_one(detection):
    chosen, generous = fitted(detection=detection), fitted(detection=detection, buffer=200, spacing=5)
    assert density(chosen) == pytest.approx(density(generous), rel=0.002) and codes(chosen) == []


def test_a_small_buffer_or_mask_and_a_coarse_one_are_warned_of():
    assert codes(small := fitted(buffer=20)) == ["small-buffer"] and density(small) > 1.1 * density(fitted())
    assert codes(fitted(mask=cells(-20, 140))) == ["small-buffer"]
    assert codes(fitted(spacing=45)) == codes(fitted(mask=cells(-120, 240, 40))) == ["coarse-mask"]
    assert codes(bc.fit(simulated(), bc.SCR(buffer=20), seed=1, checks=False)) == ["small-buffer"]
    assert "small-buffer" in codes(bc.compare(simulated(), [bc.SCR(buffer=20)], checks=False))


def test_an_array_that_is_smaller_than_a_home_range_is_warned_of():
    assert "small-array" in codes(fitted(simulated(detectors=grid(4, 4, 8), sigma=25, g0=0.08, density=30)))


def test_a_sex_that_means_unknown_is_pointed_out():
    rows = rows_of(simulated())
    data = bc.CaptureData.from_frame(rows.assign(sex=np.array(["F", "M", "U"])[rows["id"] % 3]), detectors=grid())
    assert "unknown-level" in codes(fitted(data, sigma="~ sex"))


def test_data_in_which_no_animal_moved_are_refused():
    rows = rows_of(simulated())
    rows["detector"] = rows.groupby("id")["detector"].transform("first")
    data = bc.CaptureData.from_frame(rows, detectors=grid())
    for attempt in (fitted, bc.analyse, lambda own: bc.fit(own, bc.SCR())):
        with pytest.raises(bc.ModelError, match="No animal was caught at two different places"):
            attempt(data)


def test_stretched_coordinates_fail_a_check():
    data = simulated(density=30, detectors=grid(6, 6))
    stretched = bc.CaptureData.from_frame(rows_of(data), detectors=grid(6, 6).eval("x = x / 0.64"))
    assert any("111 km" in warning.message for warning in fitted(stretched, checks=True).warnings)
    assert codes(fitted(data, checks=True)) == []


def test_patchy_density_fails_a_check():
    rows = rows_of(simulated(density=30, detectors=grid(6, 6))).merge(grid(6, 6))
    is_in_patch = rows.groupby("id")["x"].transform("mean") < 60
    kept = rows.loc[is_in_patch | (rows["id"] % 4 == 0), ["id", "occasion", "detector"]]
    fit = fitted(bc.CaptureData.from_frame(kept, detectors=grid(6, 6)), checks=True)
    assert any("If density is patchy" in warning.message for warning in fit.warnings)


def test_single_catch_traps_keep_density_and_say_that_g0_is_low():
    fit = fitted(simulated(detector="single", density=60, detectors=grid(7, 7)))
    row = fit.density().iloc[0]
    assert abs(row["estimate"] - 60) < 3 * row["se"] and fit.predict("g0").table()["upper"].iloc[0] < 0.25
    assert "g0 is too low" in " ".join(repr(fit).split())


@pytest.mark.parametrize("model", [{"buffer": 1e6, "spacing": 1}, {"spacing": 0.01}, {"buffer": 100, "spacing": 0.3}])
def test_a_mask_past_the_limit_is_refused(model):
    with pytest.raises(bc.ModelError, match="the limit is 500,000"):
        fitted(**model)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"g0": "~ bk"}, "called trap_behaviour here"),
        ({"density": "~ cover"}, "mask="),
        ({"density": "~ mixture"}, "is for g0 and sigma"),
        ({"detection": "hazard-rate"}, "hazard-half-normal"),
        ({"buffer": -1}, "distance in metres"),
        ({"habitat": [(0, 0), (1, 1)]}, "three distinct vertices"),
        ({"mask": cells(500, 600)}, "outside the mask"),
        ({"mask": cells().assign(cover=np.nan), "density": "~ cover"}, "no value for it"),
    ],
)
def test_a_faulty_model_says_what_to_do(model, message):
    with pytest.raises(bc.BayescapError, match=message):
        fitted(**model)


def test_data_without_detectors_are_told_how_to_read_them(hares):
    with pytest.raises(bc.ModelError, match="detectors="):
        fitted(hares)
    with pytest.raises(bc.ModelError, match="Only a spatial model"):
        bc.fit_ml(hares).abundance(region=[(0, 0), (1, 0), (1, 1)])
    with pytest.raises(bc.ModelError, match="habitat and mask are for spatial"):
        bc.analyse(hares, mask=cells())
