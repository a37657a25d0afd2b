import ast
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import qfres_cli
from qfres_cli.errors import UsageError, naming_keywords
from qfres_cli.messages import Message, Option, for_python, joined


@pytest.mark.parametrize(
    ("option", "command", "python"),
    [
        (Option("target_psnr"), "--target-psnr", "`target_psnr`"),
        (Option("target_psnr", 96.0), "--target-psnr 96", "target_psnr=96"),
        (Option("patch", np.int64(8)), "--patch 8", "patch=8"),
        (Option("patch", (2, 4)), "--patch 2,4", "patch=(2, 4)"),
        (Option("patch", (4,)), "--patch 4", "patch=4"),
        (Option("patch", "full"), "--patch full", "patch='full'"),
        (Option("exact", True), "--exact", "exact=True"),
        (Option("overlap", False), "--no-overlap", "overlap=False"),
        (Option("output", Path("a.png")), "-o a.png", "output='a.png'"),
        (Option("checkpoint", ""), "--checkpoint ''", "checkpoint=''"),
        (
            Option("run_options", {"verbatim": True}),
            "--run-options verbatim=true",
            "run_options={'verbatim': True}",
        ),
    ],
)
def test_an_option_has_both_spellings(option, command, python):
    assert option == command
    assert for_python(option) == python


def test_plain_text_is_never_rewritten():
    message = Message("git clone --depth 1 failed with ", Option("patch", 4))
    assert for_python(message) == "git clone --depth 1 failed with patch=4"


def test_messages_keep_both_spellings_inside_others():
    inner = joined(" and ", [Option("shots", 1), Option("exact", True)])
    assert for_python(Message("drop ", inner)) == "drop shots=1 and exact=True"


def test_an_error_ends_with_its_ways_out():
    ways_out = [{"method": "haar", "patch": 4}, {"amplify": None}]
    error = UsageError("no", ways_out=ways_out, otherwise="give up")
    assert str(error) == "no: use --method haar --patch 4, or drop --amplify, or give up"


def test_an_error_from_another_process_still_names_keywords():
    error = UsageError(Option("patch", 3), " is odd", ways_out=[{"patch": 4}])
    expected = "^patch=3 is odd: use patch=4$"
    with pytest.raises(UsageError, match=expected), naming_keywords():
        raise pickle.loads(pickle.dumps(error))


def strings_with_flags(path):
    """The string constants of a module that name a flag, other than docstrings."""
    tree = ast.parse(path.read_text())
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_text and id(node) not in docstrings and re.search(r"--[a-z]| -o ", node.value):
            yield node.value


def test_no_message_that_python_can_show_names_a_flag_in_plain_text():
    package = Path(qfres_cli.__file__).parent
    only_for_the_command = (
        "cli",
        "__main__",
        "report/explain",
        "report/sweep_table",
        "files/earlier",
        "files/naming",
        "files/growth",
        "studies/advantage",
        "circuits/drawings",
    )
    plain = [
        text
        for path in package.rglob("*.py")
        if not path.relative_to(package).as_posix().startswith(only_for_the_command)
        for text in strings_with_flags(path)
    ]
    assert plain == []
