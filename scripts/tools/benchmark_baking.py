"""The benchmark's parts on what comes over from a target: a bake, shape keys, and real takes."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from time import process_time
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import Image, Object

import snugfit
from snugfit.addon.data import arrays, materials, reading
from snugfit.addon.data.access import key_blocks, mesh_of, view_layer
from snugfit.addon.jobs import last_pair
from snugfit.core import Fitter, Result, Surface, fit
from snugfit.core.files.meshes import read_mesh
from snugfit.core.mesh import topology
from snugfit.core.mesh.arrays import Array, length, mean_by

from . import benchmark_head, models, scenes, scoring, specimens

SKIN = 11248  # The head's first vertices.
NEAR = 2.0  # Thousandths of the diagonal.
TAKES = ("dancer", "mitch", "thomas")
ops = scenes.OPERATORS


def pattern(points: Array, size: float) -> Array:
    """Colours that change by a tenth over a hundredth of this size."""
    return 0.5 + 0.4 * np.sin(25 * points / size + [0, 2, 4])


def texels_at(image: Image, uvs: Array) -> Array:
    """Of a packed image, which may have tiles."""
    tiles, values = 1001 + np.floor(uvs) @ (1, 10), np.full((len(uvs), 3), np.nan)
    for packed in image.packed_files:
        tile, data = bpy.data.images.new("Tile", 1, 1), packed.packed_file
        tile.pack(data=data.data, data_len=data.size)  # type: ignore[union-attr]
        tile.source, tile.colorspace_settings.is_data = "FILE", True  # type: ignore[union-attr]
        tile.pixels.foreach_get((pixels := np.empty((*tile.size, 4), np.float32)).ravel())  # type: ignore[misc]
        some = (tiles == packed.tile_number) | (len(image.packed_files) == 1)
        x, y = (uvs[some] % 1 * len(pixels)).astype(int).T
        values[some] = pixels[y, x, :3]
        bpy.data.images.remove(tile)
    return values


def face_centres(source: Object) -> tuple[Array, Array, Array, Array]:
    """Of each polygon as it is shown: its place, its normal, its UV, and its first vertex."""
    own, points = mesh_of(source), scenes.shown(source)
    sizes, corners = reading.array(own.polygons, "loop_total", 1, np.int32), reading.corner_vertices(own)
    normals = topology.areas_and_normals(points, reading.triangles(own))[1]
    uvs, owners = reading.array(own.uv_layers[0].uv, "vector", 2), np.repeat(np.arange(len(sizes)), sizes)
    places, normals, uvs = (
        mean_by(owners, array, 1 + 0.0 * owners, len(sizes)) for array in (points[corners], normals[corners], uvs)
    )
    return places, normals / length(normals)[:, None], uvs, corners[np.cumsum(sizes) - sizes]


def head_on(path: str, cloud: bool = False, **settings: float) -> tuple[Object, Surface]:
    """The production head, fitted to this scan, which is painted with the pattern."""
    scenes.empty_scene()
    source, scan = (
        scenes.import_any(scoring.SHARED / "head" / "head.obj")[0],
        scoring.read_scan(scoring.SHARED / path),
    )
    faces, points = (
        models.subdivided(scan.faces, scan.vertices) if len(scan.vertices) < 60_000 else (scan.faces, scan.vertices)
    )
    target = scenes.add_object("Scan", points, () if cloud else faces)
    scenes.paint(target, pattern(points, 1000 * scoring.thousandth(points)))
    ops.fit(source=source.name, target=target.name, keep="LAST", **settings)
    return source, Surface(points, faces)


def right_share(source: Object, scan: Surface) -> float:
    """Of the skin's faces near the scan, those whose colour is within 0.06."""
    places, _, uvs, firsts = face_centres(source)
    unit, closest = scoring.thousandth(scan.vertices), scoring.closest(places, scan)
    near = (firsts < SKIN) & (length(closest - places) < NEAR * unit)
    errors = np.abs(texels_at(bpy.data.images["head Color"], uvs) - pattern(closest, 1000 * unit)).max(axis=1)
    return float((errors[near] < 0.06).mean())


def gap_left(source: Object, scan: Surface) -> float:
    """Of the skin's gap to the scan at its triangles' centres, once they are moved by the displacement."""
    own, points = mesh_of(source), scenes.shown(source)
    faces, corners = reading.triangles(own), reading.array(own.loop_triangles, "loops", 3, np.uint32)
    places, normals = points[faces].mean(axis=1), topology.areas_and_normals(points, faces)[1][faces].mean(axis=1)
    uvs = reading.array(own.uv_layers[0].uv, "vector", 2)[corners].mean(axis=1)
    seen = (faces[:, 0] < SKIN) & (texels_at(bpy.data.images["head Mask"], uvs)[:, 0] == 0)
    moved = places + normals * texels_at(bpy.data.images["head Displacement"], uvs)[:, :1]
    return float(scoring.distances(moved[seen], scan).mean() / scoring.distances(places[seen], scan).mean())


def baking() -> None:
    if not scoring.shared_names():
        return print(f"This {scoring.NO_SHARED}.")
    snugfit.register()
    print("| Scan | From | right colour | gap left |\n" + "|---" * 4 + "|")
    for path in (*benchmark_head.JUDGED, "cases/face-identity/target.ply"):
        for cloud in False, True:
            source, scan = head_on(path, cloud, detail=0.1)
            ops.bake(source=source.name, target="Scan", bake_size=1024, bake_displacement=True)
            cells = f"{right_share(source, scan):.1%} | {gap_left(source, scan):.2f}"
            print(f"| {path} | {'its points' if cloud else 'the mesh'} | {cells} |", flush=True)
    print("\n| Processor time | Snugfit, s | Blender's two passes, s | ratio |\n" + "|---" * 4 + "|")
    for words, size, cuts, tiles in (
        ("One 2K tile", 2048, 0, 1),
        ("Four 512 tiles, from that scan subdivided", 512, 2, 4),
    ):
        ours, theirs = timed(*smirk(cuts, tiles), size)
        print(f"| {words} | {ours:.1f} | {theirs:.1f} | {ours / theirs:.2f} |", flush=True)
    for size in 4096, 8192:
        subprocess.run([sys.executable, "-c", f"from tools.benchmark_baking import weigh; weigh({size})"], check=True)
    return None


def smirk(cuts: int, tiles: int) -> tuple[Object, Object]:
    """The fitted head, with its UVs spread over so many tiles; and its scan, subdivided so many times."""
    scenes.empty_scene()
    folder = scoring.SHARED / "guided" / "colour-smirk"
    source, file = scenes.import_any(folder / "source.obj")[0], read_mesh(folder / "target.ply", "target")
    faces, values = file.triangles(), np.hstack([file.vertices, file.per_vertex["colour"]])
    for _ in range(cuts):
        faces, values = models.subdivided(faces, values)
    scenes.paint(scan := scenes.add_object("Scan", values[:, :3], faces), values[:, 3:])
    ops.fit(source=source.name, target="Scan", keep="LAST")
    layer = mesh_of(source).uv_layers[0]
    arrays.set_uvs(mesh_of(source), layer.name, np.sqrt(tiles) * reading.array(layer.uv, "vector", 2))
    return source, scan


def timed(source: Object, scan: Object, size: int) -> tuple[float, float]:
    """Snugfit's bake, from nothing prepared; and Blender's own of colour and normals, at 4 samples and unsaved."""
    last_pair.forget()
    began = process_time()
    ops.bake(source=source.name, target=scan.name, bake_size=size)
    ours, scene, node = (
        process_time() - began,
        cast(Any, bpy.context.scene),
        materials.colour_image(source.active_material),
    )
    tiles, node.image = [tile.number for tile in node.image.tiles], bpy.data.images.new("Own", size, size, tiled=True)
    with bpy.context.temp_override(edit_image=node.image):
        for tile in set(tiles) - {1001}:
            bpy.ops.image.tile_add(number=tile, width=size, height=size)
    glow, output = materials.new_material("Glow")
    glow.node_tree.links.new(glow.node_tree.nodes.new("ShaderNodeVertexColor").outputs[0], output.inputs[0])
    mesh_of(scan).materials.append(glow)
    scene.render.engine, scene.cycles.samples = "CYCLES", 4
    for obj in (scan, source):
        obj.hide_set(False)
        obj.select_set(True)
    view_layer().objects.active, reach = source, 0.01 * max(scan.dimensions)  # type: ignore[call-overload]
    began = process_time()
    for kind in ("EMIT", "NORMAL"):
        bpy.ops.object.bake(type=kind, use_selected_to_active=True, cage_extrusion=reach, max_ray_distance=2 * reach)
    return ours, process_time() - began


def weigh(size: int) -> None:
    """For a process of its own, on Linux."""
    snugfit.register()
    source, scan = smirk(0, 1)
    began = process_time()
    ops.bake(source=source.name, target=scan.name, bake_size=size)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20
    print(
        f"A tile of {size} takes {process_time() - began:.0f} s, and the whole process {peak:.2f} GiB at most.",
        flush=True,
    )
    os._exit(0)  # The bpy module may crash while Python shuts down.


def add_keys(obj: Object, offsets: Mapping[str, Array]) -> None:
    rest = reading.basis(obj)
    for name, array in {"Basis": 0 * rest, **offsets}.items():
        (block := obj.shape_key_add(name=name, from_mix=False)).value = 0
        arrays.fill(block.points, "co", rest + array[: len(rest)])


def keys_of(obj: Object) -> dict[str, Array]:
    return {block.name: reading.array(block.points, "co") - reading.basis(obj) for block in key_blocks(obj)[1:]}


def keys_from(path: str, renumbered: bool = True) -> tuple[Array, dict[str, Array]]:
    """The head without its keys, after Fit, Transfer and Clear from the same head with that scan's face.

    That is `renumbered`, so that the two are not known for one mesh.
    """
    template, offsets = benchmark_head.template()
    other, polygons = fit(template, scoring.read_scan(scoring.SHARED / path)), benchmark_head.scorer().template()[1]
    scenes.empty_scene()
    order = np.arange(len(template.vertices))
    order = np.random.default_rng(0).permutation(order) if renumbered else order
    numbers, source = np.argsort(order), scenes.add_object("Mine", template.vertices, polygons)
    target = scenes.add_object("Theirs", other.positions[order], [numbers[list(polygon)] for polygon in polygons])
    add_keys(target, {name: array[order] for name, array in other.carry_shapes(offsets).items()})
    ops.fit(source="Mine", target="Theirs", keep="LAST")
    ops.transfer(source="Mine", target="Theirs", what={"SHAPE_KEYS"})
    ops.clear(source="Mine")
    return reading.basis(source).astype(float), keys_of(source)


def transfer() -> None:
    if not scoring.shared_names():
        return print(f"This {scoring.NO_SHARED}.")
    snugfit.register()
    names, true = list(benchmark_head.LIMITS), benchmark_head.template()[1]
    print(f"| The other head has the face of | error | {' | '.join(names)} |\n" + "|---" * (2 + len(names)) + "|")
    for path in "cases/face-anywhere/target.ply", "cases/face-identity/target.ply", benchmark_head.JUDGED[1]:
        neutral, offsets = keys_from(path)
        sums = np.sum(
            [[length(array[:SKIN]).sum() for array in (offsets[name] - own, own)] for name, own in true.items()], axis=0
        )
        got = benchmark_head.scored(neutral, offsets)
        print(f"| {path} | {sums[0] / sums[1]:.0%} | {' | '.join(f'{got[name]:g}' for name in names)} |", flush=True)
    return None


def tracked(take: str, order: list[int]) -> Iterator[tuple[Result, float]]:
    """With its first frame as the source; and for each, how far the scan is from the fit at most, in millimetres."""
    paths = sorted((specimens.PUBLIC / "takes").glob(f"{take}*.ply"))
    frames, result = [scoring.read_scan(paths[number]) for number in order], None
    fitter = Fitter(frames[0])
    for frame in frames:
        result = fitter.fit(frame, previous=result)
        yield result, 1000 * float(scoring.distances(frame.vertices, Surface(result.positions, frames[0].faces)).max())


def takes() -> None:
    if not (specimens.PUBLIC / "takes").is_dir():
        return print(f"This needs the public sets in {specimens.PUBLIC}.")
    print("| Take | Order | frames | worst, mm | last, mm | warned | with a note |\n" + "|---" * 7 + "|")
    for take in TAKES:
        for words, order in ("forwards", [*range(10)]), ("backwards, and back", [*range(9, 0, -1), *range(10)]):
            results, gaps = zip(*tracked(take, order), strict=True)
            said = " | ".join(
                str(sum(bool(getattr(result, name)) for result in results)) for name in ("warnings", "notes")
            )
            print(f"| {take} | {words} | {len(gaps)} | {max(gaps):.0f} | {gaps[-1]:.0f} | {said} |", flush=True)
    return None
