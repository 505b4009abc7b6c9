"""The benchmark's part on whether a production head still animates after a fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from time import perf_counter
from types import ModuleType

import numpy as np

from snugfit.core import Result, Settings, Surface, fit
from snugfit.core.fitting.neutral import without_shapes
from snugfit.core.mesh.arrays import Array

from . import scoring

LIMITS = {"tears": 15, "blink": 0.7, "lips": 0.5, "sunk": 0.5, "lashes": 0.7, "bent": 0.3, "uneven": 0.05}
JUDGED = ("scans/lee-perry-smith.ply", "scans/demosthenes.ply")
FURTHER = (
    "real/faces/meshmonk-scan.ply",
    "cases/face-identity/target.ply",
    "cases/face-rough-scan/target.ply",
    "cases/face-anywhere/target.ply",
    "guided/colour-smirk/target.ply",
)


def scorer() -> ModuleType:
    return scoring.scorer("score_head")


@cache
def template() -> tuple[Surface, dict[str, Array]]:
    rest, polygons, offsets = scorer().template()
    return Surface(rest, polygons), offsets


def scored(neutral: Array, offsets: Mapping[str, Array]) -> dict[str, float]:
    return scorer().score_head(neutral, {name: neutral + offset for name, offset in offsets.items()})


def _heights(neutral: Array, shape: Array, pairs: Array) -> Array:
    """Of the gaps between these pairs, in millimetres on the template."""
    face = scorer().FACE
    shape = scorer().similarity(neutral[face], template()[0].vertices[face])(shape)
    return 10 * np.subtract(*shape[pairs])[:, 1]


def eye_opening(neutral: Array) -> float:
    """The least, over the template's."""
    rest, lids = template()[0].vertices, scorer().LIDS
    return float((_heights(neutral, neutral, lids) / _heights(rest, rest, lids)).min())


def lips_over_an_open_jaw(neutral: Array, offsets: Mapping[str, Array]) -> float:
    """How far their gap is from the template's."""
    ours, theirs = (
        _heights(base, base + keys["jawOpen"] + keys["mouthClose"], scorer().LIPS)
        for base, keys in ((neutral, offsets), (template()[0].vertices, template()[1]))
    )
    return float(np.abs(ours - theirs).max())


def neutral_of(scan: str) -> Result:
    source, keys = template()
    ranges = dict.fromkeys(keys, (0, 1))
    result = fit(source, scoring.read_scan(scoring.SHARED / scan), shapes=keys, shape_ranges=ranges)
    return replace(result, positions=without_shapes(result, Settings()))


def head() -> None:
    if not scoring.shared_names():
        return print(f"The head {scoring.NO_SHARED}.")
    columns = [*LIMITS, "jaw with lips shut", "eyes open", "keys over fit", "keys warned of"]
    print(f"| Scan | {' | '.join(columns)} |\n" + "|---" * (len(columns) + 1) + "|")
    print(f"| Limit | {' | '.join(map(str, LIMITS.values()))} | | | 2 | |")
    source, keys = template()
    for scan, neutral in (*((text, False) for text in JUDGED), (JUDGED[0], True), *((text, False) for text in FURTHER)):
        result = neutral_of(scan) if neutral else fit(source, scoring.read_scan(scoring.SHARED / scan))
        began = perf_counter()
        carried = result.carry_shapes(keys)
        cost, positions = (perf_counter() - began) / result.seconds, result.positions
        cells = [
            f"{value:g}" + (" (over)" if value > LIMITS[name] else "")
            for name, value in scored(positions, carried).items()
        ]
        cells += [f"{lips_over_an_open_jaw(positions, carried):.2f}", f"{eye_opening(positions):.0%}", f"{cost:.1f}"]
        name = scan.removesuffix(".ply").removesuffix("/target").rpartition("/")[2] + (
            ", made neutral" if neutral else ""
        )
        print(f"| {name} | {' | '.join(cells)} | {len(carried.warnings)} |", flush=True)
    return None
