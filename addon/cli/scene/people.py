"""Makes a person from a scan's file in an empty scene, and writes it."""

from pathlib import Path

import bpy

from ....core.files.text import legible
from ....core.fitting.report import Report
from ...jobs.person import make_person
from ...jobs.progress import Job
from ...options import PersonOptions
from . import looks
from .exporting import write_scene
from .loading import empty_scene, load


def write_person(
    scan: Path, options: PersonOptions, bake_size: int, name: str, path: Path, stem: str, inputs: list[Path]
) -> Job[Report]:
    """From the object of this `name`, or all of the file. The files that it is found to use are added to `inputs`."""
    with empty_scene():
        scans, warnings = load(scan, name, "target", inputs, centred=True)
        rig, images, report = yield from make_person(scans, options, bake_size, legible(path.stem), stem)
    bpy.data.batch_remove([obj for obj in bpy.data.objects if rig not in (obj, obj.parent)])
    rig.location = (0, 0, 0)
    looks.write_images(images, path)
    if path.suffix.lower() == ".gltf":
        looks.name_images(list(bpy.data.images), stem)
    write_scene(path)
    return report | {"warnings": list(dict.fromkeys(warnings + report["warnings"]))}
