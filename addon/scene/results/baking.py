"""Bakes the target's colour and fine detail onto the source's UVs.

It all happens on copies in a scene of its own, so none of the user's render settings is touched.
"""

from contextlib import ExitStack
from typing import Any

import bpy
import numpy as np

from ....core.errors import InputError
from ....core.geometry.arrays import dot, length, unit
from ...problems import require_scipy
from ..data import materials, reading
from ..data.objects import check_source
from ..data.transaction import assign, transaction, uninterrupted
from . import playback

MEASURED_FACES = 20_000
COVERED = 0.05  # Of the target's size. A face further from it is not covered, and does not lengthen the rays.
LEAST_REACH = 0.003  # Of the target's size.
MARGIN = 1 / 128  # Of the image's size: how far colours spread beyond each UV island.
SAMPLES = 4


def bake(source: Any, targets: list[Any], size: int) -> tuple[Any, Any]:
    """Give `source` a new material, and return its colour image and its normal map."""
    check_source(source)
    require_scipy()
    if not source.data.uv_layers or not source.data.polygons:
        raise InputError(
            f'"{source.name}" has no UVs to bake onto. Unwrap it first: in Edit Mode, UV > Smart UV Project.'
        )
    if "cycles" not in bpy.context.preferences.addons:  # type: ignore[union-attr]
        raise InputError("Baking needs Cycles. Enable it under Preferences > Add-ons.")

    with transaction() as undo, ExitStack() as scratch:
        scratch.enter_context(playback.finished(source))
        scene: Any = bpy.data.scenes.new("Snugfit Bake")
        scratch.callback(bpy.data.scenes.remove, scene)
        scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", SAMPLES, False
        low, highs = _copy(scratch, scene, source), [_copy(scratch, scene, target) for target in targets]
        reach = _face_and_measure(low, highs)
        for high in highs:
            glowing = [materials.glowing(one, high.data) for one in list(high.data.materials) or [None]]
            scratch.callback(bpy.data.batch_remove, glowing)
            _use_materials(high.data, glowing)

        images = [_new_image(undo, f"{source.name} {name}", size, name == "Normal") for name in ("Color", "Normal")]
        canvas, _ = materials.new_material("Snugfit")
        scratch.callback(bpy.data.materials.remove, canvas)
        _use_materials(low.data, [canvas] * max(len(low.data.materials), 1))
        node = canvas.node_tree.nodes.active = canvas.node_tree.nodes.new("ShaderNodeTexImage")
        for image, kind in zip(images, ("EMIT", "NORMAL"), strict=True):
            node.image = image
            _run_baker(scene, low, highs, kind, reach, size)
            image.pack()

        material = materials.showing(f"{source.name} Scan", images[0], images[1], source.data.uv_layers.active.name)
        undo.callback(bpy.data.materials.remove, material)
        assign(scratch, node, "image", None)
        with uninterrupted():
            materials.put_on(source, material)
            undo.pop_all()
    return images[0], images[1]


def missing_images(targets: list[Any]) -> list[str]:
    """The names of the image files that these objects' materials use, and that cannot be read."""
    images = (image for one in targets for slot in one.material_slots for image in materials.images_in(slot.material))
    return sorted({bpy.path.basename(image.filepath) or image.name for image in images if not image.size[0]})


def _copy(scratch: ExitStack, scene: Any, original: Any) -> Any:
    """What the user sees of `original`, as a plain mesh in world space."""
    graph = bpy.context.evaluated_depsgraph_get()
    no_faces = InputError(
        f'"{original.name}" has no faces to bake from. Mesh the points, or realise the instances, first.'
    )
    try:
        mesh: Any = bpy.data.meshes.new_from_object(
            original.evaluated_get(graph), preserve_all_data_layers=True, depsgraph=graph
        )
    except RuntimeError:
        raise no_faces from None
    scratch.callback(bpy.data.meshes.remove, mesh)
    if not mesh.polygons:
        raise no_faces
    _use_materials(mesh, [slot.material for slot in original.material_slots] or list(mesh.materials))
    copy = bpy.data.objects.new("Snugfit", mesh)
    scratch.callback(bpy.data.objects.remove, copy)
    copy.matrix_world = original.matrix_world
    scene.collection.objects.link(copy)
    return copy


def _use_materials(mesh: Any, wanted: list[Any]) -> None:
    for index, material in enumerate(wanted):
        if index < len(mesh.materials):
            mesh.materials[index] = material
        else:
            mesh.materials.append(material)


def _face_and_measure(low: Any, highs: list[Any]) -> float:
    """Turn over any target that faces away. Returns the gap that rays must span, in the source's own space."""
    from ....core.geometry.mesh import area_vectors
    from ....core.host import prepare_target
    from ....core.inputs import Surface, is_finite
    from ....core.work import complete

    faces = reading.triangles(low.data)
    faces = faces[:: len(faces) // MEASURED_FACES + 1]
    vertices = reading.transform(low.matrix_world, reading.positions(low.data))
    centres, reaches = vertices[faces].mean(axis=1), []
    normals = unit(area_vectors(vertices, faces)) * (-1 if low.matrix_world.is_negative else 1)
    for high in highs:
        points, triangles = (
            reading.transform(high.matrix_world, reading.positions(high.data)),
            reading.triangles(high.data),
        )
        target = complete(prepare_target(Surface(points, triangles)))
        frame = target.world_from_own
        found = target.closest(frame.inverse()(centres))
        gaps = length(frame(found.points) - centres)
        covered = ~found.rim & (gaps < COVERED * frame.scale)
        if not covered.any():
            continue
        reaches.append(2 * float(np.quantile(gaps[covered], 0.98)) + LEAST_REACH * frame.scale)
        own_normals = reading.array(high.data.vertex_normals, "vector") @ np.linalg.inv(
            np.array(high.matrix_world)[:3, :3]
        )
        own_normals = own_normals[is_finite(points)]
        beside = target.clean.originals[target.samples.anchors[found.samples[covered, 0]]]
        if dot(unit(own_normals[beside]), normals[covered]).mean() < 0:
            high.data.flip_normals()
    if not reaches:
        raise InputError("The source lies nowhere near the target, so there is nothing to bake. Fit it first.")
    return max(reaches) / float(abs(np.linalg.det(np.array(low.matrix_world)[:3, :3])) ** (1 / 3))


def _new_image(undo: ExitStack, name: str, size: int, is_normal: bool) -> Any:
    image: Any = bpy.data.images.new(name, size, size, is_data=is_normal)
    undo.callback(bpy.data.images.remove, image)
    image.generated_color = (0.5, 0.5, 1, 1) if is_normal else (0.5, 0.5, 0.5, 1)  # Where no ray lands.
    return image


def _run_baker(scene: Any, low: Any, highs: list[Any], kind: Any, reach: float, size: int) -> None:
    layer, chosen = scene.view_layers[0], [low, *highs]
    layer.update()
    for one in chosen:
        one.select_set(True, view_layer=layer)
    layer.objects.active = low
    selection = {"selected_objects": chosen, "selected_editable_objects": chosen, "active_object": low, "object": low}
    world_reach = reach * abs(low.matrix_world.determinant()) ** (1 / 3)
    with bpy.context.temp_override(scene=scene, view_layer=layer, **selection):
        try:
            bpy.ops.object.bake(
                type=kind,
                use_selected_to_active=True,
                cage_extrusion=reach,
                max_ray_distance=2 * world_reach,
                margin=max(round(size * MARGIN), 2),
                use_clear=False,
            )
        except RuntimeError as error:
            raise InputError(f"Blender's baker stopped: {str(error).strip()}. Mend that and bake again.") from None
