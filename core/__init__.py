"""Non-rigid surface registration on NumPy arrays. Only the names listed here are public."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .errors import InputError
    from .fitting.fitter import Fitter, Run, fit
    from .fitting.live import Live
    from .fitting.results import Iteration, Result
    from .inputs import Curve, Landmarks, Regions, Skeleton, Surface
    from .settings import Settings
    from .statistics.shape_model import ShapeModel

__all__ = [
    "Curve",
    "Fitter",
    "InputError",
    "Iteration",
    "Landmarks",
    "Live",
    "Regions",
    "Result",
    "Run",
    "Settings",
    "ShapeModel",
    "Skeleton",
    "Surface",
    "fit",
]


def __getattr__(name: str) -> object:
    """Each loads with its first use, so that Blender and `--help` start quickly, and a broken SciPy can be
    explained.
    """
    for module in (".errors", ".settings", ".inputs", ".fitting.results", ".fitting.fitter") if name in __all__ else ():
        if hasattr(found := import_module(module, __name__), name):
            return getattr(found, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
