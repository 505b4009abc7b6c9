"""`snugfit landmark`: the points of one template or several, on each scan of a collection."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.files.atomic import write_whole
from ....core.files.landmark_csv import names_vertices
from ....core.files.meshes import referred_files
from ....core.files.paths import identity
from ....core.files.point_formats import PointList, rows_of, specimens_tps_text
from ....core.files.points import Backdrop, ending_like, points_bytes
from ....core.host import superimpose
from ....core.inputs import Surface
from ..ledger import Ledger, digest
from ..running import Runner, check_outputs, fingerprint_of
from ..scans import Scan, find_targets, name_outputs
from ..session import recipe_of
from ..sidecars import Guides, guides_for_a_collection, point_files
from ..workers import Row, failed, task_for
from . import summing_up
from .agreeing import Fit, agree
from .summing_up import ALL_POINTS, REVIEW, STATISTICS, SUMMARY, Specimen, cells, with_warnings, write_table
from .templates import Template, read_templates

ALL_TPS = "points.tps"
FURTHER_COLUMNS = ("spread", "template", "left_out")
ITSELF = "It is a template, and was given the other templates' points, so that its row is like the rest."
BOTH_SIDES = (
    f"{ALL_POINTS} and {ALL_TPS} hold both sides as they were scanned. Before a Procrustes fit of your own, reflect "
    f"those that {SUMMARY} calls mirrored."
)


def run(arguments: argparse.Namespace) -> int:
    runner, folder, errors = Runner(arguments), arguments.output.resolve(), dict[Path, str]()
    templates, listed = read_templates(arguments.source, recipe_of(arguments), errors)
    for path, error in errors.items():
        runner.complain(path, failed(error))
    scans, ledger = list(map(Scan, find_targets(arguments.targets, None))), Ledger(folder)
    ending = f"points{ending_like(Path(templates[0].recipe['points']))}"
    outputs = name_outputs(scans, folder, ending, ledger)
    guides = {scan: guides_for_a_collection(scan.path, True, not arguments.no_landmarks) for scan in scans}
    inputs = [path for template in templates for path in template.inputs]
    for scan in scans:
        inputs += [scan.path, *referred_files(scan.path), *guides[scan].files, *point_files(scan.path)]
    tables = (folder / name for name in (SUMMARY, REVIEW, ALL_POINTS, ALL_TPS, *STATISTICS))
    check_outputs([*outputs.values(), *tables], inputs)
    ledger.sweep()

    fits = _fit_all(templates, outputs, guides, runner, ledger)
    for template in templates * (len(templates) > 1):
        if error := _failure_of(template, fits):
            runner.complain(template.path, failed(errors.setdefault(template.path, error)))
    specimens = [Specimen(scan, output.name.removesuffix(f".{ending}"), {}) for scan, output in outputs.items()]
    for specimen, (scan, output) in zip(specimens, outputs.items(), strict=True):
        agree(specimen, [fit for fit in fits[scan] if fit.template.path not in errors] or fits[scan], listed)
        if specimen.points is not None:
            specimen.row = _with_remarks(specimen.row, scan, guides[scan], templates)
            data = points_bytes(
                output, replace(listed, positions=specimen.points), Backdrop(Surface([[0, 0, 0]]), scan.path)
            )
            write_whole(output, data)
            ledger.record(output, scan.path, "", {})
        specimen.row["output"] = output.name
        runner.complain(scan, specimen.row)

    notes = [note for template in templates for note in template.notes]
    if arguments.allow_mirror and len(templates) > 1:
        _find_sides(specimens, listed)
    notes += [BOTH_SIDES] * (len({one.row["mirrored"] for one in specimens if one.is_ok}) > 1)
    remarks = [f"The template {path.name} was not used: {error}" for path, error in errors.items()]
    _write_all(folder, specimens, listed, arguments.allow_mirror, remarks)
    for note in notes:
        runner.say(f"snugfit: note: {note}")
    failures = sum(not one.is_ok for one in specimens)
    runner.say(
        f"{len(scans) - failures} scans have points and {failures} failed; {runner.fitted} fits were made and "
        f"{runner.reused} were up to date. See {arguments.output / REVIEW}"
    )
    return 1 if failures or errors else 0


def _is_one(template: Template, scan: Scan) -> bool:
    return identity(template.path) == identity(scan.path)


def _for_several(guides: Guides) -> Guides:
    """Without those that name vertices, which belong to one template."""
    return Guides(None if guides.landmarks and names_vertices(guides.landmarks) else guides.landmarks)


def _fit_all(
    templates: list[Template], outputs: dict[Scan, Path], guides: dict[Scan, Guides], runner: Runner, ledger: Ledger
) -> dict[Scan, list[Fit]]:
    """Template by template, so that each worker prepares each of them once."""
    guides = guides if len(templates) == 1 else {scan: _for_several(one) for scan, one in guides.items()}
    contents = {scan: digest(scan.path, guides[scan].landmarks, guides[scan].curves) for scan in outputs}
    pairs, tasks = [], []
    for template in templates:
        base = fingerprint_of(template.recipe)
        for scan, output in outputs.items():
            if len(templates) == 1 or not _is_one(template, scan):
                record = ledger.record_file(output, digest(template.name)[:8])
                task = task_for(template.recipe, scan, guides[scan], record, digest(base, contents[scan]))
                tasks.append(task | {"views": template.views.tolist()})
                pairs.append((template, scan))
    fits: dict[Scan, list[Fit]] = {scan: [] for scan in outputs}
    for (template, scan), task, row in zip(pairs, tasks, runner.measure(tasks, ledger), strict=True):
        fits[scan].append(Fit(template, Path(task["record"]), task["fingerprint"], row))
    return fits


def _failure_of(template: Template, fits: dict[Scan, list[Fit]]) -> str:
    """Why it failed on every scan that another could be fitted to, if it did."""
    fitted = (own for own in fits.values() if any(fit.is_ok for fit in own))
    ours = [fit for own in fitted for fit in own if fit.template is template]
    return str(ours[0].row["warning"]) if ours and not any(fit.is_ok for fit in ours) else ""


def _with_remarks(row: Row, scan: Scan, guides: Guides, templates: list[Template]) -> Row:
    if len(templates) == 1:
        return row
    unused = [path.name for path in guides.files if path not in _for_several(guides).files]
    words = "{} names the vertices of one template, and was not used. With several, give a list of named points."
    row = with_warnings(row, *map(words.format, unused))
    return row | {"notes": row["notes"] + [ITSELF] * any(_is_one(template, scan) for template in templates)}


def _find_sides(specimens: list[Specimen], listed: PointList) -> None:
    """Templates may be of either side, so `mirrored` is told by the points."""
    done = [one for one in specimens if one.is_ok]
    shapes = np.array([listed.positions, *(one.points for one in done)])
    if (shared := summing_up.shared_by(shapes)).sum() <= summing_up.LEAST_POINTS:
        return
    reflected = superimpose(shapes[:, shared], may_reflect=True).reflected
    for specimen, is_reflected in zip(done, reflected[1:] ^ reflected[0], strict=True):
        specimen.row["mirrored"] = bool(is_reflected)


def _write_all(
    folder: Path,
    specimens: list[Specimen],
    listed: PointList,
    may_reflect: bool,
    remarks: list[str],
) -> None:
    labels = [row[0] for row in rows_of(listed)]
    done = {one.name: one.points for one in specimens if one.points is not None}
    rows = (
        [one.name, label, *cells(values)]
        for one in specimens
        if one.spreads is not None
        for label, values in zip(labels, np.column_stack([done[one.name], one.spreads]), strict=True)
    )
    write_table(folder / ALL_POINTS, [["scan", "name", "x", "y", "z", "spread"], *rows])
    write_whole(folder / ALL_TPS, specimens_tps_text(done).encode("utf-8", "replace"))
    summing_up.rank(specimens)
    analysis = summing_up.analyse(specimens, [one.points for one in specimens], may_reflect)
    summing_up.write_statistics(folder, analysis, labels)
    summing_up.write_rows(folder, specimens, FURTHER_COLUMNS)
    summing_up.write_review(
        folder, f"Landmarks: {folder.name}", specimens, analysis.components if analysis else None, remarks
    )
