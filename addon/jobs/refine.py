"""A live fit between two objects. The scene is not touched until it is kept."""

import json
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from bpy.types import Object

from ...core import InputError, Result, Settings
from ...core.fitting.report import describe
from ...core.mesh.arrays import Array
from ..data import groups, reading
from ..data.access import Scan, mesh_of, panel, record_of
from ..data.objects import Handle, matrix_of, parts_of, remember
from ..data.transaction import assign, transaction
from ..editing import keys
from ..options import LIVE_SETTINGS, SOURCE_GROUPS, Options
from ..scene.character import family
from ..scene.guides import points
from ..scene.guides.listing import PAIRS
from ..scene.guides.picker import SOURCE, TARGET, Picker
from ..scene.results import display, places, playback
from . import last_pair
from .progress import Job, Progress
from .solver import KeptShape, Solver
from .source_object import SourceObject, read_source
from .steering import Steering
from .target_object import read_guides, read_target
from .writing import write_fit

if TYPE_CHECKING:
    from ...core.mesh.analysis.outlines import Outlines

NEW_IGNORE = "Snugfit Ignore"
NEW_GROUPS = {"pin": "Snugfit Pin", "stiffness": "Snugfit Stiffness", "dont_match": "Snugfit Don't Match"}


def begin_refining(source: Object, target: Scan, settings: Settings, options: Options) -> Job["Refining"]:
    """From the present result, or else from a new fit."""
    settings = replace(
        settings, align_only=False, side="auto", allow_mirror=settings.allow_mirror or places.is_mirrored(source)
    )
    steered = replace(options, shapes_for="fit", from_present=True, solve_pose=False)
    subject = read_source(source, settings, steered)
    if not len(subject.surface.faces):
        raise InputError(f'"{source.name}" has no faces to grab. Use Pick Landmarks and Fit.')
    solver, picker = subject.solver(preparations=last_pair.cache()), Picker(source, target)
    marks, paths = guides = read_guides(source, target)
    start, ending = _on_the_scan(subject) if keys.made(source, {keys.ITERATION}) else (None, None)
    surface = yield from read_target(solver, parts_of(target, source), options.ignore_group)
    yield Progress("Preparing", 0)
    fitted = None
    if start is None:
        fit = yield from solver.fit(surface, guides, every_shape=False)
        fitted, last = subject.warned(replace(fit.result, positions=fit.shapes[0].positions)), fit.shapes[-1]
        ending = last._replace(positions=last.positions - fitted.positions) if len(fit.shapes) > 1 else None
    live = solver.fitter.live(surface, marks, previous=fitted, start=start, curves=paths)
    regions = subject.arrays.regions
    steering = Steering(live, subject.surface, surface, marks, regions, subject.settings, len(picker.pairs))
    return Refining(subject, solver, steering, picker, fitted, ending)


def _on_the_scan(subject: SourceObject) -> tuple[Array, KeptShape | None]:
    """The present shape; or if that is a neutral, the fit before it, and the offsets that lead from there to it."""
    source = subject.handle.get()
    if not (last_two := keys.off_the_scan(source)):
        return subject.present(), None
    with playback.finished(source):
        fitted = subject.present()
    neutral = reading.array(keys.block_named(source, last_two[1].name).points, "co") + subject.own_keys.mixed
    return fitted, KeptShape(0, last_two[1].label, subject.stack_now().surface(neutral) - fitted)


class Refining:
    """`ending` holds the offsets from the fit to its neutral, if it has one. They are added to what is kept."""

    def __init__(
        self,
        subject: SourceObject,
        solver: Solver,
        steering: Steering,
        picker: Picker,
        fitted: Result | None,
        ending: KeptShape | None,
    ) -> None:
        self.subject, self.steering, self.picker = subject, steering, picker
        self._solver, self._options, self._fitted, self._ending = solver, subject.options, fitted, ending
        source, target = subject.handle.get(), picker.handles[TARGET].get()
        self.scans, self._marks = list(map(Handle, parts_of(target, source))), steering.marks
        self._scan_from_world, self._pairs = np.linalg.inv(np.array(matrix_of(target), float)), len(picker.pairs)
        edges = reading.array(mesh_of(source).edges, "vertices", 2, np.int32)
        self._edges = subject.stack.joined(edges, len(subject.rest))
        self.parts = [
            Handle(obj) for obj in family.family_of(source, parts_of(target, source)) if obj.type != "ARMATURE"
        ]

    @property
    def edges(self) -> Array:
        return self._edges[self.steering.on_skin[self._edges[:, 0]]] if self.steering.skin_only else self._edges

    @cached_property
    def outlines(self) -> "Outlines":
        from ...core.mesh.analysis.outlines import Outlines

        return Outlines(self.steering.rest.vertices, self.steering.skin_faces)

    def brush_out(self, centre: Array, radius: float, strength: float) -> None:
        self._ignorable()
        self.steering.brush_out(centre, radius, strength)

    def _ignorable(self) -> list[Object]:
        """The scan's objects, if its points are their own vertices, and can hold a group."""
        scans = [handle.get() for handle in self.scans]
        own = sum(
            len(scan.data.vertices) for scan in scans if scan.type == "MESH" and not (scan.library or scan.data.library)
        )
        if own != len(self.steering.target.vertices) or any(scan.type != "MESH" for scan in scans):
            raise InputError(
                "Ignore is painted on a local mesh's own vertices. Convert the target to a mesh, or use Don't Match."
            )
        return scans

    def aim(self, origin: Array, direction: Array) -> None:
        """Drag what is held to where this ray meets the scan, if it does."""
        if (goal := self.picker.on_scan(origin, direction)) is not None:
            self.steering.drag_to(goal)

    def keep(self) -> dict[str, Any]:
        """Write one more shape key, the landmarks and the painted groups. Returns the report."""
        subject = self.subject
        result = self._solver.with_values(self.steering.live.result())
        steps = [("Fitted", self._fitted.positions)] if self._fitted else []
        steps.append((keys.REFINED, result.positions))
        if self._ending:
            steps.append((self._ending.label, result.positions + self._ending.positions))
        shapes = [KeptShape(number, *step) for number, step in enumerate(steps, 1)]
        source, target = subject.unchanged(), self.picker.handles[TARGET].find()
        earlier = (
            self._fitted.history if self._fitted else json.loads(record_of(source).report or "{}").get("history", ())
        )
        result = replace(result, history=(*earlier, *result.history))
        with transaction() as undo:
            self._keep_regions(undo, source)
            self._keep_ignored(undo)
            result = write_fit(subject, shapes, result, self.scans, onward=not self._fitted, after=True)
        for name in LIVE_SETTINGS:
            setattr(panel(), name, getattr(self.steering.settings, name))
        if target:
            self._keep_marks(source, target)
            remember(source, target)
            display.show_fit(source, [item for handle in self.scans if (item := handle.find())])
        return describe(result)

    def _keep_regions(self, undo: ExitStack, source: Object) -> None:
        for region, new_name in NEW_GROUPS.items():
            if getattr(self.steering.regions, region) is not getattr(self.subject.arrays.regions, region):
                weights = self.steering.painted(region).reshape(-1, len(mesh_of(source).vertices)).max(axis=0)
                name = getattr(self._options, SOURCE_GROUPS[region]) or _unused(source, new_name)
                assign(undo, panel(), SOURCE_GROUPS[region], groups.write_group(undo, source, name, weights))

    def _keep_ignored(self, undo: ExitStack) -> None:
        if (ignore := self.steering.ignore) is None or ignore is self.steering.target.ignore:
            return
        scans = self._ignorable()
        name = self._options.ignore_group or max(_unused(scan, NEW_IGNORE) for scan in scans)
        for obj, weights in zip(
            scans, np.split(ignore, np.cumsum([len(mesh_of(scan).vertices) for scan in scans])), strict=False
        ):
            groups.write_group(undo, obj, name, weights)
        assign(undo, panel(), "ignore_group", name)

    def _keep_marks(self, source: Object, target: Scan) -> None:
        marks, shapes = self.steering.marks, self.picker.shapes
        # If the list was changed meanwhile, its numbers no longer hold, and what was dragged is only added.
        known = self._marks if len(self.picker.pairs) == self._pairs else {}
        for number, mark in marks.items():
            if mark is self._marks.get(number) or mark.corners.max() >= len(shapes[SOURCE].vertices):
                continue
            pair = self.picker.pairs[number - 1] if number in known else PAIRS.add(source, target)
            points.place(pair.on_source, shapes[SOURCE], mark.corners, mark.weights)
            points.place_near(pair.on_target, shapes[TARGET], reading.transform(self._scan_from_world, mark.goal))
        PAIRS.remove(source, [self.picker.pairs[number - 1] for number in known.keys() - marks.keys()])


def _unused(source: Object, name: str) -> str:
    """A group of this name that is not chosen under Regions is the user's to keep."""
    return next(text for n in range(1000) if (text := f"{name}.{n:03}" if n else name) not in source.vertex_groups)
