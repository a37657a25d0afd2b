"""Resample images, audio, video and arrays with quantum circuits.

`downsample`, `upsample` and `resize` work on arrays, and `resample_file` on files. `sweep` measures
the error against the number of shots. The circuits themselves are in `qfres_cli.circuits`.

Example:
    >>> import qfres_cli
    >>> qfres_cli.downsample([1, 3, 5, 7], exact=True).samples.round(6)
    array([2., 6.])
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qfres_cli.errors import QfresError

if TYPE_CHECKING:
    from qfres_cli.api import Result, downsample, resize, sweep, upsample
    from qfres_cli.files import resample_file
    from qfres_cli.options.methods import CircuitMethod, KernelMethod

__all__ = [
    "CircuitMethod",
    "KernelMethod",
    "QfresError",
    "Result",
    "__version__",
    "downsample",
    "resample_file",
    "resize",
    "sweep",
    "upsample",
]
__version__ = "0.3.0"

_MODULE_OF = {
    "CircuitMethod": "qfres_cli.options.methods",
    "KernelMethod": "qfres_cli.options.methods",
    "Result": "qfres_cli.api",
    "downsample": "qfres_cli.api",
    "resample_file": "qfres_cli.files",
    "resize": "qfres_cli.api",
    "sweep": "qfres_cli.api",
    "upsample": "qfres_cli.api",
}
"""The names that load on first use, as the command must set up its threads before NumPy loads."""


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
