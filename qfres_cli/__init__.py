"""Resample images, audio and arrays with quantum circuits."""

from typing import TYPE_CHECKING, Any

from qfres_cli.errors import QfresError

if TYPE_CHECKING:
    from qfres_cli.api import Result, downsample, resize, upsample

__all__ = ["QfresError", "Result", "__version__", "downsample", "resize", "upsample"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # Loaded on first use: the command must set up its threads and signals before NumPy loads.
    if name in __all__:
        from qfres_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
