"""`snugfit batch`: one source, many targets."""

import argparse
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ....core.errors import InputError
from ....core.files.atomic import check_outputs, staged
from ....core.files.formats import ANIMATED, listed
from ....core.files.meshes import referred_files
from ....core.files.paths import identity
from ....core.files.point_formats import rows_of
from ....core.files.points import ending_like, in_system_of, parse_points, points_bytes
from ....core.files.timing import timing_of_files
from ...review.decisions import Decisions, read_decisions
from ...review.record import load_record
from ..console import warn
from ..folders.ledger import SUMMARY, Ledger, announce, digest
from ..folders.results import ALL_POINTS, ALL_WEIGHTS, REVIEW, STATISTICS, Results, holding
from ..folders.running import Runner, contents_of, files_of, fingerprint_of
from ..folders.scans import Scan, find_scans
from ..folders.sidecars import GuideFiles, guides_for_a_batch
from ..folders.workers import Task
from ..frames import Take
from ..keeping import Keeping
from ..recipe import Recipe, recipe_of
from ..session import Order, Session
from ..tracking import write_take
from . import reviewing, summing_up
from .summing_up import Specimen, cells, write_table


@dataclass(frozen=True)
class _Files:
    """Of one scan."""

    output: Path
    points: Path | None
    guides: GuideFiles


def run(arguments: argparse.Namespace) -> int:
    recipe, runner = recipe_of(arguments), Runner(arguments)
    recipe.check_output(Path(f"result.{arguments.format}"))
    animation, session = (
        _animation_of(arguments, recipe),
        Session(recipe),
    )  # A bad source is one error, not one per scan.
    with holding(arguments.output.resolve()) as results:
        ours = {identity(path) for path in (*session.inputs, results.folder, *filter(None, [animation]))}
        found = find_scans(arguments.targets, lambda path: identity(path) in ours or results.is_own(path))
        paths, is_sequence = found.scans, arguments.sequence
        timing = session.timing_of(paths[0]) if is_sequence and len(paths) == 1 else None
        scans = (
            [Scan(paths[0], frame) for frame in range(1, len(timing.codes) + 1)] if timing else list(map(Scan, paths))
        )
        looking = session.vertex_count, bool(recipe.source_landmarks), not arguments.no_landmarks
        guides = {scan: GuideFiles() if scan.frame > 1 else guides_for_a_batch(scan.path, *looking) for scan in scans}
        inputs = [*session.inputs, *paths, *(path for beside in guides.values() for path in beside.files)]
        inputs += [referred for path in paths for referred in referred_files(path)]
        ending = f".points{ending_like(recipe.points)}" if recipe.points else ""
        files = {
            scan: _Files(output, output.with_name(output.stem + ending) if ending else None, guides[scan])
            for scan, output in results.name(scans, f".{arguments.format}", inputs, ending).items()
        }
        tables = [
            SUMMARY,
            REVIEW,
            *([ALL_WEIGHTS] if arguments.use_shapes else ()),
            *((ALL_POINTS, *STATISTICS) if ending else ()),
        ]
        written = [path for own in files.values() for path in (own.output, own.points) if path]
        check_outputs([*written, *(results.folder / name for name in tables), *filter(None, [animation])], inputs)
        remarks = runner.name_the_rest(passed_over := found.unaccounted(inputs))
        specimens = {
            scan: Specimen(scan, own.output.stem, {"status": "not run"}, results.ledger.record_file(own.output))
            for scan, own in files.items()
        }
        decisions = read_decisions(results.folder)
        tasks = _tasks(session, files, specimens, results, is_sequence, bool(animation))
        is_whole = False
        try:
            _fit_all(tasks, files, specimens, runner, results.ledger, is_sequence)
            is_whole = True
        finally:
            if any(specimen.row["status"] != "not run" for specimen in specimens.values()):
                with results.writing_tables(tables, inputs):
                    _sum_up(session, files, specimens, results, runner, decisions, remarks if is_whole else None)
        done = {
            place: results.ledger.shapes(files[scan].output)
            for place, scan in enumerate(scans)
            if specimens[scan].is_ok
        }
        if animation and done:
            timing = timing or timing_of_files([str(path.with_suffix("")) for path in paths])
            for warning in write_take(session, Take.of(timing, done, arguments.fps), paths[0], animation, inputs):
                warn(warning)
    if lists := [beside.passed_over.name for beside in guides.values() if beside.passed_over]:
        results.notes.append(
            f"{len(lists)} of the scans have a plain list of points beside them, such as {lists[0]}, "
            "which did not guide the fit. To use them, add --source-landmarks."
        )
    failures, up_to_date = len(scans) - len(done), max(len(done) - runner.fitted, 0)
    words = f"{runner.fitted} fitted, {up_to_date} up to date, {failures} failed"
    runner.end(results.notes, words, passed_over, arguments.output / f"{SUMMARY} and {REVIEW}")
    return 1 if failures else 0


def _animation_of(arguments: argparse.Namespace, recipe: Recipe) -> Path | None:
    if (path := arguments.animation) is None:
        return None
    if not arguments.sequence:
        raise InputError("--animation makes one file of a sequence's frames. Add --sequence.")
    if path.suffix.lower() not in ANIMATED:
        raise InputError(f"{path.name} cannot hold an animation. Use one of: {listed(ANIMATED)}.")
    replace(recipe, bake_size=0, transfer=()).check_output(path)
    return Path(path.absolute())


def _tasks(
    session: Session,
    files: dict[Scan, _Files],
    specimens: dict[Scan, Specimen],
    results: Results,
    follow: bool,
    animated: bool,
) -> Iterator[Task]:
    """What is left to do. A specimen whose result is up to date gets its row at once."""
    recipe, ledger, fingerprint, passed = session.recipe, results.ledger, "", list[Task]()
    base, users = digest(fingerprint_of(recipe, session.inputs), str(follow)), results.users_files()
    for scan, own in files.items():
        contents = (
            contents_of(scan.path, own.guides) if scan.frame <= 1 else ""
        )  # The frame before vouches for the file.
        specimens[scan].fingerprint = fingerprint = digest(base, contents, fingerprint if follow else "")
        order = Order(
            scan.path, landmarks=own.guides.landmarks, curves=own.guides.curves, frame=scan.frame, follow=follow
        )
        shapes = ledger.shapes(own.output)
        is_whole = (not own.points or own.points.is_file()) and (not animated or shapes.is_file())
        if is_whole and (row := ledger.row(own.output, fingerprint)):
            specimens[scan].row = row
            if follow:  # A later frame can only be reached through this one, though it need not be written again.
                passed.append(Task(recipe, order))
            continue
        yield from passed
        passed.clear()
        shapes.unlink(missing_ok=True)
        order.output, order.shapes = own.output, shapes if animated else None
        order.is_recorded = True
        order.points = None if own.points and ledger.is_users(own.points) else own.points
        order.keeping, order.inputs = (
            Keeping(ledger.record_file(own.output), fingerprint),
            [path for path in users if path != own.output],
        )
        yield Task(recipe, order)


def _fit_all(
    tasks: Iterator[Task],
    files: dict[Scan, _Files],
    specimens: dict[Scan, Specimen],
    runner: Runner,
    ledger: Ledger,
    in_order: bool,
) -> None:
    with closing(runner.run(tasks, in_order)) as finished:
        for task, row in finished:
            if not task.order.output:
                continue
            specimen = specimens[scan := Scan(task.order.target, task.order.frame)]
            specimen.row, written, read = row, files_of(row, "written"), files_of(row, "read")
            if specimen.is_ok:
                ledger.record(files[scan].output, scan.path, specimen.fingerprint, row, written, read)
                runner.fitted += 1
            runner.complain(scan, row)
            done = sum(other.row["status"] != "not run" for other in specimens.values())
            runner.bar.update(done / len(specimens), f"{done} of {len(specimens)}")


def _sum_up(
    session: Session,
    files: dict[Scan, _Files],
    specimens: dict[Scan, Specimen],
    results: Results,
    runner: Runner,
    decisions: Decisions,
    remarks: list[str] | None,
) -> None:
    """Without `remarks` the run was cut short, and only the summary is written."""
    folder, listing = results.folder, list(specimens.values())
    labels = [row[0] for row in rows_of(session.points)] if session.points else []  # Some formats hold none.
    for scan, specimen in specimens.items():
        own, decision = files[scan], reviewing.decision_on(specimen, decisions)
        if specimen.is_ok and own.points and session.points:
            if kept := specimen.record and load_record(specimen.record, specimen.fingerprint, "points", "measured"):
                specimen.points, specimen.measured = kept["points"], kept["measured"]
            if results.ledger.is_users(own.points):
                summing_up.take_corrections(specimen, own.points, session.points.names)
                if specimen.is_ok:
                    results.notes += specimen.row["notes"][-1:]
                else:
                    runner.complain(scan, specimen.row)
            elif specimen.points is None:
                specimen.points = in_system_of(scan.path, parse_points(own.points)).positions
            specimen.origins = session.points.positions
            reviewing.take_moves(specimen, decision, labels)
            _bring_up_to_date(own, specimen, session, results.ledger)
        specimen.row = specimen.row | {
            "output": own.output.name,
            "notes": specimen.row.get("notes", []) + own.guides.notes,
        }
        record = specimen.record and specimen.is_ok and load_record(specimen.record, specimen.fingerprint, "outline")
        specimen.outline = record["outline"] if record else None
    summing_up.rank(listing)
    summing_up.write_rows(folder, listing)
    if remarks is None:
        return
    analysis = None
    if session.points:
        rows = (
            [specimen.name, label, *cells(point), measured]
            for specimen in listing
            if specimen.points is not None and not specimen.is_rejected
            for label, point, measured in zip(labels, specimen.points, specimen.measured_cells, strict=True)
        )
        write_table(folder / ALL_POINTS, [["scan", "name", "x", "y", "z", "measured"], *rows])
        analysis = summing_up.analyse(listing, [specimen.measured_points for specimen in listing])
        summing_up.write_statistics(folder, analysis, labels)
    if weights := {
        specimen.name: specimen.row["shape_weights"] for specimen in listing if "shape_weights" in specimen.row
    }:
        table = ([name, *values.values()] for name, values in weights.items())
        write_table(folder / ALL_WEIGHTS, [["scan", *next(iter(weights.values()))], *table])
    analysis = analysis or summing_up.analyse(listing, [specimen.outline for specimen in listing])
    title = f"Fits of {session.recipe.source.name}"
    components = analysis.components if analysis else None
    results.notes += reviewing.notes_on(decisions, listing)
    reviewing.write_review(folder, title, listing, components, remarks, session.recipe, decisions, labels)


def _bring_up_to_date(own: _Files, specimen: Specimen, session: Session, ledger: Ledger) -> None:
    """Its file of points, if that is Snugfit's and some have been moved or put back since."""
    if not (own.points and session.points) or specimen.points is None or ledger.is_users(own.points):
        return
    points = replace(session.points, positions=specimen.points, measured=specimen.measured)
    data = points_bytes(own.points, points, replace(session.backdrop, path=specimen.scan.path))
    if data != own.points.read_bytes():
        with staged(own.points, announce=partial(announce, own.points, specimen.scan.path)) as path:
            path.write_bytes(data)
        ledger.record(own.points, specimen.scan.path, "", {}, [own.points], [])
