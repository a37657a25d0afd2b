import io
import sys

import numpy as np

from qfres_cli.cli import terminal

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
