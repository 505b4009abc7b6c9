"""The benchmark's parts on Find Features: each fit with it and without, in one run."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from snugfit.core import Fitter, InputError, Surface, fit
from snugfit.core.mesh.arrays import Array
from snugfit.features import Finder

from . import models, scoring, specimens
from .benchmark_public import MISSING, PEOPLE

WRONG_FACE, WRONG_BODY = 12.0, 12.0  # Thousandths of the diagonal.
Trial = tuple[Surface, Surface, Callable[[Array], float]]


@dataclass(frozen=True)
class Compared:
    errors: Array  # (fits, 2): without, and with.
    seconds: Array
    warned: Array

    def row(self, name: str, right: float, wrong: float) -> str:
        before, after = self.errors.T
        ratio, silent = np.median((after / before)[before < right]), ((after > wrong) & ~self.warned[:, 1]).sum()
        return (
            f"| {name} | {len(before)} | {before.mean():.2f} | {after.mean():.2f} | {before.max():.3g} | "
            f"{after.max():.3g} | {(before > wrong).sum()} | {(after > wrong).sum()} | {silent} | {ratio:.3f} | "
            f"{np.median(np.diff(self.seconds)) / easy_fit():.1f} |"
        )


HEADER = (
    "| Set | fits | error without | with | worst without | with | wrong without | with | of those, unwarned "
    "| ratio where right | easy fits added |\n" + "|---" * 11 + "|"
)


def easy_fit() -> float:
    case = scoring.shared_case("face-identity")
    return float(np.median([fit(case.source, case.target).seconds for _ in range(3)]))


def compare(trials: Iterable[Trial]) -> Compared:
    """Each fit finds the source's features anew, as a single fit must."""
    rows = []
    for source, target, error in trials:
        results = [Fitter(source, finder=finder).fit(target) for finder in (None, Finder())]
        rows.append([[error(result.positions), result.seconds, len(result.warnings)] for result in results])
    errors, seconds, warnings = np.transpose(rows, (2, 0, 1))
    return Compared(errors, seconds, warnings > 0)


def cases(names: Iterable[tuple[str, str]]) -> Iterator[Trial]:
    for name, group in names:
        case = scoring.shared_case(name, group)
        yield case.source, case.target, partial(scoring.error, case)


def split_otherwise(name: str, group: str) -> Iterator[Trial]:
    """With each quad split along either diagonal, as different programs split them."""
    case = scoring.shared_case(name, group)
    for random in map(np.random.default_rng, range(10, 16)):
        source = Surface(case.vertices, [np.roll(polygon, random.integers(4)) for polygon in case.polygons])
        yield source, case.target, partial(scoring.error, case)


def masks() -> Iterator[Trial]:
    """Bare faces, to be found on whole heads that are turned at random; and the real pairs of faces."""
    ict, heads = specimens.pair("faces", "ict", "ict"), [name for name in scoring.shared_names() if "face" in name]
    for seed, (mask, head) in enumerate((mask, head) for mask in ("mediapipe", "meshmonk-template") for head in heads):
        pair, case = specimens.pair("faces", mask, "ict"), models.moved(scoring.shared_case(head), seed)
        goals = ict.landmarks_at(case.truth)[[np.abs(ict.goals - goal).sum(axis=1).argmin() for goal in pair.goals]]
        yield pair.source, case.target, replace(pair, target=case.target, goals=goals).error
    for names in specimens.pair_names("faces"):
        yield (pair := specimens.pair("faces", *names)).source, pair.target, pair.error


def people(kind: str, some: slice = slice(None)) -> Iterator[Trial]:
    for names in specimens.pair_names(kind, public=True)[some]:
        yield (pair := specimens.pair(kind, *names, public=True)).source, pair.target, pair.geodesic_error


def _is_ready() -> bool:
    try:
        Finder()
    except InputError as error:
        print(error)
        return False
    if not scoring.shared_names():
        print(f"This {scoring.NO_SHARED}.")
    return bool(scoring.shared_names())


def features() -> None:
    if not _is_ready():
        return
    named = [(name, group) for group in ("cases", "hard") for name in scoring.shared_names(group)]
    print(HEADER)
    for name, trials, wrong in (
        ("curves-blink, given no curves", cases([("curves-blink", "guided")] * 3), WRONG_FACE),
        ("The same, triangulated otherwise", split_otherwise("curves-blink", "guided"), WRONG_FACE),
        ("Heads with a known answer", cases(entry for entry in named if entry[0][:4] in ("face", "head")), WRONG_FACE),
        ("Faces on other heads", masks(), WRONG_FACE),
        ("Bodies with a known answer", cases(entry for entry in named if "body" in entry[0]), WRONG_BODY),
    ):
        print(compare(trials).row(name, wrong, wrong), flush=True)
    if specimens.has("people", public=True):
        print(compare(people("people", slice(1, None, 2))).row("people, checking", PEOPLE.right, PEOPLE.wrong))


def features_on_people_test() -> None:
    if not specimens.has("people-test", public=True):
        print(MISSING)
    elif _is_ready():
        print(HEADER, compare(people("people-test")).row("people-test", PEOPLE.right, PEOPLE.wrong), sep="\n")
