"""Makes the README's pictures, from the screenshots and the fit that scripts/test-gui leaves in out/gui."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from PIL import Image, ImageDraw

from . import scenes
from .build import ROOT
from .gui import OUT

IMAGES = ROOT / "docs" / "images"
VIEWPORT = (56, 80, 1314, 905)  # Left, top, right and bottom of the 3D view in a window of 1600 by 1000.
SIZE = (720, 440)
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
