"""Takes the bones of a source's armatures along with its fit."""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
from bpy.types import Object

from ....core.mesh.analysis.spheres import ball_of
from ....core.mesh.arrays import Array, length
from ...data.access import view_layer
from ...data.modifiers import mirror_of
from ...data.reading import transform
from ...editing import placing
from ...editing.rigs import Skeleton
from . import family, skeletons, strides
from .moving import Moved, affine, glimpse, piece_of, shaped, solid_motion
from .planning import Plan, Skin
from .skeletons import Carry

EYE_CENTRE = 0.5  # Of an eyeball's radius. A bone whose head is this near to its centre is the eye's.


class BoneCarrier:
    def __init__(self, undo: ExitStack, plan: Plan, moved: Moved) -> None:
        self._undo, self._plan, self._moved = undo, plan, moved
        self.rigs = [obj for obj, start in plan.starts.items() if obj.type == "ARMATURE" and len(start.points)]
        self.joints: tuple[Array, Array] | None = None  # Bones' ends in the template, and where they were solved to be.
        self._resting = {rig: skeletons.resting_bones(rig) for rig in self.rigs}
        moved.before |= {rig: (shaped(rig).points(), shaped(rig).sizes()) for rig in self.rigs}

    def lengthen(self, rig: Object, part: int) -> float:
        """Scales its clips' strides. Returns the stride in all."""
        earlier = self._plan.taken.changes.get(rig)
        if not self._plan.onward:
            self._plan.warnings += strides.lengthen(self._undo, rig, part, self._moved.stride)
            return self._moved.stride
        if earlier:
            strides.renumber(self._undo, rig, earlier.part, part)
        return earlier.stride if earlier else 1.0

    def move(self, carries: dict[Skin, Carry], shift: Array | None = None) -> None:
        """And then by the rigid `shift`, in the world. The Empties that bones aim at go along."""
        shift, aims = np.eye(4) if shift is None else shift, dict[Object, Array]()
        generated = {metarig: rig for rig in self.rigs for metarig in family.metarigs_of(rig)}
        for rig in self.rigs:
            start, like = self._plan.starts[rig], generated.get(rig, rig)  # A metarig may stand aside.
            points = transform(self._plan.starts[like].world @ np.linalg.pinv(start.world), start.points)
            places, turns = skeletons.carried_bones(points, carries[start.skin])
            if self.joints:
                places = skeletons.at_joints(points, places, *self.joints)
            for ball in self._solid_points(start.skin):
                (centre, radius) = ball_of(ball)
                eyes = length(points[::3] - centre) < EYE_CENTRE * min(radius, np.ptp(ball, axis=0).max())
                if (eyes := eyes.repeat(3)).any():
                    motion = solid_motion(ball, *carries[start.skin](glimpse(ball)))
                    places[eyes], turns[eyes] = transform(motion, points[eyes]), motion[:3, :3]
            if self._resting[rig] is not None:
                places = skeletons.lined_up(rig, points, places)
            local = np.linalg.inv(self._moved.worlds[like]) @ shift
            earlier = np.eye(3) if start.turns is None or like != rig else start.turns
            self._moved.turns[rig] = local[:3, :3] @ turns @ earlier @ self._plan.cleared[like].world[:3, :3]
            sizes = self._moved.before[rig][1] * np.cbrt(np.abs(np.linalg.det(self._moved.turns[rig])))[:, None]
            shaped(rig).write(self._undo, [transform(local, places)], sizes)
            view_layer().update()
            aims |= self._aims_of(rig)
        if self.rigs:
            self._moved.worlds |= aims
            self._moved.placed |= aims.keys()
            with placing.at_rest(self._plan.everything):
                placing.place(self._undo, aims)
            self._moved.ties.hold(self._undo)

    def settle(self) -> None:
        for rig, resting in self._resting.items():
            if resting is not None:
                self._plan.warnings += skeletons.settle(self._undo, rig, resting, self._moved.ties)

    def _aims_of(self, rig: Object) -> dict[Object, Array]:
        start, now, worlds = self._plan.starts[rig], Skeleton.of(rig), {}
        for aim, names in skeletons.aims_of(rig).items():
            if aim in self._plan.starts and (own := self._plan.starts[aim]).anchor is None and start.skeleton:
                place = transform(np.linalg.pinv(start.world), own.world[:3, 3])
                posed = not skeletons.hangs_from_a_bone(aim)
                place, turn = skeletons.beside_bones(place, names, start.skeleton, now, self._moved.stride, posed)
                linear = (
                    self._moved.worlds[rig][:3, :3] @ turn @ np.linalg.pinv(start.world[:3, :3]) @ own.world[:3, :3]
                )
                worlds[aim] = affine(linear, transform(self._moved.worlds[rig], place))
        return worlds

    def _solid_points(self, skin: Skin) -> Iterator[Array]:
        for obj, start in self._plan.starts.items():
            if start.skin is skin and (parts := self._plan.solids.get(obj)) and len(start.points):
                yield from (start.points[part] for part in parts)
                if mirror_of(obj):
                    yield piece_of(obj, start).points[len(start.points) :]
