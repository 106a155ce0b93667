"""Batch marks, effort and site covariates, as field sheets have them."""

import numpy as np
import pandas as pd
import pytest

import bayescap as bc
from tests.support import codes, read

SERIES = [[40, 0, 40], [35, 7, 33], [28, 11, 28]]
WHOLE = [[40, 0, 40], [35, 7, 35], [28, 11, 28]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("day,catch,recaps\n1,40,0\n2,35,7\n3,28,11\n", WHOLE),
        ("day,catch,recaps\n3,28,11\n1,40,0\n2,35,7\n", WHOLE),
        ("date,n,m,R\n28-Mar,40,0,40\n2-Apr,35,7,33\n10-Apr,28,11,28\n", SERIES),
        ("Date,No. caught,No. recaptured,Deaths\n2024-05-01,40,0,\n2024-05-02,35,7,2\n2024-05-09,28,11,\n", SERIES),
        ("sample,unmarked,marked\n1,40,0\n2,28,7\n3,17,11\n", WHOLE),
        ("t,Ct,Rt,Mt\n1,40,0,0\n2,35,7,40\n3,28,11,66\n", SERIES),
        ("day,caught,recaptured,newly marked\n1,40,0,40\n2,35,7,26\n3,28,11,0\n", SERIES),
        ("lake,M,C,R\nEast,120,80,21\n", [[120, 0, 120], [80, 21, 80]]),
        ("M,n,m\n120,80,21\n", [[120, 0, 120], [80, 21, 80]]),
        ("date,length,recap\n2024-05-01,120,N\n2024-05-02,131,Y\n2024-05-02,99,N\n", [[1, 0, 1], [2, 1, 2]]),
        ("run,clipped,count\nrecapture,yes,21\nmark,no,120\nrecapture,no,59\n", [[120, 0, 120], [80, 21, 80]]),
        ("day,recap,died\n1,0,0\n1,0,1\n2,1,0\n2,0,0\n", [[2, 0, 1], [2, 1, 2]]),
    ],
)
def test_batch_marks(text, expected):
    data = read(text)
    data.write("again.csv")
    for one in (data, bc.read("again.csv"), bc.CaptureData.from_frame(data.to_frame())):
        assert one.kind == "batch"
        assert one.to_frame()[["caught", "recaptured", "released"]].to_numpy().tolist() == expected


def test_each_lake_has_its_own_days_and_covariates():
    data = read("lake,area,day,catch,recap\nA,3,1,30,0\nA,3,2,20,5\nB,8,1,10,0\nB,8,2,9,1\nB,8,3,12,4\n")
    assert data.to_frame().groupby("group", observed=True).size().to_dict() == {"A": 2, "B": 3}
    assert data.group_covariates["area"].tolist() == [3, 8]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("day,catch,recap\n1,40,0\n2,35,45\n", "line 3.*only 35 caught"),
        ("day,catch,recap\n1,4,0\n2,35,7\n", "line 3.*only 4 marked"),
        ("day,catch,recap,released\n1,40,0,50\n2,35,7,35\n", "line 2.*50 were released"),
        ("day,catch,recap\n1,40,0\n1,35,7\n", "two rows"),
        ("day,catch,recap\n1,40,0\n2,35,\n", "line 3"),
        ("day,catch,recap,marked\n1,40,0,0\n2,35,7,90\n3,9,2,95\n", "fits neither"),
        ("n,m,R,r,z\n40,0,40,9,0\n35,7,33,4,2\n", "jolly_seber"),
        ("id,date,recap\n1,2024-05-01,N\n2,2024-05-02,Y\n3,2024-05-02,N\n", "layout='batch'"),
        ("pass,catch,effort\n1,80,900\n2,30,\n", "pass 2: the effort"),
        ("pass,catch,effort\n1,80,900\n2,30,0\n", "pass 2: the effort"),
        ('pass,catch,effort\n1,80,"1,200"\n2,30,900\n', "thousands"),
        ("pass,catch,effort,seconds\n1,80,2,900\n2,30,1,400\n", "could each be the effort"),
        ("site,pass1,pass2,pass3,effort1,effort2\nup,80,30,9,900,450\n", "3 passes"),
        ("site,pass,length,seconds\nup,1,80,900\nup,1,85,800\nup,2,70,450\n", "within one pass"),
    ],
)
def test_faults_are_placed(text, words):
    with pytest.raises(bc.DataError, match=words):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "pass,catch,Effort (s)\n2,1,450\n1,2,900\n",
        "site,pass1,pass2,effort1,effort2\nup,2,1,900,450\n",
        "site,pass,length,seconds\nup,1,80,900\nup,1,85,900\nup,2,70,450\n",
    ],
)
def test_effort(text):
    data = read(text)
    assert data.effort.to_numpy().tolist() == [[900, 450]]
    assert data.occasion_statistics()["n"].tolist() == [2, 1]
    assert "effort" in str(data)


@pytest.mark.parametrize(
    "text",
    [
        "site,area,habitat,p1,p2,p3\nup,120,pool,9,4,1\nmid,80,riffle,0,0,\n".replace("p1,p2,p3", "pass1,pass2,pass3"),
        "site,area,habitat,pass,catch\nup,120,pool,1,9\nup,120,pool,2,4\nup,120,pool,3,1\nmid,80,riffle,1,0\n"
        "mid,80,riffle,2,0\n",
    ],
)
def test_a_table_of_sites_brings_its_covariates_and_each_sites_passes(text):
    data = read(text)
    assert data.group_covariates.loc["mid"].tolist() == [80, "riffle"]
    data.write("again.csv")
    for one in (data, bc.read("again.csv")):
        assert one.summary().tables["Catch on each pass"].loc["mid"].isna().tolist() == [False, False, True]


def test_group_covariates_add_empty_sites_aloud_and_miss_none():
    data = bc.CaptureData.from_histories(["10", "11"], groups=[2, 1])
    more = data.with_group_covariates(pd.DataFrame({"group": [3, 2, 1], "cover": [0.3, 0.2, 0.1]}))
    assert (more.observed.to_dict(), codes(more)) == ({"1": 1, "2": 1, "3": 0}, ["added-groups"])
    assert more.group_covariates["cover"].tolist() == [0.1, 0.2, 0.3]
    with pytest.raises(bc.DataError, match="no row for '2'"):
        data.with_group_covariates(pd.DataFrame({"cover": np.ones(2)}))


def test_what_batch_marks_cannot_give():
    data = bc.CaptureData.from_batch_marks([40, 35, 28], [0, 7, 11])
    for refused in (
        data.capture_frequencies,
        lambda: data.write("x.inp"),
        lambda: bc.plot.histories(data),
        lambda: bc.jolly_seber(data),
        lambda: bc.closure_test(data),
        lambda: bc.fit_ml(data, "Mh"),
        lambda: bc.fit(data, "Mth2"),
    ):
        with pytest.raises(bc.BayescapError):
            refused()


@pytest.mark.parametrize(("dayfirst", "catches"), [(True, [9, 20]), (False, [20, 9])])
def test_passes_that_are_dated_follow_dayfirst(dayfirst, catches):
    frame = pd.DataFrame({"pass": ["01/02/2024", "02/01/2024"], "catch": [20, 9]})
    data = bc.CaptureData.from_frame(frame, dayfirst=dayfirst)
    assert data.to_frame().equals(bc.CaptureData.from_removals(catches).to_frame())
