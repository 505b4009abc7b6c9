"""`snugfit person`: a rigged person from each scan."""

import argparse
from dataclasses import dataclass

from ...core.errors import InputError
from ...core.files.atomic import check_outputs, staging
from ...core.files.formats import format_of
from ...core.files.meshes import referred_files
from ...core.files.writing import side_stem
from ...core.fitting.report import Report, report_bytes
from ..jobs.progress import Job, finish
from ..options import PersonOptions
from ..problems import check_blender
from .console import Bar, tell
from .folders.errands import run_errands
from .recipe import check_bake_size
from .session import Order

RIGGED = (".glb", ".gltf", ".fbx", ".blend")
COLUMNS = ("whole_body", "height", "measured_share", "seconds")


@dataclass(frozen=True)
class PersonRecipe:
    options: PersonOptions
    bake_size: int
    target_object: str

    def fit(self, order: Order) -> Job[Report]:
        check_blender("A person", load=True)
        from .scene.people import write_person

        assert order.output
        order.inputs += [order.target, *referred_files(order.target)]
        check_outputs([order.output, order.report], order.inputs)
        with staging(order.inputs, order.placing) as stage:
            report_path, path = order.report and stage(order.report), stage(order.output)
            stem, how = side_stem(order.output, order.inputs), (self.options, self.bake_size, self.target_object)
            report = yield from write_person(order.target, *how, path, stem, order.inputs)
            if report_path:
                report_path.write_bytes(report_bytes(report | {"target": str(order.target)}))
        return report


def run(arguments: argparse.Namespace) -> int:
    check_bake_size(arguments.bake_size)
    options = PersonOptions(arguments.rig, arguments.ignore_group, arguments.skin_group)
    recipe, output = PersonRecipe(options, arguments.bake_size, arguments.target_object), arguments.output
    if len(arguments.targets) > 1 or arguments.targets[0].is_dir():
        return run_errands(arguments, lambda scans: (recipe, [], scans), COLUMNS, "made")
    if format_of(output) not in RIGGED:
        raise InputError(f"{output.name} cannot hold a rig. Use one of: {', '.join(RIGGED)}.")
    with Bar(not arguments.quiet) as bar:
        job = recipe.fit(Order(arguments.targets[0], output.absolute(), report=arguments.report))
        report = finish(job, lambda progress: bar.update(progress.share, progress.text))
    what = "a whole body" if report["whole_body"] else "a head"
    tell(report, f"Wrote {output}: {what}, {report['height']:.4g} high, {report['seconds']:.1f} s", arguments.quiet)
    return 0
