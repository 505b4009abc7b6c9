"""Fits a generated animal to a scan of another in a different pose, and leaves a .blend and a picture in out/demo."""

import sys
from pathlib import Path
from typing import Any

import bpy
import numpy as np

import snugfit
from snugfit.addon.cli.console import silence
from snugfit.core.mesh.arrays import Array

from . import models, scenes, scoring

CUTS = 40
LIMB_COLOURS = ((0.9, 0.2, 0.2), (0.2, 0.5, 1), (0.3, 0.8, 0.3), (0.7, 0.35, 0.9), (1, 0.9, 0.2))
APART = 4.6  # Scene units between the animals in the picture.


def scanned(directions: Array) -> Array:
    """Fatter and in mid-stride, with its back arched and every leg swung far."""
    return models.striding(1.0)(directions) * (1.15, 1, 1.1)


def paint_limbs(obj: Any) -> None:
    """A colour for each limb, which shows that each went to its own place."""
    directions, quads, _ = models.quad_sphere(CUTS)
    shares = np.array([models.bump(directions[quads[:, 0]], centre, 0.26) for centre, _ in models.LIMBS])
    for colour in LIMB_COLOURS:
        for shade in (1, 0.15):  # The faces, then their wires.
            obj.data.materials.append(bpy.data.materials.new("Limb"))
            obj.data.materials[-1].diffuse_color = (*(shade * np.array(colour)), 1)
    obj.data.polygons.foreach_set(
        "material_index", (2 * (1 + shares.argmax(axis=0)) * (shares.max(axis=0) > 0.1)).tolist()
    )


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    case = models.make_case(models.animal, scanned, CUTS, 24_000)
    ops: Any = bpy.ops
    with silence():
        scene = scenes.empty_scene()
        source = scenes.add_object("Source", case.vertices, case.polygons, models.quad_sphere(CUTS)[2])
        scan = scenes.add_object("Scan", case.target.vertices, case.target.faces)
        scene.snugfit.source, scene.snugfit.target = source, scan
        ops.snugfit.fit()
        fitted, frames = scenes.shown(source), scene.frame_current
        scene.frame_end = frames + 24
        ops.wm.save_as_mainfile(filepath=str(folder / "demo.blend"), copy=True)
        source.display_type, before = "SOLID", scenes.add_object("Before", case.vertices, case.polygons)
        for place, (item, words) in enumerate(((before, "Template"), (scan, "Scan"), (source, "One click later")), -1):
            item.location.x, item.rotation_euler.z = place * APART, -1.15
            scenes.add_label(words, (place * APART, -3, -3.3), 0.42)
        for item in (before, source):
            scenes.add_wires(item, 0.006)
            paint_limbs(item)
        scenes.render(folder / "before-after.png", (0, 0, -0.2), (0, -1, 0), 3.3 * APART, (1600, 780))
    errors = [scoring.error(case, shape) for shape in (case.vertices, fitted)]
    print(f"Fitted {len(fitted):,} vertices to a scan of {len(case.target.vertices):,} in {frames - 1} iterations.")
    print(
        f"Mean error against the known answer, in thousandths of the diagonal: "
        f"{errors[0]:.1f} before, {errors[1]:.1f} after."
    )
    print(f"Press Play in {folder / 'demo.blend'}")
    print(f"The picture: {folder / 'before-after.png'}")


if __name__ == "__main__":
    snugfit.register()
    try:
        main(Path(sys.argv[1]).absolute())
    finally:
        snugfit.unregister()
