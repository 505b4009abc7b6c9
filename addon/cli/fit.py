"""`snugfit fit`: one source, one target."""

import argparse

from ...core.errors import InputError
from ...core.files.formats import ANIMATED, format_of
from ...core.files.points import ending_of
from ...core.files.timing import USUAL_RATE, Timing
from ..jobs.progress import finish
from .console import Bar, tell
from .recipe import recipe_of
from .session import Order, Session
from .tracking import track


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    recipe = recipe_of(arguments)
    suffix, is_plain = recipe.check_output(arguments.output), not (recipe.takes_from_the_target or recipe.points)
    format_of(arguments.target)
    if suffix == ".abc" and not is_plain:
        raise InputError("A .abc holds only the moving shape. For more, use batch --sequence --animation.")
    order = Order(
        arguments.target,
        arguments.output.absolute(),
        arguments.landmarks,
        arguments.curves,
        arguments.report,
        arguments.points_output,
        arguments.frame or 0,
    )
    with Bar(not arguments.quiet) as bar:
        bar.update(0, "Reading")
        session = Session(recipe)
        timing = session.timing_of(order.target) if is_plain and suffix in ANIMATED and not order.frame else None
        timing = timing or (Timing((1,), USUAL_RATE) if suffix == ".abc" else None)
        job = track(session, order, timing, arguments.fps) if timing else session.fit(order)
        report = finish(job, lambda progress: bar.update(progress.share, progress.text))
    words = (
        f"Wrote {arguments.output}: mean distance {report['mean_distance']:.3g}, "
        f"95% within {report['distance_95']:.3g}, "
        f"{report['matched_share']:.0%} matched, {report['folds']} folds, {report['crossings']} crossings, "
        f"{report['seconds']:.1f} s"
    )
    tell(report, words, arguments.quiet)
    return 0


def _check(arguments: argparse.Namespace) -> None:
    if arguments.frame is not None and arguments.frame < 1:
        raise InputError(f"--frame is {arguments.frame}. Frames count from 1.")
    if bool(arguments.points) != bool(arguments.points_output):
        raise InputError("--points and --points-output go together. Give both: the list to carry, and where it goes.")
    if arguments.source_landmarks and not arguments.landmarks:
        raise InputError("--source-landmarks needs its partners. Give the list on the target with --landmarks.")
    if arguments.points_output:
        ending_of(arguments.points_output)
