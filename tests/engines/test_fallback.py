"""What a user is told when the native back end cannot run, and what must not stop it from running."""

import os
import platform
import re
import subprocess
import sys

import pytest

import bayescap as bc
from bayescap import _progress
from bayescap._imports import import_pymc
from bayescap.engines.bayes import by_pymc, sampler
from bayescap.engines.bayes.native import _nutpie, machine

SHORT = {"seed": 1, "draws": 50, "tune": 50, "chains": 2, "checks": False}


def test_an_untested_nutpie_gets_its_remedy_and_progress_in_a_log(hares, fresh, monkeypatch, capsys):
    monkeypatch.setattr(_nutpie, "version", lambda name: "0.99.0")
    monkeypatch.setattr(_progress, "_BETWEEN_LINES", 0)
    bc.fit(hares, "M0", **SHORT)
    said = capsys.readouterr().err
    assert f'pip install "nutpie>={_nutpie.TESTED[0]},<={_nutpie.TESTED[-1]}"' in said
    shares = [int(share) for share in re.findall(r"Sampling: (\d+)% done", said)]
    assert (len(shares), shares[-1]) == (200, 100)  # one for each draw of each chain, with tuning
    assert shares == sorted(shares)


def test_no_progress_is_shown_if_none_is_wanted(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_BETWEEN_LINES", 0)
    for wanted, is_slow in [(False, True), (None, False)]:
        with _progress.Progress("Sampling", 1, wanted) as progress:
            progress.begin(10, is_slow=is_slow)
            progress.reached(5)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("compiler", "times"), [("", 1), ("g++", 0)])
def test_pymc_says_once_that_it_lacks_a_compiler(monkeypatch, capsys, compiler, times):
    import_pymc()
    import pytensor

    monkeypatch.setattr(pytensor, "config", type("Config", (), {"cxx": compiler}))
    monkeypatch.setattr(by_pymc, "sample", lambda *_: None)
    monkeypatch.setattr(sampler, "_may_jit", lambda: False)
    monkeypatch.setattr(sampler, "_SAID_OF_PYMC", set())
    for _ in range(2):
        sampler.sample(None, sampler.Settings(50, 50, 2, 0.9, 1, "pymc"), _progress.Progress("Sampling", 1, None))
    assert capsys.readouterr().err.count("no C++ compiler") == times


def test_no_compiler_is_asked_for_where_none_is_needed(tmp_path):
    code = "from bayescap._imports import import_pymc; import_pymc(); import pytensor; print(repr(pytensor.config.cxx))"
    bare = {name: value for name, value in os.environ.items() if name != "PYTENSOR_FLAGS"} | {"PATH": str(tmp_path)}
    ended = subprocess.run([sys.executable, "-c", code], env=bare, capture_output=True, text=True)
    assert ended.stdout.strip() == "''", ended.stderr
    assert "g++" not in ended.stderr


def test_a_c_library_of_unknown_version(hares, fresh, monkeypatch):
    def unreadable():
        raise PermissionError("Python's executable may be run, but not read")

    monkeypatch.setattr(platform, "libc_ver", unreadable)
    monkeypatch.setattr(machine, "environment", machine.environment.__wrapped__)
    assert bc.fit(hares, "M0", backend="native", **SHORT).total().draws.min() >= hares.n_observed


def test_the_cache_may_be_named_with_a_tilde(home, monkeypatch):
    monkeypatch.setenv("BAYESCAP_CACHE", "~/compiled")
    assert machine.cache_folder() == home / "compiled"
