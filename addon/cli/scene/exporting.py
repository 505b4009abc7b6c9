"""Writes the fitted object to a file, in the target file's coordinates."""

import errno
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import Key, Object
from mathutils import Matrix

from ....core.errors import InputError
from ....core.files.clips import has_morph_normals
from ....core.files.formats import HOLD_MEASURED, SCENES, USD, Y_UP
from ....core.files.mesh_file import MeshFile, turned_over
from ....core.files.signatures import check_signature
from ....core.files.space import Space
from ....core.files.text import read_bytes
from ....core.files.writing import unpacked, write_mesh
from ....core.mesh.arrays import Array
from ...data import animation, arrays, reading
from ...data.access import active_scene, key_blocks, mesh_of, record_of, view_layer
from ...data.modifiers import Stack, make_mirror_real, mirror_of, probe
from ...data.transaction import transaction
from ...editing import keys
from ...jobs import finishing
from ...jobs.transfer import WORDS
from ...scene.baking import slots
from ...scene.baking.dressing import Images
from ...scene.character import family
from ...scene.results import poses
from ...scene.results.places import is_mirrored
from ..console import silence
from . import clips, looks
from .building import file_of
from .importing import Z_UP_FROM_Y_UP, turn

FBX: dict[str, Any] = {
    "use_custom_props": True,
    "add_leaf_bones": False,
    "use_mesh_modifiers": False,
    "path_mode": "COPY",
    "embed_textures": True,
}
HELD = {".obj": ["uvs"], ".off": ["colors"], ".stl": [], ".xyz": []}  # Other plain formats hold both UVs and colours.


@dataclass(frozen=True)
class Export:
    fitted: Object
    positions: Array | None  # The fit, in world space, unless modifiers stand between it and the mesh.
    posed: bool
    origin: Array
    file: MeshFile | None  # The source's own arrays, unless Blender read it.
    images: Images  # Of a bake.
    stem: str  # Of the files beside the result.
    source: Path
    space: Space  # The target's.
    taken: dict[str, dict[str, str]]  # What was transferred.
    rests: bool = True  # A format without a rig gets the rest pose, and not the one that was solved.

    def is_active(self, kind: str) -> bool:
        """Whether the UV map or the colours that a plain file would hold are ones that were transferred."""
        mesh = mesh_of(self.fitted)
        active = mesh.uv_layers.active if kind == "uvs" else mesh.color_attributes.active_color
        return active is not None and active.name in self.taken.get(kind, {}).values()


def export(details: Export, path: Path, folder: Path) -> list[str]:
    """`folder` is where the file will end up. Returns warnings."""
    suffix, has_poses = path.suffix.lower(), poses.action_of(details.fitted) is not None
    if suffix != ".blend" and (details.rests or suffix in SCENES):
        clips.stash_pose(details.fitted)
    looks.write_images(details.images, path)
    warnings = _not_held(details, suffix)
    if suffix not in SCENES:
        return warnings + _write_arrays(details, path, folder)
    with exporting(path) as written, ExitStack() as after:
        if suffix == ".blend":
            return warnings + _write_blend(details, written)
        looks.name_as_before(after, details.fitted)
        if suffix == ".gltf":
            looks.name_images(set(details.images.values()), details.stem)
        has_clips = has_poses or details.source.suffix.lower() in Y_UP
        if suffix == ".fbx":
            return warnings + _write_fbx(details, written, has_clips)
        return warnings + _write_gltf(details, written, has_clips, converges=not has_poses)


def _not_held(details: Export, suffix: str) -> list[str]:
    if suffix in SCENES:
        has_groups = suffix == ".blend" or family.armatures_of(details.fitted)
        held = [kind for kind in details.taken if kind != "vertex_groups" or has_groups]
    else:
        held = [kind for kind in HELD.get(suffix, ["uvs", "colors"]) if details.is_active(kind)]
    lost = [f"{WORDS[kind]}s" for kind, names in details.taken.items() if names and kind not in held]
    return [f"This {suffix} has no room for the transferred {' and '.join(lost)}. Write a .blend."] if lost else []


def _write_arrays(details: Export, path: Path, folder: Path) -> list[str]:
    """The source's own keep its groups, materials and order, and faces that Blender cannot hold."""
    fitted, new_uvs, is_usd = details.fitted, details.is_active("uvs"), path.suffix.lower() in USD
    if details.positions is None:
        file, indices = shown_file(fitted)
    else:
        file, indices = replace(details.file or file_of(fitted), vertices=details.positions), slots.slots_now(fitted)
        if details.file and (details.images or details.taken):
            (faces, corners), now = looks.corners_in(file, fitted), file_of(fitted)
            indices = indices[faces]
            if new_uvs:
                file = replace(file, per_corner=file.per_corner | {"uv": now.per_corner["uv"][corners]}, text=b"")
            if details.is_active("colors"):
                file = replace(file, per_vertex=file.per_vertex | {"colour": now.per_vertex["colour"]})
    if details.images or (is_usd and not details.file):
        file = looks.with_materials(file, fitted, indices, details.images, folder)
    file = turned_over(file) if fitted.matrix_world.is_negative != is_mirrored(fitted) else file
    file = replace(file, vertices=file.vertices + details.origin)
    measured = arrays.attribute(mesh_of(fitted), keys.HEAT_MAPS["MEASURED"])
    if path.suffix.lower() in HOLD_MEASURED and measured is not None and len(measured) == len(file.vertices):
        file = replace(file, per_vertex=file.per_vertex | {"measured": measured})
    others = (
        [mesh for mesh in family.family_of(fitted) if mesh.type == "MESH" and mesh_of(mesh).vertices] if is_usd else []
    )
    if not others:
        return write_mesh(path, file, folder, details.stem, bool(details.images) or new_uvs, details.space)
    from ....core.files.usd_writing import write_usd

    files = {fitted.name: file}
    for mesh in others:
        file = looks.with_materials((shown := shown_file(mesh))[0], mesh, shown[1], Images(), folder)
        file = turned_over(file) if mesh.matrix_world.is_negative else file
        files[mesh.name] = replace(file, vertices=file.vertices + details.origin)
    files = {name: unpacked(file, path.parent, folder, details.stem) for name, file in files.items()}
    write_usd(path, files, folder, details.space)
    return []


def shown_file(mesh: Object) -> tuple[MeshFile, Array]:
    """Its cage, whole and posed, in the world; and its faces' material slots."""
    shape = reading.shown_shape(mesh)
    with probe(mesh, Stack(mesh, {"MIRROR", "ARMATURE"}, shape).names) as evaluated:
        file, indices = file_of(shown := evaluated(shape)), slots.slots_now(shown)
    return replace(file, vertices=reading.transform(mesh.matrix_world, file.vertices)), indices


def _family_in_view(fitted: Object) -> list[Object]:
    (layer := view_layer()).update()
    return [member for member in (fitted, *family.family_of(fitted)) if layer.objects.get(member.name)]


def _apply(fitted: Object) -> list[str]:
    scene, on_slider = active_scene(), record_of(fitted).on_slider
    warnings = finishing.apply_fit(fitted)
    scene.frame_set(scene.frame_current if on_slider else 1)
    return warnings


def _place_and_select(details: Export, suffix: str, members: list[Object]) -> list[Object]:
    """Returns the `members`, and the Empties above them."""
    roots = list({[member, *family.ancestors(member)][-1] for member in members})
    upright = Z_UP_FROM_Y_UP if suffix in Y_UP else Matrix()
    if (matrix := upright @ Matrix.Translation(details.origin.tolist())) != Matrix():
        turn(roots, matrix)
    empties = {above for member in members for above in family.ancestors(member) if above.type == "EMPTY"}
    members = [*members, *empties - set(members)]
    for candidate in view_layer().objects:
        candidate.select_set(candidate in members)
    view_layer().objects.active = details.fitted
    if details.space.system == "RAS":
        (details.fitted if suffix == ".fbx" else active_scene())["SPACE"] = "SPACE=RAS"
    return members


def _for_an_exporter(details: Export, suffix: str) -> tuple[list[Object], list[str]]:
    """With the fit and any Mirror applied. Returns the objects to write, and warnings."""
    members = _family_in_view(details.fitted)
    for rig in (member for member in members if member.type == "ARMATURE"):
        rig.hide_set(False)
    warnings = _apply(details.fitted)
    for mesh in (member for member in members if member.type == "MESH"):
        make_mirror_real(mesh)
    members = _place_and_select(details, suffix, members)
    _forget_records()
    return members, warnings


def _write_blend(details: Export, path: Path) -> list[str]:
    fitted, scene, warnings = details.fitted, active_scene(), []
    members = _family_in_view(fitted)
    if is_mirrored(fitted):  # Only an applied mirror image faces outwards.
        warnings = _apply(fitted)
    elif not record_of(fitted).on_slider:
        scene.frame_end = max(scene.frame_current, keys.made(fitted, keys.ANIMATED)[-1].frame)
    _place_and_select(details, ".blend", members)
    bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True, relative_remap=False)
    return warnings


def _write_fbx(details: Export, path: Path, has_clips: bool) -> list[str]:
    members, warnings = _for_an_exporter(details, ".fbx")
    animated = any(rig.animation_data and rig.animation_data.action for rig in family.armatures_of(details.fitted))
    bpy.ops.export_scene.fbx(
        filepath=str(path),
        use_selection=True,
        **FBX,
        **clips.for_fbx(members) if has_clips else {"bake_anim": animated},
    )
    return warnings


def _write_gltf(details: Export, path: Path, has_clips: bool, converges: bool) -> list[str]:
    """If it `converges`, the iterations go along as morph targets."""
    fitted = details.fitted
    steps = [
        reading.array(keys.block_named(fitted, entry.name).points, "co") for entry in keys.made(fitted, keys.ANIMATED)
    ]
    converges &= len(steps) > 1 and not (is_mirrored(fitted) or mirror_of(fitted))
    untouched = reading.basis(fitted)
    members, warnings = _for_an_exporter(details, ".glb")
    options = clips.for_gltf(members) if has_clips else {}
    if converges:
        _add_convergence(fitted, [untouched, *steps[:-1]], steps[-1], has_clips and bool(clips.clips_of(members)))
    options |= {"export_vertex_color": "ACTIVE"} if details.taken.get("colors") and not details.images else {}
    bpy.ops.export_scene.gltf(
        filepath=str(path),
        use_selection=True,
        export_extras=True,
        export_all_influences=True,
        export_morph_normal=has_morph_normals(details.source),
        export_format="GLB" if path.suffix == ".glb" else "GLTF_SEPARATE",
        export_current_frame=True,
        export_rest_position_armature=not details.posed,
        **options,  # type: ignore[arg-type]
    )
    return warnings


def write_scene(path: Path) -> None:
    """All of it, as it stands, and without animation."""
    suffix = path.suffix.lower()
    bpy.data.orphans_purge(do_recursive=True)
    view_layer().update()
    with exporting(path) as written:
        if suffix == ".blend":  # Its images may have been named from the folder that they came from.
            for image in (
                image for image in bpy.data.images if image.source == "FILE" and Path(image.filepath).is_file()
            ):
                image.pack()
            bpy.ops.wm.save_as_mainfile(filepath=str(written), copy=True, relative_remap=False)
            return
        _forget_records()
        if suffix == ".fbx":
            bpy.ops.export_scene.fbx(filepath=str(written), bake_anim=False, **FBX)
        else:
            kind = "GLB" if suffix == ".glb" else "GLTF_SEPARATE"
            bpy.ops.export_scene.gltf(
                filepath=str(written),
                export_format=kind,
                export_extras=True,
                export_morph_normal=False,
                export_animations=False,
            )


def _forget_records() -> None:
    """Or the exporters would take them for the user's own properties."""
    for block in (active_scene(), *bpy.data.objects, *bpy.data.meshes):
        block.property_unset("snugfit")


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
