"""Files of any format as objects, for the commands that work in one scene from start to end."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object

from ....core.files.formats import SCENES, format_of
from ....core.files.mesh_file import origin_of
from ....core.files.meshes import read_mesh
from ... import register
from ...data.access import view_layer
from ...problems import missing_warnings
from ..console import silence
from .building import build_object
from .importing import import_file
from .motion import hold_still
from .stage import no_scripts


@contextmanager
def empty_scene() -> Iterator[None]:
    register()
    with silence():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    with no_scripts():
        yield


def load(path: Path, name: str, role: str, inputs: list[Path], centred: bool = False) -> tuple[list[Object], list[str]]:
    """The object of this `name`, or all with a surface, at rest; and warnings. Files that it uses join the `inputs`.

    If it is `centred`, what lies far from the origin is brought there.
    """
    if format_of(path) in SCENES:
        hold_still((imported := import_file(path, name, role)).everything)
        objects, warnings = imported.objects, []
        inputs += imported.referred
    else:
        mesh = read_mesh(path, role, name=name)
        with silence():
            objects = [build_object(path.stem, mesh, origin_of(mesh.vertices) if centred else np.zeros(3))]
        warnings = mesh.warnings + missing_warnings(mesh.missing)
    view_layer().update()
    return objects, warnings
