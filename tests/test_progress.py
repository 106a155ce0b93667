"""What a long analysis shows while it runs, and that neither an interrupt nor the number of cores spoils it."""

import threading
import time

import pytest

import bayescap as bc
from bayescap import _progress, _threads
from bayescap.engines.bayes.native import sampler


def test_each_stage_of_an_analysis_names_what_it_is_working_on(hares, capsys):
    bc.analyse(hares, seed=1, progress=True)
    shown = capsys.readouterr().err
    assert all(words in shown for words in ("Screening [M", "Models [M", "100%"))
    bc.analyse(hares, seed=1, progress=False)
    assert not capsys.readouterr().err


def test_refits_under_other_priors_are_named(hares, capsys, monkeypatch):
    monkeypatch.setattr("bayescap.inference.posterior.Run.reweighted", lambda *_: None)
    bc.analyse(hares, models=["M0"], seed=1, progress=True)
    assert "Other priors [intercept" in capsys.readouterr().err


def test_a_maximum_likelihood_fit_shows_its_climb_but_not_inside_a_comparison(hares, capsys):
    bc.fit_ml(hares, "Mh", progress=True)
    shown = capsys.readouterr().err
    assert "Fitting [Mh]" in shown and "100%" in shown
    bc.compare(hares, ["M0", "Mh"], progress=True)
    assert "Fitting" not in capsys.readouterr().err


def test_the_time_left_follows_the_pace_and_fits_a_narrow_terminal(capsys, monkeypatch):
    now = [100.0]
    monkeypatch.setattr(_progress.time, "monotonic", lambda: now[0])
    monkeypatch.setenv("COLUMNS", "70")
    with _progress.Progress("Models", 4, True) as bar:
        now[0] += 30
        bar.finish_step()
        bar.working_on("a long name " * 9)
        now[0] += 30  # in which nothing more is finished
        bar.working_on("another")
    frames = capsys.readouterr().err.split("\r")
    assert any(frame.rstrip().endswith("25%, 00:30 so far, 01:30 left") for frame in frames)
    assert any("[another]" in frame and "01:00 so far, 03:00 left" in frame for frame in frames)
    assert max(len(frame.rstrip()) for frame in frames) < 70


def test_a_name_cannot_overrun_or_control_the_terminal(capsys):
    list(_progress.Progress("Models", 1, True).through({"\x1b[2J" + "x" * 200: None}))
    shown = capsys.readouterr().err
    assert "xxx...xxx" in shown and "\x1b[2J" not in shown and "x" * 50 not in shown


def test_an_interrupt_stops_the_chains_and_leaves_the_next_fit_as_it_was(hares, monkeypatch):
    before = bc.fit(hares, "Mh", seed=1, draws=200, checks=False).abundance()

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(_progress.Progress, "reached", interrupt)
        with pytest.raises(KeyboardInterrupt):
            bc.fit(hares, "Mh", seed=1, draws=5_000_000)
    assert bc.fit(hares, "Mh", seed=1, draws=200, checks=False).abundance().equals(before)


def test_an_interrupt_stops_every_model_of_an_analysis(hares, monkeypatch):
    """Each model is given hours of sampling, so the test would not end if any were left to run."""
    working_on = _progress.Progress.working_on

    def interrupt_once_sampling(bar, name, steps_done=0.0):
        if steps_done > 0:
            raise KeyboardInterrupt
        working_on(bar, name, steps_done)

    monkeypatch.setattr("bayescap.workflow.analyse._effort", lambda weight: 2000.0)
    monkeypatch.setattr(_progress.Progress, "working_on", interrupt_once_sampling)
    with pytest.raises(KeyboardInterrupt):
        bc.analyse(hares, seed=1)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("bayescap")]
    assert not _progress.has_open_bar()


def test_an_error_in_one_task_stops_the_others(monkeypatch):
    def endless():
        while True:
            _progress.still_working()
            time.sleep(0.01)

    monkeypatch.setattr(_threads, "available_cores", lambda: 2)
    with pytest.raises(ZeroDivisionError):
        _threads.run_together(
            {"a": endless, "b": lambda: 1 / 0, "c": endless}, dict.fromkeys("abc", 1), _progress.Progress("", 3, False)
        )


@pytest.mark.parametrize("is_open", [False, True])
def test_a_seed_gives_the_same_analysis_on_any_number_of_cores(is_open, hares, monkeypatch):
    data, answers = bc.simulate("seasons", N=80, periods=4, phi=0.8, p=0.5, seed=1) if is_open else hares, []
    for cores in (1, 8):
        for module in (sampler, _threads):
            monkeypatch.setattr(module, "available_cores", lambda cores=cores: cores)
        answers.append(bc.analyse(data, seed=1))
    assert len(answers[0].comparison.fits) > 1
    assert answers[0].abundance().equals(answers[1].abundance()) and str(answers[0]) == str(answers[1])
