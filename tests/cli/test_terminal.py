import contextlib
import io
import sys

import numpy as np
import pytest

from qfres_cli import downsample
from qfres_cli.cli import terminal
from qfres_cli.core import pace

SENTENCE = "qft on numpy, probability encoding, 6,144 patches of well-known 3.23e-05 " * 3 + "end"


class Screen(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_breaks_lines_only_between_words(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("NO_COLOR", "1")
    monkeypatch.setattr(sys, "stdout", screen := Screen())
    monkeypatch.setattr(sys, "stderr", screen)
    terminal.labelled({"circuit": SENTENCE}, "in.wav")
    assert {len(row) - len(row.lstrip()) for row in screen.getvalue().splitlines()[2:]} == {11}
    terminal.warning(SENTENCE)
    assert max(map(len, screen.getvalue().splitlines())) <= 80
    assert screen.getvalue().split() == f"in.wav circuit {SENTENCE} warning: {SENTENCE}".split()


def test_lines_stay_whole_for_a_pipe(capsys):
    terminal.labelled({"circuit": SENTENCE})
    terminal.error(SENTENCE)
    assert capsys.readouterr() == (f"circuit  {SENTENCE}\n", f"error: {SENTENCE}\n")


def test_a_batch_says_which_circuits_have_no_gates(qfres, random):
    np.save("a.npy", random.random(600))
    np.save("b.npy", random.random(600))
    without, with_gates = (
        qfres("resize", "a.npy", "b.npy", "--scale", f"{n}/600").stdout for n in (401, 400)
    )
    assert without.count("too wide to turn into gates") == 2
    assert "circuit" not in with_gates


def screen_while(monkeypatch, screen, work, *, quiet=False):
    """What stderr gets while `work` runs under an open bar."""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(sys, "stderr", screen)
    with terminal.Bar(1, quiet=quiet) as bar:
        bar.show(0, "in.png")
        work()
    return screen.getvalue()


def compile_two():
    with pace.doing("compiling", 1, total=2):
        pass


def test_the_bar_names_an_activity_without_waiting_for_progress(monkeypatch):
    monkeypatch.setattr(terminal, "_BAR_DELAY", 1000)
    assert "in.png: compiling 2/2" in screen_while(monkeypatch, Screen(), compile_two)


def test_the_bar_drops_an_activitys_name_when_it_ends(monkeypatch):
    shown = screen_while(monkeypatch, Screen(), compile_two)
    last_drawn = shown[shown.rindex("in.png") :]
    assert "compiling" not in last_drawn


@pytest.mark.parametrize(("stream", "quiet"), [(Screen, True), (io.StringIO, False)])
def test_quiet_commands_and_pipes_get_no_activities(monkeypatch, stream, quiet):
    assert screen_while(monkeypatch, stream(), compile_two, quiet=quiet) == ""


def test_python_names_no_activity_on_a_terminal(monkeypatch):
    screen = Screen()
    before = screen_while(monkeypatch, screen, compile_two)
    downsample(np.arange(8), backend="noise:0.01", shots=10)
    assert screen.getvalue() == before


def test_a_modelled_device_names_its_slow_work_in_order():
    activities = []

    def watcher(activity):
        activities.append(activity)
        return contextlib.nullcontext()

    with pace.watched_by(watcher):
        downsample(np.arange(8), backend="fake:manila", shots=10)
    expected = ["loading the device", "compiling", "placing", "adding noise"]
    assert [name for name in dict.fromkeys(activities) if name in expected] == expected


def test_a_commands_bar_hears_of_the_first_loading_and_of_the_calibration(qfres, monkeypatch):
    activities = []

    def record(bar, activity):
        activities.append(activity)
        return contextlib.nullcontext()

    monkeypatch.setattr(terminal.Bar, "_naming", record)
    np.save("a.npy", np.arange(8))
    qfres("down", "a.npy", "--backend", "fake:manila", "--calibrate")
    assert activities[-1] == "calibrating"

    # The device is loaded before any input is looked at.
    activities.clear()
    monkeypatch.setattr("qfres_cli.cli.running.run_batch", lambda *given: 0)
    qfres("down", "a.npy", "--backend", "fake:manila", "-o", "b.npy")
    assert activities == ["loading the device"]
