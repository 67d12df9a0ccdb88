"""Denoise microscopy z-stacks and restore blurred images by state-space realization.

The names in ``__all__`` are the public API; every module below is private. They load on first use.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "ImgrealError": "errors",
    "ParameterError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'imgreal' has no attribute {name!r}")
    return getattr(import_module(f"imgreal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
