"""`snugfit atlas`: the mean shape of a collection, with its components and its points."""

import argparse
import io
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ....core.collection.appraisal import Signs
from ....core.collection.atlas import MOST_ATLAS_ROUNDS, Atlas, average
from ....core.errors import InputError
from ....core.files.atomic import check_outputs, staged, write_whole
from ....core.files.formats import SCENES, format_of
from ....core.files.mesh_file import MeshFile, turned_over
from ....core.files.meshes import referred_files
from ....core.files.paths import identity
from ....core.files.point_formats import PointList
from ....core.files.points import Backdrop, ending_of, in_order_of, leading, parse_points, points_bytes, read_points
from ....core.files.space import ATLAS_MARK, marks_of, space_of
from ....core.files.writing import side_stem, write_mesh
from ....core.inputs import Surface, with_vertices
from ....core.mesh.arrays import Array
from ....core.statistics.consensus import consensus_of
from ...jobs.averaging import LEFT_OUT, TOO_FEW, check_room, remarks_on
from ...review.decisions import read_decisions
from ...review.record import load_record, required_record
from ..console import warn
from ..folders.ledger import FOLDER, SUMMARY, Ledger, announce, digest
from ..folders.results import REVIEW, SCORES, SIZES, VARIANCES, holding
from ..folders.running import Runner, contents_of, fingerprint_of
from ..folders.scans import Scan, find_scans
from ..folders.sidecars import POINT_ENDINGS, guides_for_a_collection, point_files
from ..folders.workers import Task
from ..keeping import Keeping
from ..recipe import recipe_of
from ..session import Order, Session
from . import reviewing, summing_up
from .summing_up import Specimen, with_warnings


def run(arguments: argparse.Namespace) -> int:
    runner, output, recipe = Runner(arguments), arguments.output.absolute(), replace(recipe_of(arguments), plain=True)
    if recipe.check_output(output) in (".vrm", ".abc"):
        raise InputError(f"An atlas cannot be written as {output.name}. Write a .glb, or a .ply.")
    session, written = Session(recipe), [output, *filter(None, [arguments.points_output])]
    found = find_scans(arguments.targets, _is_of_an_atlas, "specimens")
    paths = [path for path in found.scans if identity(path) != identity(output) or not _is_of_an_atlas(path)]
    if len(paths) < 2:
        raise InputError(TOO_FEW)
    lists = _point_files(paths, recipe.source, arguments.points_output) if arguments.points_output else {}
    inputs = [*session.inputs, *(file for path in paths for file in (path, *referred_files(path), *point_files(path)))]
    inputs += [file for path in paths for file in guides_for_a_collection(path, False, True).files]
    check_outputs(written, inputs := inputs + point_files(recipe.source))
    if folder_named := next((path for path in written if path.is_dir()), None):
        raise InputError(f"{folder_named} is a folder. Give the name of a file.")
    if arguments.meshes and identity(arguments.meshes) in {identity(path.parent) for path in paths}:
        raise InputError(f"{arguments.meshes} holds the specimens. Give --meshes a folder of its own.")
    rest = session.source.arrays.surface
    check_room(len(rest.vertices), len(paths))
    with holding(_folder_of(output).resolve()) as results:
        passed_over = found.unaccounted([*inputs, *written, *(referred_files(output) if output.exists() else ())])
        remarks, names = runner.name_the_rest(passed_over), results.name(list(map(Scan, paths)), ".fit", inputs)
        decisions = read_decisions(results.folder)
        for number in range(1, MOST_ATLAS_ROUNDS + 1):
            specimens = _fit_all(session, rest, number, names, lists, arguments, runner, results.ledger)
            for specimen in specimens:
                reviewing.decision_on(specimen, decisions)
            atlas = _average(rest, specimens, runner)
            if (atlas.is_steady and number > 1) or number == MOST_ATLAS_ROUNDS:
                break
            rest = with_vertices(rest, atlas.mean)
        warnings, notes = remarks_on(atlas, session.source.has_more)
        points = _mean_points(session, rest, atlas, specimens, lists, notes) if lists else None
        with staged(output, inputs) as path:
            warnings += _write_mean(session, atlas, path, output.parent, side_stem(output, inputs))
        if points:
            write_whole(arguments.points_output, points_bytes(arguments.points_output, points, Backdrop(rest, output)))
        lacks_points = bool(lists) and points is None
        warnings += (
            ["No specimen's points could be used, so none were written. See their rows."] if lacks_points else []
        )
        with results.writing_tables((SUMMARY, REVIEW, SIZES, SCORES, VARIANCES), inputs):
            _write_all(results.folder, specimens, atlas)
            title, said = f"Atlas: {output.name}", warnings + remarks
            reviewing.write_review(results.folder, title, specimens, atlas.components, said, recipe, decisions)
        notes += reviewing.notes_on(decisions, specimens)
    if arguments.meshes:
        notes += _write_meshes(session, specimens, arguments.meshes, inputs)
    for specimen in specimens:
        runner.complain(specimen.scan, specimen.row)
    for warning in warnings:
        warn(warning)
    words = f"Wrote {arguments.output}: the mean of {atlas.kept.sum()} of {len(paths)} specimens, in {number} rounds; "
    words += f"{runner.fitted} fits were made and {runner.reused} were up to date"
    runner.end(notes + results.notes, words, passed_over, _folder_of(arguments.output) / REVIEW)
    return 0 if all(specimen.is_ok for specimen in specimens) and not lacks_points else 1


def _folder_of(atlas: Path) -> Path:
    return atlas.with_name(f"{atlas.stem}_review")


def _is_of_an_atlas(path: Path) -> bool:
    """Whether it is a mean that Snugfit made, or its review. An earlier release marked the mean only in its ledger."""
    if path.is_dir():
        return path.name.endswith("_review") and (path / FOLDER).is_dir()
    with suppress(InputError):
        is_marked = format_of(path) and ATLAS_MARK.encode() in marks_of(path)
        return bool(is_marked) or (_folder_of(path) / FOLDER / f"{path.name}.json").is_file()
    return False


def _write_mean(session: Session, atlas: Atlas, path: Path, folder: Path, stem: str) -> list[str]:
    """`folder` is where the file will end up, and `stem` that of the files beside it. Returns warnings."""
    space = space_of(session.recipe.source)
    if session.mesh and format_of(path) not in SCENES:
        return write_mesh(path, replace(session.mesh, vertices=atlas.mean), folder, stem, space=space, mark=ATLAS_MARK)
    session.stage.write_atlas(session.source.arrays.surface.vertices, atlas, path, folder, stem, space)
    return []


def _point_files(paths: list[Path], template: Path, output: Path) -> dict[Path, Path]:
    """The specimens', or if they have none, the template's."""
    ending_of(output)
    for meshes in (paths, [template]):
        if found := {mesh: files[0] for mesh in meshes if (files := point_files(mesh))}:
            return found
    raise InputError(
        f"No specimen has points for {output.name}. Save them beside it under its own name, as one of: "
        f"{', '.join(POINT_ENDINGS)}."
    )


def _fit_all(
    session: Session,
    rest: Surface,
    number: int,
    names: dict[Scan, Path],
    lists: dict[Path, Path],
    arguments: argparse.Namespace,
    runner: Runner,
    ledger: Ledger,
) -> list[Specimen]:
    """One round. The workers read the shape that is fitted from a file."""
    shape = next(iter(names.values())).parent / FOLDER / f"mean.{number}.npy"
    np.save(data := io.BytesIO(), rest.vertices)
    write_whole(shape, data.getvalue())
    base, keepings, tasks = digest(fingerprint_of(session.recipe, session.inputs), shape), [], []
    for scan, name in names.items():
        guides, points = guides_for_a_collection(scan.path, False, not arguments.no_landmarks), lists.get(scan.path)
        fingerprint = digest(base, contents_of(scan.path, guides), points)
        keepings.append(Keeping(ledger.record_file(name, str(number)), fingerprint, whole=True, their_points=points))
        order = Order(scan.path, landmarks=guides.landmarks, curves=guides.curves, keeping=keepings[-1], rest=shape)
        tasks.append(Task(session.recipe, order))
    rows = runner.measure(tasks, ledger, f"Round {number}: ")
    return [
        Specimen(scan, name.stem, row, keeping.path, keeping.fingerprint)
        for (scan, name), keeping, row in zip(names.items(), keepings, rows, strict=True)
    ]


def _array(specimen: Specimen, name: str) -> Array | None:
    record = specimen.record and load_record(specimen.record, specimen.fingerprint, name)
    return record[name] if record else None


def _average(rest: Surface, specimens: list[Specimen], runner: Runner) -> Atlas:
    """Each specimen learns how far it stands out, and whether it was kept."""
    fitted = [specimen for specimen in specimens if specimen.is_ok]
    if len(fitted) < 2:
        for specimen in specimens:
            runner.complain(specimen.scan, specimen.row)
        raise InputError(f"Only {len(fitted)} of the specimens could be fitted. {TOO_FEW}")
    fits = [
        required_record(specimen.record, specimen.fingerprint, "positions")["positions"]
        for specimen in fitted
        if specimen.record
    ]
    atlas = average(
        rest,
        fits,
        [specimen.row["mirrored"] for specimen in fitted],
        [Signs(**specimen.row["signs"]) for specimen in fitted],
        {number: not each.is_rejected for number, each in enumerate(fitted) if each.row.get("review")},
    )
    scores = iter(atlas.components.scores)
    for specimen, outlier, is_kept in zip(fitted, atlas.outliers.tolist(), atlas.kept, strict=True):
        specimen.row = with_warnings(specimen.row, *[LEFT_OUT] * (not is_kept and not specimen.is_rejected))
        specimen.row["outlier"], specimen.origins = outlier, _array(specimen, "back")
        specimen.scores, specimen.points = next(scores) if is_kept else None, _array(specimen, "points")
    return atlas


def _mean_points(
    session: Session, rest: Surface, atlas: Atlas, specimens: list[Specimen], lists: dict[Path, Path], notes: list[str]
) -> PointList | None:
    """In the coordinates of the atlas's file."""
    template, path = session.source.arrays.surface, session.recipe.source
    if not any(specimen.scan.path in lists for specimen in specimens):
        listed = read_points(lists[path], Backdrop(template, path), False)
        notes.append("No specimen has points, so the template's own were carried to the mean.")
        return replace(listed, positions=atlas.carry(template, listed.positions))
    theirs = [
        (specimen, replace(parse_points(lists[specimen.scan.path]), positions=back, system="", on_triangles=False))
        for specimen in specimens
        if specimen.scores is not None and (back := _array(specimen, "back")) is not None
    ]
    if not theirs:
        return None
    listed = theirs[leading([points for _, points in theirs])][1]
    paired, places = [], []
    for specimen, points in theirs:
        try:
            places.append(in_order_of(listed.names, points))
            paired.append(specimen)
        except InputError as error:
            specimen.row = with_warnings(specimen.row, f"Its points were left out. {error}")
    found = consensus_of(np.array(places), float(np.sqrt(rest.vertices.var(axis=0).sum())))
    for specimen, is_kept in zip(paired, found.kept, strict=True):
        words = (
            "Its points were left out, since they lie far from the other specimens'. Check their order, and the fit."
        )
        specimen.row = with_warnings(specimen.row, *[words] if not is_kept else [])
    notes.append(f"The points are the mean of {found.kept.sum()} specimens'.")
    return replace(listed, positions=atlas.carry(rest, found.points))


def _write_all(folder: Path, specimens: list[Specimen], atlas: Atlas) -> None:
    kept = [specimen.name for specimen in specimens if specimen.scores is not None]
    summing_up.write_components(folder, kept, atlas.sizes[atlas.kept], atlas.scores, atlas.components)
    summing_up.write_rows(folder, specimens)


def _write_meshes(session: Session, specimens: list[Specimen], folder: Path, inputs: list[Path]) -> list[str]:
    """Each that is in the mean, in its own scan's coordinates. Returns notes."""
    kept, surface = [each for each in specimens if each.scores is not None], session.source.arrays.surface
    mesh = session.mesh or MeshFile(surface.vertices, np.full(len(surface.faces), 3), surface.faces.ravel())
    with holding(folder.resolve()) as results:
        outputs = results.name([specimen.scan for specimen in kept], ".ply", inputs)
        check_outputs(outputs.values(), inputs)
        for specimen, output in zip(kept, outputs.values(), strict=True):
            assert specimen.record
            record = required_record(specimen.record, specimen.fingerprint, "positions", "centre")
            own = turned_over(mesh) if specimen.row["mirrored"] else mesh
            own = replace(own, vertices=record["positions"] + record["centre"])
            with staged(output, inputs, partial(announce, output, specimen.scan.path)) as path:
                write_mesh(path, own, results.folder, output.stem, space=space_of(specimen.scan.path))
            results.ledger.record(output, specimen.scan.path, "", {}, [output], [])
    return [*results.notes, f"Wrote the {len(kept)} specimens that are in the mean into {folder}."]
