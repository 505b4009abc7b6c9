"""Non-rigid surface registration on NumPy arrays. Only the names listed here are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .inputs import Curve, Landmarks, Regions, Skeleton, Surface
from .results import Iteration, Result
from .settings import Settings

if TYPE_CHECKING:
    from .fitting import Fitter, Run, fit
    from .live import Live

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
    "Skeleton",
    "Surface",
    "fit",
]


def __getattr__(name: str) -> Any:
    # SciPy loads with the first fit, so that Blender starts quickly and can explain a broken install.
    if name in ("Fitter", "Live", "Run", "fit"):
        return getattr(import_module(".fitting", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
