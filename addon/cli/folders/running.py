"""What `batch`, `landmark` and `atlas` share: handing out tasks, knowing which are done, and showing how far it is."""

import argparse
import os
import sys
import uuid
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path

from .... import __version__
from ....core.errors import InputError
from ....core.files.meshes import referred_files
from ...problems import features_problem
from ..console import Bar, warn
from ..keeping import Keeping
from ..recipe import Recipe
from .cluster import run_on_cluster
from .ledger import Ledger, digest
from .sidecars import GuideFiles
from .workers import Row, Task, run_here


@cache
def program() -> str:
    """Its code counts too, so that a checkout between two releases is another program."""
    root = Path(__file__).parents[3]
    return digest(
        __version__, *sorted(path for part in ("core", "features", "addon") for path in (root / part).rglob("*.py"))
    )


def fingerprint_of(recipe: Recipe, inputs: Iterable[Path]) -> str:
    """Of the program, the recipe and the contents of the source's `inputs`, wherever those lie."""
    anywhere = replace(
        recipe, source=Path(), points=recipe.points and Path(), source_landmarks=recipe.source_landmarks and Path()
    )
    has_features = recipe.options.find_features and not features_problem()
    return digest(program(), repr(anywhere), str(has_features), *inputs)


def contents_of(scan: Path, guides: GuideFiles) -> str:
    return digest(scan, guides.landmarks, guides.curves, *referred_files(scan))


def files_of(row: Row, which: str) -> list[Path]:
    """Takes the "written" or the "read" files out of a worker's row."""
    return list(map(Path, row.pop(which, ())))


class Runner:
    def __init__(self, arguments: argparse.Namespace) -> None:
        if arguments.jobs is not None and arguments.jobs < 1:
            raise InputError(f"--jobs is {arguments.jobs}. Make it 1 or more.")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._jobs, self._scheduler, self._quiet = arguments.jobs or cores, arguments.scheduler, arguments.quiet
        self.bar, self.fitted, self.reused, self._run = Bar(False), 0, 0, uuid.uuid4().hex

    def run(self, tasks: Iterable[Task], in_order: bool = False) -> Generator[tuple[Task, Row]]:
        """Each task with its row, as they finish. Close it to stop the workers."""
        marked = (replace(task, run=self._run) for task in tasks)
        if self._scheduler:
            finished = run_on_cluster(marked, self._scheduler, in_order)
        else:
            finished = run_here(marked, 1 if in_order else self._jobs)
        with Bar(not self._quiet) as self.bar, closing(finished):
            yield from finished

    def measure(self, tasks: list[Task], ledger: Ledger, text: str = "") -> list[Row]:
        """The rows of fits that leave only a record. Those that are up to date are not done again."""
        rows = {keeping.path: ledger.row(keeping.path, keeping.fingerprint) for keeping in map(_keeping, tasks)}
        done = sum(map(bool, rows.values()))
        self.reused += done
        with closing(self.run([task for task in tasks if not rows[_keeping(task).path]])) as finished:
            for task, row in finished:
                keeping, done, read = _keeping(task), done + 1, files_of(row, "read")
                rows[keeping.path] = row
                if row["status"] == "ok":
                    written = [keeping.path, *files_of(row, "written")]
                    ledger.record(keeping.path, task.order.target, keeping.fingerprint, row, written, read)
                    self.fitted += 1
                self.bar.update(done / len(tasks), f"{text}{done} of {len(tasks)}")
        return [dict(rows[_keeping(task).path] or {}) for task in tasks]

    def complain(self, about: object, row: Row) -> None:
        if row["warning"]:
            self.bar.clear()
            kind = "warning" if row["status"] == "ok" else "error"
            print(f"snugfit: {kind}: {about}: {row['warning']}", file=sys.stderr)

    def name_the_rest(self, names: list[str]) -> list[str]:
        """Warns of the files among the scans that were not fitted. Returns that warning, if there is one."""
        if not names:
            return []
        warn(words := f"Not fitted, as they are of no known format or are in a subfolder: {', '.join(names)}.")
        return [words]

    def end(self, notes: Iterable[str], words: str, passed_over: list[str], see: Path) -> None:
        if not self._quiet:
            print(*(f"snugfit: note: {note}\n" for note in notes), sep="", end="")
            print(f"{words}{f'; {len(passed_over)} more not fitted' if passed_over else ''}. See {see}")


def _keeping(task: Task) -> Keeping:
    assert task.order.keeping
    return task.order.keeping
