"""The benchmark's parts on cartoons, on dental arches, and on scans that a cap, a sheet or mittens have spoiled."""

import numpy as np

from snugfit.core import Result, Surface, fit
from snugfit.core.mesh.arrays import Array, length

from . import models, scoring, specimens, spoiled
from .cartoons import cartoon

TUNED_CARTOONS = 6  # The seeds below this were in view while tuning.


def score(name: str, positions: Array) -> dict[str, float]:
    return scoring.scorer("score_unlike").score_unlike(scoring.SHARED / "unlike" / name, positions)


def called_rightly(result: Result, seen: Array) -> tuple[float, float]:
    """The shares of the present and of the missing skin that `measured` calls so."""
    return float(np.mean(result.measured[seen] > 0.5)), float(np.mean(result.measured[~seen] < 0.5))


def capped_femur(names: tuple[str, str]) -> tuple[float, float, float]:
    """How far the head ends from where the whole bone puts it, in millimetres; and `called_rightly`."""
    pair = specimens.pair("femurs", *names)
    scan, whole = pair.target.vertices, fit(pair.source, pair.target).positions
    result, head = (
        fit(pair.source, spoiled.capped(pair.target, spoiled.femur_head(scan, scan))),
        spoiled.femur_head(scan, whole),
    )
    return float(length(result.positions - whole)[head].mean()), *called_rightly(result, ~head)


def arch_error(target: str, seed: int) -> float:
    """In millimetres, with the target turned any way."""
    upper, scan, truth = (
        scoring.read_scan(scoring.SHARED / f"faults/arches/{name}.ply") for name in ("upper", target, "truth")
    )
    turn = models.turn(seed)
    positions = fit(upper, Surface(turn.apply(scan.vertices), scan.faces)).positions
    return float(length(positions - turn.apply(truth.vertices)).mean())


def unlike() -> None:
    if not scoring.shared_names("unlike"):
        return print(f"This {scoring.NO_SHARED}.")
    print("| Case | landmarks | error | missed | crushed | folds |\n" + "|---" * 6 + "|")
    for name in ("imp", "brute"):
        case = scoring.shared_case(name, "unlike")
        for marks in (case.landmarks, None):
            got = score(name, fit(case.source, case.target, marks).positions)
            print(
                "",
                name,
                len(marks or ()),
                *(got[key] for key in ("error", "missed", "crushed", "folds")),
                "",
                sep=" | ",
            )
    assert case.landmarks
    cases = [
        cartoon(case.vertices, case.source.faces, case.landmarks.indices, TUNED_CARTOONS + seed) for seed in range(6)
    ]
    for marked in (True, False):
        errors = [
            scoring.error(case, fit(case.source, case.target, case.landmarks if marked else None).positions)
            for case in cases
        ]
        how = "with" if marked else "without"
        print(f"Six further cartoons, {how} landmarks: {np.mean(errors):.1f}, at worst {max(errors):.1f}.")
    for target in ("bite", "truth"):
        worst = max(arch_error(target, 10 + seed) for seed in range(12))
        print(f"The upper arch on {target}.ply, at worst of 12 turns: {worst:.2f} mm.")
    return None


def spoiled_scans() -> None:
    if not scoring.shared_names("unlike"):
        return print(f"This {scoring.NO_SHARED}.")
    print("| Case | error | hidden | dented | present | missing |\n" + "|---" * 6 + "|")
    for name in ("mittens", "head-capped", "face-on-a-sheet"):
        case = scoring.shared_case(name, "unlike")
        result = fit(case.source, case.target)
        got, (present, missing) = score(name, result.positions), called_rightly(result, case.seen)
        print(f"| {name} | {got['error']} | {got['hidden']} | {got['dented']} | {present:.0%} | {missing:.0%} |")
    for names in specimens.pair_names("femurs"):
        error, present, missing = capped_femur(names)
        print(f"| {names[1]} without its head | | {error:.1f} mm | | {present:.0%} | {missing:.0%} |")
    return None
