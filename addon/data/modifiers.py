"""The source's modifiers that a fit sees through: Mirror, Subdivision Surface, and a posed Armature.

Blender itself evaluates them, on a copy, so every option of theirs counts.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import bpy
import numpy as np
from bpy.types import Object

from ...core.mesh.arrays import Array, apply, length
from . import reading
from .access import active_scene, depsgraph, mesh_of
from .objects import Handle

CAGE_ROUNDS = 8  # Of moving the cage by what its surface misses. More would only chase the scan's noise.
SHAPE_KEEPING = {
    "MASK",
    "SUBSURF",
    "TRIANGULATE",
    "WEIGHTED_NORMAL",
    "EDGE_SPLIT",
    "DATA_TRANSFER",
    "UV_PROJECT",
    "COLLISION",
}
OVERSHOOT = 1.4  # Subdivision smooths, so a move of the cage shows only in part.


def mirror_of(obj: Object) -> Any:
    """Its Mirror modifier, if it has just one, on one axis and without Bisect."""
    found: Any = [modifier for modifier in obj.modifiers if modifier.type == "MIRROR" and modifier.show_viewport]
    return found[0] if len(found) == 1 and sum(found[0].use_axis) == 1 and not any(found[0].use_bisect_axis) else None


def is_posed(rig: Any) -> bool:
    if rig is None or rig.pose is None or rig.data.pose_position == "REST":
        return False
    bones = rig.evaluated_get(depsgraph()).pose.bones
    changes = np.array([bone.matrix @ bone.bone.matrix_local.inverted() for bone in bones]).reshape(-1, 4, 4) - np.eye(
        4
    )
    size = max((bone.bone.tail_local.length for bone in bones), default=1)
    return bool((np.abs(changes) > 1e-4 * np.array([1, 1, 1, size])).any())


@contextmanager
def probe(obj: Object, modifiers: list[str]) -> Iterator[Callable[[Array], Any]]:
    """Gives a function from any shape of the mesh to the evaluated object that just these modifiers make of it."""
    copy: Any = obj.copy()
    mesh: Any = mesh_of(obj).copy()
    copy.data, copy.hide_viewport = mesh, False
    try:
        active_scene().collection.objects.link(copy)
        if mesh.shape_keys:
            mesh.shape_keys.animation_data_clear()
            known = set(bpy.data.shape_keys) - {mesh.shape_keys}
            copy.shape_key_clear()
            bpy.data.batch_remove(set(bpy.data.shape_keys) - known)  # Blender may leave the keys' own block behind.
        for modifier in list(copy.modifiers):
            if modifier.name not in modifiers:
                copy.modifiers.remove(modifier)
            elif modifier.type == "SUBSURF":  # The limit surface has the cage's vertices in one place at any level.
                modifier.show_viewport = True
                modifier.levels = 1 if modifier.use_limit_surface else min(max(modifier.render_levels, 1), 3)

        def evaluated(local: Array) -> Any:
            mesh.vertices.foreach_set("co", local.astype(np.float32).ravel())
            mesh.update()
            return copy.evaluated_get(depsgraph())

        yield evaluated
    finally:
        bpy.data.objects.remove(copy)
        bpy.data.meshes.remove(mesh)


def may_deform(obj: Object, modifier: Any, posed: bool, shape: Array) -> bool:
    """Nodes are tried on this shape, since many only store something, as those for hair do."""
    if modifier.type == "NODES":
        with probe(obj, [modifier.name]) as evaluated:
            return not np.array_equal(reading.positions(evaluated(shape).data), shape.astype(np.float32))
    if modifier.type == "CORRECTIVE_SMOOTH":  # It restores the mesh's own shape, which Apply makes the fit.
        return bool(modifier.use_only_smooth or modifier.rest_source == "BIND")
    return posed if modifier.type == "ARMATURE" else modifier.type not in SHAPE_KEEPING


class Stack:
    """As the object stands now. Under a Mirror, a surface has all the mesh's vertices and then all their images."""

    def __init__(self, obj: Object, kinds: set[str], rest: Array) -> None:
        """It sees through modifiers of these `kinds`. The seam is where the shape `rest` touches the mirror."""
        self._handle, self.matrix = Handle(obj), np.array(obj.matrix_world, float)
        mirror = mirror_of(obj) if "MIRROR" in kinds else None
        seen: Any = [modifier for modifier in obj.modifiers if modifier.type in kinds]
        posed = [m.name for m in seen if m.type == "ARMATURE" and m.show_viewport and not mirror and is_posed(m.object)]
        smooth = [
            m.name
            for m in seen
            if m.type == "SUBSURF" and m.subdivision_type != "SIMPLE" and m.show_render and m.render_levels
        ]
        self.mirrored, self.posed, self.smooth = mirror is not None, bool(posed), bool(smooth)
        self.names = posed + smooth + ([mirror.name] if mirror else [])
        self._jacobians: Array | None = None
        if mirror:
            axis, frame = list(mirror.use_axis).index(True), np.array((mirror.mirror_object or obj).matrix_world, float)
            normal = np.linalg.inv(frame)[axis, :3]
            self._normal, self._centre = normal / length(normal), frame[:3, 3]
            heights = reading.transform(np.linalg.inv(frame) @ self.matrix, rest)[:, axis]
            self._seam = 2 * np.abs(heights) <= mirror.merge_threshold * mirror.use_mirror_merge + 1e-7

    def tiled(self, values: Array) -> Array:
        """Values per vertex of the mesh, for the surface's."""
        return np.concatenate([values, values]) if self.mirrored else values

    def joined(self, faces: Array, count: int) -> Array:
        return np.vstack([faces, faces[:, ::-1] + count]) if self.mirrored else faces

    def cage(self, local: Array) -> Array:
        """In the world, mirrored but not posed or subdivided."""
        world = reading.transform(self.matrix, local)
        if not self.mirrored:
            return world
        heights = ((world - self._centre) @ self._normal)[:, None] * self._normal
        world -= self._seam[:, None] * heights
        return np.vstack([world, world - 2 * ~self._seam[:, None] * heights])

    def uncaged(self, world: Array) -> Array:
        """The mesh's own coordinates for these, with the seam closed."""
        if self.mirrored:
            world = world[: len(self._seam)]
            world = world - (self._seam * ((world - self._centre) @ self._normal))[:, None] * self._normal
        return reading.transform(np.linalg.inv(self.matrix), world)

    def surface(self, local: Array) -> Array:
        """In the world, as it is rendered."""
        if not (self.posed or self.smooth):
            return self.cage(local)
        with probe(self._handle.get(), self.names) as evaluated:
            return self.cage(_firsts(evaluated, local))

    def offsets(self, local: Array, offsets: Array) -> Array:
        """What small `offsets` of the shape `local` add to the surface."""
        if self.posed:
            offsets = apply(self._posing(local), offsets)
        return self.cage(local + offsets) - self.cage(local) if self.mirrored else offsets @ self.matrix[:3, :3].T

    def solve(self, surfaces: list[Array], rest: Array) -> list[Array]:
        """The shapes of the mesh that give these surfaces: the last exactly, and the others by its correction."""
        goals = [self.uncaged(self._on_the_mirror(surface)) for surface in surfaces]
        if not (self.posed or self.smooth):
            return goals
        from ...core.mesh.analysis.local_motion import local_similarities

        back = np.linalg.pinv(self._posing(rest), 1e-3) if self.posed else np.eye(3)
        with probe(obj := self._handle.get(), self.names) as evaluated:
            shape = rest + apply(back, goals[-1] - (shown := _firsts(evaluated, rest)))
            if self.smooth and not self.posed:  # The cage keeps its own distance from its surface.
                turns = local_similarities(shown, goals[-1], reading.triangles(obj.data))
                shape = goals[-1] + apply(turns, rest - shown)
            for _ in range(CAGE_ROUNDS if self.smooth else 2):
                shape += (OVERSHOOT if self.smooth else 1) * apply(back, goals[-1] - _firsts(evaluated, shape))
                shape = self.uncaged(self.cage(shape)) if self.mirrored else shape
        return [shape + apply(back, goal - goals[-1]) for goal in goals]

    def _posing(self, local: Array) -> Array:
        """Per vertex, the 3x3 map that the pose applies to it."""
        if self._jacobians is None:
            size = np.ptp(local, axis=0).max()
            with probe(self._handle.get(), self.names) as evaluated:
                shown = _firsts(evaluated, local)
                columns = [(_firsts(evaluated, local + step) - shown) * 100 / size for step in size / 100 * np.eye(3)]
            self._jacobians = np.stack(columns, axis=2)
        return self._jacobians

    def _on_the_mirror(self, surface: Array) -> Array:
        """A symmetric surface, moved as little as takes its plane to the mirror's."""
        if not self.mirrored:
            return surface
        from scipy.spatial.transform import Rotation

        across, middle = np.subtract(*np.split(surface, 2)), surface.mean(axis=0)
        normal = np.linalg.eigh(across.T @ across)[1][:, -1]
        turn = Rotation.align_vectors(self._normal, normal if normal @ self._normal > 0 else -normal)[0]
        return turn.apply(surface - middle) + middle - (middle - self._centre) @ self._normal * self._normal


def _firsts(evaluated: Callable[[Array], Any], local: Array) -> Array:
    """These modifiers put the mesh's own vertices first."""
    shown = evaluated(local)
    try:
        return reading.positions(shown.to_mesh())[: len(local)].astype(float)
    finally:
        shown.to_mesh_clear()


def make_mirror_real(obj: Object) -> None:
    """Apply the Mirror modifier, which Blender refuses to do under shape keys."""
    if (mirror := mirror_of(obj)) is None:
        return
    keys, rest = mesh_of(obj).shape_keys, reading.basis(obj)
    stack, blocks = Stack(obj, {"MIRROR"}, rest), list(keys.key_blocks) if keys else []
    with probe(obj, [mirror.name]) as evaluated:
        whole = bpy.data.meshes.new_from_object(evaluated(rest), preserve_all_data_layers=True, depsgraph=depsgraph())
    from ...core.mesh.sampling import tree

    # The mesh's own vertices come first. Each further one is the nearest image.
    images = tree(stack.cage(rest)[len(rest) :]).query(
        reading.transform(stack.matrix, reading.positions(whole)[len(rest) :])
    )[1]
    order = np.concatenate([np.arange(len(rest)), len(rest) + images])
    shapes = [reading.to_local(obj, stack.cage(reading.array(block.points, "co"))[order]) for block in blocks]
    obj.data = whole
    obj.modifiers.remove(mirror)
    for block, shape in zip(blocks, shapes, strict=True):
        key = obj.shape_key_add(name=block.name, from_mix=False)
        key.points.foreach_set("co", shape.astype(np.float32).ravel())
        key.slider_min, key.slider_max, key.value = block.slider_min, block.slider_max, block.value
