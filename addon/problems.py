"""Turns what can go wrong into one line for the user."""

from functools import cache
from importlib import import_module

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
