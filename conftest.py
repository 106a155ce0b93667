"""Settings for the tests and for the examples in docstrings."""

import os
import sys
import tempfile

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "BAYESCAP_CACHE" not in os.environ:
    # Each run compiles afresh, and its worker processes share the results.
    _cache = tempfile.TemporaryDirectory(prefix="bayescap-tests-")
    os.environ["BAYESCAP_CACHE"] = _cache.name


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty folder that stands for the user's home, on every system."""
    folder = tmp_path / "users" / "me"
    folder.mkdir(parents=True)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(folder))
    return folder


@pytest.fixture(autouse=True)
def close_figures():
    """Figures that one test leaves open would make matplotlib warn in a later one."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
