"""One scan's points and row, from the fits of all templates to it."""

from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path

import numpy as np

from ....core.collection.appraisal import Signs
from ....core.files.point_formats import PointList
from ....core.files.points import in_order_of
from ....core.fitting.finish.doubts import WAS_MIRRORED
from ....core.fitting.report import combined
from ....core.mesh.arrays import Array
from ....core.statistics.consensus import consensus_of
from ...review.record import required_record
from ..folders.workers import Row, failed
from .summing_up import Specimen, with_warnings
from .templates import Template

SPLIT = "No two templates agree on it, and only template {} was used. Check its points, and add landmarks."


@dataclass(frozen=True)
class Fit:
    template: Template
    record: Path
    fingerprint: str
    row: Row

    @property
    def is_ok(self) -> bool:
        return bool(self.row["status"] == "ok")

    @property
    def signs(self) -> Signs:
        return Signs(**self.row["signs"])

    def read(self, names: list[str]) -> tuple[Array, Array, float]:
        """Its places and strains for the points of these names, and its radius."""
        record = required_record(self.record, self.fingerprint, "points", "strains", "radius")
        places, strains = (
            in_order_of(names, replace(self.template.points, positions=values))
            for values in (record["points"], record["strains"][:, None].repeat(3, axis=1))
        )
        return places, np.nan_to_num(strains[:, 0], nan=1), float(record["radius"])

    def measured(self, names: list[str]) -> Array:
        values = required_record(self.record, self.fingerprint, "measured")["measured"][:, None].repeat(3, axis=1)
        return np.nan_to_num(in_order_of(names, replace(self.template.points, positions=values))[:, 0], nan=1)


def agree(specimen: Specimen, fits: list[Fit], listed: PointList) -> None:
    if not (good := [fit for fit in fits if fit.is_ok]):
        specimen.row = failed(fits[0].row["warning"])
        return
    places, strains, radii = map(np.array, zip(*(fit.read(listed.names) for fit in good), strict=True))
    found = consensus_of(places, float(np.median(radii)), strains)
    lost = {fit.template.name: f"could not be fitted: {fit.row['warning']}" for fit in fits if not fit.is_ok}
    for fit, distance, is_kept in zip(good, found.distances, found.kept, strict=True):
        if not is_kept:
            lost[fit.template.name] = f"was left out, since its points lie {distance:.3g} from the templates' median."
    kept = [fit for fit in good if fit.template.name not in lost]
    best = min(kept, key=lambda fit: fit.signs.stretch * fit.signs.turn)
    signs = Signs(*np.median([astuple(fit.signs) for fit in kept], axis=0).tolist())
    row = best.row | {"seconds": sum(fit.row["seconds"] for fit in good)} | (_said_by(kept, best) if fits[1:] else {})
    said = (
        [SPLIT.format(best.template.name)]
        if found.is_split
        else [f"Template {name} {why}" for name, why in lost.items()]
    )
    specimen.row = with_warnings(row, *said) | {
        "signs": asdict(replace(signs, doubted=1.0) if found.is_split else signs),
        "spread": float(np.nanmean(found.spreads)),
        "template": best.template.name,
        "left_out": "; ".join(lost),
    }
    specimen.record, specimen.fingerprint, specimen.spreads = best.record, best.fingerprint, found.spreads
    specimen.points = specimen.outline = found.points
    specimen.origins = in_order_of(listed.names, best.template.points)
    specimen.measured = np.median([fit.measured(listed.names) for fit in kept], axis=0)


def _said_by(kept: list[Fit], best: Fit) -> Row:
    """Where most templates have no doubt and all agree, the others' doubts are only notes."""
    doubts = combined({f"Template {fit.template.name}": fit.row for fit in kept})["warnings"]
    # Templates may be of either side.
    notes = [f"Template {best.template.name}: {note}" for note in best.row["notes"] if note != WAS_MIRRORED]
    if sum(bool(fit.row["warnings"]) for fit in kept) < len(kept) / 2:
        return {"warnings": [], "notes": notes + doubts}
    return {"warnings": doubts, "notes": notes}
