"""Chooses the kind of session: in Blender wherever there is one."""

from typing import Any

from ..problems import blender_problem
from .session import Session


def open_session(recipe: dict[str, Any], sequence: bool = False) -> Session:
    if blender_problem():
        from .plain_session import PlainSession

        return PlainSession(recipe, sequence)
    from .scene_session import SceneSession

    return SceneSession(recipe)
