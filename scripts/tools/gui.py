"""Installs from the built repository into a clean profile of a real Blender, and has gui_driver.py work its window."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import bpy
import numpy as np

import snugfit
from snugfit.addon.data.access import stored
from snugfit.core.mesh.rotations import best_similarity

from . import (
    benchmark_baking,
    benchmark_head,
    benchmark_posed,
    build,
    characters,
    heads,
    models,
    scenes,
    scoring,
    wardrobe,
)

OUT = build.ROOT / "out" / "gui"
SECONDS = 900


def nearest_to(points: Any, place: Any) -> int:
    return int(((points - place) ** 2).sum(axis=1).argmin())


def write_models() -> None:
    """A real scan where ../shared has one, and otherwise generated heads."""
    if scoring.shared_names():
        case, scan = (
            scoring.shared_case("face-identity"),
            scoring.read_scan(scoring.SHARED / "scans" / "lee-perry-smith.ply"),
        )
        upright = [[1, 0, 0], [0, 0, 1], [0, -1, 0]]
        case.vertices, scan.vertices = case.vertices @ upright / 100, scan.vertices @ upright
    else:
        case = models.make_case(cuts=36, points=20_000)
        scan = case.target
    # Points of the right upper eyelid, each with the one below it; on a generated head, of the brow.
    lids = [[nearest_to(case.vertices, (x, -0.9, z)) for z in (0.3, 0.2)] for x in (0.2, 0.3, 0.4)]
    upper, lower = [pair[0] for pair in lids], [pair[1] for pair in lids]
    if scoring.shared_names():
        paths = {curve: vertices for curve, vertices, _ in scoring.shared_curves()}
        upper, lower = paths["right upper lid"], paths["right lower lid"]
        lids = [[number, lower[nearest_to(case.vertices[lower], case.vertices[number])]] for number in upper[4:-3:4]]
    (OUT / "lids.json").write_text(json.dumps(lids))
    (OUT / "paths.json").write_text(json.dumps([upper, lower]))
    models.write_obj(OUT / "source.obj", case.vertices, case.polygons)
    models.write_ply(OUT / "scan.ply", scan)


def write_scenes() -> None:
    """A coloured head with shape keys, and a rigged character, each with its scan."""
    snugfit.register()
    scene, talk = scenes.empty_scene(), models.Talk()
    directions = models.quad_sphere(24)[0]
    ours, theirs = (
        np.outer(models.bump(array, (0, -1, -0.8), 0.45), (0, -0.05, -0.25)) for array in (directions, talk.scan)
    )
    source = scene.snugfit.source = scenes.add_object("source", talk.case.vertices, talk.case.polygons)
    scan = scene.snugfit.target = scenes.add_object("scan", talk.case.target.vertices + theirs, talk.case.target.faces)
    scenes.paint(source, models.freckles(directions))
    scenes.paint(scan, talk.scan_colours)
    for name, shape in (("Basis", talk.case.vertices), ("jaw", talk.case.vertices + ours)):
        (key := source.shape_key_add(name=name)).points.foreach_set("co", shape.astype(np.float32).ravel())
        key.value = 0
    np.save(OUT / "guided.npy", talk.case.truth + ours)
    bpy.ops.wm.save_as_mainfile(filepath=str(OUT / "guided.blend"))

    scene = scenes.empty_scene()
    character = characters.shared_character() if scoring.shared_names() else characters.generated_character()
    rig, scene.snugfit.source = characters.build(character)
    scan = scene.snugfit.target = scenes.add_object("Scan", character.case.target.vertices, character.case.target.faces)
    rig["limb"], rig.show_in_front, scan.location.x = character.limb, True, 1.2 * np.ptp(character.case.vertices[:, 0])
    rig.rotation_euler.x = scan.rotation_euler.x = np.pi / 2 * bool(scoring.shared_names())
    scan.rotation_euler.z = 0.5
    bpy.ops.wm.save_as_mainfile(filepath=str(OUT / "character.blend"))
    if scoring.shared_names():
        crouch = benchmark_posed.shared_case("crouching")
        legs = character.case.vertices[:, 1] < np.quantile(character.case.vertices[:, 1], 0.25)
        upright = best_similarity(crouch.truth[legs], character.case.vertices[legs], scale=1)
        scan.data = scenes.add_object("Other", upright(crouch.target.vertices), crouch.target.faces).data
        bpy.data.objects.remove(bpy.data.objects["Other"])
    bpy.ops.wm.save_as_mainfile(filepath=str(OUT / "posed.blend"))

    scene = scenes.empty_scene()
    write_head(scene)
    bpy.ops.wm.save_as_mainfile(filepath=str(OUT / "head.blend"))

    scene, (directions, quads, uvs) = scenes.empty_scene(), models.quad_sphere(24)
    tiled = uvs.copy()
    tiled[(uvs[:, 0] > 0.5).all(axis=1), :, 0] += 1
    scene.snugfit.source = scenes.add_object("source", models.head(directions), quads, tiled)
    scan = scene.snugfit.target = scenes.add_object("scan", models.other_head(directions), quads, uvs)
    scenes.paint(scan, models.freckles(directions))
    benchmark_baking.add_keys(scan, {"smile": models.smiling_head(directions) - models.head(directions)})
    bpy.ops.wm.save_as_mainfile(filepath=str(OUT / "taking.blend"))

    scene, (scan, faces) = scenes.empty_scene(), models.scan_sphere(6000)
    scene.snugfit.source = scenes.add_object("source", models.lopsided(directions), quads)
    scene.snugfit.task, scene.snugfit.collection = "ATLAS", bpy.data.collections.new("Heads")
    scene.collection.children.link(scene.snugfit.collection)
    for number, traits in enumerate(((-1, -1), (1, -1), (-1, 1), (1, 1))):
        head = scenes.add_object(f"head {number}", models.kinsman(*traits)(scan), faces)
        head.location, head.rotation_euler.z = (2.4 * number - 3, 0, 2.6), number
        scene.snugfit.collection.objects.link(head)
    bpy.ops.wm.save_as_mainfile(filepath=str(OUT / "atlas.blend"))
    write_people()
    snugfit.unregister()


def write_people() -> None:
    """A dressed scan alone; clothes with two bodies; and two heads with unlike noses."""
    scene, case = scenes.empty_scene(), wardrobe.dressed()
    scene.snugfit.target = scenes.add_object("Scan", case.scan.vertices, case.scan.faces)
    scenes.paint(scene.snugfit.target, case.colours)
    scene.snugfit.bake_size = 512
    bpy.ops.wm.save_as_mainfile(filepath=str(OUT / "person.blend"))

    scene = scenes.empty_scene()
    character = characters.shared_character() if scoring.shared_names() else characters.generated_character()
    rig, scene.snugfit.body = characters.build(character)
    new = scene.snugfit.target = scenes.add_object("New", character.case.truth, character.case.polygons)
    rig.rotation_euler.x = new.rotation_euler.x = np.pi / 2 * bool(scoring.shared_names())
    new.location.x, scene.snugfit.task = 1.2 * np.ptp(character.case.vertices[:, 0]), "REFIT"
    scene.snugfit.source = bpy.data.objects["tights"]
    bpy.ops.wm.save_as_mainfile(filepath=str(OUT / "refit.blend"))

    scene, two = scenes.empty_scene(), models.make_case(models.kinsman(0, 0), models.kinsman(0, 1.5), 32, 12_000)
    scene.snugfit.source = source = scenes.add_object("source", two.vertices, two.polygons)
    scene.snugfit.target = scenes.add_object("scan", two.target.vertices + np.array([2.5, 0, 0]), two.target.faces)
    for items in (source.data.polygons, source.data.edges):
        items.foreach_set("select", np.zeros(len(items), bool))
    source.data.vertices.foreach_set("select", models.bump(models.quad_sphere(32)[0], (0, -1, -0.1), 0.3) > 0.01)
    scene.view_layers[0].objects.active = source
    source.select_set(True)
    bpy.ops.wm.save_as_mainfile(filepath=str(OUT / "noses.blend"))


def write_head(scene: bpy.types.Scene) -> None:
    """A head with eyes, teeth, lashes and shape keys, and a scan, both upright."""
    upright = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
    if scoring.shared_names():
        rest, polygons, keys = benchmark_head.scorer().template()
        scan, size, lids = (
            scoring.read_scan(scoring.SHARED / benchmark_head.JUDGED[0]),
            0.01,
            benchmark_head.scorer().LIDS,
        )
        blink, jaw = ["eyeBlink_L", "eyeBlink_R"], "jawOpen"
    else:
        rest, polygons, keys, lids = (head := heads.head()).vertices, head.polygons, heads.keys(), head.lids
        scan, size, blink, jaw = heads.scan(), 1, ["wink left", "wink right"], "jaw"
    source = scenes.add_object("source", size * rest @ upright, polygons)
    for name, offsets in {"Basis": 0, **keys}.items():
        key = source.shape_key_add(name=name, from_mix=False)
        key.points.foreach_set("co", (size * (rest + offsets) @ upright).astype(np.float32).ravel())
        key.value = 0
    source["blink"], source["jaw"], source["lids"] = json.dumps(blink), jaw, json.dumps(lids.tolist())
    if scoring.shared_names():
        source["face"] = True
    stored(scene).source, stored(scene).target = source, scenes.add_object("scan", scan.vertices @ upright, scan.faces)


def run(blender: list[str], *arguments: str) -> None:
    """Run Blender, and stop at a failure or a Python error."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["BLENDER_USER_RESOURCES"] = str(OUT / "profile")
    done = subprocess.run(
        [*blender, *arguments],
        cwd=build.ROOT,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=SECONDS,
    )
    print(done.stdout, end="", flush=True)
    if done.returncode or "Traceback" in done.stdout:
        sys.exit(f"FAILED: blender {' '.join(arguments)}")


def convert_screenshots() -> None:
    for dump in OUT.glob("*.xwd"):
        subprocess.run(["convert", dump, dump.with_suffix(".png")], check=True)
        dump.unlink()


def main(blender: list[str]) -> None:
    if os.sep in blender[0]:
        blender[0] = str(Path(blender[0]).absolute())
    shutil.rmtree(OUT, ignore_errors=True)
    (OUT / "profile").mkdir(parents=True)
    system = {"Linux": "linux", "Darwin": "macos", "Windows": "windows"}[platform.system()]
    here = f"{system}-{'arm64' if platform.machine() == 'arm64' else 'x64'}"
    build.main([here])
    write_models()
    write_scenes()

    extension = "--online-mode", "--command", "extension"
    run(
        blender,
        *extension,
        "repo-add",
        "--url",
        (build.ROOT / "dist/index.json").as_uri(),
        "--clear-all",
        "user_default",
    )
    run(blender, *extension, "install", "--sync", "--enable", "snugfit")
    source, scan = str(OUT / "source.obj"), str(OUT / "scan.ply")
    run(
        blender,
        "--command",
        "snugfit",
        "fit",
        source,
        scan,
        "-o",
        str(OUT / "fit.obj"),
        "--report",
        str(OUT / "fit.json"),
    )
    if json.loads((OUT / "fit.json").read_text())["matched_share"] < 0.9:
        sys.exit("FAILED: the command line's fit missed the scan")
    run(blender, "--command", "snugfit", "batch", source, scan, "-o", str(OUT / "batch"))
    run(blender, "--command", "snugfit", "atlas", source, scan, str(OUT / "fit.obj"), "-o", str(OUT / "atlas.glb"))
    example = str(build.ROOT / "scripts" / "background_example.py")
    run(
        blender,
        "--background",
        "--python-exit-code",
        "1",
        "--python",
        example,
        "--",
        source,
        scan,
        str(OUT / "example.blend"),
    )
    try:
        run(
            blender,
            "--enable-event-simulate",
            "--python-expr",
            f"import sys; sys.path.append({str(build.ROOT / 'scripts')!r}); import tools.gui_driver",
            "--",
            str(OUT),
        )
    finally:
        convert_screenshots()
    if not (OUT / "passed").exists():
        sys.exit("FAILED: Blender closed before the last step")
    print(f"All steps passed. Screenshots are in {OUT}")


if __name__ == "__main__":
    main(sys.argv[1:])
