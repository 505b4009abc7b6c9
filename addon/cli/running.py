"""What `batch`, `landmark` and `atlas` share: handing out tasks, knowing which are done, and showing how far it is."""

import argparse
import json
import os
import sys
import uuid
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, cast

from ...core.errors import InputError
from ...core.files.paths import identity
from ..options import FIELDS
from .cluster import run_on_cluster
from .console import Bar
from .ledger import FINGERPRINTED, Ledger, digest
from .session import SOURCE_FILES
from .workers import Row, Task, run_here


def fingerprint_of(recipe: dict[str, Any], follow: bool = False) -> str:
    defaults = {name: entry.default for name, entry in FIELDS.items() if name not in FINGERPRINTED}
    telling = {name: value for name, value in recipe.items() if defaults.get(name, ...) != value}
    telling |= {name: digest(Path(recipe[name])) for name in SOURCE_FILES[1:] if name in recipe}
    return digest(Path(recipe["source"]), json.dumps(telling | {"source": "", "follow": follow}, sort_keys=True))


def check_outputs(written: Iterable[Path], inputs: Iterable[Path]) -> None:
    taken = set(map(identity, inputs))
    if clash := [path for path in written if identity(path) in taken]:
        raise InputError(f"{clash[0]} is an input, and a result would overwrite it. Choose another with -o.")


class Runner:
    def __init__(self, arguments: argparse.Namespace) -> None:
        if arguments.jobs is not None and arguments.jobs < 1:
            raise InputError(f"--jobs is {arguments.jobs}. Make it 1 or more.")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._jobs, self._scheduler, self._quiet = arguments.jobs or cores, arguments.scheduler, arguments.quiet
        self.bar, self.fitted, self.reused, self._batch = Bar(not arguments.quiet), 0, 0, uuid.uuid4().hex

    def run(self, tasks: Iterable[Task], in_order: bool = False) -> Generator[tuple[Task, Row]]:
        """Each task with its row, as they finish. Close it to stop the workers."""
        marked = (task | {"batch": self._batch} for task in tasks)
        finished: Iterator[tuple[Task, Row]] = run_here(marked, 1 if in_order else self._jobs)
        if self._scheduler:
            finished = run_on_cluster(marked, self._scheduler, in_order)
        try:
            with closing(cast(Generator[tuple[Task, Row]], finished)):
                yield from finished
        finally:
            self.bar.clear()

    def measure(self, tasks: list[Task], ledger: Ledger, text: str = "") -> list[Row]:
        """The rows of fits that leave only a record. Those that are up to date are not done again."""
        rows = {task["record"]: ledger.row(Path(task["record"]), task["fingerprint"]) for task in tasks}
        done = sum(map(bool, rows.values()))
        self.reused += done
        self.bar.update(done / len(tasks), f"{text}{done} of {len(tasks)}")
        with closing(self.run([task for task in tasks if not rows[task["record"]]])) as finished:
            for task, row in finished:
                rows[task["record"]], done = row, done + 1
                if row["status"] == "ok":
                    ledger.record(Path(task["record"]), Path(task["target"]), task["fingerprint"], row)
                    self.fitted += 1
                self.bar.update(done / len(tasks), f"{text}{done} of {len(tasks)}")
        return [rows[task["record"]] or {} for task in tasks]

    def complain(self, about: object, row: Row) -> None:
        if row["warning"]:
            self.bar.clear()
            kind = "warning" if row["status"] == "ok" else "error"
            print(f"snugfit: {kind}: {about}: {row['warning']}", file=sys.stderr)

    def say(self, words: str) -> None:
        if not self._quiet:
            print(words)
