"""Lists, terms and groups that say nothing are never passed off as an answer."""

import numpy as np
import pandas as pd
import pytest

import bayescap as bc
from bayescap.data.capture_data import captures_of
from bayescap.lists.cautions import cautions
from bayescap.lists.design import make_design
from tests.support import codes, only

LISTS = ("clinic", "court", "press", "church")
TWO = {"100": 70, "010": 50, "110": 30}
FULL = {"100": 200, "010": 150, "001": 100, "110": 40, "101": 26, "011": 20, "111": 6}
IN_EFFECT_TWO = {
    "an empty list": TWO,
    "two empty lists": {"1000": 70, "0001": 50, "1001": 30},
    "a list that overlaps no other": TWO | {"001": 40},
    "a nearly empty list": TWO | {"001": 2, "101": 1},
    "a duplicate": {"100": 70, "011": 50, "111": 30},
    "a near duplicate": {"100": 70, "011": 50, "111": 30, "010": 1, "001": 1},
    "two duplicates": {"1100": 70, "0011": 50, "1111": 30},
    "a list within another": TWO | {"011": 20, "111": 12},
}


def table(names=LISTS, **groups):
    """Data from each group's counts, by the combination of lists."""
    rows = [(group, *map(int, on), count) for group, counts in groups.items() for on, count in counts.items()]
    frame = pd.DataFrame(rows, columns=["group", *names[: len(rows[0]) - 2], "count"])
    return bc.CaptureData.from_frame(frame, layout="lists", group="group")


def sampled(data, model):
    return bc.fit(data, model, seed=1, draws=500)


def message(result, code):
    return " ".join(warning.message for warning in result.warnings if warning.code == code)


@pytest.mark.parametrize("counts", IN_EFFECT_TWO.values(), ids=IN_EFFECT_TWO)
def test_lists_that_add_nothing_leave_two_unverifiable(counts):
    data = table(all=counts)
    for result in (bc.fit_ml(data, bc.LogLinear()), bc.compare(data), bc.analyse(data, bayesian=False)):
        assert "unverifiable" in codes(result)
    assert "unverifiable" in codes(sampled(data, bc.LogLinear()))


def test_an_empty_list_changes_no_answer():
    data, petersen = table(all=TWO), 100 * 80 / 30
    fit, answer = bc.fit_ml(data, bc.LogLinear()), bc.analyse(data, seed=1)
    assert only(fit)["estimate"] == pytest.approx(petersen)
    assert codes(fit) == codes(answer) == ["unverifiable"] and "'press'" in message(fit, "unverifiable")
    assert abs(only(answer)["estimate"] - petersen) < 0.2 * only(fit)["se"] and only(answer)["upper"] < 360
    assert "two main lists are independent" in answer.findings[-1]


def test_a_list_that_is_empty_in_one_group_is_warned_of_there():
    data = table(north=TWO, south=FULL)
    for result in (bc.fit_ml(data, bc.LogLinear()), bc.analyse(data, seed=1)):
        assert "in group 'north'" in message(result, "unverifiable") and "south" not in message(result, "unverifiable")


def test_a_duplicate_among_four_lists_is_named():
    data = table(all={on + on[-1]: count for on, count in FULL.items()})
    for result in (bc.fit_ml(data, bc.LogLinear()), bc.compare(data)):
        assert "'press' and 'church' name the same people" in message(result, "confounded")
        assert "unverifiable" not in codes(result)


@pytest.mark.parametrize(
    ("size", "p"), [(150, [0.2] * 3), (60, [0.95, 0.9, 0.9]), (1000, [0.99, 0.3, 0.2]), (300, [0.05] * 8)]
)
def test_small_or_nearly_complete_lists_are_not_called_redundant(size, p):
    for seed in range(30):
        design = make_design(captures_of(bc.simulate("lists", N=size, p=p, seed=seed)), bc.LogLinear())
        assert not {warning.code for warning in cautions(design)} & {"unverifiable", "confounded"}


NO_OVERLAP = {on: count for on, count in FULL.items() if not on.endswith("11")}


@pytest.mark.parametrize(
    ("counts", "model", "blank"),
    [
        (TWO, bc.LogLinear("clinic * press"), "clinic:press"),
        (TWO, bc.LogLinear("clinic * court"), "clinic:court"),
        (NO_OVERLAP, bc.LogLinear("court * press"), "court:press"),
        (NO_OVERLAP, bc.LogLinear("press:court + court:clinic"), "court:press"),
        (NO_OVERLAP, bc.LogLinear("clinic:court + court:press"), "court:press"),
        (IN_EFFECT_TWO["a duplicate"], bc.LogLinear("court * press"), "court:press"),
        (FULL, bc.LogLinear(".^2", "poisson"), "poisson"),
        (FULL, bc.LogLinear(".^2", "darroch"), "darroch"),
    ],
)
def test_a_term_that_cannot_be_estimated_has_no_interval(counts, model, blank):
    data = table(all=counts)
    post = sampled(data, model)
    assert post.parameters().loc[("all", blank), ["estimate", "lower", "upper"]].isna().all()
    assert post.idata["posterior"]["beta"].sel(term=blank).isnull().all()
    assert repr(blank) in message(post, "confounded")
    if bc.existence(data, model)["code"].any():
        with pytest.raises(bc.ModelError, match=r"not identified|does not exist"):
            bc.fit_ml(data, model)
    else:
        fit = bc.fit_ml(data, model)
        assert not np.isfinite(fit.parameters().loc[("all", blank), ["estimate", "lower", "upper"]].astype(float)).any()
        assert repr(blank) in message(fit, "boundary")


def test_the_pairs_of_an_empty_list_are_unknown_and_not_minus_infinity():
    found = bc.fit_ml(table(all=TWO), bc.LogLinear("clinic * press")).parameters().loc["all"]
    assert found["status"].tolist() == ["", "", "boundary", "not identified"]


def test_analyse_reports_each_pairs_whole_log_odds_ratio():
    """Darroch's term is shared out among the pairs, so with much data they are those of maximum likelihood."""
    data = bc.simulate("lists", N=200_000, p=[0.2, 0.3, 0.25], pair_mean=0.8, seed=1)
    answer, ml = bc.analyse(data, seed=1), bc.fit_ml(data, bc.LogLinear(".^2")).parameters()
    assert (abs(answer.parameters()["estimate"].loc[ml.index] - ml["estimate"]) < 0.5 * ml["se"]).all()
    assert "confounded" not in codes(answer)
    assert [fit.model for fit in answer.comparison.fits.values()] == [bc.LogLinear(".^2", "darroch")]


def test_a_group_with_nobody_listed_is_never_left_out_in_silence():
    data = table(north=FULL, nowhere={"100": 0}, south=FULL)
    fits = bc.fit_ml(data, bc.LogLinear()), sampled(data, bc.LogLinear())
    for result in (*fits, bc.analyse(data, seed=1), bc.analyse(data, bayesian=False), bc.compare(data).average()):
        assert "'nowhere'" in message(result, "empty-group")
        assert np.isnan([result.total().estimate, result.difference("north", "nowhere").estimate]).all()
        assert result.total(["north", "south"]).estimate > data.n_observed
    with pytest.warns(bc.BayescapWarning, match="'nowhere'"):
        bc.search_lists(data)


@pytest.mark.parametrize(
    "names", [("site: a", "b[1]", "c, d"), ("a", "b", "a:b"), ("a", "b", "darroch")], ids=["marks", "colon", "term"]
)
def test_punctuation_in_names_changes_nothing(names):
    groups = {"age: young": FULL, "x[1], y": {on: 2 * count for on, count in FULL.items()}}
    data, plain = table(names, **groups), table(**groups)
    model, plain_model = (
        bc.LogLinear(f"`{names[0]}` * `{names[1]}`", "darroch"),
        bc.LogLinear("clinic*court", "darroch"),
    )
    for engine in (bc.fit_ml, sampled):
        fit = engine(data, model)
        assert fit.parameters().index.is_unique
        np.testing.assert_allclose(fit.parameters()["estimate"], engine(plain, plain_model).parameters()["estimate"])
        fit.save("fit.nc")
        pd.testing.assert_frame_equal(bc.load("fit.nc").parameters(), fit.parameters())
    assert fit.idata["posterior"]["beta"].to_series().index.is_unique
    assert fit.idata["observed_data"]["people"].sel(group="age: young").to_series().index.is_unique
    searched = [bc.analyse(one, bayesian=False).abundance() for one in (data, plain)]
    pd.testing.assert_frame_equal(*searched)


def test_lists_with_a_colon_in_their_names_can_be_simulated():
    def counts(names):
        options = {"interactions": {":".join(names[:2]): 1.0}, "pair_sd": 0.3, "seed": 1}
        return bc.simulate("lists", N=500, p=dict.fromkeys(names, 0.3), **options).to_frame().to_numpy()

    assert (counts(["site: a", "site: b", "c"]) == counts(["a", "b", "c"])).all()


def test_prior_sensitivity_has_a_number_under_every_prior():
    found = sampled(table(all=FULL), bc.LogLinear("clinic * court", "darroch")).prior_sensitivity().table
    assert len(found) == 9 and np.isfinite(found).all(axis=None)
