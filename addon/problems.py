"""Turns what can go wrong into one line for the user."""

import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from ..core.errors import InputError

OUT_OF_MEMORY = "There is not enough memory. Keep fewer iterations, or decimate the meshes."


@cache
def scipy_problem() -> str:
    """Load SciPy. Returns why the solver cannot run, or nothing if it can."""
    try:
        for module in ("scipy.linalg", "scipy.sparse.csgraph", "scipy.spatial"):
            import_module(module)
    except Exception as error:  # A broken binary raises ImportError, OSError, ValueError and more.
        return (
            f"SciPy does not load ({str(error).partition(chr(10))[0][:80]}). "
            "Install Snugfit's zip for this platform again, in a Blender newer than 4.2.0, and restart Blender."
        )
    return ""


def require_scipy() -> None:
    if problem := scipy_problem():
        raise InputError(problem)


def features_problem() -> str:
    """Why features cannot be found, or nothing if they can."""
    from ..features import runtime, store

    return runtime.missing() or store.missing()


def explain(error: BaseException) -> str:
    if isinstance(error, InputError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = OUT_OF_MEMORY
    elif isinstance(error, KeyboardInterrupt):
        message = "Interrupted."
    else:
        message = f"Unexpected {type(error).__name__}: {error}. Nothing was changed. Please report this as a bug."
    return " ".join(message.splitlines())


def missing_warnings(names: list[str]) -> list[str]:
    """For the textures and materials that a scan names, and that cannot be found."""
    return [
        f"{name} is missing, so the scan's color lacks it. Put it beside the scan." for name in dict.fromkeys(names)
    ]


@cache
def blender_problem() -> str:
    """Load bpy. Returns why it cannot be loaded, or nothing if it can."""
    try:
        import_module("bpy")
    except ModuleNotFoundError:
        return "is not installed. It exists for Python 3.11 and 3.13: install Snugfit there, or use OBJ or PLY"
    except ImportError as error:
        return f"does not load ({error}). See the manual's page on installing"
    return ""


def check_blender(what: str, load: bool = False) -> None:
    """Raise InputError if `what` cannot have Blender.

    Unless it is to `load`, which takes a second, it is only looked for.
    """
    if (load or not (sys.modules.get("bpy") or find_spec("bpy"))) and (problem := blender_problem()):
        raise InputError(f"{what} needs Blender's bpy module, which {problem}.")
