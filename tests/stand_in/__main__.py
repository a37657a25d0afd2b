"""python -m stand_in FOLDER FAULTS WORDS..."""

import ast
import sys

import pytest

from qfres_cli.cli import app
from stand_in import Service

Service(sys.argv[1], pytest.MonkeyPatch()).faults = ast.literal_eval(sys.argv[2])
app(sys.argv[3:])
