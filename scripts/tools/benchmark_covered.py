"""The benchmark's part on fits under hair and clothes."""

import subprocess
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np

from snugfit.core import Fitter, Settings, Surface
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


def covered() -> None:
    if not (scoring.shared_names() and specimens.has("people", public=True)):
        return print(f"This needs ../shared, and the public sets in {specimens.PUBLIC}.")
    print(
        f"| Cover | Half | cases | {' | '.join(FIGURES)} | hidden, plain | time over plain | offered |\n"
        + "|---" * 11
        + "|"
    )
    for half in BODIES:
        kinds = defaultdict(list)
        for case in _cases(half):
            what = "body" if case.name[0].isdigit() else "head"
            kinds[f"{what}, {case.name.split('-')[1]}"].append((scored(case), scored(case, under_cover=False)))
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
    return None
