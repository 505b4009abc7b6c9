"""Fits scans in separate processes, so that a scan which crashes Blender takes only its own result with it.

A task goes to a worker as a line of JSON, and its row of the summary comes back as another.
This module imports no bpy at the top, since a cluster's own processes load it too.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ...core.files.report import FIGURES, LATER_FIGURES
from ..problems import explain

Task = dict[str, Any]
Row = dict[str, Any]

MARK = "snugfit-row "  # Tells a reply from whatever else Blender prints.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # The workers fill the cores between them.


def failed(message: str) -> Row:
    return {"status": "failed", "warning": message}


def serve(_: argparse.Namespace) -> int:
    """The worker's side. It ends when its input does, so it cannot outlive the batch."""
    from ..jobs.progress import finish
    from .opening import open_session
    from .session import Order

    session = None
    for line in sys.stdin:
        task = json.loads(line)
        try:
            if session is None or (session.recipe, session.batch) != (task["recipe"], task["batch"]):
                session = None
                session = open_session(task["recipe"], task["follow"])
                session.batch = task["batch"]
            target, output, landmarks = (task[name] and Path(task[name]) for name in ("target", "output", "landmarks"))
            inputs = list(map(Path, task["inputs"]))
            points = output and task["points"] and Path(task["points"])
            curves = task["curves"] and Path(task["curves"])
            report = finish(session.fit(Order(target, output, landmarks, None, task["follow"], inputs, points, curves)))
            row = {"status": "ok", "warning": " ".join(report["warnings"])} | {
                name: report[name] for name in (*FIGURES, *LATER_FIGURES, "shape_weights") if name in report
            }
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
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            _command(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=ONE_THREAD | os.environ,
        )

    def ask(self, task: Task) -> Row | None:
        """None if the worker died."""
        process: Any = self._process
        with suppress(OSError, ValueError):
            process.stdin.write(json.dumps(task).encode() + b"\n")
            process.stdin.flush()
            for line in process.stdout:
                if line.startswith(MARK.encode()):
                    return json.loads(line[len(MARK) :])
        return None

    def close(self) -> int:
        """Let it end by itself. Returns its exit status."""
        with suppress(OSError, ValueError):
            self._process.communicate()
        return self._process.wait()

    def stop(self) -> None:
        self._process.terminate()


class Workers:
    """Worker processes, started as they are needed and replaced when they die."""

    def __init__(self) -> None:
        self._idle: SimpleQueue[Worker] = SimpleQueue()
        self._busy: set[Worker] = set()

    def run(self, task: Task) -> Row:
        try:
            worker = self._idle.get_nowait()
        except Empty:
            worker = Worker()
        self._busy.add(worker)
        row = worker.ask(task)
        self._busy.discard(worker)
        if row is None:
            return failed(
                f"Its worker died (exit status {worker.close()}). Check the scan, or use fewer --jobs to save memory."
            )
        self._idle.put(worker)
        return row

    def stop_busy(self) -> None:
        for worker in list(self._busy):
            worker.stop()

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().close()


def run_here(tasks: Iterator[Task], count: int) -> Iterator[tuple[Task, Row]]:
    """Each task with its row, as they finish. No more than `count` are in hand at once."""
    workers = Workers()
    pending: dict[Future[Row], Task] = {}
    try:
        with ThreadPoolExecutor(count) as threads:
            try:
                while True:
                    while len(pending) < count and (task := next(tasks, None)):
                        pending[threads.submit(workers.run, task)] = task
                    if not pending:
                        return
                    for future in wait(pending, timeout=1, return_when=FIRST_COMPLETED).done:
                        yield pending.pop(future), future.result()
            finally:
                workers.stop_busy()
    finally:
        workers.close()
