"""A batch whose recipe has no source to prepare. What is up to date is left, and a scan that fails stops no other."""

import argparse
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from ....core.errors import InputError
from ....core.files.atomic import check_outputs
from ....core.files.formats import KNOWN
from ....core.files.meshes import referred_files
from ....core.files.paths import identity
from ....core.fitting.report import write_summary
from ..session import Order
from .ledger import SUMMARY, digest
from .results import holding
from .running import Runner, files_of, program
from .scans import Scan, find_scans
from .workers import Errand, Row, Task

# From all the scans that were found: the recipe, the further files that it reads, and the scans that get a result.
Plan = Callable[[list[Path]], tuple[Errand, list[Path], list[Path]]]


def run_errands(arguments: argparse.Namespace, plan: Plan, columns: tuple[str, ...], done_word: str) -> int:
    """`columns` are the figures of the summary. Returns the exit status."""
    if arguments.report or arguments.output.suffix.lower() in KNOWN:
        raise InputError(f"For several scans, -o names a folder, and its {SUMMARY} is the report.")
    runner = Runner(arguments)
    with holding(arguments.output.resolve()) as results:
        found = find_scans(
            arguments.targets, lambda path: identity(path) == identity(results.folder) or results.is_own(path)
        )
        recipe, shared, paths = plan(found.scans)
        scans, ledger = list(map(Scan, paths)), results.ledger
        inputs = [*shared, *(path for scan in paths for path in (scan, *referred_files(scan)))]
        outputs = results.name(scans, f".{arguments.format}", inputs)
        check_outputs([*outputs.values(), results.folder / SUMMARY], inputs)
        runner.name_the_rest(passed_over := found.unaccounted(inputs))
        base = digest(program(), repr(recipe), *shared)
        prints = {scan: digest(base, scan.path, *referred_files(scan.path)) for scan in scans}
        rows: dict[Scan, Row] = {
            scan: ledger.row(output, prints[scan]) or {"status": "not run"} for scan, output in outputs.items()
        }
        users = results.users_files()
        tasks = [
            Task(recipe, Order(scan.path, output, is_recorded=True, inputs=[path for path in users if path != output]))
            for scan, output in outputs.items()
            if rows[scan]["status"] != "ok"
        ]
        try:
            with closing(runner.run(tasks)) as finished:
                for done, (task, row) in enumerate(finished, 1):
                    scan, written, read = Scan(task.order.target), files_of(row, "written"), files_of(row, "read")
                    rows[scan] = row
                    if row["status"] == "ok":
                        ledger.record(outputs[scan], scan.path, prints[scan], row, written, read)
                        runner.fitted += 1
                    runner.complain(scan, row)
                    runner.bar.update(done / len(tasks), f"{done} of {len(tasks)}")
        finally:
            with results.writing_tables([SUMMARY], inputs):
                named = [row | {"target": str(scan), "output": outputs[scan].name} for scan, row in rows.items()]
                write_summary(
                    results.folder / SUMMARY, named, ("target", "output", "status", *columns, "warning", "notes")
                )
    failures = sum(row["status"] != "ok" for row in rows.values())
    words = f"{runner.fitted} {done_word}, {len(scans) - len(tasks)} up to date, {failures} failed"
    runner.end(results.notes, words, passed_over, arguments.output / SUMMARY)
    return 1 if failures else 0
