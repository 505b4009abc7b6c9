"""`snugfit ...` and `blender --command snugfit ...`."""

import argparse
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from ...core.errors import InputError
from ..problems import blender_problem, explain, require_scipy
from .arguments import ANIMATED_FORMATS, CACHE_FORMATS, parse
from .console import Bar, flush, print_any_name

INTERRUPTED = 130


def entry() -> None:
    """The command that pip installs, which has to register the add-on itself."""
    if blender_problem():
        sys.exit(main(sys.argv[1:]))
    import bpy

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
        print_any_name()
        arguments = parse(words)
        require_scipy()
        from . import batch, workers
        from .collection import atlas, landmark

        commands = {"fit": _fit, "batch": batch.run, "landmark": landmark.run, "atlas": atlas.run}
        commands |= {"models": _models, "worker": workers.serve}
        return commands[arguments.command](arguments)
    except SystemExit as end:  # After --help.
        return int(end.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        Bar(True).clear()
        print(f"snugfit: error: {explain(error)}", file=sys.stderr)
        return INTERRUPTED if isinstance(error, KeyboardInterrupt) else 1
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _models(arguments: argparse.Namespace) -> int:
    from ...features import runtime, store

    if arguments.origin or not store.is_whole():
        store.install(arguments.origin)
    print(f"The models are in {store.folder()}.")
    if problem := runtime.missing():
        print(f"snugfit: warning: {problem}", file=sys.stderr)
    return 0


def _fit(arguments: argparse.Namespace) -> int:
    from ...core.files.points import ending_of
    from ..jobs.progress import finish
    from .opening import open_session
    from .session import Order, check_format, recipe_of
    from .tracking import fit_or_track

    suffix = check_format(arguments.output, takes=True)[1:]
    if arguments.frame is not None and arguments.frame < 1:
        raise InputError(f"--frame is {arguments.frame}. Frames count from 1.")
    if bool(arguments.points) != bool(arguments.points_output):
        raise InputError("--points and --points-output go together. Give both: the list to carry, and where it goes.")
    if arguments.source_landmarks and not arguments.landmarks:
        raise InputError("--source-landmarks needs its partners. Give the list on the target with --landmarks.")
    if arguments.points_output:
        ending_of(arguments.points_output)
    bar = Bar(not arguments.quiet)
    bar.update(0, "Reading")
    order = Order(arguments.target, arguments.output.absolute(), arguments.landmarks, arguments.report)
    order.points, order.curves = arguments.points_output, arguments.curves
    recipe, order.frame = recipe_of(arguments), arguments.frame or 0
    is_plain = not (recipe["bake"] or "transfer" in recipe or "points" in recipe)
    if suffix in CACHE_FORMATS and not is_plain:
        raise InputError(f"A .{suffix} holds only the moving shape. For more, use batch --sequence --animation.")
    session = open_session(recipe)
    job = fit_or_track(session, order, arguments.fps) if is_plain and suffix in ANIMATED_FORMATS else session.fit(order)
    report = finish(job, lambda progress: bar.update(progress.share, progress.text))
    bar.clear()
    for warning in report["warnings"]:
        print(f"snugfit: warning: {warning}", file=sys.stderr)
    if not arguments.quiet:
        for note in report["notes"]:
            print(f"snugfit: note: {note}")
        print(
            f"Wrote {arguments.output}: mean distance {report['mean_distance']:.3g}, "
            f"95% within {report['distance_95']:.3g}, "
            f"{report['matched_share']:.0%} matched, {report['folds']} folds, {report['crossings']} crossings, "
            f"{report['seconds']:.1f} s"
        )
    return 0
