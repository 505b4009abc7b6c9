"""Reads a character before and after its fit, from which its VRM file is written."""

from pathlib import Path
from typing import cast

import numpy as np
from bpy.types import Armature, Object

from ....core.files.vrm import Avatar, write_vrm
from ....core.mesh.arrays import Array
from ...data import reading
from ...data.access import key_blocks, world_of
from ...editing import placing
from ...jobs import finishing
from ...scene.character import family


def read_avatar(source: Object, origin: Array | float = 0.0) -> Avatar:
    members = sorted([source, *family.family_of(source)], key=lambda member: member.name)
    points, keys, joints = [], [], {}
    with placing.at_rest(members):
        for member in members:
            if member.type == "MESH" and len(basis := reading.basis(member)):
                points.append(reading.transform(member.matrix_world, basis) + origin)
                offsets = (reading.array(block.points, "co") - basis for block in key_blocks(member)[1:])
                keys.append([offset @ world_of(member)[:3, :3].T.astype(np.float32) for offset in offsets])
            for bone in cast(Armature, member.data).bones if member.type == "ARMATURE" else ():
                joints[bone.name] = reading.transform(member.matrix_world, np.array(bone.head_local)) + origin
    return Avatar(np.vstack(points), keys, np.cumsum([0, *map(len, points)]), joints)


def write(original: Path, before: Avatar, fitted: Object, origin: Array, path: Path) -> list[str]:
    """Returns warnings."""
    return finishing.apply_fit(fitted) + write_vrm(original, before, read_avatar(fitted, origin), path)
