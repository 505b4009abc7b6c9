"""`snugfit batch`: one source, many targets."""

import argparse
import json
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...core.files.atomic import write_whole
from ...core.files.meshes import referred_files
from ...core.files.paths import identity
from ...core.files.point_formats import rows_of
from ...core.files.points import WRITERS, parse_points
from ...core.files.report import write_summary
from ...core.files.table import table_text
from ..options import FIELDS
from .arguments import ANIMATED_FORMATS
from .cluster import run_on_cluster
from .console import Bar
from .ledger import FINGERPRINTED, Ledger, digest
from .opening import open_session
from .scans import Scan, find_targets, name_outputs
from .session import SOURCE_FILES, Session, recipe_of
from .tracking import USUAL_RATE
from .workers import Row, Task, run_here

SUMMARY, ALL_POINTS, ALL_WEIGHTS = "summary.csv", "points.csv", "shape_weights.csv"


def run(arguments: argparse.Namespace) -> int:
    recipe, folder = recipe_of(arguments), arguments.output.resolve()
    if arguments.jobs is not None and arguments.jobs < 1:
        raise InputError(f"--jobs is {arguments.jobs}. Make it 1 or more.")
    session = open_session(recipe)  # A source that cannot be read is one error, not one per scan.
    session.check_format(Path(f"result.{arguments.format}"))
    ledger = Ledger(folder)
    paths, animation = find_targets(arguments.targets, arguments.source), _animation_of(arguments, session)
    motion = session.motion_of(paths[0]) if arguments.sequence and len(paths) == 1 else None
    scans = [Scan(paths[0], frame) for frame in range(1, motion.count + 1)] if motion else list(map(Scan, paths))
    outputs = name_outputs(scans, folder, arguments.format, ledger)
    inputs = [*session.inputs, *paths, *filter(None, (_landmarks_beside(path, recipe) for path in paths))]
    inputs += filter(None, map(_curves_beside, paths))
    inputs += [referred for path in paths for referred in referred_files(path)]
    taken = set(map(identity, inputs))
    written = [*outputs.values(), folder / SUMMARY, *[folder / ALL_WEIGHTS] * arguments.use_shapes]
    written += (
        [folder / ALL_POINTS, *(_points_of(output, recipe) for output in outputs.values())] if arguments.points else []
    )
    written += [animation] if animation else []
    if clash := [path for path in written if identity(path) in taken]:
        raise InputError(f"{clash[0]} is an input, and a result would overwrite it. Choose another folder with -o.")
    beside = [str(path) for path in inputs if identity(path.resolve().parent) == identity(folder)]
    ledger.sweep()

    rows: dict[Scan, Row] = {}
    tasks = (
        task | {"inputs": beside} for task in _tasks(outputs, recipe, arguments.sequence, ledger, rows, bool(animation))
    )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    finished: Any = run_here(tasks, 1 if arguments.sequence else arguments.jobs or cores)
    if arguments.scheduler:
        finished = run_on_cluster(tasks, arguments.scheduler, arguments.sequence)

    bar, fitted = Bar(not arguments.quiet), 0
    bar.update(0, f"0 of {len(outputs)}")
    try:
        with closing(finished):
            for task, row in finished:
                if not task["output"]:
                    continue
                target = Scan(Path(task["target"]), task["frame"])
                rows[target] = row
                if row["status"] == "ok":
                    ledger.record(outputs[target], target.path, task["fingerprint"], row)
                    fitted += 1
                if row["warning"]:
                    bar.clear()
                    print(
                        f"snugfit: {'warning' if row['status'] == 'ok' else 'error'}: {target}: {row['warning']}",
                        file=sys.stderr,
                    )
                bar.update(len(rows) / len(outputs), f"{len(rows)} of {len(outputs)}")
    finally:
        bar.clear()
        if rows:
            names = {scan: {"target": str(scan), "output": output.name} for scan, output in outputs.items()}
            write_summary(
                folder / SUMMARY, [name | rows.get(scan, {"status": "not run"}) for scan, name in names.items()]
            )
    if arguments.points:
        done = {target: output for target, output in outputs.items() if rows[target]["status"] == "ok"}
        labels = [row[0] for row in rows_of(parse_points(arguments.points))]  # Some formats hold none.
        table = [
            [output.stem, label, *row[1:]]
            for output in done.values()
            for label, row in zip(labels, rows_of(parse_points(_points_of(output, recipe))), strict=True)
        ]
        write_whole(
            folder / ALL_POINTS, table_text([["scan", "name", "x", "y", "z"], *table]).encode("utf-8", "replace")
        )
    if weights := {
        one.stem: rows[scan]["shape_weights"] for scan, one in outputs.items() if "shape_weights" in rows[scan]
    }:
        table = [["scan", *next(iter(weights.values()))], *([stem, *one.values()] for stem, one in weights.items())]
        write_whole(folder / ALL_WEIGHTS, table_text(table).encode("utf-8", "replace"))
    frames = {n: ledger.shapes(one) for n, (scan, one) in enumerate(outputs.items(), 1) if rows[scan]["status"] == "ok"}
    if animation and frames:  # The frames round one that failed blend across it.
        session.write_take(frames, arguments.fps or (motion.rate if motion else USUAL_RATE), animation, inputs)
    failures = sum(row["status"] != "ok" for row in rows.values())
    if not arguments.quiet:
        print(
            f"{fitted} fitted, {len(rows) - fitted - failures} up to date, {failures} failed. "
            f"See {arguments.output / SUMMARY}"
        )
    return 1 if failures else 0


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
    """In the format that they came in, unless that is Wrap's."""
    given = Path(recipe["points"])
    ending = next((one for one in WRITERS if given.name.lower().endswith(one)), ".csv")
    return output.with_name(f"{output.stem}.points{ending}")


def _is_whole(points: Path, recipe: dict[str, Any]) -> bool:
    """An earlier release left some points out, and a file may have been edited since."""
    try:
        return len(parse_points(points).names) == len(parse_points(Path(recipe["points"])).names)
    except InputError:
        return False


def _landmarks_beside(target: Path, recipe: dict[str, Any]) -> Path | None:
    kinds = (*WRITERS, ".json") if "source_landmarks" in recipe else (".csv",)
    endings = [middle + case for middle in (".landmarks", "") for kind in kinds for case in (kind, kind.upper())]
    return next((path for ending in endings if (path := target.with_name(target.stem + ending)).is_file()), None)


def _curves_beside(target: Path) -> Path | None:
    paths = (target.with_name(f"{target.stem}.curves.{ending}") for ending in ("csv", "CSV"))
    return next((path for path in paths if path.is_file()), None)


def _tasks(
    outputs: dict[Scan, Path],
    recipe: dict[str, Any],
    follow: bool,
    ledger: Ledger,
    rows: dict[Scan, Row],
    animated: bool,
) -> Iterator[Task]:
    """What is left to do. Results that are up to date go straight into `rows`."""
    defaults = {name: entry.default for name, entry in FIELDS.items() if name not in FINGERPRINTED}
    telling = {name: value for name, value in recipe.items() if defaults.get(name, ...) != value}
    telling |= {name: digest(Path(recipe[name])) for name in SOURCE_FILES[1:] if name in recipe}
    base = digest(Path(recipe["source"]), json.dumps(telling | {"source": "", "follow": follow}, sort_keys=True))
    batch, fingerprint = uuid.uuid4().hex, ""
    passed: list[Task] = []
    for scan, output in outputs.items():
        target, is_later = scan.path, scan.frame > 1  # Then the frame before it vouches for the file.
        landmarks, curves = (None, None) if is_later else (_landmarks_beside(target, recipe), _curves_beside(target))
        points = _points_of(output, recipe) if "points" in recipe else None
        fingerprint = digest(
            base, None if is_later else target, landmarks, fingerprint if follow else "", *filter(None, [curves])
        )
        task = {"recipe": recipe, "batch": batch, "follow": follow, "fingerprint": fingerprint, "target": str(target)}
        task |= {"output": str(output), "landmarks": landmarks and str(landmarks), "points": points and str(points)}
        task |= {
            "curves": curves and str(curves),
            "frame": scan.frame,
            "shapes": animated and str(ledger.shapes(output)),
        }
        is_whole = (points is None or _is_whole(points, recipe)) and (not animated or ledger.shapes(output).is_file())
        if (row := ledger.row(output, fingerprint)) and is_whole:
            rows[scan] = row
            if follow:  # A later frame can only be reached through this one, though it need not be written again.
                passed.append(task | {"output": None})
        else:
            yield from passed
            passed.clear()
            ledger.shapes(output).unlink(missing_ok=True)
            yield task
