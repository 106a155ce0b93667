"""Every file is written whole or not at all, a failure is explained in our own words, and ~ is the home folder."""

import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import bayescap as bc
from bayescap._files import check_writable, expand_home
from tests.faulty_disks import files_in, refuse_writes

only_on_windows = pytest.mark.skipif(os.name != "nt", reason="only Windows locks a file that is open")


@pytest.fixture(scope="module")
def writers(voles):
    """Each way to write a file from Python, by the name of the file."""
    analysis = bc.analyse(voles, models=["M0"], bayesian=False)
    return {
        "fit.nc": bc.fit_ml(voles).save,
        "all.nc": analysis.save,
        "page.html": analysis.report,
        "a.csv": voles.write,
    }


@pytest.fixture(params=["fit.nc", "all.nc", "page.html", "a.csv"])
def writer(request, writers):
    return Path(request.param), writers[request.param]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (errno.ENOSPC, "no space left .* Free some space"),
        (errno.EACCES, "not allowed to write .* Choose another folder"),
        (errno.EROFS, "read-only"),
        (errno.EIO, "Check the disk"),
    ],
)
def test_a_failed_write_is_explained_and_keeps_the_old_file(writer, monkeypatch, code, words):
    path, write = writer
    path.write_text("old")
    refuse_writes(monkeypatch, code)
    with pytest.raises(bc.DataError, match=f"Cannot write {path}: .*{words}"):
        write(path)
    assert (files_in(), path.read_text()) == ([path.name], "old")


@pytest.mark.skipif(os.name != "posix", reason="uses a POSIX limit on the size of files")
def test_a_save_that_really_runs_out_of_room():
    """HDF5 ends the process with a segmentation fault if it meets this itself."""
    code = """
import resource, bayescap as bc
from bayescap.cli import main
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
main()
"""
    Path("fit.nc").write_text("old")
    command = [sys.executable, "-B", "-c", code, "fit", "hares", "--ml", "--save", "fit.nc"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 2, ended.stderr
    assert "68 animals" in ended.stdout
    assert ended.stderr.splitlines()[-1].startswith("Error: Cannot write fit.nc: it would be larger")
    assert "Traceback" not in ended.stderr
    assert (files_in(), Path("fit.nc").read_text()) == (["fit.nc"], "old")


@pytest.mark.parametrize("windows_code", [5, 32])
def test_what_windows_says_of_an_open_file_becomes_advice_to_close_it(hares, monkeypatch, windows_code):
    def in_use(*_):
        error = PermissionError(errno.EACCES, "Access is denied")
        error.winerror = windows_code
        raise error

    monkeypatch.setattr(Path, "replace", in_use)
    with pytest.raises(bc.DataError, match=r"open in another program\. Close it"):
        hares.write("hares.csv")
    assert files_in() == []


@only_on_windows
def test_a_file_that_is_really_open_elsewhere(writer):
    path, write = writer
    path.write_text("old")
    with path.open():
        for attempt in (check_writable, write):
            with pytest.raises(bc.DataError, match=r"open in another program\. Close it"):
                attempt(path)
    assert (files_in(), path.read_text()) == ([path.name], "old")
    write(path)
    assert path.stat().st_size > len("old")


@only_on_windows
def test_a_read_only_file_and_a_name_that_windows_forbids():
    Path("kept.csv").touch()
    Path("kept.csv").chmod(stat.S_IREAD)
    with pytest.raises(bc.DataError, match="marked read-only"):
        check_writable("kept.csv")
    Path("kept.csv").chmod(stat.S_IWRITE)
    with pytest.raises(bc.DataError, match="does not allow"):
        check_writable("why?.csv")


@pytest.mark.parametrize("path", ["x" * 300 + ".nc", "nul\0.nc", "file/fit.nc", "folder", None], ids=range(5))
def test_an_impossible_path_is_a_data_error(writers, path):
    Path("file").touch()
    Path("folder").mkdir()
    for use in (writers["fit.nc"], bc.load):
        with pytest.raises(bc.DataError):
            use(path)
    assert files_in() == ["file"]


def test_text_that_a_file_cannot_hold(writers):
    data = bc.simulate(N={"a\0b": 60, "c": 50}, occasions=4, p=0.4, seed=1)
    with pytest.raises(bc.DataError, match="control characters"):
        bc.fit(data, draws=50, seed=1).save("fit.nc")
    with pytest.raises(bc.DataError, match="not valid text"):
        writers["page.html"]("page.html", title="caf\udce9")
    assert files_in() == []


def test_a_report_checks_its_folder_before_the_analysis(hares, monkeypatch):
    monkeypatch.setattr(sys.modules[bc.report.__module__], "analyse", None)
    refuse_writes(monkeypatch, errno.EACCES)
    with pytest.raises(bc.DataError, match="not allowed"):
        bc.report(hares, "page.html")


@pytest.mark.parametrize("reader", [bc.read, bc.load])
def test_a_file_that_cannot_be_read(reader, monkeypatch):
    def locked(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    Path("folder").mkdir()
    Path("locked").touch()
    for name, words in {"absent": "no such file", "folder": "it is a folder"}.items():
        with pytest.raises(bc.DataError, match=f"{name}: .*{words}"):
            reader(name)
    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(bc.DataError, match="Close it in any other program"):
        reader("locked")


def test_a_tilde_is_the_home_folder(writers, voles, home):
    for name, write in writers.items():
        write(f"~/{name}")
    assert files_in(home) == sorted(writers)
    assert bc.read("~/a.csv").n_observed == bc.load("~/fit.nc").data.n_observed == voles.n_observed


def test_a_name_that_only_begins_with_a_tilde(writers, home):
    writers["fit.nc"]("~draft.nc")
    assert Path("~draft.nc").is_file()
    assert bc.load("~draft.nc").model == bc.Model("M0")
    assert expand_home("data/~/a.csv") == Path("data/~/a.csv")
