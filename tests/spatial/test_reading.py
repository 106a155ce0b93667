"""Every way of giving captures and detectors reads as the same study, and each fault names its row."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest

import bayescap as bc
from tests.spatial.studies import grid, rows_of, simulated, square
from tests.support import codes

DETECTORS = grid()
ROWS = rows_of(simulated())
WITH_XY = ROWS.merge(DETECTORS)


def read(rows=ROWS, detectors=DETECTORS, **options):
    """The data, after both tables have been written to files."""
    rows.to_csv("captures.csv", index=False)
    if isinstance(detectors, pd.DataFrame):
        detectors.to_csv("traps.csv", index=False)
    return bc.read(
        "captures.csv", detectors="traps.csv" if isinstance(detectors, pd.DataFrame) else detectors, **options
    )


def density(data, **model):
    return bc.fit_ml(data, bc.SCR(**model), checks=False).density()["estimate"].iloc[0]


@pytest.fixture(scope="module")
def expected():
    return density(simulated())


def in_degrees(table, longitude=-83.5, latitude=55.0):
    """The table with the positions that lie so many metres east and north of a point, along geodesics."""
    bearing, distance = np.degrees(np.arctan2(table["x"], table["y"])), np.hypot(table["x"], table["y"])
    start = np.full(len(table), longitude), np.full(len(table), latitude)
    x, y, _ = pyproj.Geod(ellps="WGS84").fwd(*start, bearing, distance)
    return table.assign(x=x, y=y)


def test_secrs_files_with_usage_and_a_covariate(expected):
    lines = [f"site {row.id} {row.occasion} {row.detector}" for row in ROWS.itertuples()]
    Path("capt.txt").write_text("\n".join(["# Session ID Occasion Detector", *lines]))
    covers = ["pine", "oak"]
    lines = [f"{row.detector} {row.x} {row.y} 11111 / {covers[row.Index % 2]}" for row in DETECTORS.itertuples()]
    Path("trap.txt").write_text("\n".join(["# Detector x y usage / cover", *lines]))
    data = bc.read("capt.txt", detectors="trap.txt")
    assert density(data) == pytest.approx(expected, rel=1e-4)
    assert data.detectors["cover"].tolist()[:2] == ["pine", "oak"]
    assert data.detectors["total_effort"].eq(5).all()


def test_secrs_marks_for_a_death_and_for_an_empty_session():
    Path("capt.txt").write_text("a 1 1 t0\na 1 2 t1\na 2 1 t2\na 2 -3 t3\nb NONE 3 0\n")
    DETECTORS.to_csv("trap.txt", sep=" ", header=False, index=False)
    data = bc.read("capt.txt", detectors="trap.txt")
    assert data.observed.to_dict() == {"a": 2, "b": 0}
    assert data.to_frame()["lost_on_capture"].tolist() == [False, True]


@pytest.mark.parametrize(
    "make",
    [
        read,
        lambda: bc.CaptureData.from_frame(ROWS, detectors=DETECTORS),
        lambda: bc.CaptureData.from_frame(ROWS, detectors=DETECTORS.set_index("detector")),
        lambda: read(
            ROWS.rename(columns={"detector": "Trap ID"}), DETECTORS.set_axis(["Trap", "Easting", "Northing"], axis=1)
        ),
        lambda: read(WITH_XY.drop(columns="detector")),
        lambda: read(detectors=DETECTORS.assign(x=DETECTORS["x"] / 0.3048, y=DETECTORS["y"] / 0.3048), units="ft"),
        lambda: read(detectors=DETECTORS.assign(x=DETECTORS["x"] / 1000, y=DETECTORS["y"] / 1000), units="km"),
        lambda: read(detectors=in_degrees(DETECTORS).rename(columns={"x": "Longitude", "y": "Latitude"})),
        lambda: read(detectors=in_degrees(DETECTORS, longitude=179.9995), units="degrees"),
        lambda: read(pd.concat([WITH_XY, DETECTORS.assign(occasion=1)]), None, detector="multi"),
    ],
)
def test_each_form_gives_the_same_density(make, expected):
    data = make()
    assert density(data) == pytest.approx(expected, rel=1e-3)
    assert set(codes(data)) <= {"untagged-rows"}


def test_degrees_named_x_and_y_are_recognised(expected):
    data = read(detectors=in_degrees(DETECTORS))
    assert codes(data) == ["guessed-units"] and "projected from degrees" in repr(data)
    assert density(data) == pytest.approx(expected, rel=1e-3)


def test_the_extent_is_printed_with_its_unit():
    assert "25 multi-catch traps spanning 120 m by 120 m" in repr(read())
    assert "spanning 36.6 m by 36.6 m, converted from feet" in " ".join(repr(read(units="ft")).split())


def test_coordinates_on_each_row_warn_of_detectors_that_caught_nothing():
    assert codes(read(WITH_XY, None, detector="multi")) == ["missing-detectors"]


@pytest.mark.parametrize("make", [read, lambda: read(WITH_XY, None)])
def test_a_model_that_ignores_the_coordinates_points_to_scr(make):
    (warning,) = (one for one in bc.fit_ml(make(), "M0", checks=False).warnings if one.code == "spatial-data")
    assert "SCR()" in warning.message


@pytest.mark.parametrize(
    ("rows", "detectors", "message"),
    [
        (ROWS.assign(detector=ROWS["detector"].mask(ROWS.index == 7, "t99")), DETECTORS, "line 9.*'t99'.*not among"),
        (ROWS, DETECTORS.assign(usage="01111"), f"line {ROWS['occasion'].eq(1).argmax() + 2}.*not in use"),
        (ROWS, DETECTORS.assign(x=DETECTORS["x"].mask(DETECTORS.index == 3)), "traps.csv, line 5.*not a coordinate"),
        (ROWS, pd.concat([DETECTORS, DETECTORS.tail(1).assign(x=500)]), "line 27 names the detector 't24' a second"),
        (ROWS, DETECTORS.assign(usage1=1, usage2=1), "past the 2 occasions"),
        (ROWS, DETECTORS.assign(start="2024-06-01"), "no column says when each detector was taken down"),
        (ROWS, pd.concat([DETECTORS, DETECTORS.sum().to_frame().T.assign(detector="Total")]), "line 27.*totals"),
        (ROWS, DETECTORS.assign(effort=-1), "line 2.*not an amount of effort"),
        (ROWS, DETECTORS.set_axis(["detector", "across", "down"], axis=1), "no coordinates"),
        (pd.concat([ROWS, ROWS.head(1).assign(detector="t24")]), DETECTORS, "another detector than line 2"),
        (WITH_XY.drop(columns="detector").assign(x=lambda own: own["x"] + 9), DETECTORS, "line 2.*from the nearest"),
    ],
)
def test_each_fault_names_its_place(rows, detectors, message):
    with pytest.raises(bc.DataError, match=message):
        read(rows, detectors)


def test_a_mistyped_coordinate_is_pointed_out():
    (warning,) = read(detectors=DETECTORS.assign(y=DETECTORS["y"].mask(DETECTORS.index == 4, 1200))).warnings
    assert warning.code == "stray-detector" and "line 6 puts the detector 't4' 1,080 m from" in warning.message


def test_a_detector_outside_the_habitat_names_its_row():
    with pytest.raises(bc.DataError, match=r"traps.csv, line 6: the detector 't4' is 10 m outside the habitat"):
        density(read(), habitat=square(-50, 110))


def test_sites_have_their_own_arrays_and_one_that_caught_nothing_is_kept():
    arrays = [DETECTORS.assign(site=site, x=DETECTORS["x"] + 5000 * place) for place, site in enumerate("abc")]
    rows = pd.concat([ROWS.assign(site="a"), rows_of(simulated(2)).assign(site="b", id=lambda own: own["id"] + 999)])
    data = read(rows, pd.concat(arrays), group="site")
    assert data.groups == ("a", "b", "c") and data.observed["c"] == 0 and "in 3 arrays" in repr(data)
    fit = bc.fit_ml(data, bc.SCR("~ group"), checks=False)
    assert "empty-group" in codes(fit) and 0 < fit.density().loc["c", "upper"] < 2


def dated_study():
    """Two sites, each sampled for five days in two years. The detectors' table has the dates, and no year."""
    captures, spells = [], []
    for number, (site, year) in enumerate([("north", 2023), ("north", 2024), ("east", 2023), ("east", 2024)]):
        rows = rows_of(simulated(number)).assign(site=site, year=year)
        rows = rows.assign(id=rows["id"] + 1000 * number, detector=site + rows["detector"])
        captures.append(rows.assign(date=f"{year}-06-0" + rows.pop("occasion").astype(str)))
        array = DETECTORS.assign(detector=site + DETECTORS["detector"], x=DETECTORS["x"] + 5000 * (site == "east"))
        spells.append(array.assign(site=site, start=f"{year}-06-01", end=f"{year}-06-05", notes=f"visit {number}"))
    return pd.concat(captures), pd.concat(spells)


@pytest.mark.parametrize(
    ("options", "n_detectors", "effort"),
    [
        ({"group": ["site", "year"]}, 50, 10),
        ({"group": "year", "where": {"site": "north"}}, 25, 10),
        ({"where": {"site": "north", "year": 2023}}, 25, 5),
        ({"group": "site", "where": {"year": 2024}}, 50, 5),
    ],
)
def test_each_group_has_only_its_own_sites_and_years_effort(options, n_detectors, effort):
    data = read(*dated_study(), **options)
    assert data.detectors["total_effort"].tolist() == [effort] * n_detectors
    assert "notes" not in data.detectors


def test_a_filter_on_sites_that_the_detectors_lack_is_refused():
    captures, spells = dated_study()
    with pytest.raises(bc.DataError, match="Give the table of detectors the column 'site' too"):
        read(captures, spells.drop(columns="site"), where={"site": "north"}, group="year")


def test_outages_and_other_names_for_the_dates():
    rows = ROWS[(ROWS["detector"] != "t0") | (ROWS["occasion"] > 3)]
    rows = rows.assign(date="2024-06-0" + rows["occasion"].astype(str)).drop(columns="occasion")
    detectors = DETECTORS.assign(**{"Date in": "2024-06-05", "Date out": "2024-06-01"})
    detectors.loc[0, ["Problem1_from", "Problem1_to"]] = "2024-06-02", "2024-06-03"
    assert read(rows, detectors).detectors["total_effort"].tolist() == [3] + [5] * 24
    assert codes(read(rows, DETECTORS.assign(serviced="2024-06-03"))) == ["unused-dates"]


def write_camtrap():
    """A package whose last camera was out for only the first two and a half days."""
    Path("package").mkdir()
    places = in_degrees(DETECTORS)
    deployments = pd.DataFrame({"deploymentID": "d-" + places["detector"], "locationName": places["detector"]})
    deployments = deployments.assign(
        latitude=places["y"], longitude=places["x"], deploymentStart="2024-06-01T00:00:00Z"
    )
    deployments["deploymentEnd"] = ["2024-06-06T00:00:00Z"] * 24 + ["2024-06-03T12:00:00Z"]
    rows = ROWS[(ROWS["detector"] != "t24") | (ROWS["occasion"] < 3)]
    observations = pd.DataFrame(
        {"deploymentID": "d-" + rows["detector"], "individualID": "lynx" + rows["id"].astype(str)}
    )
    observations = observations.assign(eventStart="2024-06-0" + rows["occasion"].astype(str) + "T10:00:00Z")
    blank = pd.DataFrame({"deploymentID": ["d-t0"], "eventStart": "2024-06-02T11:00:00Z"})
    observations = pd.concat([observations.assign(scientificName="Lynx lynx"), blank])
    observations.assign(observationID=range(len(observations))).to_csv("package/observations.csv", index=False)
    deployments.to_csv("package/deployments.csv", index=False)
    resources = [{"name": name, "path": f"{name}.csv"} for name in ("deployments", "observations")]
    Path("package/datapackage.json").write_text(json.dumps({"resources": resources}))
    return rows


@pytest.mark.parametrize(
    ("path", "detectors"),
    [("package", None), ("package/datapackage.json", None), ("package/observations.csv", "package/deployments.csv")],
)
def test_camtrap_dp(path, detectors):
    rows = write_camtrap()
    data = bc.read(path, detectors=detectors)
    assert data.detectors["total_effort"].tolist() == [5] * 24 + [2.5]
    usage = pd.DataFrame([[1] * 5] * 24 + [[1, 1, 0.5, 0, 0]], columns=[f"usage{number}" for number in range(1, 6)])
    plain = read(rows, DETECTORS.join(usage), detector="proximity")
    assert density(data) == pytest.approx(density(plain), rel=1e-3)


def test_a_habitat_with_a_hole_in_each_of_its_forms():
    rings = [square(-40, 160), square(35, 55)]
    table = pd.DataFrame(
        [(number, *point) for number, ring in enumerate(rings) for point in ring], columns=["ring", "x", "y"]
    )
    table.to_csv("habitat.csv", index=False)
    geojson = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]] for ring in rings]}}
    Path("habitat.geojson").write_text(json.dumps(geojson))
    for habitat in (table, "habitat.csv", geojson, "habitat.geojson"):
        fit = bc.fit_ml(simulated(), bc.SCR(habitat=habitat, buffer=100, spacing=5), checks=False)
        hectares = fit.abundance(quantity="N_expected")["estimate"] / fit.density()["estimate"]
        assert hectares.iloc[0] == pytest.approx((200**2 - 20**2) / 1e4)
