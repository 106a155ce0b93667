"""The answers of release 0.3 still hold: maximum likelihood to rounding, and posteriors within Monte Carlo error."""

import json

import numpy as np
import pytest

from tests.released import cases
from tests.support import ROOT

RELEASED = json.loads((ROOT / "tests" / "fixtures" / "answers-0.3.json").read_text(encoding="utf-8"))


def has_corrected_interval(label, options):
    """That release left the chance of who was caught out of these SEs. tests/open/test_derived.py holds them now."""
    return options.get("likelihood") != "full" and ("'N_gross'" in label or "'B[" in label)


@pytest.mark.parametrize("case", cases.BY_MAXIMUM_LIKELIHOOD, ids=cases.title)
def test_maximum_likelihood(case):
    before, now = RELEASED["maximum likelihood"][cases.title(case)], cases.maximum_of(case)
    assert list(now) == list(before)
    for label, numbers in before.items():
        # A full likelihood's N_gross has since had its limits kept above the number seen.
        held = 1 if has_corrected_interval(label, case[2]) else 2 if "'N_gross'" in label else len(numbers)
        assert now[label][:held] == pytest.approx(numbers[:held], rel=1e-4, abs=1e-5, nan_ok=True), label


@pytest.mark.slow
@pytest.mark.parametrize("case", cases.BAYESIAN, ids=cases.title)
def test_posteriors(case):
    before = RELEASED["posteriors"][cases.title(case)]
    now = cases.posterior_of(case, {variable: one["cuts"] for variable, one in before.items()})
    assert list(now) == list(before)
    for variable, one in before.items():
        error = np.hypot(one["errors"], now[variable]["errors"])
        assert (np.abs(np.subtract(one["shares"], now[variable]["shares"])) <= 4 * error).all(), variable
