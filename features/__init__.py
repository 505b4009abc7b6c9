"""Finds faces, bodies and hands on meshes and clouds, with Google's MediaPipe models. Only `Finder` is public."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .finder import Finder

__all__ = ["Finder"]


def __getattr__(name: str) -> type:
    # It loads SciPy, which `store` and `runtime` do without.
    if name == "Finder":
        return import_module(".finder", __name__).Finder
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
