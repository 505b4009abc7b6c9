"""Bakes one scan, each frame of a take, or each expression."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import bpy
from bpy.types import Collection, Image, Object

from ... import core
from ...core import InputError
from ...core.files.atomic import staged
from ...core.mesh.arrays import Array
from ..data import animation, reading
from ..data.access import Scan, active_scene, key_blocks, mesh_of
from ..data.objects import Handle, check_source, parts_of
from ..data.transaction import assign, transaction
from ..editing import keys
from ..problems import require_scipy
from ..scene.baking import dressing
from ..scene.baking.baker import Baked, Baker, File, Recipe, file_name
from ..scene.baking.layout import Layout, Skin
from ..scene.guides.landmarks import read_landmarks
from . import last_pair
from .progress import Job, Progress


def _baking(
    baker: Baker, folder: Path, name_of: Callable[[Layout, File], str], done: int = 0, total: int = 1
) -> Job[Baked]:
    work = baker.bake(folder, name_of)
    while True:
        try:
            yield Progress("Baking", (done + next(work)) / total)
        except StopIteration as end:
            return end.value


def _unchanged(source: Handle, baked: Baked) -> Object:
    check_source(obj := source.get())
    if len(mesh_of(obj).polygons) != len(baked.layout.sheets):
        raise InputError(f'"{obj.name}" was edited while it was baked. Bake again.')
    return obj


def bake_scan(
    source: Object, targets: list[Object], recipe: Recipe, tiled: bool = True, stem: str = ""
) -> Job[tuple[Baked, dressing.Images]]:
    """The images are packed, and shown. Their files' names begin with `stem`, or else as the source's."""
    handle, naming = Handle(source), partial(file_name, stem or bpy.path.clean_name(source.name))
    with tempfile.TemporaryDirectory() as folder:
        baked = yield from _baking(Baker(source, targets, recipe, last_pair.cache()), Path(folder), naming)
        return baked, dressing.dress(_unchanged(handle, baked), baked, tiled)


def bake_take(source: Object, target: Scan, recipe: Recipe, folder: Path) -> Job[list[str]]:
    """Each tracked frame into numbered files, which the source's materials then play. Returns warnings."""
    if not (tracked := [entry.frame for entry in keys.made(source, {keys.FRAME})]):
        raise InputError(f'"{source.name}" has no tracked frames. Track it first, or bake one scan.')
    scene, stem, frames = active_scene(), bpy.path.clean_name(source.name), range(tracked[0], tracked[-1] + 1)
    bakes, handle, scan = list[Baked](), Handle(source), Handle(target)
    with ExitStack() as after, staged(folder / f"{stem}.take") as mark:  # All frames appear together, or none.
        after.callback(scene.frame_set, scene.frame_current)
        for frame in frames:
            scene.frame_set(max(item for item in tracked if item <= frame))  # An empty frame repeats the one before.
            name, layout = partial(file_name, stem, frame=frame), bakes[0].layout if bakes else None
            source = _unchanged(handle, bakes[0]) if bakes else source
            baker = Baker(source, parts_of(scan.get(), source), recipe, last_pair.cache(), layout=layout)
            bakes.append((yield from _baking(baker, mark.parent, name, len(bakes), len(frames))))
        source = _unchanged(handle, bakes[0])
        mark.touch()
    (folder / mark.name).unlink()
    bakes[0].files = {file: folder / path.name for file, path in bakes[0].files.items()}
    dressing.dress(source, bakes[0], tiled=False, frames=frames)
    return list(dict.fromkeys(warning for baked in bakes for warning in baked.warnings))


def bake_expressions(source: Object, scans: Collection, recipe: Recipe) -> Job[list[str]]:
    """Each blendshape from the scan that it is named after, into packed images of that name. Returns warnings."""
    require_scipy()
    made = {entry.label: entry.name for entry in keys.made(source, {keys.BLENDSHAPE})}
    if not (chosen := [Handle(obj) for obj in scans.all_objects if obj.name in made]):
        raise InputError(f'"{source.name}" has no blendshapes of the scans in "{scans.name}". Make them first.')
    handle, bakes, images = Handle(source), dict[str, Baked](), set[Image]()
    with tempfile.TemporaryDirectory() as scratch, transaction() as undo:
        for done, scan in enumerate(chosen):
            name, source = f"{handle.name} {scan.name}", handle.get()
            with _showing(source, made[scan.name], set(made.values())):
                baker = Baker(source, [scan.get()], recipe, last_pair.cache(), _onto_the_source(source, scan.get()))
            (folder := Path(scratch, str(done))).mkdir()
            naming = partial(file_name, bpy.path.clean_name(name))
            bakes[name] = yield from _baking(baker, folder, naming, done, len(chosen))
        for name, baked in bakes.items():
            images |= set(dressing.load_images(undo, baked, name, tiled=True).values())
    for image in images:
        image.use_fake_user = True
    return list(dict.fromkeys(warning for baked in bakes.values() for warning in baked.warnings))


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


def _onto_the_source(source: Object, scan: Object) -> Array:
    """A blendshape has lost its scan's head motion, so that is found again."""
    from ...core.mesh.rotations import best_similarity

    skin = Skin(source)
    fitted = core.fit(skin.prepared.user_surface, reading.read_target([scan]), read_landmarks(source, scan)).positions
    return best_similarity(fitted[skin.outer], skin.points[skin.outer]).matrix
