import pytest
import typer

from qfres_cli.cli import app, flags

COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(autouse=True)
def _usual_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_the_help_fits_into_80_columns(qfres, name):
    assert max(map(len, qfres(*name.split(), "--help").stdout.splitlines())) <= 80


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_the_examples_come_before_the_options(qfres, name):
    shown = qfres(*name.split(), "--help").stdout
    assert shown.index("Examples:") < shown.index("Options:")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_shown_with_no_word_broken(qfres, name):
    shown = " ".join(qfres(name, "--help").stdout.split())
    for parameter in COMMANDS[name].params:
        if not parameter.hidden:
            assert parameter.help in shown


@pytest.mark.parametrize("name", ["down", "up", "resize", "circuit", "load", "advantage"])
def test_every_option_with_a_value_states_its_default(name):
    options = [option for option in COMMANDS[name].params if option.param_type_name == "option"]
    with_value = [option for option in options if not option.is_flag]
    assert [option.name for option in with_value if "default" not in option.help.lower()] == []


@pytest.mark.parametrize("name", flags.SIZE_FLAGS)
def test_the_output_follows_the_size(qfres, name):
    lines = qfres(name, "--help").stdout.splitlines()
    spellings = [line.split()[0] for line in lines if line.startswith("  -")]
    assert spellings.index("-o,") == len(flags.SIZE_FLAGS[name])
