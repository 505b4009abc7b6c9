"""`snugfit landmark`: the points of one template or several, on each scan of a collection."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ....core.files.atomic import check_outputs, staged, write_whole
from ....core.files.landmark_csv import names_vertices
from ....core.files.meshes import referred_files
from ....core.files.paths import identity
from ....core.files.point_formats import PointList, rows_of, specimens_tps_text
from ....core.files.points import Backdrop, ending_like, points_bytes
from ....core.inputs import Surface
from ....core.statistics.procrustes import Components, superimpose
from ...review.decisions import Decision, read_decisions
from ..folders.ledger import SUMMARY, Ledger, announce, digest
from ..folders.results import ALL_POINTS, ALL_TPS, REVIEW, STATISTICS, holding
from ..folders.running import Runner, contents_of, fingerprint_of
from ..folders.scans import Scan, find_scans
from ..folders.sidecars import GuideFiles, guides_for_a_collection, point_files
from ..folders.workers import Row, Task, failed
from ..keeping import Keeping
from ..recipe import recipe_of
from ..session import Order
from . import reviewing, summing_up
from .agreeing import Fit, agree
from .summing_up import Specimen, cells, with_warnings, write_table
from .templates import Template, read_templates

TABLES = (SUMMARY, REVIEW, ALL_POINTS, ALL_TPS, *STATISTICS)
REFLECTED = np.array([-1.0, 1, 1])
FURTHER_COLUMNS = ("spread", "template", "left_out")
ITSELF = "It is a template, and was given the other templates' points, so that its row is like the rest."
ONE_SIDE = f"The scans that {SUMMARY} calls mirrored are reflected in {ALL_TPS}, so that all are of one side."


def run(arguments: argparse.Namespace) -> int:
    runner, errors = Runner(arguments), dict[Path, str]()
    given = find_scans([arguments.source], role="templates")
    templates, listed = read_templates(given.scans, recipe_of(arguments), errors)
    for path, error in errors.items():
        runner.complain(path, failed(error))
    with holding(arguments.output.resolve()) as results:
        ours = {identity(results.folder), identity(arguments.source) if arguments.source.is_dir() else None}
        found = find_scans(arguments.targets, lambda path: identity(path) in ours or results.is_own(path))
        scans, ledger = list(map(Scan, found.scans)), results.ledger
        guides = {scan: guides_for_a_collection(scan.path, True, not arguments.no_landmarks) for scan in scans}
        inputs = [path for template in templates for path in template.inputs]
        for scan in scans:
            inputs += [scan.path, *referred_files(scan.path), *guides[scan].files, *point_files(scan.path)]
        ending = f".points{ending_like(templates[0].recipe.points or Path())}"
        outputs = results.name(scans, ending, inputs, ending)
        check_outputs([*outputs.values(), *(results.folder / name for name in TABLES)], inputs)
        passed_over = list(dict.fromkeys(found.unaccounted(inputs) + given.unaccounted([*inputs, *errors])))
        remarks = runner.name_the_rest(passed_over)
        decisions, labels = read_decisions(results.folder), [row[0] for row in rows_of(listed)]
        fits = _fit_all(templates, outputs, guides, runner, ledger)
        for template in templates if len(templates) > 1 else ():
            if error := _failure_of(template, fits):
                runner.complain(template.path, failed(errors.setdefault(template.path, error)))
        specimens = [Specimen(scan, output.name.removesuffix(ending), {}) for scan, output in outputs.items()]
        for specimen, (scan, output) in zip(specimens, outputs.items(), strict=True):
            agree(specimen, [fit for fit in fits[scan] if fit.template.path not in errors] or fits[scan], listed)
            decision = reviewing.decision_on(specimen, decisions)
            if specimen.is_ok:
                specimen.row = _with_remarks(specimen.row, scan, guides[scan], templates)
                results.notes += _write_points(specimen, output, listed, ledger, decision)
            specimen.row["output"] = output.name
            runner.complain(scan, specimen.row)
        if len(templates) > 1 and any(fit.row.get("mirrored") for own in fits.values() for fit in own):
            _find_sides(specimens, listed)
        remarks += [f"The template {path.name} was not used: {error}" for path, error in errors.items()]
        with results.writing_tables(TABLES, inputs):
            components, title = _write_all(results.folder, specimens, labels), f"Landmarks: {results.folder.name}"
            recipe = templates[0].recipe
            reviewing.write_review(results.folder, title, specimens, components, remarks, recipe, decisions, labels)
    notes = [*(note for template in templates for note in template.notes), *results.notes]
    notes += reviewing.notes_on(decisions, specimens)
    notes += [ONE_SIDE] if any(specimen.row.get("mirrored") for specimen in specimens) else []
    failures = sum(not specimen.is_ok for specimen in specimens)
    words = f"{len(scans) - failures} scans have points and {failures} failed; "
    words += f"{runner.fitted} fits were made and {runner.reused} were up to date"
    runner.end(notes, words, passed_over, arguments.output / REVIEW)
    return 1 if failures or errors else 0


def _write_points(
    specimen: Specimen, output: Path, listed: PointList, ledger: Ledger, decision: Decision | None
) -> list[str]:
    """Or if the user has corrected that file, read them from it. Returns notes."""
    labels = [row[0] for row in rows_of(listed)]
    if not ledger.is_users(output):
        reviewing.take_moves(specimen, decision, labels)
        assert specimen.points is not None
        backdrop = Backdrop(Surface([[0, 0, 0]]), specimen.scan.path)
        with staged(output, announce=partial(announce, output, specimen.scan.path)) as path:
            path.write_bytes(
                points_bytes(output, replace(listed, positions=specimen.points, measured=specimen.measured), backdrop)
            )
        ledger.record(output, specimen.scan.path, "", {}, [output], [])
        return []
    found = np.array(specimen.points)
    summing_up.take_corrections(specimen, output, listed.names)
    if specimen.points is None or specimen.spreads is None:
        return []
    is_same = np.isclose(specimen.points, found, rtol=1e-5).all(axis=1)
    specimen.outline, specimen.spreads = specimen.points, np.where(is_same, specimen.spreads, np.nan)
    said = specimen.row["notes"][-1:]
    reviewing.take_moves(specimen, decision, labels)
    return said


def _is_one(template: Template, scan: Scan) -> bool:
    return identity(template.path) == identity(scan.path)


def _for_several(guides: GuideFiles) -> GuideFiles:
    """Without those that name vertices, which belong to one template."""
    return GuideFiles(None if guides.landmarks and names_vertices(guides.landmarks) else guides.landmarks)


def _fit_all(
    templates: list[Template], outputs: dict[Scan, Path], guides: dict[Scan, GuideFiles], runner: Runner, ledger: Ledger
) -> dict[Scan, list[Fit]]:
    """Template by template, so that each worker prepares each of them once."""
    guides = guides if len(templates) == 1 else {scan: _for_several(guide) for scan, guide in guides.items()}
    contents = {scan: contents_of(scan.path, guides[scan]) for scan in outputs}
    pairs, tasks = [], []
    for template in templates:
        base = fingerprint_of(template.recipe, template.inputs)
        for scan, output in outputs.items():
            if len(templates) == 1 or not _is_one(template, scan):
                record = ledger.record_file(output, digest(template.name)[:8])
                keeping = Keeping(record, digest(base, contents[scan]), template.views.tolist())
                order = Order(scan.path, landmarks=guides[scan].landmarks, curves=guides[scan].curves, keeping=keeping)
                tasks.append(Task(template.recipe, order))
                pairs.append((template, scan, keeping))
    fits: dict[Scan, list[Fit]] = {scan: [] for scan in outputs}
    for (template, scan, keeping), row in zip(pairs, runner.measure(tasks, ledger), strict=True):
        fits[scan].append(Fit(template, keeping.path, keeping.fingerprint, row))
    return fits


def _failure_of(template: Template, fits: dict[Scan, list[Fit]]) -> str:
    """Why it failed on every scan that another could be fitted to, if it did."""
    fitted = (own for own in fits.values() if any(fit.is_ok for fit in own))
    ours = [fit for own in fitted for fit in own if fit.template is template]
    return str(ours[0].row["warning"]) if ours and not any(fit.is_ok for fit in ours) else ""


def _with_remarks(row: Row, scan: Scan, guides: GuideFiles, templates: list[Template]) -> Row:
    if len(templates) == 1:
        return row
    unused = [path.name for path in guides.files if path not in _for_several(guides).files]
    words = "{} names the vertices of one template, and was not used. With several, give a list of named points."
    row = with_warnings(row, *map(words.format, unused))
    return row | {"notes": row["notes"] + ([ITSELF] if any(_is_one(template, scan) for template in templates) else [])}


def _find_sides(specimens: list[Specimen], listed: PointList) -> None:
    """Templates may be of either side, so `mirrored` is told by the points."""
    done = [specimen for specimen in specimens if specimen.is_ok]
    shapes = np.array([listed.positions, *(specimen.points for specimen in done)])
    if (shared := summing_up.shared_by(shapes)).sum() <= summing_up.LEAST_POINTS:
        return
    reflected = superimpose(shapes[:, shared], may_reflect=True).reflected
    for specimen, is_reflected in zip(done, reflected[1:] ^ reflected[0], strict=True):
        specimen.row["mirrored"] = bool(is_reflected)


def _write_all(folder: Path, specimens: list[Specimen], labels: list[str]) -> Components | None:
    done = {specimen.name: specimen.points for specimen in specimens if specimen.points is not None}
    rows = (
        [specimen.name, label, *cells(values), measured]
        for specimen in specimens
        if specimen.spreads is not None and not specimen.is_rejected
        for label, values, measured in zip(
            labels, np.column_stack([done[specimen.name], specimen.spreads]), specimen.measured_cells, strict=True
        )
    )
    write_table(folder / ALL_POINTS, [["scan", "name", "x", "y", "z", "spread", "measured"], *rows])
    sided = {
        specimen.name: points * (REFLECTED if specimen.row["mirrored"] else 1)
        for specimen in specimens
        if specimen.is_ok and (points := specimen.measured_points) is not None
    }
    write_whole(folder / ALL_TPS, specimens_tps_text(sided).encode("utf-8", "replace"))
    summing_up.rank(specimens)
    analysis = summing_up.analyse(specimens, [specimen.measured_points for specimen in specimens])
    summing_up.write_statistics(folder, analysis, labels)
    summing_up.write_rows(folder, specimens, FURTHER_COLUMNS)
    return analysis.components if analysis else None
