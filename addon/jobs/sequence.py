"""Follows an animated target, with a shape key per frame, or with keyframes on the source's rig."""

import json
import re
from dataclasses import replace
from typing import Any

import bpy
import numpy as np
from bpy.types import Object

from ...core import InputError, Result, Settings
from ...core.fitting.report import Report, combined, describe
from ...core.mesh.arrays import Array
from ..data import normals, reading
from ..data.access import Scan, record_of
from ..data.objects import EmptyTargetError, Handle, parts_of, remember
from ..data.transaction import transaction
from ..editing import keys, placing
from ..memory import check_memory
from ..options import Options
from ..scene.character import clearing
from ..scene.results import places, poses, sliders
from .progress import Job
from .solver import KeptShape
from .source_object import read_source
from .target_object import read_guides, read_target
from .writing import write_fit

MOST_NAMED = 20  # Empty frames.


def track_object(source: Object, target: Scan, frames: range, settings: Settings, options: Options) -> Job[Report]:
    """Landmarks and curves count for the first frame. Each later frame starts from the one before."""
    if not frames:
        raise InputError("The frame range is empty. Make the last frame no earlier than the first.")
    scene: Any = bpy.context.scene
    users_frame, scene_uid, moving = scene.frame_current, scene.session_uid, Handle(target)
    try:
        scene.frame_set(frames[0])
        options = replace(options, solve_pose=bool(options.solve_pose), open_eyes=False)
        parts = parts_of(target, source) if options.solve_pose else None
        subject = read_source(source, settings, options, through=(), scans=parts)
        solver = subject.solver(sequence=True)
        from ...core.fitting.neutral import without_shapes

        unmoved = subject.stack.matrix @ np.linalg.inv(np.array(source.matrix_world, float))  # By an earlier fit.
        check_memory(len(subject.surface.vertices), 0, len(frames))
        landmarks, paths = read_guides(source, target)

        new_keys, reports, result, empty, take = [], {}, None, [], dict[float, Result]()
        where: dict[str, Array] = {}
        for done, frame in enumerate(frames):
            source, target, name = subject.handle.get(), moving.get(), f"Frame {frame}"
            bpy.context.scene.frame_set(frame)  # type: ignore[union-attr]
            stack = subject.stack_now()
            stack.matrix = unmoved @ stack.matrix
            animated = (subject.own_keys.mixed - subject.mix_now()).astype(
                np.float32
            )  # The user's keys may have moved.
            try:
                parts = parts_of(target, source)
                if result is None or settings.under_cover:
                    surface = yield from read_target(solver, parts, options.ignore_group)
                else:  # Features count for the first frame alone.
                    surface = reading.read_target(parts, options.ignore_group, settings.match_color)
                run = solver.fitter.start(surface, landmarks, previous=result, curves=paths)
                result = subject.warned((yield from solver.follow(run, name, done, len(frames))))
            except EmptyTargetError:
                empty.append(frame)
                continue
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            if result.pose:  # Of the later frames only the matrices are kept.
                first = next(iter(take.values()), None)
                take[frame] = (
                    replace(first, pose=replace(first.pose, matrices=result.pose.matrices))
                    if first and first.pose
                    else result
                )
            elif solver.shapes_for != "sliders":
                shape = without_shapes(result, subject.settings) if solver.shapes_for == "neutral" else result.positions
                coordinates = subject.key_coordinates([shape], stack)[0] + animated
                new_keys.append(keys.NewKey(f"Snugfit {name}", name, coordinates, frame))
            where |= {f"{name}: {words}": vertices for words, vertices in result.places.items()}
            reports[name], landmarks, paths = describe(solver.with_values(result)), None, []

        if not reports:
            raise InputError(f'The target "{moving.name}" is empty in every frame. Check the frame range.')
        source, report = subject.unchanged(may_move=True), combined(reports)
        if empty:
            listed = ", ".join(map(str, empty[:MOST_NAMED])) + (
                f" and {len(empty) - MOST_NAMED} more" if len(empty) > MOST_NAMED else ""
            )
            report["warnings"].append(
                f"The target is empty at frame {listed}, so the frames around blend across. Check the take."
            )
        if take:
            scene.frame_set(frames[0])
            first = replace(next(iter(take.values())), warnings=(), places={})
            scans = list(map(Handle, parts_of(moving.get(), source)))
            report["warnings"] += write_fit(
                subject, [KeptShape(1, "Rest Shape", first.positions)], first, scans, take=take
            ).warnings
            record_of(source).report = json.dumps(report)
        elif solver.shapes_for == "sliders":
            sliders.keyframe(
                source,
                [frame for frame in frames if frame not in empty],
                [report["shape_weights"] for report in reports.values()],
            )
            record_of(source).report = json.dumps(report)
        else:
            with transaction() as undo:
                spare = poses.take_out(undo, source)
                clearing.take_out(undo, source)
                normals.bind(undo, source)
                marks, report["placed"] = places.marks(source, _at_first(result, report["warnings"], where), 1)
                keys.write_keys(source, new_keys, keys.FRAME, keys.names(source, keys.ANIMATED), report, marks)
            placing.remove_idle_roots()
            poses.remove(spare, source)
        remember(source, moving.get())
        return report
    finally:
        for scene in bpy.data.scenes:
            if scene.session_uid == scene_uid:
                scene.frame_set(users_frame)


def _at_first(result: Result | None, warnings: list[str], where: dict[str, Array]) -> Result:
    """With the take's warnings, each at the place that it had in the first of its frames."""
    assert result
    firsts = {warning: re.sub(r"^(Frame -?\d+)[^:]*", r"\1", warning) for warning in warnings}
    found = {warning: where[first] for warning, first in firsts.items() if first in where}
    return replace(result, warnings=tuple(warnings), places=found, crossings=0, crossing_faces=np.zeros(0, int))
