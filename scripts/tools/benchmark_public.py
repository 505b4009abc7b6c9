"""The benchmark's parts on the public sets, with the specimens that the defaults were chosen on apart from the rest."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from snugfit.core import InputError, Settings, Surface, fit
from snugfit.core.mesh.arrays import Array

from . import creatures, scoring, specimens
from .benchmark_real import meshmonk_fit
from .scoring import geometric_mean
from .specimens import Pair

MISSING = (
    f"This needs the public sets in {specimens.PUBLIC}. Unpack them there, or name their folder in SNUGFIT_PUBLIC."
)
TUNING_ANIMALS = {"giraffe_a", "hippo", "leopard", "pig"}


@dataclass(frozen=True)
class Kind:
    figure: Callable[[Pair, Array], float]
    mean: Callable[[Iterable[float]], float]
    right: float  # Below this a fit is right,
    wrong: float  # and above this it is wrong.


def _mean(values: Iterable[float]) -> float:
    return float(np.mean(list(values)))


PEOPLE = Kind(Pair.geodesic_error, _mean, 2.5, 5)
KINDS = {
    "animals": Kind(Pair.error, geometric_mean, 30, 45),
    "teeth": Kind(Pair.error, geometric_mean, 50, 100),
    "teeth-opposite": Kind(Pair.error, geometric_mean, 50, 100),
    "people": PEOPLE,
    "quadrupeds": PEOPLE,
    "skulls": Kind(Pair.rms, geometric_mean, 0.35, 0.7),
}


@dataclass(frozen=True)
class Row:
    error: float
    warned: bool
    seconds: float


def is_for_tuning(kind: str, number: int, names: tuple[str, str]) -> bool:
    """Every other pair; but of the few animals, the pairs of four."""
    return set(names) <= TUNING_ANIMALS if kind == "animals" else number % 2 == 0


def _row(kind: Kind, pair: Pair, source: Surface, **settings: bool) -> Row:
    try:
        result = fit(source, pair.target, settings=Settings(**settings))  # type: ignore[arg-type]
    except InputError:
        return Row(np.inf, True, 0)
    return Row(kind.figure(pair, result.positions), bool(result.warnings), result.seconds)


def _summary(kind: Kind, rows: list[Row]) -> str:
    wrong, right = [row for row in rows if row.error > kind.wrong], [row for row in rows if row.error < kind.right]
    return (
        f"{len(rows)} | {kind.mean(row.error for row in rows):.3g} | {max(row.error for row in rows):.3g} | "
        f"{len(wrong)} | {sum(not row.warned for row in wrong)} | {sum(row.warned for row in right)} of {len(right)}"
    )


def public() -> None:
    if not specimens.has("animals", public=True):
        return print(MISSING)
    print("| Set | Half | pairs | error | worst | wrong | of those, unwarned | right, and warned ", end="")
    print("| MeshMonk's error | times as fast |\n" + "|---" * 10 + "|")
    for name, kind in KINDS.items():
        halves: dict[bool, list[tuple[Row, float, float]]] = {True: [], False: []}
        for number, names in enumerate(specimens.pair_names(name, public=True)):
            pair, opposite = specimens.pair(name, *names, public=True), name == "teeth-opposite"
            row = _row(kind, pair, pair.source)
            peer = None if opposite or name == "skulls" else meshmonk_fit(pair.source, pair.target, pair.alignment())
            beside = (kind.figure(pair, peer[0]), peer[1] / row.seconds) if peer else (np.nan, np.nan)
            halves[is_for_tuning(name, number, names)].append((row, *beside))
        for half, found in (
            ("tuning", halves[True]),
            ("checking", halves[False]),
            ("all", halves[True] + halves[False]),
        ):
            rows, errors, speeds = zip(*found, strict=True)
            cells = f"{kind.mean(errors):.3g} | {geometric_mean(speeds):.1f}".replace("nan", "")
            print(f"| {name} | {half} | {_summary(kind, list(rows))} | {cells} |", flush=True)
    return None


def aligned() -> None:
    """Whether the search spoils a pair that is aligned already."""
    if not specimens.has("animals", public=True):
        return print(MISSING)
    ratios, unwarned = [], 0
    for name in ("animals", "teeth", "skulls"):
        for names in specimens.pair_names(name, public=True):
            pair, kind = specimens.pair(name, *names, public=True), KINDS[name]
            source = Surface(pair.alignment()(pair.source.vertices), pair.source.faces)
            searched, plain = (_row(kind, pair, source, search=search) for search in (True, False))
            ratios.append(searched.error / plain.error)
            unwarned += plain.error > kind.wrong and not plain.warned
    print(
        f"Of {len(ratios)} aligned pairs the search makes {sum(ratio > 1.25 for ratio in ratios)} a quarter worse, ",
        end="",
    )
    print(f"and the worst {max(ratios):.2f} times. With the search off, {unwarned} are wrong and do not warn.")
    return None


def people_test() -> None:
    """The pairs of FAUST that papers report. Nothing is ever tuned on these."""
    if not specimens.has("people-test", public=True):
        return print(MISSING)
    pairs = (specimens.pair("people-test", *names, public=True) for names in specimens.pair_names("people-test", True))
    print("| pairs | error | worst | wrong | of those, unwarned | right, and warned |\n" + "|---" * 6 + "|")
    return print(f"| {_summary(PEOPLE, [_row(PEOPLE, pair, pair.source) for pair in pairs])} |")


def generated() -> None:
    """Bodies and animals of other proportions and in other poses. The tests use the first seeds, and this the next."""
    for upright in (True, False):
        cases = [creatures.creature_case(upright, seed) for seed in range(10, 20)]
        errors = [scoring.error(case, fit(case.source, case.target).positions) for case in cases]
        print(f"{'Bodies' if upright else 'Animals'}: {geometric_mean(errors):.1f}, and at worst {max(errors):.1f}.")
