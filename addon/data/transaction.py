"""Makes a change to the scene happen whole or not at all."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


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
    with ExitStack() as after:
        if signal.getsignal(signal.SIGINT) is not None:
            with suppress(ValueError):  # Only the main thread hears signals.
                after.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        yield


def assign(undo: ExitStack, owner: object, name: str, value: object) -> None:
    """Set an attribute, to be put back on failure."""
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)
