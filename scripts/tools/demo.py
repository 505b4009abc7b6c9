"""Fits a generated head to a scan of another, and leaves a .blend and a picture in out/demo."""

import sys
from pathlib import Path
from typing import Any

import bpy

import snugfit
from snugfit.addon.cli.console import silence

from . import models, scenes, scoring

CUTS = 36
APART = 2.6  # Scene units between the heads in the picture.


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    case = models.make_case(cuts=CUTS, points=20_000)
    ops: Any = bpy.ops
    with silence():
        scene = scenes.empty_scene()
        source = scenes.add_object("Source", case.vertices, case.polygons, models.quad_sphere(CUTS)[2])
        scan = scenes.add_object("Scan", case.target.vertices, case.target.faces)
        scene.snugfit.source, scene.snugfit.target = source, scan
        ops.snugfit.fit()
        fitted, frames = scenes.shown(source), scene.frame_current
        scan.display_type, scene.frame_end = "BOUNDS", frames + 24
        ops.wm.save_as_mainfile(filepath=str(folder / "demo.blend"), copy=True)

        before = scenes.add_object("Before", case.vertices, case.polygons)
        before.location.x, source.location.x, scan.display_type = -APART, APART, "SOLID"
        for one in (before, scan, source):
            one.rotation_euler.z = 0.7
        for one in (before, source):
            scenes.add_wires(one, 0.004)
        scenes.render(folder / "before-after.png", (0, 0, 0), (0, -1, 0), 3.2 * APART, (1500, 560))

    errors = [scoring.error(case, shape) for shape in (case.vertices, fitted)]
    print(f"Fitted {len(fitted):,} vertices to a scan of {len(case.target.vertices):,} in {frames - 1} iterations.")
    print(
        f"Mean error against the known answer, in thousandths of the head's diagonal: "
        f"{errors[0]:.1f} before, {errors[1]:.1f} after."
    )
    print(f"Press Play in {folder / 'demo.blend'}")
    print(f"Source, scan and result, left to right: {folder / 'before-after.png'}")


if __name__ == "__main__":
    snugfit.register()
    try:
        main(Path(sys.argv[1]).absolute())
    finally:
        snugfit.unregister()
