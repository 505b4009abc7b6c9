"""Makes a change to the scene happen whole or not at all."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def transaction() -> Iterator[ExitStack]:
    """Gives a stack on which each change leaves its undoing. They run, last first, only if the block fails."""
    undo = ExitStack()
    try:
        yield undo
    except BaseException:
        with uninterrupted():
            undo.close()
        raise


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C during a short step that cannot be undone halfway."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def assign(undo: ExitStack, owner: object, name: str, value: object) -> None:
    """Set an attribute, to be put back on failure."""
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)
