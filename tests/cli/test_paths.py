"""Commands check their outputs first, print their result whatever happens to a file, and expand ~ in paths alone."""

import errno
import json
import ntpath
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer.core

import bayescap as bc
from tests.faulty_disks import files_in, refuse_writes

STUDY = "study --set N=100 --set occasions=4 --set p=0.3 --replicates 5 --workers 1"
WRITING_COMMANDS = [
    "fit hares --ml --save out/fit.nc",
    "analyse hares --ml -m M0 --save out/all.nc",
    "analyse hares --ml -m M0 --report out/page.html",
    "report hares --ml -m M0 -o out/page.html",
    f"{STUDY} -o out",
]


def before_the_work(monkeypatch, action):
    """Call `action` when a command turns from its checks to its fitting."""

    def announced(work):
        def begin(*arguments, **options):
            action()
            return work(*arguments, **options)

        return begin

    workers = sys.modules[bc.study.__module__].runners
    for owner, name in [(bc, "fit_ml"), (bc, "analyse"), (workers, "locally")]:
        monkeypatch.setattr(owner, name, announced(getattr(owner, name)))


@pytest.mark.parametrize("words", WRITING_COMMANDS)
def test_a_folder_that_cannot_be_written_is_found_first(run, monkeypatch, words):
    Path("out").mkdir()
    refuse_writes(monkeypatch, errno.EACCES, "out")
    before_the_work(monkeypatch, lambda: pytest.fail("The work was begun."))
    status, out, err = run(*words.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert "not allowed to write" in err


@pytest.mark.parametrize("words", WRITING_COMMANDS)
def test_the_result_is_printed_though_the_disk_fills_during_the_work(run, monkeypatch, words):
    Path("out").mkdir()
    before_the_work(monkeypatch, lambda: refuse_writes(monkeypatch, errno.ENOSPC, "out"))
    status, out, err = run(*words.split())
    assert (status, files_in()) == (2, [])
    assert ("coverage" if words.startswith("study") else "estimate") in out
    assert "no space left" in " ".join(err.split())


def test_one_failed_file_does_not_cost_the_other(run, monkeypatch):
    Path("out").mkdir()
    before_the_work(monkeypatch, lambda: refuse_writes(monkeypatch, errno.ENOSPC, "out"))
    status, out, _ = run("analyse", "hares", "--ml", "-m", "M0", "--save", "out/all.nc", "-o", "page.html", "--json")
    assert (status, files_in(), json.loads(out)["abundance"][0]["observed"]) == (2, ["page.html"], 68)


def test_a_failed_prediction_costs_neither_the_result_nor_its_file(run):
    Path("sites.csv").write_text("site,cover\nnew,1\n")
    status, out, _ = run("fit", "hares", "--ml", "--predict", "sites.csv", "--save", "fit.nc")
    assert (status, files_in()) == (2, ["fit.nc", "sites.csv"])
    assert "68 animals" in out


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="uses Linux's device that is always full")
def test_a_result_that_cannot_be_printed_is_still_saved():
    command = [sys.executable, "-m", "bayescap", "fit", "hares", "--ml", "--save", "fit.nc"]
    with open("/dev/full", "w") as full:
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ended.returncode, len(ended.stderr.splitlines()), files_in()) == (2, 1, ["fit.nc"])
    assert "no space left" in ended.stderr


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("analyse ~/voles.csv --ml --save same --report ./same", "both name"),
        ("fit ~/voles.csv --ml --save ~/voles.csv", "overwritten"),
        ("fit ~/voles.csv --ml --group-covariates sites.csv --save sites.csv", "overwritten"),
        ("fit ~/voles.csv --ml --predict sites.csv --save sites.csv", "overwritten"),
        ("analyse ~/voles.csv --ml --predict absent.csv", "no such file"),
    ],
)
def test_a_clash_of_paths_is_found_first(run, monkeypatch, voles, home, words, text):
    voles.write(home / "voles.csv")
    Path("sites.csv").write_text("group,cover\nfemale,1\nmale,2\n")
    before_the_work(monkeypatch, lambda: pytest.fail("The work was begun."))
    status, _, err = run(*words.split())
    assert status == 2
    assert text in err


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="only Linux allows a name that is not valid text")
def test_a_report_on_a_file_named_in_a_legacy_code_page(run, voles):
    name = os.fsdecode("café.csv".encode("latin-1"))
    voles.write(name)
    assert run("report", name, "--ml", "-m", "M0")[0] == 0
    assert "Abundance from caf?.csv" in Path("report.html").read_text(encoding="utf-8")


def test_a_tilde_in_any_path_is_the_home_folder(run, voles, home):
    voles.write(home / "voles.csv")
    (home / "sites.csv").write_text("group,cover\nfemale,1\nmale,2\n")
    (home / "plan.toml").write_text("replicates = 5\n[grid]\nN = [50]\noccasions = [4]\np = [0.3]\n")
    for words in [
        "fit ~/voles.csv --ml --group-covariates ~/sites.csv --save ~/fit.nc",
        "study ~/plan.toml --workers 1 -o ~/runs",
    ]:
        assert run(*words.split())[0] == 0, words
    assert run("report", "~/voles.csv", "--ml", "-m", "M0", "-o", "~/page.html")[1].strip() == str(home / "page.html")
    assert {"fit.nc", "page.html", "summary.csv"} <= set(files_in(home))


def test_a_formula_is_not_a_home_folder_on_windows(run, monkeypatch, voles, home):
    """Typer is led to think that it is on Windows, where any word that begins with ~ names a user's folder."""
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(os.path, "expanduser", ntpath.expanduser)
    monkeypatch.setenv("USERNAME", home.name)
    assert os.path.expanduser("~ group + mass") != "~ group + mass"
    status, out, err = run("fit", "voles", "--ml", "--model", "~ group + mass", "--json")
    assert status == 0, err
    assert json.loads(out)["aicc"] == bc.fit_ml(voles, "~ group + mass").aicc
