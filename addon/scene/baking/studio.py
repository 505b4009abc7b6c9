"""Has Cycles bake a mesh's colour and normals. It works on copies in a scene of its own, so no setting is touched."""

from contextlib import ExitStack
from typing import Literal, cast

import bpy
import numpy as np
from bpy.types import Material, Mesh, Object, ShaderNodeTexImage
from mathutils import Matrix

from ....core.errors import InputError
from ....core.inputs import is_finite
from ....core.mesh.arrays import Array, dot, unit
from ...data import arrays, materials, reading
from ...data.access import depsgraph, mesh_of

SAMPLES = 4


class Studio:
    def __init__(self, scratch: ExitStack, source: Object) -> None:
        self._scratch, self._scene = scratch, bpy.data.scenes.new("Snugfit Bake")
        scratch.callback(bpy.data.scenes.remove, self._scene)
        self.low, self._highs = self._copy(source), list[Object]()

    def take(self, targets: list[Object], placement: Matrix, points: Array, normals: Array) -> None:
        """The scan's meshes. One that faces away from these points of the source is turned over."""
        if "cycles" not in bpy.context.preferences.addons:  # type: ignore[union-attr]
            raise InputError("Baking needs Cycles. Enable it under Preferences > Add-ons.")
        scene, scratch = self._scene, self._scratch
        scene.render.engine = "CYCLES"  # type: ignore[assignment]
        scene.cycles.samples, scene.cycles.use_denoising = SAMPLES, False  # type: ignore[attr-defined]
        self._highs = [self._copy(target) for target in targets]
        for high in self._highs:
            high.matrix_world = placement @ high.matrix_world
            glowing = [materials.glowing(material, high.data) for material in list(mesh_of(high).materials) or [None]]
            scratch.callback(bpy.data.batch_remove, glowing)
            _use_materials(mesh_of(high), glowing)
            _face_as(high, points, normals)
        canvas, _ = materials.new_material("Snugfit")
        scratch.callback(bpy.data.materials.remove, canvas)
        _use_materials(mesh_of(self.low), [canvas] * max(len(mesh_of(self.low).materials), 1))
        self._node: ShaderNodeTexImage = canvas.node_tree.nodes.new("ShaderNodeTexImage")
        canvas.node_tree.nodes.active = self._node

    def _copy(self, original: Object) -> Object:
        """What the user sees of `original`, as a plain mesh."""
        no_faces = InputError(f'"{original.name}" has no faces to bake from. Realise its instances first.')
        try:
            shown = original.evaluated_get(graph := depsgraph())
            mesh = bpy.data.meshes.new_from_object(shown, preserve_all_data_layers=True, depsgraph=graph)
        except RuntimeError:
            raise no_faces from None
        self._scratch.callback(bpy.data.meshes.remove, mesh)
        if not mesh.polygons:
            raise no_faces
        _use_materials(mesh, [slot.material for slot in original.material_slots] or list(mesh.materials))
        copy = bpy.data.objects.new("Snugfit", mesh)
        self._scratch.callback(bpy.data.objects.remove, copy)
        copy.matrix_world = original.matrix_world
        self._scene.collection.objects.link(copy)
        return copy

    def bake(self, kind: Literal["EMIT", "NORMAL"], uvs: Array, size: int, reach: float) -> Array:
        """The texels of the unit square of these UVs, (size * size, 4). Where no ray lands, alpha is 0."""
        low, layer, chosen = self.low, self._scene.view_layers[0], [self.low, *self._highs]
        arrays.set_uvs(mesh_of(low), mesh_of(low).uv_layers.active.name, uvs)  # type: ignore[union-attr]
        mesh_of(low).update()
        image = self._node.image = bpy.data.images.new("Snugfit", size, size, alpha=True, is_data=kind == "NORMAL")
        try:
            image.generated_color = (0, 0, 0, 0)  # type: ignore[assignment]
            layer.update()
            for obj in chosen:
                obj.select_set(True, view_layer=layer)
            layer.objects.active = low
            selection = {"selected_objects": chosen, "selected_editable_objects": chosen, "active_object": low}
            with bpy.context.temp_override(scene=self._scene, view_layer=layer, object=low, **selection):  # type: ignore[arg-type]
                _run_baker(kind, reach / abs(low.matrix_world.determinant()) ** (1 / 3), 2 * reach)
            image.pixels.foreach_get((pixels := np.empty((size * size, 4), np.float32)).ravel())
            return pixels
        finally:
            bpy.data.images.remove(image)


def _run_baker(kind: Literal["EMIT", "NORMAL"], extrusion: float, distance: float) -> None:
    try:
        bpy.ops.object.bake(
            type=kind,
            use_selected_to_active=True,
            cage_extrusion=extrusion,
            max_ray_distance=distance,
            margin=1,  # Blender rounds an island's edge a little otherwise.
            margin_type="EXTEND",
            use_clear=False,
        )
    except RuntimeError as error:
        raise InputError(f"Blender's baker stopped: {str(error).strip()}. Mend that and bake again.") from None


def _use_materials(mesh: Mesh, wanted: list[Material | None]) -> None:
    for index, material in enumerate(wanted):
        if index < len(mesh.materials):
            mesh.materials[index] = material
        else:
            mesh.materials.append(material)


def _face_as(high: Object, points: Array, normals: Array) -> None:
    from ....core.mesh.sampling import nearest, tree

    mesh, matrix = cast(Mesh, high.data), np.array(high.matrix_world)
    theirs = reading.transform(matrix, reading.positions(mesh))
    some = np.flatnonzero(is_finite(theirs))[:: len(theirs) // 200_000 + 1]
    gaps, near = nearest(tree(theirs[some]), points)
    own = np.nan_to_num(reading.array(mesh.vertex_normals, "vector")[some[near]]) @ np.linalg.pinv(matrix[:3, :3])
    if dot(unit(own), normals)[gaps <= np.quantile(gaps, 0.2)].mean() < 0:
        mesh.flip_normals()
