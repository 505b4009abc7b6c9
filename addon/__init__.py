"""Everything that touches Blender. Its public surface is the operators, the stored properties and the command line."""

from typing import Any

_commands: list[Any] = []
_registered: list[type] = []


def register() -> None:
    import bpy

    from .cli.main import main
    from .scene import stored
    from .ui import finish_operators, fit_operators, landmark_operators, overlay, panels, picking, presets, refining

    if _registered:
        return
    for module in (stored, fit_operators, finish_operators, landmark_operators, picking, refining, presets, panels):
        for kind in module.CLASSES:
            bpy.utils.register_class(kind)
            _registered.append(kind)
    stored.attach()
    overlay.start()
    _commands.append(bpy.utils.register_cli_command("snugfit", main))


def unregister() -> None:
    import bpy

    from .jobs import last_pair
    from .scene import stored
    from .ui import modal, overlay

    if not _registered:
        return
    modal.stop_all()
    last_pair.forget()
    bpy.utils.unregister_cli_command(_commands.pop())
    overlay.stop()
    stored.detach()
    while _registered:
        bpy.utils.unregister_class(_registered.pop())
