"""Makes a person from a scan's file in an empty scene, and writes it."""

from pathlib import Path

import bpy

from ....core.files.formats import SCENES, format_of
from ....core.files.mesh_file import origin_of
from ....core.files.meshes import read_mesh
from ....core.files.text import legible
from ....core.fitting.report import Report
from ... import register
from ...data.access import view_layer
from ...jobs.person import make_person
from ...jobs.progress import Job
from ...options import PersonOptions
from ...problems import missing_warnings
from ..console import silence
from . import looks
from .building import build_object
from .exporting import write_scene
from .importing import import_file
from .motion import hold_still
from .stage import no_scripts


def write_person(
    scan: Path, options: PersonOptions, bake_size: int, name: str, path: Path, stem: str, inputs: list[Path]
) -> Job[Report]:
    """From the object of this `name`, or all of the file. The files that it is found to use are added to `inputs`."""
    register()
    with silence():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    with no_scripts():
        if format_of(scan) in SCENES:
            hold_still((imported := import_file(scan, name, "target")).everything)
            scans, warnings = imported.objects, []
            inputs += imported.referred
        else:
            mesh = read_mesh(scan, "target", name=name)
            with silence():
                scans = [build_object("Scan", mesh, origin_of(mesh.vertices))]
            warnings = mesh.warnings + missing_warnings(mesh.missing)
        view_layer().update()
        rig, images, report = yield from make_person(scans, options, bake_size, legible(path.stem), stem)
    bpy.data.batch_remove([obj for obj in bpy.data.objects if rig not in (obj, obj.parent)])
    rig.location = (0, 0, 0)
    bpy.data.orphans_purge(do_recursive=True)
    if format_of(path) == ".blend":  # The scan's own images may have been named from its folder.
        for image in (image for image in bpy.data.images if image.source == "FILE" and image.has_data):
            image.pack()
    looks.write_images(images, path)
    write_scene(path)
    return report | {"warnings": list(dict.fromkeys(warnings + report["warnings"]))}
