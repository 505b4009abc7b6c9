"""Makes the README's pictures, from the screenshots and the fit that scripts/test-gui leaves in out/gui."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import Armature, MaskModifier, Object
from mathutils import Matrix
from PIL import Image, ImageDraw

import snugfit
from snugfit.addon.data import reading
from snugfit.addon.data.access import active_scene, key_blocks, mesh_of
from snugfit.core import Regions, Surface, fit
from snugfit.core.character.parts.assembly import Assembly
from snugfit.core.mesh.analysis.spheres import ball_of
from snugfit.core.mesh.arrays import unit
from snugfit.core.registration.prepare.source import prepare_source
from snugfit.core.work import complete

from . import scenes, scoring
from .build import ROOT
from .gui import OUT

IMAGES = ROOT / "docs" / "images"
VIEWPORT = (56, 80, 1314, 905)  # Left, top, right and bottom of the 3D view in a window of 1600 by 1000.
SIZE, PORTRAIT = (720, 440), (260, 340)
EYES = (300, 250, 300 + SIZE[0], 250 + SIZE[1])  # In the same window, during Refine.


def converging(folder: Path) -> list[Image.Image]:
    bpy.ops.wm.open_mainfile(filepath=str(OUT / "example.blend"))
    data: Any = bpy.data
    scene, source, scan = data.scenes[0], data.objects["source"], data.objects["scan"]
    last, fitted = scene.frame_current, scenes.shown(source)
    height = float(np.ptp(fitted[:, 2]))
    scan.location.x -= 0.95 * height
    scan.location.y += 0.3 * height
    source.display_type = "SOLID"
    scenes.add_wires(source, height / 1500)
    frames = []
    for frame in range(scene.frame_start + 1, last + 1):
        scene.frame_set(frame)
        centre = (fitted.min(axis=0) + fitted.max(axis=0)) / 2 + np.array([-0.4, 0, 0.1]) * height
        scenes.render(folder / "frame.png", centre, (0.4, -1, 0.05), 1.6 * height, SIZE)
        frames.append(Image.open(folder / "frame.png").convert("RGB"))
    return frames


def expressions(folder: Path) -> None:
    """The fitted head beside its scan: at rest, blinking, and with its jaw open."""
    bpy.ops.wm.open_mainfile(filepath=str(OUT / "head-applied.blend"))
    source, scan = bpy.data.objects["source"], bpy.data.objects["scan"]
    eyes = scenes.shown(source)[np.ravel(json.loads(source["lids"]))]
    width, pictures = float(np.ptp(eyes[:, 0])), []
    _colour_parts(source)
    for words, names in (
        ("Scan", ()),
        ("Fitted", ()),
        ("Blink", json.loads(source["blink"])),
        ("Jaw", [source["jaw"]]),
    ):
        scan.hide_render, source.hide_render = words != "Scan", words == "Scan"
        for block in key_blocks(source):
            block.value = block.name in names
        centre = eyes.mean(axis=0) + np.array([0, 0.4, -0.35]) * width
        scenes.render(folder / "frame.png", centre, (0.15, -1, 0.05), 3.3 * width, PORTRAIT)
        pictures.append(_labelled(folder / "frame.png", words))
    Image.fromarray(np.hstack(pictures)).quantize(128).save(IMAGES / "head.png", optimize=True)


def unposing(folder: Path) -> None:
    """A scan, the posed fit, and the character in its rest pose."""
    bpy.ops.wm.open_mainfile(filepath=str(OUT / "posed-applied.blend"))
    scan, rig, pictures = bpy.data.objects["Scan"], bpy.data.objects["Rig"], []
    body = bpy.data.objects["Body"]
    scenes.add_wires(body, float(np.ptp(reading.basis(body))) / 1500)
    height = float(np.ptp(reading.basis(body), axis=0).max())
    for words in ("Scan", "Fitted", "Unposed"):
        cast(Armature, rig.data).pose_position = "REST" if words == "Unposed" else "POSE"
        for obj in active_scene().objects:
            obj.hide_render = obj != (scan if words == "Scan" else body)
        points = scenes.shown(scan if words == "Scan" else body)
        scenes.render(
            folder / "frame.png", (points.min(0) + points.max(0)) / 2, (0.3, -1, 0.05), 1.1 * height, PORTRAIT
        )
        pictures.append(_labelled(folder / "frame.png", words))
    Image.fromarray(np.hstack(pictures)).quantize(128).save(IMAGES / "pose.png", optimize=True)


def person(folder: Path) -> None:
    """A head under generated hair, and what Make a Person gives for it."""
    snugfit.register()
    scene, pictures = scenes.empty_scene(), []
    (scan,) = scenes.import_any(scoring.SHARED / "covered/lee-short/target.ply", "target")
    scenes.OPERATORS.person(target=scan.name, bake_size=1024)
    rig, body = (bpy.data.objects[f"{scan.name} Person{part}"] for part in ("", " Body"))
    points, theirs = scenes.shown(body), scenes.shown(scan)
    frame = fit(Surface(theirs, reading.triangles(mesh_of(scan))), Surface(points, reading.triangles(mesh_of(body))))
    scan.matrix_world = Matrix(frame.transform.tolist())
    width, talking = 0.85 * float(np.ptp(points[:, 2])), {"jawOpen": 0.5, "mouthSmileLeft": 0.6, "mouthSmileRight": 0.6}
    for words in ("Scan", "Person", "Speaking", "Beneath"):
        scene.display.shading.color_type = "VERTEX" if words == "Scan" else "TEXTURE"
        for obj in (scan, *rig.children):
            obj.hide_render = (obj == scan) != (words == "Scan") or (words == "Beneath" and obj != body)
        for block in key_blocks(body):
            block.value = talking.get(block.name, 0) * (words == "Speaking")
        centre = (points.min(axis=0) + points.max(axis=0)) / 2 + np.array([0, 0, 0.1 * width])
        scenes.render(folder / "frame.png", centre, (0.4, -1, 0.05), 1.25 * width, PORTRAIT)
        pictures.append(_labelled(folder / "frame.png", words))
    Image.fromarray(np.hstack(pictures)).quantize(128).save(IMAGES / "person.png", optimize=True)


def _labelled(path: Path, words: str) -> Image.Image:
    picture = Image.open(path).convert("RGB")
    ImageDraw.Draw(picture).text((10, 6), words, "white", font_size=20, stroke_width=2, stroke_fill="black")
    return picture


def _colour_parts(source: Object) -> None:
    mesh = mesh_of(source)
    parts = Assembly(complete(prepare_source(Surface(reading.basis(source), reading.triangles(mesh)), Regions())))
    colours = np.tile([0.95, 0.75, 0.62], (parts.count, 1))
    for members, colour in (
        *((row, 1) for row in parts.rows),
        *((gums.members, (0.8, 0.3, 0.3)) for gums in parts.gums),
    ):
        colours[members] = colour
    for eye in parts.eyes:
        ahead = -unit(reading.basis(source)[eye.members] - ball_of(reading.basis(source)[eye.members])[0])[:, 1]
        colours[eye.members] = np.interp(ahead, (0.9, 0.93), (1, 0.15))[:, None]
    if parts.lashes:  # Cards and films that need their textures' transparency.
        source.vertex_groups.new(name="Cards").add(parts.lashes.members.tolist(), 1, "REPLACE")
        mask = cast(MaskModifier, source.modifiers.new("Cards", "MASK"))
        mask.vertex_group, mask.invert_vertex_group = "Cards", True
    scenes.paint(source, colours)
    mesh.shade_smooth()
    mesh.color_attributes.active_color_index = 0
    active_scene().display.shading.color_type = "VERTEX"  # type: ignore[union-attr]


def animation(folder: Path) -> None:
    refining = [Image.open(path).convert("RGB").crop(EYES) for path in sorted(OUT.glob("refine-[0-9]*.png"))]
    frames, durations = [], []
    for words, part, pace in (
        ("Fit: one click", converging(folder), 130),
        ("Refine: drag the lids shut", refining, 250),
    ):
        for frame in part:
            ImageDraw.Draw(frame).text((16, 10), words, "white", font_size=26, stroke_width=2, stroke_fill="black")
        frames += [frame.quantize(48, Image.Quantize.MAXCOVERAGE, kmeans=3) for frame in part]
        durations += [900, *[pace] * (len(part) - 2), 1400]
    frames[0].save(
        IMAGES / "fit.gif", save_all=True, append_images=frames[1:], duration=durations, loop=0, optimize=True
    )


if __name__ == "__main__":
    if not (OUT / "passed").exists():
        sys.exit("Run scripts/test-gui first.")
    IMAGES.mkdir(exist_ok=True)
    Image.open(OUT / "5-distance.png").convert("RGB").crop(VIEWPORT).quantize(256).save(
        IMAGES / "panel.png", optimize=True
    )
    with tempfile.TemporaryDirectory() as name:
        animation(Path(name))
        expressions(Path(name))
        unposing(Path(name))
        person(Path(name))
