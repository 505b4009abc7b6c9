"""What is written when all scans are fitted: the summary, the shape statistics and the review."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....core.collection.appraisal import Signs
from ....core.collection.outliers import isolation_of, outlier_scores
from ....core.errors import InputError
from ....core.files.atomic import write_whole
from ....core.files.point_formats import measured_cells
from ....core.files.points import in_order_of, in_system_of, parse_points
from ....core.files.table import table_text
from ....core.fitting.report import SUMMARY_COLUMNS, write_summary
from ....core.mesh.arrays import Array
from ....core.statistics.procrustes import Components, principal_components, superimpose
from ...review.decisions import REJECTED
from ...review.page import Marks
from ..folders.ledger import SUMMARY
from ..folders.results import PROCRUSTES, SCORES, SIZES, VARIANCES
from ..folders.scans import Scan
from ..folders.workers import Row, failed

CORRECTED = "{} was corrected by hand. It is kept, and the tables use it. Delete it to have it made again."
LEAST_POINTS = 3  # For a shape.


@dataclass
class Specimen:
    scan: Scan
    name: str
    row: Row
    record: Path | None = None
    fingerprint: str = ""
    points: Array | None = None  # In the scan's coordinates.
    spreads: Array | None = None  # Of each of those, among templates.
    measured: Array | None = None  # Of each of those, from 0 to 1.
    origins: Array | None = None  # Of each of those, on the template.
    unmoved: Marks | None = None  # Its points as they were found, if some were moved on the review page.
    outline: Array | None = None  # Points that all specimens share, by which their shapes are compared.
    scores: Array | None = None

    @property
    def measured_points(self) -> Array | None:
        """With NaN for each that is only inferred. A specimen that was rejected has none."""
        if self.is_rejected:
            return None
        if self.points is None or self.measured is None:
            return self.points
        return np.where(self.measured[:, None] < 0.5, np.nan, self.points)

    @property
    def measured_cells(self) -> list[str]:
        assert self.points is not None
        return [""] * len(self.points) if self.measured is None else measured_cells(self.measured)

    @property
    def is_rejected(self) -> bool:
        return bool(self.row.get("review") == REJECTED)

    @property
    def is_ok(self) -> bool:
        return bool(self.row["status"] == "ok")


def take_corrections(specimen: Specimen, path: Path, names: list[str]) -> None:
    """Its points become those in the file that the user has edited. If that cannot be read, the specimen fails."""
    try:
        found, specimen.points = (
            specimen.points,
            in_order_of(names, in_system_of(specimen.scan.path, parse_points(path))),
        )
        if found is not None and specimen.measured is not None:  # What the user has placed counts as measured.
            specimen.measured = np.where(
                np.isclose(specimen.points, found, rtol=1e-5).all(axis=1), specimen.measured, 1
            )
        specimen.row = specimen.row | {"notes": [*specimen.row["notes"], CORRECTED.format(path.name)]}
    except InputError as error:
        specimen.points, specimen.spreads = None, None
        specimen.row = failed(f"{path.name} was changed by hand and cannot be used. {error} Or delete it.")


def write_table(path: Path, rows: Iterable[Iterable[object]]) -> None:
    write_whole(path, table_text(rows).encode("utf-8", "replace"))


def cells(values: Array) -> list[str]:
    return [repr(value) if np.isfinite(value) else "" for value in values.tolist()]


def shared_by(shapes: Sequence[Array] | Array) -> Array:
    """Which points all of them have."""
    return np.asarray(np.isfinite(shapes).all(axis=(0, 2)))


def rank(specimens: Sequence[Specimen]) -> None:
    """Gives each that has an outline its `outlier`."""
    if ranked := [specimen for specimen in specimens if specimen.is_ok and specimen.outline is not None]:
        outlines = np.array([specimen.outline for specimen in ranked])
        outlines = outlines[:, shared_by(outlines)]
        isolations = isolation_of(outlines) if outlines.shape[1] >= LEAST_POINTS else np.zeros(len(ranked))
        scores = outlier_scores([Signs(**specimen.row["signs"]) for specimen in ranked], isolations)
        for specimen, score in zip(ranked, scores.tolist(), strict=True):
            specimen.row["outlier"] = score


def analyse(specimens: Sequence[Specimen], shapes: Sequence[Array | None]) -> "Analysis | None":
    """Over the points that all `shapes` have. Each specimen gets its scores."""
    pairs = [
        (specimen, shape)
        for specimen, shape in zip(specimens, shapes, strict=True)
        if specimen.is_ok and not specimen.is_rejected and shape is not None
    ]
    if not pairs or (shared := shared_by([shape for _, shape in pairs])).sum() < LEAST_POINTS:
        return None
    may_reflect = any(specimen.row["mirrored"] for specimen, _ in pairs)
    found = superimpose(np.array([shape[shared] for _, shape in pairs]), may_reflect=may_reflect)
    components = principal_components(found.coordinates)
    for (specimen, _), scores in zip(pairs, components.scores, strict=True):
        specimen.scores = scores
    return Analysis([specimen.name for specimen, _ in pairs], shared, found.coordinates, found.sizes, components)


@dataclass(frozen=True)
class Analysis:
    names: list[str]
    shared: Array  # Which points it is of.
    coordinates: Array
    sizes: Array
    components: Components


def write_statistics(folder: Path, analysis: Analysis | None, labels: Sequence[str]) -> None:
    if analysis is None:
        return
    labels = [label for label, is_shared in zip(labels, analysis.shared, strict=True) if is_shared]
    rows = (
        [name, label, *cells(point)]
        for name, shape in zip(analysis.names, analysis.coordinates, strict=True)
        for label, point in zip(labels, shape, strict=True)
    )
    write_table(folder / PROCRUSTES, [["scan", "name", "x", "y", "z"], *rows])
    write_components(folder, analysis.names, analysis.sizes, analysis.components.scores, analysis.components)


def write_components(folder: Path, names: Sequence[str], sizes: Array, scores: Array, components: Components) -> None:
    labels = [f"PC{number}" for number in range(1, len(components.shares) + 1)]
    write_table(folder / SIZES, [["scan", "centroid_size"], *zip(names, cells(sizes), strict=True)])
    write_table(
        folder / SCORES,
        [["scan", *labels], *([name, *cells(score)] for name, score in zip(names, scores, strict=True))],
    )
    figures = zip(labels, cells(components.deviations), cells(components.shares), strict=True)
    write_table(folder / VARIANCES, [["component", "standard_deviation", "share"], *figures])


def write_rows(folder: Path, specimens: Sequence[Specimen], further_columns: tuple[str, ...] = ()) -> None:
    write_summary(
        folder / SUMMARY,
        [specimen.row | {"target": str(specimen.scan)} for specimen in specimens],
        (*SUMMARY_COLUMNS, *further_columns, "review"),
    )


def with_warnings(row: Row, *warnings: str) -> Row:
    every = [*row.get("warnings", filter(None, [row["warning"]])), *warnings]
    return row | {"warnings": every, "warning": " ".join(every)}
