"""`snugfit ...` and `blender --command snugfit ...`."""

import argparse
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from ...core.errors import InputError
from ..problems import explain, require_scipy
from .arguments import parse
from .console import flush, print_any_name, warn

INTERRUPTED = 130
COMMANDS = {
    "fit": ".fit",
    "person": ".person",
    "refit": ".refit",
    "compare": ".compare",
    "batch": ".collection.batch",
    "landmark": ".collection.landmark",
    "atlas": ".collection.atlas",
    "worker": ".folders.workers",
}


def entry() -> None:
    """The command that pip installs."""
    status = main(sys.argv[1:])
    if (bpy := sys.modules.get("bpy")) is None:
        sys.exit(status)
    # After a glTF export or a Python driver, bpy 4.2 crashes when Python shuts down, and that would replace
    # our exit status. Every file is closed by now, so the process ends without the shutdown.
    with suppress(OSError):
        if (scratch := Path(bpy.app.tempdir)).name.startswith("blender_"):
            scratch.rmdir()
    with suppress(OSError):
        flush()
    os._exit(status)


def main(words: list[str]) -> int:
    """Returns the exit status."""
    handlers = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        print_any_name()
        arguments = parse(words)
        if arguments.command == "models":
            return _models(arguments)
        require_scipy()
        if getattr(arguments, "find_features", False):
            _fetch_models(arguments.quiet)
        if getattr(arguments, "under_cover", False):
            _fetch_human()
        return int(import_module(COMMANDS[arguments.command], __package__).run(arguments))
    except SystemExit as end:  # After --help.
        return int(end.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        print(f"snugfit: error: {explain(error)}", file=sys.stderr)
        return INTERRUPTED if isinstance(error, KeyboardInterrupt) else 1
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _models(arguments: argparse.Namespace) -> int:
    from ...features import runtime, store

    origin = arguments.origin
    human = origin and store.human_wheel_in(origin)
    if human or not (origin or store.has_human()):
        store.install_human(human)
    if (not human or any(origin.glob("mediapipe*"))) if origin else not store.is_whole():
        store.install(origin)
    print(f"The models are in {store.folder()}.")
    if problem := runtime.missing():
        warn(problem)
    return 0


def _fetch_human() -> None:
    from ...features import store

    if store.human_missing() and store.folder() != store.BUNDLED:
        print(f"snugfit: fetching the built-in human (48 MB) into {store.folder()}", file=sys.stderr)
        store.install_human(patient=False)


def _fetch_models(quiet: bool) -> None:
    """On the first run. If that fails, the fits go on without them, and say so."""
    from ...features import runtime, store

    if runtime.missing() or not store.missing() or store.folder() == store.BUNDLED:
        return
    print(f"snugfit: fetching the models that find faces, bodies and hands into {store.folder()}", file=sys.stderr)
    try:
        store.install(patient=False)
    except InputError as error:
        if not quiet:
            print(f"snugfit: note: {error}")
