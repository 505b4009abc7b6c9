"""Runs a batch's tasks on a Dask cluster whose machines see the same files."""

import json
import time
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

from ....core.errors import InputError
from .workers import Row, Task, Workers, failed

if TYPE_CHECKING:
    from distributed import Client, Queue

GLANCE = 0.1  # Seconds between two looks for a sequence's rows.
CONNECT_SECONDS = 20
IN_HAND = 256  # Tasks that the scheduler holds at once, so that a huge batch stays light.

_workers = Workers()  # In each of the cluster's processes. Blender runs beside them, since it is not thread-safe.


def _run_one(task: Task) -> Row:
    return _workers.run(task)


def _run_in_order(tasks: list[Task], rows: "Queue") -> None:
    """Each row is sent as it ends, with its task's place."""
    workers = Workers()
    try:
        for place, task in enumerate(tasks):
            rows.put((place, json.dumps(workers.run(task))))
    finally:
        workers.close()


def _failure(error: BaseException | None) -> Row:
    if type(error).__name__ == "KilledWorker":
        return failed(
            "The cluster's worker was killed while it fitted this. Give the workers more memory, or fewer threads."
        )
    return failed(f"The cluster could not run it ({type(error).__name__}). Check that every machine has this Snugfit.")


def _track(client: "Client", frames: list[Task]) -> Iterator[tuple[Task, Row]]:
    """If its machine is lost, Dask starts the sequence again on another, and frames that have ended are passed over."""
    from distributed import Queue

    rows, done = Queue(client=client), 0
    future = client.submit(_run_in_order, frames, rows, pure=False)
    while done < len(frames):
        has_ended = future.done()
        for place, row in rows.get(batch=True):
            if place == done:
                yield frames[done], json.loads(row)
                done += 1
        if has_ended:
            yield from ((frame, _failure(future.exception())) for frame in frames[done:])
            return
        time.sleep(GLANCE)


def run_on_cluster(tasks: Iterator[Task], address: str, in_order: bool) -> Generator[tuple[Task, Row]]:
    """Each task with its row, as they finish. Dask hands the tasks of a lost machine to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Use the snugfit that pip installs, with its extra: pip install ".[cluster]".'
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or check the address."
        ) from None
    with client:
        if in_order:
            yield from _track(client, list(tasks))
            return
        finished = as_completed(loop=client.loop)
        pending: dict[str, Task] = {}
        while True:
            while len(pending) < IN_HAND and (task := next(tasks, None)):
                future = client.submit(_run_one, task, pure=False)
                pending[future.key] = task
                finished.add(future)
            if not pending:
                return
            future = next(finished)
            yield (
                pending.pop(future.key),
                future.result() if future.status == "finished" else _failure(future.exception()),
            )
