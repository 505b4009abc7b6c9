"""`snugfit refit`: clothes from one body to another."""

import argparse
from dataclasses import replace

from ...core import InputError, Settings
from ...core.files.atomic import check_outputs, staging
from ...core.files.formats import SCENES, format_of
from ...core.files.landmark_csv import read_rows, to_landmarks
from ...core.files.mesh_file import MeshFile
from ...core.files.meshes import read_mesh, referred_files
from ...core.files.space import space_of
from ...core.files.writing import side_stem, write_mesh
from ...core.fitting.report import Report, describe, report_bytes
from ..jobs.progress import Job, finish
from ..jobs.solver import Guides
from ..jobs.tailoring import Clothes, refit_clothes
from ..options import OF_A_REFIT, Options, split
from ..problems import check_blender
from .console import Bar, tell
from .inputs import source_of, target_of


def run(arguments: argparse.Namespace) -> int:
    settings, options = split({name: getattr(arguments, name) for name in OF_A_REFIT})
    output, files = arguments.output.absolute(), [arguments.source, arguments.body, arguments.target]
    if format_of(output) in (".vrm", ".abc"):
        raise InputError(f"Clothes cannot be written as {output.name}. Write a .glb.")
    scene = next((path for path in (*files, output) if format_of(path) in SCENES), None)
    inputs = [
        *files,
        *(other for path in files for other in referred_files(path)),
        *filter(None, [arguments.landmarks]),
    ]
    check_outputs([output, arguments.report], inputs)
    with Bar(not arguments.quiet) as bar, staging(inputs) as stage:
        report_path, path = arguments.report and stage(arguments.report), stage(output)
        job = _from_arrays(arguments, settings, options)
        if scene:
            check_blender(scene.name, load=True)
            from .scene.outfits import write_outfit

            job = write_outfit(arguments, settings, options, path, inputs)
        report, mesh = finish(job, lambda progress: bar.update(progress.share, progress.text))
        if mesh:
            stem, space = side_stem(output, inputs), space_of(arguments.target)
            report["warnings"] += write_mesh(path, mesh, output.parent, stem, space=space)
        if report_path:
            names = {name: str(getattr(arguments, name)) for name in ("source", "body", "target")}
            report_path.write_bytes(report_bytes(report | names))
    tell(report, f"Wrote {arguments.output}: {report['seconds']:.1f} s", arguments.quiet)
    return 0


def _from_arrays(
    given: argparse.Namespace, settings: Settings, options: Options
) -> Job[tuple[Report, MeshFile | None]]:
    plain, mesh = Options(find_features=False), read_mesh(given.source, "source", name=given.source_object)
    clothes = source_of(mesh, given.source, settings, replace(plain, rigid_group=options.rigid_group))
    old = source_of(read_mesh(given.body, "source", name=given.body_object), given.body, settings, plain).arrays.surface
    new = target_of(
        read_mesh(given.target, "target", name=given.target_object), given.target, settings, plain, False, None
    )
    guides = Guides(to_landmarks(read_rows(given.landmarks, len(old.vertices))) if given.landmarks else None)
    worn = Clothes(clothes.arrays.surface, clothes.arrays.regions.rigid)
    refit = yield from refit_clothes(worn, old, new.surface, guides, settings, options)
    report = describe(refit.result)
    report["warnings"] += clothes.warnings + new.warnings
    return report, replace(mesh, vertices=refit.positions)
