"""A study's folder: what is reused from it, and what happens when its files fail."""

import errno
import importlib
import site
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayescap as bc
from bayescap.studies import fingerprint
from tests.faulty_disks import files_in, refuse_writes

SCENARIO = {"N": 100, "occasions": 4, "p": 0.3}


def study(estimator="ml:M0", output="out"):
    return bc.study(SCENARIO, {"own": estimator}, replicates=30, seed=1, output=output, workers=1)


@pytest.fixture
def windows_prefix(tmp_path, monkeypatch):
    """A folder that is sys.prefix, and is listed among the site packages as it is on Windows."""
    prefix = tmp_path / "python"
    prefix.mkdir()
    listed = [str(prefix), *site.getsitepackages()]
    monkeypatch.setattr(site, "getsitepackages", lambda: listed)
    monkeypatch.syspath_prepend(prefix)
    fingerprint._library_folders.cache_clear()
    yield prefix
    fingerprint._library_folders.cache_clear()
    sys.modules.pop("my_estimators", None)


def test_an_edit_to_a_module_under_the_prefix_is_seen(windows_prefix):
    means = []
    for answer in (1, 200):
        (windows_prefix / "my_estimators.py").write_text(f"def guess(data):\n    return {answer}\n")
        importlib.invalidate_caches()
        sys.modules.pop("my_estimators", None)
        means.append(study(importlib.import_module("my_estimators").guess).table["mean"][0])
    assert means == [1, 200]


def test_a_disk_that_fills_up_does_not_cost_the_result(monkeypatch):
    def fills_the_disk(data):
        if not files_in("out"):
            refuse_writes(patch, errno.ENOSPC, "out")
        return data.n_observed

    with monkeypatch.context() as patch, pytest.warns(bc.BayescapWarning, match="not-written.*no space left"):
        found = study(fills_the_disk)
    assert files_in("out") == []
    pd.testing.assert_frame_equal(found.records(), study(lambda data: data.n_observed, None).records())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_bytes(path.read_bytes()[:-20]),
        lambda path: pd.DataFrame({"other": [1]}).to_parquet(path),
        Path.unlink,
    ],
    ids=["cut short", "foreign", "removed"],
)
def test_a_spoiled_part_is_named_and_then_made_again(spoil):
    first = study()
    expected = first.records()
    (part,) = Path("out/parts").iterdir()
    spoil(part)
    with pytest.raises(bc.DataError, match=f"{part.name} was removed or damaged"):
        first.records()
    pd.testing.assert_frame_equal(study().records(), expected)


def test_records_are_found_from_another_working_folder(monkeypatch):
    found = study()
    monkeypatch.chdir("out")
    assert len(found.records()) == 30


def test_a_file_in_place_of_the_folder():
    Path("out").touch()
    with pytest.raises(bc.DataError, match=r"Cannot use out .* Choose another"):
        study()


def test_worker_processes_write_what_one_process_does():
    """Each system starts its workers in its own way, and they must be given the user's own function."""
    estimators = {"own": lambda data: 2 * data.n_observed, "M0": "ml:M0"}
    for workers in (1, 2):
        bc.study(SCENARIO, estimators, replicates=50, seed=1, output=f"by-{workers}", workers=workers)
    assert pd.read_csv("by-2/summary.csv")["failures"].tolist() == [0, 0]
    assert Path("by-2/summary.csv").read_bytes() == Path("by-1/summary.csv").read_bytes()
