"""Making a data set takes work in proportion to its groups. The work is counted, and not timed."""

from dataclasses import replace

import pandas as pd

import bayescap as bc
from bayescap.data.capture_data import captures_of

SITES = [f"site {number}" for number in range(200)]


class CountedNames(tuple):
    passes = 0

    def __iter__(self):
        self.passes += 1
        return super().__iter__()


def test_group_covariates_go_through_the_groups_only_a_few_times():
    names = CountedNames(SITES)
    captures = replace(captures_of(bc.CaptureData.from_removals(dict.fromkeys(SITES, (5, 2)))), groups=names)
    data = bc.CaptureData(captures).with_group_covariates(pd.DataFrame({"area": range(200)}, SITES[::-1]))
    assert names.passes <= 5
    assert data.group_covariates["area"].tolist() == list(range(199, -1, -1))


def test_batch_marks_do_not_search_all_the_entries_for_each_group(monkeypatch):
    searches, equals = [], pd.Categorical.__eq__
    monkeypatch.setattr(pd.Categorical, "__eq__", lambda self, other: searches.append(other) or equals(self, other))
    caught = {site: [5, 4, 3][: 2 + number % 2] for number, site in enumerate(SITES)}
    data = bc.CaptureData.from_batch_marks(caught, {site: [0, 2, 1][: len(n)] for site, n in caught.items()})
    assert len(searches) <= 5
    assert data.observed.tolist() == [7, 9] * 100
