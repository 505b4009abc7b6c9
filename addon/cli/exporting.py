"""Writes the fitted object to a file, in the target file's coordinates."""

import errno
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import Key, Object
from mathutils import Matrix

from ...core.errors import InputError
from ...core.files.clips import has_morph_normals
from ...core.files.mesh_file import MeshFile
from ...core.files.signatures import check_signature
from ...core.files.text import read_bytes
from ...core.files.writing import turned_over, write_mesh
from ...core.geometry.arrays import Array
from ..jobs.transfer import WORDS
from ..scene.baking import slots
from ..scene.baking.dressing import Images
from ..scene.character import family
from ..scene.data import animation, reading
from ..scene.data.access import active_scene, key_blocks, mesh_of, record_of, view_layer
from ..scene.data.modifiers import Stack, make_mirror_real, mirror_of, probe
from ..scene.data.transaction import transaction
from ..scene.results import finishing, keys, poses
from ..scene.results.places import is_mirrored
from . import clips, looks
from .building import file_of
from .console import silence
from .importing import Y_UP_FORMATS, Z_UP_FROM_Y_UP, turn

HOLD_KEYS = (".blend", ".glb", ".gltf")


@dataclass
class Export:
    fitted: Object
    positions: Array | None  # The fit, in world space, unless modifiers stand between it and the mesh.
    posed: bool
    origin: Array
    file: MeshFile | None  # The source's own arrays, if it was an OBJ, PLY or STL.
    images: Images  # Of a bake.
    stem: str  # Of the files beside the result.
    source: Path
    space: str  # The target's, if it says "RAS" or "LPS".
    taken: dict[str, dict[str, str]]  # What was transferred.
    warnings: list[str] = field(default_factory=list)  # From writing it.

    def write(self, path: Path, folder: Path) -> None:
        """`folder` is where the file will end up."""
        suffix = path.suffix.lower()
        self._poses = poses.action_of(self.fitted) is not None
        if suffix != ".blend":
            clips.stash_pose(self.fitted)
        looks.write_images(self.images, path)
        self._warn_of_what_is_not_held(suffix)
        if suffix not in (*Y_UP_FORMATS, ".blend"):
            self._write_arrays(path, folder)
            return
        with exporting(path) as written, ExitStack() as after:
            if suffix != ".blend":
                looks.name_as_before(after, self.fitted)
            self._write_scene(written)

    def _is_active(self, kind: str) -> bool:
        """Whether the UV map or the colours that a plain file would hold are ones that were transferred."""
        mesh = mesh_of(self.fitted)
        active = mesh.uv_layers.active if kind == "uvs" else mesh.color_attributes.active_color
        return active is not None and active.name in self.taken.get(kind, {}).values()

    def _warn_of_what_is_not_held(self, suffix: str) -> None:
        held = {".obj": ["uvs"], ".ply": ["uvs", "colors"], ".stl": []}.get(suffix)
        if held is None:
            held = [
                kind
                for kind in self.taken
                if kind != "vertex_groups" or suffix == ".blend" or family.armatures_of(self.fitted)
            ]
        else:
            held = [kind for kind in held if self._is_active(kind)]
        if lost := [f"{WORDS[kind]}s" for kind, names in self.taken.items() if names and kind not in held]:
            self.warnings.append(f"This {suffix} has no room for the transferred {' and '.join(lost)}. Write a .blend.")

    def _write_arrays(self, path: Path, folder: Path) -> None:
        """The source's own keep its groups, materials and order, and faces that Blender cannot hold."""
        fitted, new_uvs = self.fitted, self._is_active("uvs")
        if self.positions is None:
            file, indices = self._with_modifiers()
        else:
            file, indices = replace(self.file or file_of(fitted), vertices=self.positions), slots.slots_now(fitted)
            if self.file and (self.images or self.taken):
                (faces, corners), now = looks.corners_in(file, fitted), file_of(fitted)
                indices = indices[faces]
                if new_uvs:
                    file = replace(file, per_corner=file.per_corner | {"uv": now.per_corner["uv"][corners]}, text=b"")
                if self._is_active("colors"):
                    file = replace(file, per_vertex=file.per_vertex | {"colour": now.per_vertex["colour"]})
        if self.images:
            file = looks.with_materials(file, fitted, indices, self.images, path.parent, folder, self.stem)
        file = turned_over(file) if fitted.matrix_world.is_negative != is_mirrored(fitted) else file
        file = replace(file, vertices=file.vertices + self.origin)
        write_mesh(path, file, folder, self.stem, bool(self.images) or new_uvs, self.space)

    def _with_modifiers(self) -> tuple[MeshFile, Array]:
        """The cage, whole and posed, in the world; and its faces' slots."""
        shape = reading.shown_shape(fitted := self.fitted)
        with probe(fitted, Stack(fitted, {"MIRROR", "ARMATURE"}, shape).names) as evaluated:
            file, indices = file_of(shown := evaluated(shape)), slots.slots_now(shown)
        return replace(file, vertices=reading.transform(fitted.matrix_world, file.vertices)), indices

    def _write_scene(self, path: Path) -> None:
        fitted, scene, layer = self.fitted, active_scene(), view_layer()
        layer.update()
        written = [one for one in (fitted, *family.family_of(fitted)) if layer.objects.get(one.name)]
        for one in written * (path.suffix != ".blend"):
            one.hide_set(one.hide_get() and one.type != "ARMATURE")
        for one in layer.objects:
            one.select_set(one in written)
        layer.objects.active = fitted
        made = keys.made(fitted, keys.ANIMATED)
        steps = [reading.array(keys.block_named(fitted, entry.name).points, "co") for entry in made]
        untouched, mirrored = reading.basis(fitted), is_mirrored(fitted)
        if path.suffix != ".blend" or mirrored:  # Only an applied mirror image faces outwards.
            on_slider = record_of(fitted).on_slider
            self.warnings += finishing.apply_fit(fitted)
            scene.frame_set(scene.frame_current if on_slider else 1)
        halved = mirror_of(fitted) is not None
        for one in written * (path.suffix != ".blend"):
            if one.type == "MESH":
                make_mirror_real(one)
        self._place(path.suffix, written)
        written += {above for one in written for above in family.ancestors(one) if above.type == "EMPTY"} - {*written}
        for one in written:
            one.select_set(True)
        from_clips = self.source.suffix.lower() in Y_UP_FORMATS or self._poses
        if path.suffix != ".blend":  # Or the exporters would take them for the user's own properties.
            for block in (scene, *bpy.data.objects, *bpy.data.meshes):
                block.property_unset("snugfit")
        if self.space == "RAS":
            (scene if path.suffix != ".fbx" else fitted)["SPACE"] = f"SPACE={self.space}"
        if path.suffix == ".blend":
            if not (mirrored or record_of(fitted).on_slider):
                scene.frame_end = max(scene.frame_current, made[-1].frame)
            bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True, relative_remap=False)
        elif path.suffix == ".fbx":
            options: dict[str, Any] = {"use_mesh_modifiers": False, "path_mode": "COPY", "embed_textures": True}
            animated = any(rig.animation_data and rig.animation_data.action for rig in family.armatures_of(fitted))
            options |= clips.for_fbx(written) if from_clips else {"bake_anim": animated}
            bpy.ops.export_scene.fbx(
                filepath=str(path), use_selection=True, use_custom_props=True, add_leaf_bones=False, **options
            )
        else:
            options = clips.for_gltf(written) if from_clips else {}
            if len(steps) > 1 and not (mirrored or halved or self._poses):
                _add_convergence(
                    fitted, [untouched, *steps[:-1]], steps[-1], from_clips and bool(clips.clips_of(written))
                )
            options |= {"export_vertex_color": "ACTIVE"} if self.taken.get("colors") else {}
            options |= {
                "export_extras": True,
                "export_all_influences": True,
                "export_morph_normal": has_morph_normals(self.source),
                "export_format": "GLB" if path.suffix == ".glb" else "GLTF_SEPARATE",
                "export_current_frame": True,
                "export_rest_position_armature": not self.posed,
            }
            bpy.ops.export_scene.gltf(filepath=str(path), use_selection=True, **options)

    def _place(self, suffix: str, objects: list[Object]) -> None:
        roots = list({[one, *family.ancestors(one)][-1] for one in objects})
        upright = Z_UP_FROM_Y_UP if suffix in Y_UP_FORMATS else Matrix()
        if (matrix := upright @ Matrix.Translation(self.origin.tolist())) != Matrix():
            turn(roots, matrix)


@contextmanager
def exporting(path: Path) -> Iterator[Path]:
    """Gives the path for one of Blender's exporters, some of which add their extension to one in capitals."""
    written = path.with_suffix(path.suffix.lower())
    try:
        with silence():
            yield written
    except RuntimeError as error:
        cause = re.sub(r"\nLocation: .*", "", str(error)).strip().splitlines()[-1][:200]
        remedy = "Check the disk's space, or try another format"
        raise InputError(f"Blender cannot write {path.name} ({cause}). {remedy}.") from None
    if written.exists():
        _check_whole(written)
        written.replace(path)


def _check_whole(path: Path) -> None:
    """On a full disk some of Blender's exporters stop without a word."""
    try:
        check_signature(read_bytes(path), path.suffix, path.name)
    except InputError:
        raise OSError(errno.ENOSPC, "the file came out cut short") from None


def _add_convergence(fitted: Object, shapes: list[Array], end: Array, as_clip: bool) -> None:
    """Keys that lead from the applied fit back to each earlier shape.

    Their animation starts on the fit too, for the programs that show a file at the first frame of its animation.
    """
    scene, basis = active_scene(), reading.basis(fitted)
    if not key_blocks(fitted):
        fitted.shape_key_add(name="Basis", from_mix=False)
    with transaction() as undo:
        animation.own_action(undo, owner := cast(Key, mesh_of(fitted).shape_keys))
    first = max(scene.frame_current, 1) + 1
    for number, shape in enumerate(shapes):
        block = fitted.shape_key_add(name=f"Snugfit {number:03}", from_mix=False)
        block.points.foreach_set("co", (basis + shape - end).astype(np.float32).ravel())
        block.value = 0
        animation.animate(block, {0: 0, first + number - 1: 0, first + number: 1, first + number + 1: 0})
    scene.frame_end = first + len(shapes)
    if as_clip and (data := owner.animation_data) and (action := data.action):
        clips.stash(owner, action, "Snugfit")
        data.action = None
