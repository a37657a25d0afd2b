"""A device's warnings name keywords in Python, also in a quote and from a checkpoint."""

import numpy as np
import pytest

from qfres_cli import QfresError, downsample
from qfres_cli.backends.devices.checkpoint import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OPTIONS = {"backend": "ibm:manila", "method": "haar", "shots": 50, "rep_delay": 20}


def halved(**options):
    return downsample(np.load("in.npy"), checkpoint="kept", **OPTIONS, **options)


def test_a_quote_in_an_error_names_keywords(service):
    with pytest.raises(QfresError, match=r"\[warning: rep_delay=20 leaves .* add yes=True"):
        halved()


def test_a_stored_warning_names_keywords_again(service):
    first = halved(yes=True).report["warnings"]
    resumed = halved().report["warnings"]
    for warnings in (first, resumed):
        assert "rep_delay=20 leaves" in " ".join(warnings)


def test_a_warning_from_python_is_stored_with_flags(service, tmp_path):
    halved(yes=True)
    (folder,) = (tmp_path / "kept").iterdir()
    (warning,) = Checkpoint(folder).load("device")["warnings"]
    assert warning.startswith("--rep-delay 20 leaves")
