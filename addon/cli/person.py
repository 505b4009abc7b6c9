"""`snugfit person`: a rigged person from each scan."""

import argparse
from contextlib import ExitStack, closing
from dataclasses import dataclass

from ...core.errors import InputError
from ...core.files.atomic import staged
from ...core.files.formats import format_of
from ...core.files.meshes import referred_files
from ...core.files.paths import identity
from ...core.files.writing import side_stem
from ...core.fitting.report import Report, report_bytes, write_summary
from ..jobs.progress import Job, finish
from ..options import PersonOptions
from ..problems import check_blender
from .console import Bar, tell
from .folders.ledger import SUMMARY, digest
from .folders.results import check_outputs, holding
from .folders.running import Runner, files_of, program
from .folders.scans import Scan, find_scans
from .folders.workers import Task
from .recipe import check_bake_size
from .session import Order, check_written

RIGGED = (".glb", ".gltf", ".fbx", ".blend")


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
        check_written([order.output, order.report], order.inputs)
        with ExitStack() as files:
            paths = [
                path and files.enter_context(staged(path, order.inputs, order.placing))
                for path in (order.report, order.output)
            ]
            assert paths[1]
            stem, how = side_stem(order.output, order.inputs), (self.options, self.bake_size, self.target_object)
            report = yield from write_person(order.target, *how, paths[1], stem, order.inputs)
            if paths[0]:
                paths[0].write_bytes(report_bytes(report | {"target": str(order.target)}))
        return report


def run(arguments: argparse.Namespace) -> int:
    check_bake_size(arguments.bake_size)
    options = PersonOptions(arguments.rig, arguments.ignore_group, arguments.skin_group)
    recipe, output = PersonRecipe(options, arguments.bake_size, arguments.target_object), arguments.output
    if len(arguments.targets) > 1 or arguments.targets[0].is_dir():
        return _run_many(arguments, recipe)
    if format_of(output) not in RIGGED:
        raise InputError(f"{output.name} cannot hold a rig. Use one of: {', '.join(RIGGED)}.")
    with Bar(not arguments.quiet) as bar:
        job = recipe.fit(Order(arguments.targets[0], output.absolute(), report=arguments.report))
        report = finish(job, lambda progress: bar.update(progress.share, progress.text))
    what = "a whole body" if report["whole_body"] else "a head"
    tell(report, f"Wrote {output}: {what}, {report['height']:.4g} high, {report['seconds']:.1f} s", arguments.quiet)
    return 0


def _run_many(arguments: argparse.Namespace, recipe: PersonRecipe) -> int:
    """As a batch: what is up to date is left, and a scan that fails stops no other."""
    if arguments.report or arguments.output.suffix.lower() in RIGGED:
        raise InputError(f"For several scans, -o names a folder, and its {SUMMARY} is the report.")
    runner, rows = Runner(arguments), dict[Scan, Report]()
    with holding(arguments.output.resolve()) as results:
        found = find_scans(
            arguments.targets, lambda path: identity(path) == identity(results.folder) or results.is_own(path)
        )
        scans, ledger = list(map(Scan, found.scans)), results.ledger
        inputs = [path for scan in found.scans for path in (scan, *referred_files(scan))]
        outputs = results.name(scans, f".{arguments.format}", inputs)
        check_outputs([*outputs.values(), results.folder / SUMMARY], inputs)
        runner.name_the_rest(passed_over := found.unaccounted(inputs))
        prints = {scan: digest(program(), repr(recipe), scan.path, *referred_files(scan.path)) for scan in scans}
        rows = {scan: ledger.row(output, prints[scan]) or {"status": "not run"} for scan, output in outputs.items()}
        users = results.users_files()
        tasks = [
            Task(recipe, Order(scan.path, output, is_recorded=True, inputs=[path for path in users if path != output]))
            for scan, output in outputs.items()
            if rows[scan]["status"] != "ok"
        ]
        try:
            with closing(runner.run(tasks)) as finished:
                for done, (task, row) in enumerate(finished, 1):
                    rows[scan := Scan(task.order.target)], written, read = (
                        row,
                        files_of(row, "written"),
                        files_of(row, "read"),
                    )
                    if row["status"] == "ok":
                        ledger.record(outputs[scan], scan.path, prints[scan], row, written, read)
                        runner.fitted += 1
                    runner.complain(scan, row)
                    runner.bar.update(done / len(tasks), f"{done} of {len(tasks)}")
        finally:
            with results.writing_tables([SUMMARY], inputs):
                named = [row | {"target": str(scan), "output": outputs[scan].name} for scan, row in rows.items()]
                write_summary(results.folder / SUMMARY, named)
    failures = sum(row["status"] != "ok" for row in rows.values())
    words = f"{runner.fitted} made, {len(scans) - len(tasks)} up to date, {failures} failed"
    runner.end(results.notes, words, passed_over, arguments.output / SUMMARY)
    return 1 if failures else 0
