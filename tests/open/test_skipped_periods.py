"""Markovian emigration across an interval that spans a period with no sampling."""

import numpy as np
import pytest

import bayescap as bc
from tests.support import codes

MARKOVIAN = bc.RobustDesign(emigration="markovian")
TRUTH = {"N": 1500, "occasions": 2, "phi": 0.85, "p": 0.5, "gamma": 0.2, "gamma_prime": 0.7}


def with_years_skipped(skipped, years=6, year=1.0):
    """One yearly study, with those years written as dots, and again as longer intervals."""
    frame = bc.simulate("seasons", periods=years, **TRUTH, seed=1).to_frame()
    kept = [t for t in range(years) if t not in skipped]
    by_year = [[history[2 * t : 2 * t + 2] for t in range(years)] for history in frame["ch"]]
    dotted = ["".join(".." if t in skipped else marks for t, marks in enumerate(own)) for own in by_year]
    short = ["".join(own[t] for t in kept) for own in by_year]

    def study(histories, times):
        intervals = [one for length in np.diff(times) for one in (0, length * year)] + [0]
        return bc.CaptureData.from_histories(histories, frame["freq"]).with_intervals(intervals)

    return study(dotted, range(years)), study(short, kept)


@pytest.mark.parametrize(("skipped", "year"), [([2], 1), ([1], 1), ([2, 3], 365.25)])
def test_a_long_interval_gives_the_likelihood_of_a_period_of_dots(skipped, year):
    dotted, short = (bc.fit_ml(data, MARKOVIAN) for data in with_years_skipped(skipped, year=year))
    assert short.neg2loglik == pytest.approx(dotted.neg2loglik, abs=1e-4)
    np.testing.assert_allclose(
        short.parameters()[["estimate", "se"]], dotted.parameters()[["estimate", "se"]], rtol=2e-3
    )
    row = short.parameters().loc[("all", "gamma_prime")]
    assert abs(row["estimate"] - 0.7) < 3 * row["se"] and codes(short) == ["all-zero-rows"]
    assert f"{len(skipped) + 1} steps after period {skipped[0]}" in " ".join(str(short).split())


@pytest.mark.slow
def test_the_posterior_takes_the_same_steps():
    short = with_years_skipped([2])[1]
    post, ml = bc.fit(short, MARKOVIAN, seed=1, backend="native"), bc.fit_ml(short, MARKOVIAN).parameters()
    assert ((post.parameters()["estimate"] - ml["estimate"]).abs() < 0.5 * ml["se"]).all()
    assert (post.predictive_check().p_values > 0.01).all()


def test_the_simulator_moves_animals_in_the_skipped_year():
    data = bc.simulate("seasons", periods=4, intervals=[1, 2, 1], **TRUTH | {"N": 30_000}, seed=1)
    row = bc.fit_ml(data, MARKOVIAN).parameters().loc[("all", "gamma_prime")]
    assert abs(row["estimate"] - 0.7) < 3 * row["se"] < 0.2


@pytest.mark.parametrize(
    ("intervals", "is_warned"),
    [([350, 380, 730], False), ([5, 7, 5], False), ([2, 3, 2], True), ([2, 2, 1], True), ([1, 1, 40], True)],
)
def test_intervals_that_are_not_whole_steps_are_warned_of(intervals, is_warned):
    data = bc.simulate("seasons", periods=4, **TRUTH | {"N": 300}, seed=1)
    data = data.with_intervals([one for length in intervals for one in (0, length)] + [0])
    assert ("uneven-intervals" in codes(bc.fit_ml(data, MARKOVIAN, checks=False))) == is_warned
    assert "uneven-intervals" not in codes(bc.fit_ml(data, bc.RobustDesign(emigration="random"), checks=False))
