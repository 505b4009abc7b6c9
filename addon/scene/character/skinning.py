"""Reads an armature and its meshes' weights as the solver's skeleton."""

from typing import cast

import numpy as np
from bpy.types import Armature, Object

from ....core.errors import InputError
from ....core.inputs import Skeleton
from ...data import belongings
from ...data.access import stored, world_of
from ...data.reading import transform
from ...editing.rigs import pose_bones
from . import family


def rig_of(source: Object | None) -> Object | None:
    """The armature that deforms it."""
    if source is None:
        return None
    by_parent = [source.parent] if source.parent and source.parent_type == "ARMATURE" else []
    return next(
        (rig for rig in family.modifier_objects(source, "ARMATURE") + by_parent if rig.type == "ARMATURE"), None
    )


def may_be_posed(rig: Object) -> bool:
    """Whether a fit can move its bones, and they have a joint to bend at."""
    deforming = sum(bone.use_deform for bone in cast(Armature, rig.data).bones)
    return deforming > 1 and stored(rig).carry_as != "LEAVE" and not family.why_fixed(rig, reshaped=True)


def needed_rig(source: Object) -> Object:
    if (rig := rig_of(source)) is None:
        raise InputError(f'No armature deforms "{source.name}". Give it one, or turn Solve Pose off.')
    if reason := family.why_fixed(rig, reshaped=True):
        raise InputError(f'The armature "{rig.name}" {reason}, or turn Solve Pose off.')
    return rig


def read_skeleton(rig: Object, meshes: list[tuple[Object, bool]], posed: bool = False) -> Skeleton:
    """For the vertices of these meshes, one after another. With True it is for the mesh's mirror image."""
    from scipy import sparse

    bones = cast(Armature, rig.data).bones
    numbers, blocks = {bone.name: number for number, bone in enumerate(bones)}, []
    for obj, is_image in meshes:
        names = [group.name for group in obj.vertex_groups]
        names = [belongings.opposite(name, names) if is_image else name for name in names]
        own = [(numbers[name], group) for group, name in enumerate(names) if name in numbers and bones[name].use_deform]
        places = tuple(np.array(own, int).reshape(-1, 2).T)
        blocks.append(
            sparse.csr_matrix((np.ones(len(own)), places), (len(bones), len(names))) @ belongings.weights_of(obj).T
        )
    shown = {bone.name: (bone.head, bone.tail) for bone in pose_bones(rig)} if posed else {}
    ends = np.array([shown.get(bone.name, (bone.head_local, bone.tail_local)) for bone in bones]).reshape(-1, 2, 3)
    parents = np.array([numbers[bone.parent.name] if bone.parent else -1 for bone in bones], int)
    return Skeleton(transform(world_of(rig), ends), parents, sparse.hstack(blocks).tocsr())
