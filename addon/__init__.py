"""Everything that touches Blender. Its public surface is the operators, the stored properties and the command line."""

from typing import Any

_commands: list[Any] = []
_registered: list[type] = []


def register() -> None:
    import bpy

    from .cli.main import main
    from .migrations import migration
    from .scene.storage import stored
    from .ui import (
        comparing,
        curve_operators,
        finish_operators,
        fit_operators,
        guide_panel,
        landmark_operators,
        overlay,
        panels,
        picking,
        presets,
        refining,
        taking_operators,
        tracing,
    )

    if _registered:
        return
    operators = fit_operators, finish_operators, landmark_operators, curve_operators, picking, tracing, refining
    for module in (stored, *operators, taking_operators, presets, panels, guide_panel, comparing):
        for kind in module.CLASSES:
            bpy.utils.register_class(kind)
            _registered.append(kind)
    stored.attach()
    bpy.app.handlers.load_post.append(migration.migrate_file)
    overlay.start()
    _commands.append(bpy.utils.register_cli_command("snugfit", main))


def unregister() -> None:
    import bpy

    from .jobs import last_pair
    from .migrations import migration
    from .scene.storage import stored
    from .ui import modal, overlay

    if not _registered:
        return
    modal.stop_all()
    last_pair.forget()
    bpy.utils.unregister_cli_command(_commands.pop())
    overlay.stop()
    bpy.app.handlers.load_post.remove(migration.migrate_file)
    stored.detach()
    while _registered:
        bpy.utils.unregister_class(_registered.pop())
