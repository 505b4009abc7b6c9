"""Fits scans in separate processes, so that a scan which crashes Blender takes only its own result with it.

A task goes to a worker as one line, and its row of the summary comes back as a line of JSON.
This module imports no bpy at the top, since a cluster's own processes load it too.
"""

import argparse
import base64
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, runtime_checkable

from ....core.fitting.report import EXTREMES, FIGURES, Report
from ...jobs.progress import Job, finish
from ...problems import explain
from ..recipe import Recipe
from ..session import Order, Session

Row = Report  # Of the summary.
IN_A_ROW = (*FIGURES, *EXTREMES, "measured_share", "shape_weights", "warnings", "notes", "signs")
MARK = "snugfit-row "  # Tells a reply from whatever else Blender prints.
GLANCE = 0.01  # Seconds between two looks for replies.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # The workers fill the cores between them.


def failed(message: str) -> Row:
    return {"status": "failed", "warning": message}


@runtime_checkable
class Errand(Protocol):
    """A recipe that has no source to prepare, and so serves its orders itself."""

    def fit(self, order: Order) -> Job[Report]: ...


@dataclass(frozen=True)
class Task:
    recipe: Recipe | Errand
    order: Order
    run: str = ""  # Tells one command's tasks from another's, which may have another source under the same name.


def run(_: argparse.Namespace) -> int:
    """The worker's side. It ends when its input does, so it cannot outlive the batch."""
    session: Errand | None = None
    served = None
    for line in sys.stdin:
        task: Task = pickle.loads(base64.b64decode(line))
        try:
            if session is None or served != (task.recipe, task.run):
                session = None
                session = task.recipe if isinstance(task.recipe, Errand) else Session(task.recipe)
                served = (task.recipe, task.run)
            report = finish(session.fit(task.order))
            row = {name: report[name] for name in report if name in IN_A_ROW or not isinstance(session, Session)}
            row |= {"status": "ok", "warning": " ".join(report["warnings"])}
            row |= {"written": list(map(str, task.order.written)), "read": list(map(str, task.order.read))}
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
            self._process.stdin.write(base64.b64encode(pickle.dumps(task)) + b"\n")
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


def run_here(tasks: Iterator[Task], count: int) -> Generator[tuple[Task, Row]]:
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
