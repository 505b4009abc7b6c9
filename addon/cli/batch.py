"""`snugfit batch`: one source, many targets."""

import argparse
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...core.files.meshes import referred_files
from ...core.files.paths import identity
from ...core.files.point_formats import rows_of
from ...core.files.points import ending_like, parse_points
from ..review.record import load_record
from .arguments import ANIMATED_FORMATS
from .collection import summing_up
from .collection.summing_up import ALL_POINTS, REVIEW, STATISTICS, SUMMARY, Specimen, write_table
from .ledger import Ledger, digest
from .opening import open_session
from .running import Runner, check_outputs, fingerprint_of
from .scans import Scan, find_targets, name_outputs
from .session import Session, recipe_of
from .sidecars import Guides, guides_for_a_batch
from .tracking import USUAL_RATE
from .workers import Task, task_for

ALL_WEIGHTS = "shape_weights.csv"


def run(arguments: argparse.Namespace) -> int:
    recipe, folder, runner = recipe_of(arguments), arguments.output.resolve(), Runner(arguments)
    session = open_session(recipe)  # A source that cannot be read is one error, not one per scan.
    session.check_format(Path(f"result.{arguments.format}"))
    ledger = Ledger(folder)
    paths, animation = find_targets(arguments.targets, arguments.source), _animation_of(arguments, session)
    motion = session.motion_of(paths[0]) if arguments.sequence and len(paths) == 1 else None
    scans = [Scan(paths[0], frame) for frame in range(1, motion.count + 1)] if motion else list(map(Scan, paths))
    outputs = name_outputs(scans, folder, arguments.format, ledger)
    looking = session.vertex_count, "source_landmarks" in recipe, not arguments.no_landmarks
    guides = {scan: Guides() if scan.frame > 1 else guides_for_a_batch(scan.path, *looking) for scan in scans}
    inputs = [*session.inputs, *paths, *(path for one in guides.values() for path in one.files)]
    inputs += [referred for path in paths for referred in referred_files(path)]
    tables = [
        SUMMARY,
        REVIEW,
        *[ALL_WEIGHTS] * arguments.use_shapes,
        *(ALL_POINTS, *STATISTICS) * bool(arguments.points),
    ]
    written = [*outputs.values(), *(folder / name for name in tables), *filter(None, [animation])]
    check_outputs(written + [_points_of(output, recipe) for output in outputs.values() if arguments.points], inputs)
    beside = [str(path) for path in inputs if identity(path.resolve().parent) == identity(folder)]
    ledger.sweep()

    specimens = {
        scan: Specimen(scan, output.stem, {"status": "not run"}, ledger.record_file(output))
        for scan, output in outputs.items()
    }
    tasks = _tasks(outputs, specimens, guides, recipe, arguments.sequence, ledger, bool(animation))
    runner.bar.update(0, f"0 of {len(outputs)}")
    try:
        with closing(runner.run((task | {"inputs": beside} for task in tasks), arguments.sequence)) as finished:
            for task, row in finished:
                if not task["output"]:
                    continue
                specimens[scan := Scan(Path(task["target"]), task["frame"])].row = row
                if row["status"] == "ok":
                    ledger.record(outputs[scan], scan.path, task["fingerprint"], row)
                    runner.fitted += 1
                runner.complain(scan, row)
                done = sum(one.row["status"] != "not run" for one in specimens.values())
                runner.bar.update(done / len(outputs), f"{done} of {len(outputs)}")
    finally:
        if any(one.row["status"] != "not run" for one in specimens.values()):
            _summarise(folder, specimens, outputs, guides)
    _write_tables(folder, list(specimens.values()), outputs, recipe)
    frames = {n: ledger.shapes(output) for n, (scan, output) in enumerate(outputs.items(), 1) if specimens[scan].is_ok}
    if animation and frames:  # The frames round one that failed blend across it.
        session.write_take(frames, arguments.fps or (motion.rate if motion else USUAL_RATE), animation, inputs)
    if passed_over := [one.passed_over.name for one in guides.values() if one.passed_over]:
        runner.say(
            f"snugfit: note: {len(passed_over)} of the scans have a plain list of points beside them, such as "
            f"{passed_over[0]}, which did not guide the fit. To use them, add --source-landmarks."
        )
    failures = len(outputs) - len(frames)
    runner.say(
        f"{runner.fitted} fitted, {len(frames) - runner.fitted} up to date, {failures} failed. "
        f"See {arguments.output / SUMMARY} and {REVIEW}"
    )
    return 1 if failures else 0


def _summarise(
    folder: Path, specimens: dict[Scan, Specimen], outputs: dict[Scan, Path], guides: dict[Scan, Guides]
) -> None:
    for scan, one in specimens.items():
        one.row = one.row | {"output": outputs[scan].name, "notes": one.row.get("notes", []) + guides[scan].notes}
        record = one.record and "signs" in one.row and load_record(one.record, one.fingerprint, "outline")
        one.outline = record["outline"] if record else None
    summing_up.rank(list(specimens.values()))
    summing_up.write_rows(folder, list(specimens.values()))


def _write_tables(folder: Path, specimens: list[Specimen], outputs: dict[Scan, Path], recipe: dict[str, Any]) -> None:
    analysis = None
    if "points" in recipe:
        labels, table = [row[0] for row in rows_of(parse_points(Path(recipe["points"])))], []  # Some formats hold none.
        for one in (one for one in specimens if one.is_ok):
            points = parse_points(_points_of(outputs[one.scan], recipe))
            table += [[one.name, label, *row[1:]] for label, row in zip(labels, rows_of(points), strict=True)]
            record = one.record and load_record(one.record, one.fingerprint, "points")
            one.points = record["points"] if record else points.positions
        write_table(folder / ALL_POINTS, [["scan", "name", "x", "y", "z"], *table])
        analysis = summing_up.analyse(specimens, [one.points for one in specimens], recipe["allow_mirror"])
        summing_up.write_statistics(folder, analysis, labels)
    if weights := {one.name: one.row["shape_weights"] for one in specimens if "shape_weights" in one.row}:
        rows = ([name, *one.values()] for name, one in weights.items())
        write_table(folder / ALL_WEIGHTS, [["scan", *next(iter(weights.values()))], *rows])
    analysis = analysis or summing_up.analyse(specimens, [one.outline for one in specimens], recipe["allow_mirror"])
    title = f"Fits of {Path(recipe['source']).name}"
    summing_up.write_review(folder, title, specimens, analysis.components if analysis else None)


def _animation_of(arguments: argparse.Namespace, session: Session) -> Path | None:
    if (path := arguments.animation) is None:
        return None
    if not arguments.sequence:
        raise InputError("--animation makes one file of a sequence's frames. Add --sequence.")
    if path.suffix.lower()[1:] not in ANIMATED_FORMATS:
        raise InputError(f"{path.name} cannot hold an animation. Use one of: {', '.join(ANIMATED_FORMATS)}.")
    session.check_format(path, takes=True)
    return Path(path.absolute())


def _points_of(output: Path, recipe: dict[str, Any]) -> Path:
    return output.with_name(f"{output.stem}.points{ending_like(Path(recipe['points']))}")


def _is_whole(points: Path, recipe: dict[str, Any]) -> bool:
    """An earlier release left some points out, and a file may have been edited since."""
    try:
        return len(parse_points(points).names) == len(parse_points(Path(recipe["points"])).names)
    except InputError:
        return False


def _tasks(
    outputs: dict[Scan, Path],
    specimens: dict[Scan, Specimen],
    guides: dict[Scan, Guides],
    recipe: dict[str, Any],
    follow: bool,
    ledger: Ledger,
    animated: bool,
) -> Iterator[Task]:
    """What is left to do. A specimen whose result is up to date gets its row at once."""
    base, fingerprint = fingerprint_of(recipe, follow), ""
    passed: list[Task] = []
    for scan, output in outputs.items():
        target, own = None if scan.frame > 1 else scan.path, guides[scan]  # The frame before it vouches for the file.
        fingerprint = digest(base, target, own.landmarks, fingerprint if follow else "", *filter(None, [own.curves]))
        specimens[scan].fingerprint, points = fingerprint, _points_of(output, recipe) if "points" in recipe else None
        task = task_for(recipe, scan, own, ledger.record_file(output), fingerprint) | {"follow": follow}
        task |= {
            "output": str(output),
            "points": points and str(points),
            "shapes": animated and str(ledger.shapes(output)),
        }
        is_whole = (points is None or _is_whole(points, recipe)) and (not animated or ledger.shapes(output).is_file())
        if (row := ledger.row(output, fingerprint)) and is_whole:
            specimens[scan].row = row
            if follow:  # A later frame can only be reached through this one, though it need not be written again.
                passed.append(task | {"output": None, "record": None})
        else:
            yield from passed
            passed.clear()
            ledger.shapes(output).unlink(missing_ok=True)
            yield task
