"""`snugfit fit` into a file that can hold a take."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ...core.errors import InputError
from ...core.files.atomic import staged, would_overwrite
from ...core.files.paths import identity
from ...core.files.report import combined, report_bytes
from ..jobs.progress import Job, Progress
from .arguments import CACHE_FORMATS
from .session import Animated, Order, Report, Session

USUAL_RATE = 24.0


def fit_or_track(session: Session, order: Order, rate: float | None) -> Job[Report]:
    """A target that moves is tracked over its frames. Landmarks and curves count for the first."""
    assert order.output
    if order.output.suffix.lower()[1:] in CACHE_FORMATS:
        motion = None if order.frame else session.motion_of(order.target)
    else:
        try:
            return (yield from session.fit(replace(order, tracks=not order.frame)))
        except Animated as found:
            motion = found
    count, inputs = motion.count if motion else 1, [*session.inputs, order.target]
    if identity(order.output) in map(identity, inputs):
        raise would_overwrite(order.output)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as files:
        shapes, reports = {number: Path(folder, f"{number}.npz") for number in range(1, count + 1)}, {}
        for number, path in shapes.items():
            each = replace(order, output=None, report=None, follow=True, frame=order.frame or number, shapes=path)
            each = replace(each, landmarks=None, curves=None) if number > 1 else each
            job = session.fit(replace(each, inputs=[]))
            try:
                while True:
                    next(job)
                    yield Progress(f"Frame {number} of {count}", (number - 1) / count)
            except StopIteration as end:
                reports[f"Frame {number}"] = end.value
            except InputError as error:
                raise InputError(f"Frame {number}: {error}") from None
        report = combined(reports)
        report["notes"] += [f"The target moves, and its {count} frames were tracked."] * bool(motion)
        if order.report:
            guides = filter(None, (order.landmarks, order.curves))
            files.enter_context(staged(order.report, [*inputs, *guides])).write_bytes(report_bytes(report))
        session.write_take(shapes, rate or (motion.rate if motion else USUAL_RATE), order.output, inputs)
    return report
