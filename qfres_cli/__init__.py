"""Resample images, audio, video and arrays with quantum circuits."""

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
_MODULES = {
    "resample_file": "files",
    **dict.fromkeys(("CircuitMethod", "KernelMethod"), "options.methods"),
}


def __getattr__(name: str) -> Any:
    # Loaded on first use: the command must set up its threads and signals before NumPy loads.
    if name in __all__:
        module = _MODULES.get(name, "api")
        return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
