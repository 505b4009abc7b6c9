"""What rests on others' models: a finder of faces, bodies and hands, and the built-in human. Both are public."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .finder import Finder
    from .human import Human

__all__ = ["Finder", "Human"]


def __getattr__(name: str) -> type:
    # It loads SciPy, which `store` and `runtime` do without.
    if name in __all__:
        return getattr(import_module(f".{name.lower()}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
