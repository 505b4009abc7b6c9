"""Bakes one scan, each frame of a take, or each expression."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import bpy
from bpy.types import Collection, Image, Object
from mathutils import Matrix

from ... import core
from ...core import InputError
from ...core.files.atomic import staged
from ..data import animation, reading
from ..data.access import Scan, active_scene, key_blocks, mesh_of
from ..data.objects import parts_of
from ..data.transaction import assign, transaction
from ..editing import keys
from ..problems import require_scipy
from ..scene.baking import dressing
from ..scene.baking.baker import Baked, Recipe, bake_files, file_name
from ..scene.baking.layout import Skin
from ..scene.guides.landmarks import read_landmarks


def bake_scan(
    source: Object, targets: list[Object], recipe: Recipe, tiled: bool = True, stem: str = ""
) -> tuple[Baked, dressing.Images]:
    """The images are packed, and shown. Their files' names begin with `stem`, or else as the source's."""
    with tempfile.TemporaryDirectory() as folder:
        baked = bake_files(
            source, targets, recipe, Path(folder), partial(file_name, stem or bpy.path.clean_name(source.name))
        )
        return baked, dressing.dress(source, baked, tiled)


def bake_take(source: Object, target: Scan, recipe: Recipe, folder: Path) -> list[str]:
    """Each tracked frame into numbered files, which the source's materials then play. Returns warnings."""
    if not (tracked := [entry.frame for entry in keys.made(source, {keys.FRAME})]):
        raise InputError(f'"{source.name}" has no tracked frames. Track it first, or bake one scan.')
    scene, stem, frames = active_scene(), bpy.path.clean_name(source.name), range(tracked[0], tracked[-1] + 1)
    bakes: list[Baked] = []
    with ExitStack() as after, staged(folder / f"{stem}.take") as mark:  # All frames appear together, or none.
        after.callback(scene.frame_set, scene.frame_current)
        for frame in frames:
            scene.frame_set(max(item for item in tracked if item <= frame))  # An empty frame repeats the one before.
            name, layout = partial(file_name, stem, frame=frame), bakes[0].layout if bakes else None
            bakes.append(bake_files(source, parts_of(target, source), recipe, mark.parent, name, layout=layout))
        mark.touch()
    (folder / mark.name).unlink()
    bakes[0].files = {file: folder / path.name for file, path in bakes[0].files.items()}
    dressing.dress(source, bakes[0], tiled=False, frames=frames)
    return list(dict.fromkeys(warning for baked in bakes for warning in baked.warnings))


def bake_expressions(source: Object, scans: Collection, recipe: Recipe) -> list[str]:
    """Each blendshape from the scan that it is named after, into packed images of that name. Returns warnings."""
    require_scipy()
    made = {entry.label: entry.name for entry in keys.made(source, {keys.BLENDSHAPE})}
    if not (chosen := [obj for obj in scans.all_objects if obj.name in made]):
        raise InputError(f'"{source.name}" has no blendshapes of the scans in "{scans.name}". Make them first.')
    warnings, images = [], set[Image]()
    with transaction() as undo:
        for scan in chosen:
            name = f"{source.name} {scan.name}"
            with tempfile.TemporaryDirectory() as folder, _showing(source, made[scan.name], set(made.values())):
                naming, placement = partial(file_name, bpy.path.clean_name(name)), _onto_the_source(source, scan)
                baked = bake_files(source, [scan], recipe, Path(folder), naming, placement)
                images |= set(dressing.load_images(undo, baked, name, tiled=True).values())
            warnings += baked.warnings
    for image in images:
        image.use_fake_user = True
    return list(dict.fromkeys(warnings))


@contextmanager
def _showing(source: Object, key: str, among: set[str]) -> Iterator[None]:
    """Of these keys only the one, and at full strength, whatever drives them."""
    with ExitStack() as after:
        if (owner := mesh_of(source).shape_keys) and owner.animation_data:
            for curve in (*owner.animation_data.drivers, *animation.curves(owner)):
                assign(after, curve, "mute", True)
        for block in (block for block in key_blocks(source) if block.name in among):
            assign(after, block, "value", float(block.name == key))
        yield


def _onto_the_source(source: Object, scan: Object) -> Matrix:
    """A blendshape has lost its scan's head motion, so that is found again."""
    from ...core.mesh.rotations import best_similarity

    skin = Skin(source)
    fitted = core.fit(skin.prepared.user_surface, reading.read_target([scan]), read_landmarks(source, scan)).positions
    return Matrix(best_similarity(fitted[skin.outer], skin.points[skin.outer]).matrix.tolist())
