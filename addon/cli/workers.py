"""Fits scans in separate processes, so that a scan which crashes Blender takes only its own result with it.

A task goes to a worker as a line of JSON, and its row of the summary comes back as another.
This module imports no bpy at the top, since a cluster's own processes load it too.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.files.report import EXTREMES, FIGURES, LATER_FIGURES
from ..problems import explain

if TYPE_CHECKING:
    from .scans import Scan
    from .session import Order
    from .sidecars import Guides

Task = dict[str, Any]
Row = dict[str, Any]

IN_A_ROW = (*FIGURES, *LATER_FIGURES, *EXTREMES, "shape_weights", "warnings", "notes", "signs")
MARK = "snugfit-row "  # Tells a reply from whatever else Blender prints.
GLANCE = 0.01  # Seconds between two looks for replies.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # The workers fill the cores between them.


def failed(message: str) -> Row:
    return {"status": "failed", "warning": message}


def task_for(recipe: dict[str, Any], scan: "Scan", guides: "Guides", record: Path, fingerprint: str) -> Task:
    """A fit that leaves only its record, unless an output is added."""
    paths = {"target": scan.path, "landmarks": guides.landmarks, "curves": guides.curves, "record": record}
    task: Task = {"recipe": recipe, "fingerprint": fingerprint, "frame": scan.frame, "follow": False, "inputs": []}
    return task | {name: path and str(path) for name, path in paths.items()}


def _order_of(task: Task) -> "Order":
    from .keeping import Keeping
    from .session import Order

    def path(name: str) -> Path | None:
        return Path(task[name]) if task.get(name) else None

    order = Order(Path(task["target"]), path("output"), path("landmarks"), None, task["follow"])
    order.inputs, order.frame, order.rest = list(map(Path, task["inputs"])), task["frame"], path("rest")
    order.points, order.curves, order.shapes = order.output and path("points"), path("curves"), path("shapes")
    if record := path("record"):
        order.keeping = Keeping(record, task["fingerprint"], task.get("views"), "rest" in task, path("their_points"))
    return order


def serve(arguments: argparse.Namespace) -> int:
    """The worker's side. It ends when its input does, so it cannot outlive the batch."""
    from ..jobs.progress import finish
    from .opening import open_session

    session = None
    for line in sys.stdin:
        task = json.loads(line)
        try:
            if session is None or (session.recipe, session.batch) != (task["recipe"], task["batch"]):
                session = None
                session = open_session(task["recipe"], task["follow"])
                session.batch = task["batch"]
            report = finish((session.fit if "output" in task else session.measure)(_order_of(task)))
            row = {name: report[name] for name in IN_A_ROW if name in report}
            row |= {"status": "ok", "warning": " ".join(report["warnings"])}
        except Exception as error:
            row = failed(explain(error))
        print(f"\n{MARK}{json.dumps(row)}", flush=True)
    return 0


def _command() -> list[str]:
    blender = sys.modules["bpy"].app.binary_path if "bpy" in sys.modules else ""
    if blender and str(__package__).startswith("bl_ext."):
        return [blender, "--command", "snugfit", "worker"]
    return [sys.executable, "-P", "-m", "snugfit", "worker"]


class Worker:
    """It replies into a file, which can be looked at without waiting on any system, and so without a thread."""

    def __init__(self) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="snugfit-"))
        with (self._folder / "replies").open("ab") as replies:
            self._process = subprocess.Popen(
                _command(),
                stdin=subprocess.PIPE,
                stdout=replies,
                stderr=subprocess.DEVNULL,
                env=ONE_THREAD | os.environ,
            )
        self._replies, self._unread = (self._folder / "replies").open("rb"), b""

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def give(self, task: Task) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):
            self._process.stdin.write(json.dumps(task).encode() + b"\n")
            self._process.stdin.flush()

    def reply(self) -> Row | None:
        """None while it is still at work."""
        was_alive = self.is_alive
        *lines, self._unread = (self._unread + self._replies.read()).split(b"\n")
        for line in lines:
            if line.startswith(MARK.encode()):
                return json.loads(line[len(MARK) :])
        if was_alive:
            return None
        status = self._process.returncode
        return failed(f"Its worker died (exit status {status}). Check the scan, or use fewer --jobs to save memory.")

    def close(self, at_once: bool = False) -> None:
        """Unless `at_once`, it ends by itself."""
        if at_once:
            self._process.terminate()
        with suppress(OSError, ValueError):
            self._process.communicate()
        self._process.wait()
        self._replies.close()
        shutil.rmtree(self._folder, ignore_errors=True)


class Workers:
    """Worker processes, started as they are needed and replaced when they die."""

    def __init__(self) -> None:
        self._idle: list[Worker] = []

    def start(self, task: Task) -> Worker:
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = Worker()
        worker.give(task)
        return worker

    def release(self, worker: Worker) -> None:
        self._idle.append(worker) if worker.is_alive else worker.close()

    def run(self, task: Task) -> Row:
        worker = self.start(task)
        while (row := worker.reply()) is None:
            time.sleep(GLANCE)
        self.release(worker)
        return row

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


def run_here(tasks: Iterator[Task], count: int) -> Iterator[tuple[Task, Row]]:
    """Each task with its row, as they finish. No more than `count` are in hand at once."""
    workers, busy = Workers(), dict[Worker, Task]()
    try:
        while True:
            while len(busy) < count and (task := next(tasks, None)):
                busy[workers.start(task)] = task
            if not busy:
                return
            time.sleep(GLANCE)
            for worker in list(busy):
                if (row := worker.reply()) is not None:
                    workers.release(worker)
                    yield busy.pop(worker), row
    finally:
        for worker in busy:
            worker.close(at_once=True)
        workers.close()
