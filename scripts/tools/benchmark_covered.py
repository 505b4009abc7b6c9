"""The benchmark's parts on fits under hair and clothes, and on people made from scans."""

import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from functools import cache
from pathlib import Path
from time import perf_counter

import numpy as np

from snugfit.core import Fitter, InputError, Settings, Surface, fit
from snugfit.core.human.person import Person
from snugfit.core.mesh import topology
from snugfit.core.mesh.analysis.spheres import ball_of
from snugfit.core.mesh.arrays import Array, length
from snugfit.core.mesh.rotations import best_similarity
from snugfit.core.mesh.sampling import tree
from snugfit.features import Finder, Human

from . import scoring, specimens

MADE = specimens.PUBLIC / "covered"
# Bare subjects for ../shared/cover.py, with their seeds. Those that the constants were tuned on come first.
BODIES = {"tuning": ("000", "022", "045", "064"), "checking": ("010", "036", "053", "077")}
HEADS = {"tuning": ("ict1", "cases/face-identity", 1), "checking": ("ict2", "cases/face-anywhere", 2)}
FIGURES = ("shown", "hidden", "ears", "outside", "flags")


@cache
def fitter(is_head: bool, under_cover: bool) -> Fitter:
    folder = scoring.SHARED / ("cases/face-identity" if is_head else "guided/character-heavy")
    source = scoring.read_scan(folder / "source.obj")
    return Fitter(source, settings=Settings(under_cover=under_cover), finder=Finder(), human=Human())


def scored(case: Path, under_cover: bool = True) -> dict[str, float]:
    """By the scorer of ../shared, and with the seconds that the fit took."""
    is_head = bool(np.load(case / "truth.npz")["is_head"])
    result = (made := fitter(is_head, under_cover)).fit(scoring.read_scan(case / "target.ply"))
    source: Surface = made._surface
    figures = scoring.scorer("score_covered").score_covered(case, result.positions, source.faces, result.measured)
    return figures | {"seconds": result.seconds, "offers": any("Under Hair" in note for note in result.notes)}


def _cases(half: str) -> list[Path]:
    """They are made on the first run."""
    name, folder, seed = HEADS[half]
    bare = [("body", specimens.PUBLIC / "people" / f"{body}.ply", body, f"1{body}") for body in BODIES[half]]
    for what, path, stem, number in [*bare, ("head", scoring.SHARED / folder / "target.ply", name, str(seed))]:
        if not any(MADE.glob(f"{stem}-*")):
            subprocess.run(
                [sys.executable, "-B", scoring.SHARED / "cover.py", what, path, MADE / stem, number], check=True
            )
    given = sorted((scoring.SHARED / "covered").iterdir()) if half == "tuning" else []
    return [case for stem in (*BODIES[half], name) for case in sorted(MADE.glob(f"{stem}-*"))] + given


def head_figures(person: Person) -> dict[str, float]:
    """As `benchmark_head` has them, on its own lids and lips: what a person has more of than the mean human."""
    mean = (human := Human())._mannequin
    model, count = human.model, int(np.count_nonzero(human.model.head | person.is_whole))
    kept = np.append(model.head | person.is_whole, np.ones(len(mean._rest) - model.skin.stop, bool))
    rest, keys, face = (
        mean._rest[kept],
        {name: key[kept] for name, key in mean._keys.items()},
        model.face[kept[model.skin]] > 0.5,
    )
    motion, outer = best_similarity(person.vertices[:count][face], rest[:count][face]), model.outer[kept[model.skin]]
    neutral = motion(person.vertices)
    shapes = {name: (motion(person.vertices + person.keys[name]), rest + keys[name]) for name in keys}
    blink = [
        left + right - base
        for left, right, base in zip(shapes["eyeBlinkLeft"], shapes["eyeBlinkRight"], (neutral, rest), strict=True)
    ]
    triangles = person.quads[person.quads[:, 0] < count][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    hinges = topology.find_hinges(triangles, topology.find_twins(triangles, count))
    eyes = np.split(np.arange(len(rest) - 2 * (size := mean._own[-1].stop - mean._own[-1].start), len(rest)), [size])

    def meeting(shape: Array, moving: Array) -> Array:
        """Pairs of vertices that touch in this `shape` of the mean, of which only the first is `moving`."""
        first, second = (np.flatnonzero(outer & face & (moving[:count] == flag)) for flag in (True, False))
        gaps, near = tree(shape[second]).query(shape[first])
        return np.array([first, second[near]])[:, gaps < 0.001]

    def sunk(shape: Array) -> float:
        balls = (ball_of(shape[eye]) for eye in eyes)
        return max(radius - length(shape[:count][outer] - centre).min() for centre, radius in balls)

    lids = meeting(blink[1], (blink[1] - rest)[:, 1] < -0.004)
    sides = np.abs(rest[lids[0], 0])
    # The middle half of each, as the scorer has it.
    lids = lids[:, np.abs(sides - np.median(sides)) < np.ptp(sides) / 4]
    lips, creased = meeting(rest, length(keys["jawOpen"]) > 0.02), topology.hinge_angles(neutral, hinges)
    tears = (
        topology.hinge_angles(ours, hinges) > np.maximum(topology.hinge_angles(theirs, hinges), creased) + np.pi / 4
        for ours, theirs in shapes.values()
    )
    return {
        "tears": int(max(map(np.sum, tears))),
        "blink": 1000 * np.abs(np.subtract(*((shape[lids[0]] - shape[lids[1]])[:, 1] for shape in blink))).max(),
        "lips": 1000
        * np.subtract(*(length(shape[lips[0]] - shape[lips[1]]) for shape in (neutral, rest))).max(initial=0),
        "sunk": 1000 * max(sunk(neutral), sunk(blink[0]), 0),
        "bent": 1000
        * max(np.ptp(length(shape[eye] - ball_of(shape[eye])[0])) for eye in eyes for shape, _ in shapes.values()),
        "uneven": 1000 * abs(ball_of(neutral[eyes[0]])[1] - ball_of(neutral[eyes[1]])[1]),
    }


def people() -> None:
    scans = [
        *specimens.PUBLIC.glob("suits/*.ply"),
        *specimens.PUBLIC.glob("takes/*0005.ply"),
        *specimens.PUBLIC.glob("heads/*.ply"),
    ]
    if not (scans and scoring.shared_names()):
        return print(f"This needs ../shared, and the public sets in {specimens.PUBLIC}.")
    case = scoring.shared_case("face-identity")
    easy = min(fit(case.source, case.target).seconds for _ in range(3))
    print(
        "| Scan | tears | blink | lips | sunk | bent | uneven | command, over an easy fit | GiB |\n" + "|---" * 9 + "|"
    )
    for path in [*sorted(scans), scoring.SHARED / "guided/colour-smirk/target.ply"]:
        cells = " | ".join(
            f"{value:.2f}".removesuffix(".00")
            for value in head_figures(Human().person(scoring.read_scan(path), Finder())).values()
        )
        with tempfile.TemporaryDirectory() as folder:
            began, words = (
                perf_counter(),
                ("person", path, "-o", Path(folder, "a.glb"), "--bake-size", "1024", "--quiet"),
            )
            usage = os.wait4(subprocess.Popen([sys.executable, "-m", "snugfit", *words]).pid, 0)[2]
        print(
            f"| {path.stem} | {cells} | {(perf_counter() - began) / easy:.0f} | {usage.ru_maxrss / 2**20:.1f} |",
            flush=True,
        )
    return print(f"An easy fit takes {easy:.2f} s.")


def covered() -> None:
    if not (scoring.shared_names() and specimens.has("people", public=True)):
        return print(f"This needs ../shared, and the public sets in {specimens.PUBLIC}.")
    print(
        f"| Cover | Half | cases | {' | '.join(FIGURES)} | hidden, plain | time over plain | offered |\n"
        + "|---" * 11
        + "|"
    )
    refused = []
    for half in BODIES:
        kinds = defaultdict(list)
        for case in _cases(half):
            what = "body" if case.name[0].isdigit() else "head"
            try:
                both = scored(case), scored(case, under_cover=False)
                kinds[f"{what}, {case.name.split('-')[1]}"].append(both)
            except InputError as error:
                refused.append(f"{case.name} was refused: {error}")
        for kind, pairs in kinds.items():
            under, plain = (
                {
                    name: np.mean([one[name] for one in scores if name in one] or np.nan)
                    for name in (*FIGURES, "seconds", "offers")
                }
                for scores in zip(*pairs, strict=True)
            )
            cells = [under[name] for name in FIGURES] + [plain["hidden"], under["seconds"] / plain["seconds"]]
            row = " | ".join("" if np.isnan(cell) else f"{cell:.2g}" if cell < 10 else f"{cell:.0f}" for cell in cells)
            print(f"| {kind} | {half} | {len(pairs)} | {row} | {plain['offers']:.0%} |", flush=True)
    return print("", *refused, sep="\n")
