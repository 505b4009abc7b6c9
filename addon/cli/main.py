"""`snugfit ...` and `blender --command snugfit ...`."""

import argparse
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from ...core.errors import InputError
from ..problems import explain, require_scipy
from .arguments import parse
from .console import Bar, flush

INTERRUPTED = 130


def entry() -> None:
    """The command that pip installs, which has to register the add-on itself."""
    try:
        import bpy
    except ImportError as error:
        sys.exit(f"snugfit: error: Blender's bpy module does not load ({error}). See the manual's page on installing.")
    from .. import register

    register()
    status = main(sys.argv[1:])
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
        arguments = parse(words)
        require_scipy()
        from . import batch, workers
        from .session import no_scripts

        with no_scripts():
            return {"fit": _fit, "batch": batch.run, "worker": workers.serve}[arguments.command](arguments)
    except SystemExit as end:  # After --help.
        return int(end.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        Bar(True).clear()
        print(f"snugfit: error: {explain(error)}", file=sys.stderr)
        return INTERRUPTED if isinstance(error, KeyboardInterrupt) else 1
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _fit(arguments: argparse.Namespace) -> int:
    from ..jobs.common import finish
    from .importing import check_format
    from .session import Session, recipe_of, same_file

    check_format(arguments.output)
    taken = [path for path in (arguments.source, arguments.target, arguments.landmarks) if path]
    for path in filter(None, (arguments.output, arguments.report)):
        if any(same_file(path, other) for other in taken):
            raise InputError(
                f"{path} is already one of this command's files, and would be overwritten. Choose another name."
            )
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        taken.append(path)

    bar = Bar(not arguments.quiet)
    bar.update(0, "Reading")
    job = Session(recipe_of(arguments)).fit(
        arguments.target, arguments.output.absolute(), arguments.landmarks, arguments.report
    )
    report = finish(job, lambda progress: bar.update(progress.share, progress.text))
    bar.clear()
    for warning in report["warnings"]:
        print(f"snugfit: warning: {warning}", file=sys.stderr)
    if not arguments.quiet:
        print(
            f"Wrote {arguments.output}: mean distance {report['mean_distance']:.3g}, "
            f"95% within {report['distance_95']:.3g}, "
            f"{report['matched_share']:.0%} matched, {report['folds']} folds, {report['seconds']:.1f} s"
        )
    return 0
