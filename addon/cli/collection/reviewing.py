"""Between a run and its review page: what the user decided there, and what the page is given."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from .... import __version__
from ....core import Surface
from ....core.files.atomic import write_whole
from ....core.files.formats import SCENES, format_of
from ....core.files.meshes import read_mesh
from ....core.files.points import Backdrop
from ....core.files.space import unit_of
from ....core.mesh.arrays import Array
from ....core.statistics.procrustes import Components
from ...review.decisions import Decision, Decisions
from ...review.page import COLUMNS, About, Entry, Marks, page_bytes
from ...review.record import models_in, picture_of
from ..folders.ledger import digest
from ..folders.results import REVIEW
from ..recipe import Recipe
from .summing_up import Specimen, with_warnings

OTHER_SCAN = "Its file has changed since it was reviewed, so what was decided then is not used. Review it again."
MOVED = "Moved on the review page: {}."
GONE = "These points were moved on the review page, and are no longer in the list: {}."


def _digest_of(specimen: Specimen) -> str:
    return digest(specimen.scan.path)[:12]


def decision_on(specimen: Specimen, decisions: Decisions) -> Decision | None:
    """It gets its verdict, or a warning if that was on another file."""
    if (decision := decisions.specimens.get(specimen.name)) is None:
        return None
    if decision.scan != _digest_of(specimen):
        specimen.row = with_warnings({"warning": ""} | specimen.row, OTHER_SCAN)
        return None
    specimen.row = specimen.row | {"review": decision.verdict}
    return decision


def take_moves(specimen: Specimen, decision: Decision | None, labels: list[str]) -> None:
    """The points that were dragged count as measured, and have no spread."""
    if decision is None or specimen.points is None:
        return
    places, lost = decision.places(labels)
    specimen.row = with_warnings(specimen.row, *[GONE.format(", ".join(lost))] * bool(lost))
    if not (moved := list(places)):
        return
    specimen.unmoved, specimen.points = _marks_of(specimen), specimen.points.copy()
    specimen.points[moved] = _on_the_scan(specimen, np.array(list(places.values())))
    for values, value in ((specimen.measured, 1), (specimen.spreads, np.nan)):
        if values is not None:
            values[moved] = value
    specimen.row["notes"] = [*specimen.row["notes"], MOVED.format(", ".join(labels[number] for number in moved))]


def _on_the_scan(specimen: Specimen, points: Array) -> Array:
    """The page shows a coarser surface."""
    if specimen.scan.frame or format_of(specimen.scan.path) in SCENES:
        return points
    mesh = read_mesh(specimen.scan.path, "target", look=False)
    corners, weights, _ = Backdrop(Surface(mesh.vertices, mesh.triangles())).closest(points)
    return np.einsum("nk,nkd->nd", weights, mesh.vertices[corners])


def notes_on(decisions: Decisions, specimens: Sequence[Specimen]) -> list[str]:
    if decisions.path is None:
        return []
    rejected, others = (
        sum(each.is_rejected for each in specimens),
        decisions.specimens.keys() - {each.name for each in specimens},
    )
    words = f"{decisions.path.name} was read: {rejected} rejected, and left out of the tables."
    return [words + (f" It also names {len(others)} scans that are not in this run." if others else "")]


def write_review(
    folder: Path,
    title: str,
    specimens: Sequence[Specimen],
    components: Components | None,
    remarks: Sequence[str],
    recipe: Recipe,
    decisions: Decisions,
    labels: Sequence[str] = (),
) -> None:
    """Points can be moved on it if they have `labels`."""
    units = {unit_of(specimen.scan.path) for specimen in specimens if specimen.is_ok}
    about = About(
        title,
        components.shares.tolist() if components else (),
        remarks,
        units.pop() if len(units) == 1 else "",
        _settings_of(recipe),
        labels,
        decisions,
        __version__,
        digest(str(folder))[:16],
    )
    write_whole(folder / REVIEW, page_bytes(about, [_entry(specimen, recipe) for specimen in specimens]))


def _settings_of(recipe: Recipe) -> Mapping[str, object]:
    values = asdict(recipe.settings) | asdict(recipe.options)
    return {name: "automatic" if value is None else value for name, value in values.items() if value != ""}


def _marks_of(specimen: Specimen) -> Marks | None:
    if specimen.points is None or specimen.origins is None:
        return None
    unknown = np.full(len(specimen.points), np.nan)
    spreads, measured = (unknown if each is None else each.copy() for each in (specimen.spreads, specimen.measured))
    return Marks(specimen.points, specimen.origins, spreads, measured)


def _entry(specimen: Specimen, recipe: Recipe) -> Entry:
    row, record = specimen.row, specimen.record if specimen.is_ok else None
    row = row | ({"inferred": 1 - row["measured_share"]} if "measured_share" in row else {})
    return Entry(
        specimen.name,
        str(specimen.scan),
        row["status"],
        {name: row[name] for name in COLUMNS if name in row},
        row.get("warnings") or list(filter(None, [row.get("warning")])),
        row.get("notes", ()),
        picture_of(record, specimen.fingerprint, specimen.points) if record else b"",
        specimen.scores,
        bool(row.get("mirrored")),
        _digest_of(specimen),
        row.get("review", ""),
        row.get("template", recipe.source.stem),
        specimen.unmoved or _marks_of(specimen),
        partial(models_in, record, specimen.fingerprint),
    )
