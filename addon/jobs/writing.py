"""Puts a single fit into the scene: its shape keys, and the family that comes along."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from bpy.types import Object

from ...core import Result
from ...core.files.report import describe
from ...core.geometry.arrays import Array
from ..scene.character import backups, family
from ..scene.character.carrying import Carrying
from ..scene.data import reading
from ..scene.data.access import active_scene
from ..scene.data.objects import Handle
from ..scene.data.transaction import transaction
from ..scene.results import keys, motion, places
from .common import Subject

UNPOSING_ROUNDS = 3  # The rest shape gives the joints, and the joints say what rest shape the pose bends into the fit.


def write_fit(
    subject: Subject, shapes: list[tuple[int, str, Array]], result: Result, scans: list[Handle], after: bool = False
) -> Result:
    """Make a shape key of each number, label and positions: in place of the last fit's keys, or `after` them."""
    source, scene = subject.unchanged_source(), active_scene()
    earlier = [
        keys.NewKey(entry.name, entry.label, reading.array(keys.block_named(source, entry.name).points, "co"))
        for entry in keys.made(source, {keys.ITERATION} if after else set())
    ]
    last = max([int(key.name[-3:]) for key in earlier if key.name[-3:].isdigit()], default=0)
    with transaction() as undo:
        backups.restore(undo, source)
        chosen = family.carried_by(source, [scan.find() for scan in scans]) if subject.options.carry else []
        warnings = _carry(undo, subject, source, chosen, result) if chosen or subject.stack.mirrored else ()
        result = replace(result, warnings=(*result.warnings, *warnings))
        coordinates = subject.key_coordinates([shape for _, _, shape in shapes])
        new_keys = earlier + [
            keys.NewKey(f"Snugfit {last + number:03}", label, one)
            for (number, label, _), one in zip(shapes, coordinates, strict=True)
        ]
        new_keys = [replace(key, frame=frame) for frame, key in enumerate(new_keys, scene.frame_start + 1)]
        attributes, placed = places.marks(source, result)
        heat = {keys.HEAT_MAPS["DISTANCE"]: result.distances, keys.HEAT_MAPS["STRETCH"]: result.stretch}
        attributes |= {name: values[: len(subject.rest)] for name, values in heat.items()}
        attributes |= {keys.MIX: subject.mixed} if subject.mixed.any() else {}
        on_slider = motion.is_animated(source)  # Moving the playhead would then part the source from the target.
        report, replaced = describe(result) | {"placed": placed}, keys.names(source, keys.ANIMATED)
        keys.write_keys(source, new_keys, keys.ITERATION, replaced, report, attributes, on_slider)
    if not on_slider:
        scene.frame_end = max(scene.frame_end, new_keys[-1].frame)
        scene.frame_set(max(scene.frame_current, new_keys[-1].frame))
    return result


def write_aligned(subject: Subject, result: Result, scans: list[Object]) -> Result:
    """The source as its keys now show it, moved onto the fit but not bent."""
    from ...core.geometry.rotations import best_similarity

    options = replace(subject.options, use_shapes=False)
    now = Subject(subject.handle.get(), subject.settings, options, keys.ANIMATED, subject.fitter)
    mix, scale = now.surface.vertices, None if subject.settings.scaling else 1
    result = replace(
        result, positions=best_similarity(mix, result.positions, scale=scale, mirrored=result.mirrored)(mix)
    )
    return write_fit(now, [(1, "Aligned", result.positions)], result, list(map(Handle, scans)))


def _carry(undo: ExitStack, subject: Subject, source: Object, chosen: list[Object], result: Result) -> list[str]:
    from ...core.geometry.rotations import best_similarity

    carrying = Carrying(undo, source, subject.rest, chosen)
    if carrying.is_needed:
        # Objects are not scaled, since other programs, and Blender's own glTF importer, mishandle a scaled armature.
        rest, fitted = subject.surface.vertices, result.positions
        carrying.move(np.eye(4) if result.mirrored else best_similarity(rest, fitted, scale=1).matrix)
        if subject.stack.posed:
            whole = best_similarity(rest, fitted, mirrored=result.mirrored)
            carrying.move_bones(lambda points: (whole(points), np.tile(whole.matrix[:3, :3], (len(points), 1, 1))))
        for _ in range(UNPOSING_ROUNDS if subject.stack.posed and carrying.has_bones else 1):
            carry = carrying.carry_to(subject.stack_now().solve([result.positions], subject.rest)[0], result.mirrored)
            carrying.move_bones(carry)
        carrying.move_rest(carry, result.mirrored)
    return carrying.warnings
