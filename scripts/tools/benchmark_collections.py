"""The benchmark's part on `snugfit landmark` and `snugfit atlas`, scored on specimens that are not templates."""

import csv
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from snugfit.core import Surface
from snugfit.core.files.points import parse_points
from snugfit.core.mesh.arrays import Array, length
from snugfit.core.mesh.rotations import best_similarity
from snugfit.core.statistics.procrustes import superimpose

from . import scoring, specimens
from .benchmark_public import KINDS, MISSING

STRANGERS = ("femurs/z001_L", "animals/pig", "faces/mediapipe", "pelvises/z001")


def snugfit(*words: object) -> None:
    subprocess.run([sys.executable, "-P", "-m", "snugfit", *map(str, words)], check=True, capture_output=True)


class Collection:
    """A public set. All runs share one folder of results, so no fit is made twice."""

    def __init__(self, kind: str, scratch: Path) -> None:
        self.folder, self._scratch, self._is_teeth = specimens.PUBLIC / kind, scratch / kind, kind == "teeth"

    def mesh(self, name: str) -> Path:
        return self.folder / f"{name}.ply"

    def truth(self, name: str) -> Array:
        return parse_points(self.folder / f"{name}.csv").positions

    def error(self, name: str, points: Array) -> float:
        """For teeth the mean, in thousandths of the diagonal; for skulls the root mean square, in millimetres."""
        apart = length(points - self.truth(name))
        if self._is_teeth:
            return float(apart.mean()) / scoring.thousandth(scoring.read_scan(self.mesh(name)).vertices)
        return float(np.sqrt(np.mean(apart**2)))

    def run(self, templates: Sequence[Path], scans: Sequence[Path], may_mirror: bool = True) -> Path:
        shutil.rmtree(folder := self._scratch / "templates", ignore_errors=True)
        folder.mkdir(parents=True)
        for template in templates:
            shutil.copy(template, folder)
            shutil.copy(template.with_suffix(".csv"), folder)
        mirroring = ["--allow-mirror"] if self._is_teeth and may_mirror else []
        snugfit("landmark", folder, *scans, "-o", out := self._scratch / f"out{len(mirroring)}", *mirroring)
        return out

    def carried(self, templates: Sequence[Path], scans: Sequence[str]) -> Array:
        out = self.run(templates, list(map(self.mesh, scans)))
        return np.array([parse_points(out / f"{name}.points.csv").positions for name in scans])

    def atlas(self, template: str, members: Sequence[str], name: str) -> Path:
        path = self._scratch / f"{name}.ply"
        words = "-o", path, "--points-output", path.with_suffix(".csv"), "--allow-mirror"
        snugfit("atlas", self.mesh(template), *map(self.mesh, members), *words)
        return path


def halves_of_teeth() -> dict[str, list[str]]:
    pairs = specimens.pair_names("teeth", public=True)
    return {
        half: [name for pair in pairs[first::2] for name in pair] for first, half in enumerate(("tuning", "checking"))
    }


def _variance(shapes: Array) -> float:
    return float(superimpose(shapes, may_reflect=True).coordinates.var(axis=0).sum())


def _row(collection: Collection, label: str, names: list[str], count: int, splits: int, as_atlas: bool = False) -> None:
    """Each split takes the next `count` specimens as templates, and the rest as scans."""
    errors, kept = [], []
    for split in range(splits):
        order = np.roll(names, -split * (len(names) // splits)).tolist()
        members, scans = order[:count], order[count:]
        alone = [collection.carried([collection.mesh(name)], scans) for name in members]
        templates = (
            [collection.atlas(members[0], members, "atlas")] if as_atlas else list(map(collection.mesh, members))
        )
        together = collection.carried(templates, scans)
        for number, name in enumerate(scans):
            single = np.median([collection.error(name, points[number]) for points in alone])
            errors.append((single, collection.error(name, together[number])))
        experts = _variance(np.array(list(map(collection.truth, scans))))
        kept.append((np.median(list(map(_variance, alone))) / experts, _variance(together) / experts))
    (single, several), (before, after) = np.mean(errors, axis=0), np.mean(kept, axis=0)
    figures = f"{single:.3g} | {several:.3g} | {several / single:.2f} | {before:.0%} | {after:.0%}"
    print(f"| {label} | {len(errors)} | {figures} |", flush=True)


def _dependence(teeth: Collection, names: list[str]) -> None:
    """How far apart two templates are, and how far the atlases that they give."""

    def apart(first: Path, second: Path) -> float:
        ours, theirs = (parse_points(path.with_suffix(".csv")).positions for path in (first, second))
        motions = (best_similarity(ours, theirs, mirrored=mirrored) for mirrored in (False, True))
        motion = min(motions, key=lambda motion: length(motion(ours) - theirs).sum())
        surface: Surface = scoring.read_scan(second)
        return float(scoring.distances(motion(scoring.read_scan(first).vertices), surface).mean()) / scoring.thousandth(
            surface.vertices
        )

    atlases = [teeth.atlas(name, names[:10], f"from {name}") for name in names[:2]]
    print(f"Two templates lie {apart(*map(teeth.mesh, names[:2])):.1f} apart, and their atlases {apart(*atlases):.1f}.")


def _ranked(teeth: Collection, out: Path, intruder: Path) -> tuple[bool, bool] | None:
    """Whether something wrong ranks first, and whether the intruder is above all right fits. None if it is right."""

    def is_wrong(path: Path) -> bool:
        points = parse_points(out / f"{path.stem}.points.csv").positions
        return path.parent != teeth.folder.resolve() or teeth.error(path.stem, points) > KINDS["teeth"].wrong

    with (out / "summary.csv").open(newline="") as file:
        order = [Path(row["target"]) for row in sorted(csv.DictReader(file), key=lambda row: -float(row["outlier"]))]
    wrong = list(map(is_wrong, order[: [path.name for path in order].index(intruder.name) + 1]))
    return (wrong[0], all(wrong)) if wrong[-1] else None


def _outliers(teeth: Collection, names: list[str]) -> None:
    """One intruder at a time. A tooth of the other side, without mirroring, gives a grossly wrong fit."""

    def row(label: str, found: list[tuple[bool, bool] | None]) -> None:
        first, above = np.sum(ranks := list(filter(None, found)), axis=0)
        print(f"| {label} | {len(ranks)} | {first} | {above} |", flush=True)

    print("| Intruder | runs | something wrong ranks first | it is above all right fits |\n" + "|---" * 4 + "|")
    strangers = [scoring.SHARED / "real" / f"{name}.ply" for name in STRANGERS]
    for count in (1, 5):
        templates, scans = list(map(teeth.mesh, names[:count])), list(map(teeth.mesh, names[count:]))
        found = [_ranked(teeth, teeth.run(templates, [*scans, stranger]), stranger) for stranger in strangers]
        row(f"Of another kind, with {count} of the teeth as templates", found)
    sides, found = superimpose(np.array(list(map(teeth.truth, names))), may_reflect=True).reflected, []
    for template, side in zip(names[:4], sides, strict=False):
        usual = [teeth.mesh(name) for name, own in zip(names, sides, strict=True) if own == side and name != template]
        for other in [teeth.mesh(name) for name, own in zip(names, sides, strict=True) if own != side][:4]:
            found.append(_ranked(teeth, teeth.run([teeth.mesh(template)], [*usual, other], may_mirror=False), other))
    row("A grossly wrong fit", found)


def collections() -> None:
    if not specimens.has("teeth", public=True):
        return print(MISSING)
    with tempfile.TemporaryDirectory() as scratch:
        teeth, skulls, halves = (
            Collection("teeth", Path(scratch)),
            Collection("skulls", Path(scratch)),
            halves_of_teeth(),
        )
        print(
            "| Templates | scans | error alone | together | ratio | variance kept alone | together |\n"
            + "|---" * 7
            + "|"
        )
        for half, names in halves.items():
            _row(teeth, f"Five teeth, {half}", names, 5, 3)
            _row(teeth, f"An atlas of ten teeth, {half}", names, 10, 3, as_atlas=True)
        names = sorted(path.stem for path in skulls.folder.glob("*.ply"))
        for count, words in ((3, "Three"), (5, "Five")):
            _row(skulls, f"{words} skulls", names, count, len(names))
        print("\nOn the checking half:")
        _dependence(teeth, halves["checking"])
        return _outliers(teeth, halves["checking"])
