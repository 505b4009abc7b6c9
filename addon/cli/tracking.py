"""Tracks a target that moves, and writes a take as one file."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ...core.errors import InputError
from ...core.files.atomic import staged, would_overwrite
from ...core.files.formats import USD, format_of
from ...core.files.mesh_file import turned_over
from ...core.files.meshes import referred_files
from ...core.files.paths import identity
from ...core.files.space import space_of
from ...core.files.timing import Timing
from ...core.files.writing import side_stem, unpacked
from ...core.fitting.report import Report, combined, report_bytes
from ..jobs.progress import Job, Progress
from .frames import Take
from .session import Order, Session


def track(session: Session, order: Order, timing: Timing, fps: float | None) -> Job[Report]:
    """Over the frames of the `timing`. Landmarks and curves count for the first."""
    assert order.output
    count, guides = len(timing.codes), filter(None, (order.landmarks, order.curves))
    inputs = [*session.inputs, order.target, *referred_files(order.target), *guides]
    if clash := next(
        (path for path in (order.output, order.report) if path and identity(path) in map(identity, inputs)), None
    ):
        raise would_overwrite(clash)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as files:
        shapes, reports = {place: Path(folder, f"{place}.npz") for place in range(count)}, {}
        for number, path in enumerate(shapes.values(), 1):
            each = Order(order.target, frame=order.frame or number, follow=count > 1, shapes=path)
            job = session.fit(each if number > 1 else replace(each, landmarks=order.landmarks, curves=order.curves))
            try:
                while True:
                    next(job)
                    yield Progress(f"Frame {number} of {count}", (number - 1) / count)
            except StopIteration as end:
                reports[f"Frame {number}"] = end.value
            except InputError as error:
                raise InputError(f"Frame {number}: {error}") from None
        report, report_path = combined(reports), order.report and files.enter_context(staged(order.report, inputs))
        report["notes"] += [f"The target moves, and its {count} frames were tracked."] if count > 1 else []
        report["warnings"] += write_take(session, Take.of(timing, shapes, fps), order.target, order.output, inputs)
        if report_path:
            report_path.write_bytes(report_bytes(report))
    return report


def write_take(session: Session, take: Take, target: Path, output: Path, inputs: list[Path]) -> list[str]:
    """In the space of the `target`. Returns warnings."""
    first, stem = next(iter(take)), side_stem(output, inputs)
    with staged(output, inputs) as path:
        if format_of(output) not in USD:
            return session.stage.write_take(take, path, output.parent, stem)
        from ...core.files.usd_writing import write_usd

        meshes = {session.recipe.source.stem: session.mesh} if session.mesh else session.stage.meshes()
        for (name, mesh), shape in zip(meshes.items(), first.shapes, strict=True):
            mesh = replace(turned_over(mesh) if first.mirrored else mesh, vertices=shape)
            meshes[name] = unpacked(mesh, path.parent, output.parent, stem)
        write_usd(path, meshes, output.parent, space_of(target), "", take.timing, (frame.shapes for frame in take))
    return []
