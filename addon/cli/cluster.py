"""Runs a batch's tasks on a Dask cluster whose machines see the same files."""

from collections.abc import Iterator
from typing import Any

from ...core.errors import InputError
from .workers import Row, Task, Workers, failed

CONNECT_SECONDS = 20
IN_HAND = 256  # Tasks that the scheduler holds at once, so that a huge batch stays light.

_workers = Workers()  # In each of the cluster's processes. Blender runs beside them, since it is not thread-safe.


def _run_one(task: Task) -> Row:
    return _workers.run(task)


def _run_in_order(tasks: list[Task]) -> list[Row]:
    workers = Workers()
    try:
        return [workers.run(task) for task in tasks]
    finally:
        workers.close()


def run_on_cluster(tasks: Iterator[Task], address: str, in_order: bool) -> Iterator[tuple[Task, Row]]:
    """Each task with its row, as they finish. Dask hands the tasks of a lost machine to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Use the snugfit that pip installs, with its extra: pip install ".[cluster]".'
        ) from None
    try:
        client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or check the address."
        ) from None
    with client:
        if in_order:
            frames = list(tasks)
            yield from zip(frames, client.submit(_run_in_order, frames, pure=False).result(), strict=True)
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
            try:
                row = future.result()
            except Exception as error:
                row = failed(
                    f"The cluster could not run it ({type(error).__name__}). Check that every machine has Snugfit."
                )
            yield pending.pop(future.key), row
