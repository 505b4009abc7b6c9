"""A rigged character with clothes and eyes, and a scan of another body, for tests and pictures."""

from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np

from snugfit.core.mesh.arrays import Array, unit

from . import models, scenes, scoring


@dataclass
class Character:
    case: models.Case
    parts: dict[str, Array]  # As in the shared character.npz.
    limb: str  # A bone to pose.


def shared_character() -> Character:
    parts = dict(np.load(scoring.SHARED / "guided/character-heavy/character.npz"))
    return Character(scoring.shared_case("character-heavy", "guided"), parts, "upperarm_l")


def generated_character(cuts: int = 20, points: int = 8000) -> Character:
    """The animal, with a bone in each limb, a coat and two eyes."""
    case = models.make_case(models.animal, lambda array: models.animal(array) * (1.25, 1.1, 1), cuts, points)
    directions, quads, _ = models.quad_sphere(cuts)
    shares = np.array([np.minimum(2.5 * models.bump(directions, centre, 0.26), 1) for centre, _ in models.LIMBS])
    axes = unit(np.array([centre for centre, _ in models.LIMBS], float))
    ends = np.concatenate([[[(0, 0.5, 0), (0, -0.5, 0)]], np.stack([axes * (0.55, 0.9, 0.55), models.animal(axes)], 1)])
    back, coat = np.unique(quads[(directions[quads, 2] > 0.8).all(axis=1)], return_inverse=True)
    parts: dict[str, Any] = {
        "bones": np.array(["body", *(f"limb {number}" for number in range(5))]),
        "parents": np.array(["", *["body"] * 5]),
        "ends": ends,
        "weights": np.vstack([np.maximum(1 - shares.sum(axis=0), 0), shares * (shares > 0.01)]),
        "tights": 1.03 * case.vertices[back],
        "tights_quads": coat.reshape(-1, 4),
    }
    ball, ball_quads, _ = models.quad_sphere(4)
    for name, side in (("left_eye", 1), ("right_eye", -1)):
        parts[name] = 0.07 * ball + 0.97 * models.animal(unit(np.array([[0.2 * side, -1, 0.7]])))
        parts[f"{name}_quads"] = ball_quads
    return Character(case, parts, "limb 0")


def build(character: Character) -> tuple[Any, Any]:
    """Adds Rig, Body, the clothes, and eyes that each hang from a bone of their own. Returns the first two."""
    from scipy.spatial import cKDTree

    case, parts, context = character.case, character.parts, bpy.context
    rig: Any = bpy.data.objects.new("Rig", bpy.data.armatures.new("Rig"))
    context.scene.collection.objects.link(rig)  # type: ignore[union-attr]
    context.view_layer.objects.active = rig  # type: ignore[union-attr]
    bpy.ops.object.mode_set(mode="EDIT")
    bones = [rig.data.edit_bones.new(name) for name in parts["bones"]]
    for bone, (head, tail) in zip(bones, parts["ends"], strict=True):
        bone.head, bone.tail = head, tail
    for bone, parent in zip(bones, parts["parents"], strict=True):
        bone.parent = rig.data.edit_bones.get(parent)
        bone.use_connect = bool(bone.parent) and (bone.head - bone.parent.tail).length < 1e-6
    skin = cKDTree(case.vertices)
    for name in ("left_eye", "right_eye"):
        eye = rig.data.edit_bones.new(name)
        eye.head = centre = parts[name].mean(axis=0)
        eye.tail, eye.parent = parts[name][0], bones[parts["weights"][:, skin.query(centre)[1]].argmax()]
    bpy.ops.object.mode_set(mode="OBJECT")
    meshes = {"Body": (case.vertices, case.polygons)}
    meshes |= {name: (parts[name], parts[f"{name}_quads"]) for name in ("tights", "skirt") if name in parts}
    for name, (vertices, faces) in meshes.items():
        obj = scenes.add_object(name, vertices, faces)
        obj.parent, obj.modifiers.new("Armature", "ARMATURE").object = rig, rig
        for bone, weights in zip(parts["bones"], parts["weights"][:, skin.query(vertices)[1]], strict=True):
            group = obj.vertex_groups.new(name=bone)
            for index in np.flatnonzero(weights):
                group.add([int(index)], float(weights[index]), "REPLACE")
    for name in ("left_eye", "right_eye"):
        centre = parts[name].mean(axis=0)
        obj = scenes.add_object(name, parts[name] - centre, parts[f"{name}_quads"])
        obj.parent, obj.parent_type, obj.parent_bone = rig, "BONE", name
        context.view_layer.update()  # type: ignore[union-attr]
        obj.matrix_world = np.vstack([np.eye(4)[:3], [*centre, 1]]).tolist()
    context.view_layer.update()  # type: ignore[union-attr]
    return rig, bpy.data.objects["Body"]
