"""Raw records with a row per capture. All of these are made up."""

import datetime
import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest

import bayescap as bc
from bayescap import CaptureData, DataError
from bayescap.cli.output import as_flags
from tests.support import animals, codes, read

EXPORT = """grid,species,year,tag,date,sex,notes
N,vole,2023,v1,2023-07-01,f,
N,vole,2023,v1,2023-07-02,f,"wet; thin"
N,shrew,2023,s1,2023-07-02,m,
S,vole,2023,v2,2023-07-01,m,
S,vole,2023,v3,2023-07-02,f,"torn ear; retagged"
N,vole,2024,v1,2024-07-05,f,
N,vole,2024,v4,2024-07-06,m,
N,vole,2024,v4,2024-07-07,m,
"""


def test_groups_from_several_columns_keep_their_labels():
    data = read(EXPORT, group=["grid", "species", "year"], ignore="notes", own_occasions=True)
    assert data.observed.to_dict() == {
        "N / shrew / 2023": 1,
        "N / vole / 2023": 1,
        "N / vole / 2024": 2,
        "S / vole / 2023": 2,
    }
    assert data.group_labels.loc["S / vole / 2023"].to_dict() == {"grid": "S", "species": "vole", "year": "2023"}
    # The shrew was missed on a night when only voles were caught on its grid.
    assert animals(data) == ["01.", "01.", "011", "10.", "100", "11."]
    assert codes(data) == []
    bc.fit_ml(data, "~ 1").save("fit.nc")
    pd.testing.assert_frame_equal(bc.load("fit.nc").data.group_labels, data.group_labels)


def test_every_column_is_accounted_for():
    data = read(EXPORT, where={"species": "vole", "year": 2023}, group="grid", ignore=["notes"])
    assert data.columns.to_dict() == {
        "grid": "group",
        "species": "chose the rows",
        "year": "chose the rows",
        "tag": "id",
        "date": "occasion",
        "sex": "covariate",
        "notes": "left out: ignored",
    }
    assert animals(data) == ["01", "10", "11"]
    assert "'notes': left out: ignored" in str(data)


def test_where_says_when_it_finds_nothing():
    with pytest.raises(DataError, match="Did you mean 'vole'"):
        read(EXPORT, where={"species": "voles"})
    assert "no-such-rows" in codes(read(EXPORT, where={"species": ["vole", "shrow"]}))
    assert "similar-groups" in codes(read(EXPORT.replace("S,vole", "S,Vole"), where={"species": "vole"}))
    assert "pooled-species" in codes(read(EXPORT))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("ring,day,month,year\na,30,5,2024\nb,30,5,2024\na,2,6,2024\nb,30,6,2024\n", {}),
        ("ring,Day,Month\na,30,May\nb,30,May\na,2,June\nb,30,June\n", {}),
        ("ring,day,month\na,30.0,5.0\nb,30.0,5.0\na,2.0,6.0\nb,30.0,6.0\n", {}),
        ("ring,dy,mo,yr\na,30,12,23\nb,30,12,23\na,2,1,24\nb,30,1,24\n", {}),
        ("ring,month,day,year\na,5,30,24\nb,5,30,24\na,6,2,24\nb,6,30,24\n", {"occasion": ["month", "day", "year"]}),
        ("ring,trip,night\na,1,2\nb,1,2\na,2,1\nb,2,2\n", {"occasion": ["trip", "night"]}),
        ("ring,year\na,2019\nb,2019\na,2020\nb,2021\n", {}),
        ("ring,date\na,30-May\nb,30-May\na,2-Jun\nb,1-Jul\n", {}),
        ("ring,month\na,May\nb,May\na,June\nb,August\n", {}),
        (
            "ring,date\na,2024-05-01\nb,2024-05-07\na,2024-05-08\na,2024-05-14\nb,2024-05-15\n",
            {"occasion_length": "7D"},
        ),
        ("ring,day\na,101\nb,103\na,104\nb,108\n", {"occasion_length": 3}),
        (
            "ring,date\na,2024-05-01 06:10\nb,2024-05-01 11:00\na,2024-05-01 19:00\nb,2024-05-02 06:00\n",
            {"occasion_length": "12h"},
        ),
        (
            "ring,date,time\na,5/21/2024,11:30 PM\nb,5/22/2024,12:15 AM\na,5/22/2024,9:00 PM\nb,5/24/2024,3:00 AM\n",
            {"day_starts": "12:00"},
        ),
    ],
)
def test_occasions_from_times(content, options):
    data = read(content, **options)
    assert (animals(data), codes(data), list(data.covariates)) == (["101", "110"], [], [])


NIGHTS = "tag,date\nx,2024-08-10 23:40\nx,2024-08-11 00:00\ny,2024-08-11 02:15\ny,2024-08-11 21:30\n"


def test_nights_that_cross_midnight():
    assert codes(read(NIGHTS)) == ["across-midnight"]
    frame = pd.read_csv(io.StringIO(NIGHTS), parse_dates=["date"])
    for data in (read(NIGHTS, day_starts="12:00"), CaptureData.from_frame(frame, day_starts=datetime.time(12))):
        assert (animals(data), data.occasions, codes(data)) == (["10", "11"], ("2024-08-10", "2024-08-11"), [])
    assert codes(read(NIGHTS.replace("23:", "13:").replace("02:", "09:"))) == []
    with pytest.raises(DataError, match="line 3"):
        read(NIGHTS.replace(" 00:00", ""), day_starts="12:00")


def test_a_year_or_month_that_would_be_merged_is_refused():
    content = "tag,night,year\na,1,2023\na,2,2023\nb,1,2024\na,2,2024\n"
    with pytest.raises(DataError, match=r"group=\['year'\].*occasion=\['year', 'night'\]"):
        read(content)
    assert animals(read(content, group=["year"])) == ["01", "10", "11"]
    assert animals(read(content, occasion=["year", "night"])) == ["0010", "1101"]
    for rows in ("a,3,5\na,3,6\n", "a,30,5\na,2,6\n"):
        with pytest.raises(DataError, match=r"occasion=\['month', 'day'\]"):
            read(f"tag,day,month\n{rows}", occasion="day")


SITES = (
    "site,tag,date\nA,1,2024-06-01\nA,1,2024-06-02\nA,2,2024-06-02\nB,3,2024-06-02\nB,3,2024-06-03\nB,4,2024-06-03\n"
)


def test_a_day_when_a_site_was_not_trapped_is_not_a_miss():
    assert "own_occasions=True" in read(SITES, group="site").warnings[0].message
    assert animals(read(SITES, group="site", own_occasions=True)) == [".01", ".11", "01.", "11."]
    days = {"A": ["2024-06-01", "2024-06-02", "2024-06-03"], "B": ["2024-06-02", "2024-06-03"]}
    assert animals(read(SITES, group="site", occasions=days)) == [".01", ".11", "010", "110"]
    with pytest.raises(DataError, match=r"line 2.*its group's occasions"):
        read(SITES, group="site", occasions={"A": days["B"], "B": days["A"]})
    assert codes(read(SITES.replace("site", "sex"), group="sex")) == []


def test_an_empty_day_in_a_run_is_pointed_out():
    content = "tag,date\n" + "".join(f"a,2024-06-0{day}\n" for day in (1, 2, 4, 5))
    assert "'2024-06-03'" in read(content).warnings[0].message
    assert codes(read(content, occasions=pd.date_range("2024-06-01", periods=5))) == []
    assert animals(read(content + ",2024-06-03\n")) == ["11011"]


def test_rows_with_no_tag_are_counted():
    data = read("tag,date\na,2024-06-01\n,2024-06-01\nNA,\na,2024-06-02\n")
    assert (animals(data), codes(data)) == (["11"], ["untagged-rows"])
    assert "2 of 4 row(s)" in data.warnings[0].message


@pytest.mark.parametrize(("tag", "times"), [("0", 1), ("unknown", 1), ("UNK", 1), ("9999", 1), ("Q7", 5)])
def test_placeholder_tags(tag, times):
    content = "tag,night,age\nk1,1,0\nk2,1,1\nk1,2,0\n" + f"{tag},1,0\n{tag},2,0\n" * times
    assert f"missing=['{tag}']" in read(content).warnings[0].message
    data = read(content, missing=[tag])
    assert (animals(data), data.covariates["age"].tolist()) == (["10", "11"], [0, 1])


def test_ids_that_start_at_zero_are_no_placeholders():
    assert codes(read("id,night\n0,1\n1,1\n2,2\n0,2\n")) == []


@pytest.mark.parametrize(
    ("name", "alive", "dead", "options"),
    [
        ("died", "0", "1", {}),
        ("Fate", "released", "Dead", {}),
        ("kept", "", "x", {"lost": "kept"}),
        ("code", "R", "D", {"lost": {"code": ["D"]}}),
    ],
)
def test_deaths_become_losses(name, alive, dead, options):
    frame = read(f"tag,night,{name}\na,1,{alive}\na,2,{dead}\nb,1,{alive}\nb,3,{alive}\n", **options).to_frame()
    assert frame.drop(columns=["freq", "group"]).to_numpy().tolist() == [["110", True], ["101", False]]


def test_a_death_that_is_not_one():
    content = "tag,night,removed\na,1,1\na,2,0\n"
    assert (codes(read(content)), "lost_on_capture" in read(content).to_frame()) == (["losses"], False)
    with pytest.raises(DataError, match=r"line 2.*caught again"):
        read(content, lost="removed")
    wide = "id,y1,y2,died\na,1,0,1\nb,1,1,0\n"
    assert codes(read(wide)) == ["losses"]
    assert read(wide, lost="died").to_frame()["lost_on_capture"].tolist() == [True, False]


def test_an_outcome_that_is_unknown_is_no_capture_and_no_miss():
    content = "id,visit,seen,mass\na,1,1,5\na,2,NA,5\na,3,0,5\nb,1,0,6\nb,2,1,6\nb,3,1,6\n"
    with pytest.raises(DataError, match=r"missing=\['NA'\]"):
        read(content)
    assert animals(read(content, missing="NA", covariates=["mass"])) == ["011", "1.0"]


def test_a_column_named_group_that_is_none():
    content = "id,date,group\nx,2024-06-01,4\ny,2024-06-01,4\nx,2024-06-09,7\n"
    with pytest.raises(DataError, match=r"ignore=\['group'\]"):
        read(content)
    assert animals(read(content, ignore=["group"])) == ["10", "11"]


def test_two_layouts_fit():
    content = "tag,date,ear1,ear2\na,2024-06-01,1,1\na,2024-06-02,1,0\nb,2024-06-02,1,1\n"
    with pytest.raises(DataError, match="two layouts fit"):
        read(content)
    assert animals(read(content, layout="long")) == ["01", "11"]


def test_a_large_export_reads_as_its_parts_do(monkeypatch):
    rng = np.random.default_rng(1)
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(rng.integers(0, 20 * 86400, 2000), unit="s")
    tags = rng.integers(1, 400, 2000)
    frame = pd.DataFrame({"site": np.char.add("é ,", (tags % 3).astype(str)), "tag": tags, "date": times})
    content = "Export of 2024\n" + frame.to_csv(index=False)
    options = {"group": "site", "occasion_length": "4D", "day_starts": "06:00"}
    careful = read(content, **options)
    monkeypatch.setattr("bayescap.reading.large_text.LEAST_CHARACTERS", 0)
    for text in (content, content.replace("\n", "\n\n", 1500), content + "# end\n"):
        pd.testing.assert_frame_equal(read(text, **options).to_frame(), careful.to_frame())
    with pytest.raises(DataError, match="line 2003"):
        read(content + "x,9,2024-13-01 10:00\n", **options)
    assert careful.occasion_statistics()["n"].sum() == len(
        set(zip(tags, (times - pd.Timestamp("2024-04-30 06:00")).days // 4, strict=True))
    )


def test_the_options_are_flags(run):
    read(EXPORT)
    flags = "--group grid,species --where year=2023 --ignore notes --missing NA,-99 --header 1 --own-occasions --json"
    found = json.loads(run("describe", "data.csv", *flags.split())[1])
    assert (found["n_observed"], found["group_labels"]["species"]) == (4, ["shrew", "vole", "vole"])
    assert {"column": "year", "use": "chose the rows"} in found["columns"]


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("missing=['-99', 'no data']", ["--missing=-99,no data"]),
        ("missing=['']", ["--missing", ""]),
        ("where={'Common name': \"Gapper's vole\"}", ["--where", "Common name=Gapper's vole"]),
        ("presence=True day_starts='12:00' transpose=False", ["--presence", "--day-starts", "12:00", "--no-transpose"]),
    ],
)
def test_advice_can_be_pasted_into_a_shell(python, flags):
    assert shlex.split(as_flags(python)) == flags
