"""Snugfit fits a clean mesh onto a scan and keeps its topology.

The add-on is imported only when Blender asks for it, so that `snugfit.core` works without bpy.
"""

__version__ = "0.2.0"


def register() -> None:
    """Add Snugfit's operators, panels and command line to Blender."""
    from . import addon

    addon.register()


def unregister() -> None:
    """Take away all that `register` added."""
    from . import addon

    addon.unregister()
