"""Puts a single fit into the scene: its shape keys, and the family that comes along."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from bpy.types import Object

from ...core import Result
from ...core.fitting.report import describe
from ...core.mesh.arrays import Array
from ..data import normals, reading
from ..data.access import active_scene
from ..data.objects import Handle
from ..data.transaction import transaction
from ..editing import keys, placing
from ..migrations import snapshots
from ..scene.character import family, skinning
from ..scene.character.carrying import Carrying, carrying
from ..scene.character.planning import Request
from ..scene.results import motion, places, poses, sliders
from .finishing import OLD_EDITS_LOST
from .posing import Unposed
from .solver import KeptShape
from .source_object import SourceObject, read_source

POSE, TAKE = "Scan Pose", "Scan Take"  # The actions' names.
UNPOSING_ROUNDS = 3  # The rest shape gives the joints, and the joints say what rest shape the pose bends into the fit.


def write_fit(
    subject: SourceObject,
    shapes: list[KeptShape],
    result: Result,
    scans: list[Handle],
    onward: bool = False,
    after: bool = False,
    take: Mapping[float, Result] | None = None,
) -> Result:
    """Make a shape key of each number, label and positions: in place of the last fit's keys, or `after` them.

    A fit that went `onward` from the present shape takes the family on from where it stands. If its pose was
    solved, the keys hold the rest shape, and the rig gets that pose, or those of a `take`, by frame.
    """
    source, scene = subject.unchanged(), active_scene()
    earlier = [
        keys.NewKey(
            entry.name, entry.label, reading.array(keys.block_named(source, entry.name).points, "co"), reuses=entry.name
        )
        for entry in keys.made(source, {keys.ITERATION} if after else set())
    ]
    last = max([int(key.name[-3:]) for key in earlier if key.name[-3:].isdigit()], default=0)
    with transaction() as undo:
        normals.bind(undo, source)
        onward = onward and not result.pose and not subject.skins
        spare = [] if onward else poses.take_out(undo, source)
        unposed = Unposed.of(result, subject.surface.vertices, subject.origin) if result.pose else None
        surfaces = [shape.positions for shape in shapes]
        if unposed and subject.arrays.skeleton:
            surfaces = unposed.under_the_pose(surfaces, result, subject.arrays.skeleton)
        chosen = family.family_of(source, [scan.find() for scan in scans]) if subject.options.carry else []
        request = Request(
            subject.rest,
            chosen,
            result.mirrored,
            places.is_mirrored(source),
            onward,
            skins=tuple(skin.get() for skin in subject.skins),
        )
        surfaces[-1], warnings = _carry(undo, subject, source, request, surfaces[-1], shapes[-1].label, unposed)
        coordinates = subject.key_coordinates(surfaces)
        if unposed and subject.arrays.skeleton:
            frames = take or dict.fromkeys((scene.frame_start, scene.frame_start + 1), result)
            matrices = {frame: unposed.matrices(result) for frame, result in frames.items()}
            deforming = subject.arrays.skeleton.weights @ np.ones(len(result.positions)) > 0
            warnings += poses.write(undo, skinning.needed_rig(source), deforming, matrices, TAKE if take else POSE)
        result = replace(
            result, positions=result.positions if unposed else surfaces[-1], warnings=(*result.warnings, *warnings)
        )
        new_keys = earlier + [
            keys.NewKey(f"Snugfit {last + number:03}", label, coordinate)
            for (number, label, _), coordinate in zip(shapes, coordinates, strict=True)
        ]
        new_keys = [replace(key, frame=frame) for frame, key in enumerate(new_keys, scene.frame_start + 1)]
        attributes, placed = places.marks(source, result, 1 + subject.stack.mirrored)
        heat = {
            keys.HEAT_MAPS["DISTANCE"]: result.distances,
            keys.HEAT_MAPS["STRETCH"]: result.stretch,
            keys.HEAT_MAPS["MEASURED"]: result.measured,
        }
        attributes |= {name: values[: len(subject.rest)] for name, values in heat.items()}
        attributes |= {keys.MIX: subject.own_keys.mixed} if subject.own_keys.mixed.any() else {}
        on_slider = bool(unposed) or motion.is_animated(
            source
        )  # Moving the playhead would then part the source from the target.
        report = describe(result) | {"placed": placed} | ({"under_cover": True} if subject.settings.under_cover else {})
        replaced = keys.names(source, keys.ANIMATED)
        keys.write_keys(source, new_keys, keys.ITERATION, replaced, report, attributes, on_slider)
    placing.remove_idle_roots()
    poses.remove(spare, source)
    if not on_slider:
        scene.frame_end = max(scene.frame_end, new_keys[-1].frame)
        scene.frame_set(max(scene.frame_current, new_keys[-1].frame))
    return result


def write_aligned(subject: SourceObject, result: Result, scans: list[Object]) -> Result:
    """The source with its sliders set, and moved onto the fit but not bent."""
    from ...core.mesh.rotations import best_similarity

    sliders.set_values(subject.unchanged(), result.shape_weights)
    options = replace(subject.options, use_shapes=False)
    now = read_source(subject.handle.get(), subject.settings, options, scans=scans, to_fit=False)
    mix, scale = now.surface.vertices, None if subject.settings.scaling else 1
    result = replace(
        result, positions=best_similarity(mix, result.positions, scale=scale, mirrored=result.mirrored)(mix)
    )
    return write_fit(now, [KeptShape(1, "Aligned", result.positions)], result, list(map(Handle, scans)))


def _carry(
    undo: ExitStack,
    subject: SourceObject,
    source: Object,
    request: Request,
    fitted: Array,
    label: str,
    unposed: Unposed | None,
) -> tuple[Array, list[str]]:
    """Returns the fit as it lies on the parts among the family, and warnings. The `label` is that of its key."""
    from ...core.character.parts.seating import Give
    from ...core.mesh.rotations import best_similarity

    was_old = request.onward and bool(snapshots.carried(source))
    present = (
        subject.present() if request.onward and request.chosen + ([source] if subject.stack.mirrored else []) else None
    )
    with carrying(undo, source, request) as work:
        start = present if work.onward and present is not None else subject.surface.vertices
        work.bones.joints = (
            (subject.arrays.skeleton.ends, unposed.ends) if unposed and subject.arrays.skeleton else None
        )
        mirrored = request.mirrored != (work.onward and request.was_mirrored)
        whole = best_similarity(start, fitted, mirrored=mirrored)
        # Objects are not scaled, since other programs, and Blender's own glTF importer, mishandle a scaled armature.
        stays = bool(unposed) or mirrored or (work.onward and not subject.stack.mirrored)
        work.move(np.eye(4) if stays else best_similarity(start, fitted, scale=1).matrix, whole.scale)
        work.further = subject.further(fitted, posed=False)
        if work.has_parts:
            if subject.stack.posed and work.bones.rigs:
                _unpose(work, subject, fitted)
            stack, give = (
                subject.stack_now(),
                {keys.REFINED: Give.LYING, keys.EYES_OPEN: Give.LYING, keys.NEUTRAL: Give.NEUTRAL}.get(
                    label, Give.FRESH
                ),
            )
            shape, before = stack.solve([subject.own(fitted)], subject.rest)[0], work.further
            moves = stack.surface(work.on_its_parts(shape, give, subject.arrays.regions)) - stack.surface(shape)
            fitted = fitted + np.vstack([moves, *(work.further[obj] - before[obj] for obj in before)])
        if subject.stack.posed and work.bones.rigs:
            _unpose(work, subject, fitted)
        elif work.bones.rigs:
            work.bones.move(work.carry_to(subject.stack_now(posed=False).solve([subject.own(fitted)], subject.rest)[0]))
        work.bones.settle()
        work.further = subject.further(fitted)
        work.move_rest(subject.stack_now().solve([subject.own(fitted)], subject.rest)[0])
    return fitted, work.warnings + ([OLD_EDITS_LOST] if was_old else [])


def _unpose(work: Carrying, subject: SourceObject, fitted: Array) -> None:
    """Move the bones to the rest shape that the pose bends into the fit.

    A root bone that is turned or scaled magnifies any shift of the whole, so that is measured and taken out each time.
    """
    from ...core.mesh.rotations import best_similarity

    shape, carries = work.evenly()
    for number in range(1 + UNPOSING_ROUNDS):
        if number:
            work.further = subject.further(fitted)
            carries = work.carry_to(shape := subject.stack_now().solve([subject.own(fitted)], subject.rest)[0])
        work.bones.move(carries)
        work.bones.move(
            carries, best_similarity(subject.stack_now().surface(shape), subject.own(fitted), scale=1).matrix
        )
