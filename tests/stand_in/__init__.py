"""A stand-in for IBM's service, below the runtime's HTTP client and wholly in this process.

The runtime's own service, Batch, Sampler, retries and decoders all run above it. Use it as
`service = Service("cloud", monkeypatch)`, or as `process(...)` where the client is to be killed.
"""

import os
import subprocess
import sys
from pathlib import Path

from stand_in.service import OPEN, PAID, PREMIUM, Interrupted, Service

__all__ = ["OPEN", "PAID", "PREMIUM", "Interrupted", "Service", "process"]


def process(folder, words, faults=None, **options):
    """Run qfres in a process of its own against the service that is kept in `folder`."""
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    command = [sys.executable, "-m", "stand_in", folder, repr(faults or {}), *map(str, words)]
    return subprocess.run(
        command, env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)}, **options
    )
