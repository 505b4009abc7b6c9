"""The worker's side of a review: appraises a fit, and keeps its record."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ...core import InputError, Result, Surface
from ...core.files.points import Backdrop, read_points
from ...core.fitting.report import Report
from ...core.inputs import is_finite
from ...core.mesh.arrays import Array


@dataclass(frozen=True)
class Keeping:
    path: Path
    fingerprint: str
    views: list[list[list[float]]] | None = None  # If not the source's own.
    whole: bool = False  # Every vertex is kept, for an atlas.
    their_points: Path | None = None  # On the scan, to be carried back.


def keep(keeping: Keeping, result: Result, target: Surface, views: Array, points: Array | None, scan: Path) -> Report:
    """`points` are the source's, to be carried. Returns what it adds to the report."""
    from ...core.collection.appraisal import Appraisal
    from ...core.collection.atlas import outline_of
    from ..review.models import models_of
    from ..review.record import save_record
    from ..review.thumbnails import thumbnails_of

    appraisal, warnings = Appraisal(result, target), []
    arrays = {"outline": outline_of(result.positions), "radius": np.array(appraisal.radius)}
    if points is not None:
        arrays["points"], arrays["strains"] = np.full_like(points, np.nan), np.ones(len(points))
        placed, arrays["measured"] = is_finite(points), result.measured_at(points)
        arrays["points"][placed] = result.carry(points[placed])
        arrays["strains"][placed] = appraisal.strains_at(points[placed])
    if keeping.whole:
        arrays["centre"] = result.positions.mean(axis=0)
        arrays["positions"] = (result.positions - arrays["centre"]).astype(np.float32)
    if keeping.their_points:
        try:
            backdrop = Backdrop(target, scan)
            arrays["points"] = theirs = read_points(keeping.their_points, backdrop, on_surface=False).positions
            arrays["back"], placed = np.full_like(theirs, np.nan), is_finite(theirs)
            arrays["back"][placed] = appraisal.carried_back(theirs[placed])
        except InputError as error:
            warnings.append(f"Its points were left out: {error}")
    views = views if keeping.views is None else np.array(keeping.views)
    arrays |= models_of(appraisal, target, views[0]).arrays()
    save_record(keeping.path, keeping.fingerprint, thumbnails_of(appraisal, target, views), **arrays)
    return appraisal.figures | {"signs": asdict(appraisal.signs), "warnings": warnings}
