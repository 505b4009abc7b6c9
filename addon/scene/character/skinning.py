"""Reads an armature and its meshes' weights as the solver's skeleton."""

from typing import cast

import bpy
import numpy as np
from bpy.types import Armature, Object

from ....core.errors import InputError
from ....core.inputs import Skeleton
from ..data.access import mesh_of, world_of
from ..data.reading import transform
from . import family


def rig_of(source: Object | None) -> Object | None:
    """The armature that deforms it."""
    if source is None:
        return None
    by_parent = [source.parent] if source.parent and source.parent_type == "ARMATURE" else []
    return next(
        (rig for rig in family.modifier_objects(source, "ARMATURE") + by_parent if rig.type == "ARMATURE"), None
    )


def needed_rig(source: Object) -> Object:
    if (rig := rig_of(source)) is None:
        raise InputError(f'No armature deforms "{source.name}". Give it one, or turn Solve Pose off.')
    if reason := family.why_fixed(rig, reshaped=True):
        raise InputError(f'The armature "{rig.name}" {reason}, or turn Solve Pose off.')
    return rig


def read_skeleton(rig: Object, meshes: list[tuple[Object, bool]]) -> Skeleton:
    """For the vertices of these meshes, one after another. With True it is for the mesh's mirror image."""
    from scipy import sparse

    bones = cast(Armature, rig.data).bones
    numbers, blocks = {bone.name: number for number, bone in enumerate(bones)}, []
    for thing, is_image in meshes:
        names = [group.name for group in thing.vertex_groups]
        names = [other if is_image and (other := bpy.utils.flip_name(name)) in names else name for name in names]
        own = [numbers[name] if name in numbers and bones[name].use_deform else -1 for name in names]
        entries = [  # Blender offers no bulk access to vertex groups.
            (member.weight, own[member.group], vertex.index)
            for vertex in mesh_of(thing).vertices
            for member in vertex.groups
            if member.group < len(own) and own[member.group] >= 0
        ]
        weights, which, vertices = np.reshape(entries, (-1, 3)).T
        size = len(bones), len(mesh_of(thing).vertices)
        blocks.append(sparse.csr_matrix((weights, (which.astype(int), vertices.astype(int))), size))
    ends = transform(world_of(rig), np.array([(bone.head_local, bone.tail_local) for bone in bones]).reshape(-1, 2, 3))
    parents = np.array([numbers[bone.parent.name] if bone.parent else -1 for bone in bones], int)
    return Skeleton(ends, parents, sparse.hstack(blocks).tocsr())
