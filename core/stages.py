"""The order of the work: find a start, bend ever smaller patches, then move single vertices."""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .finish.output import Output
from .finish.quality import no_match
from .geometry.arrays import Array, length
from .geometry.parallel import side_by_side
from .geometry.rotations import Similarity
from .geometry.sampling import tree
from .prepare.landmarks import Pairs
from .prepare.source import Source
from .prepare.target import Placed, Target
from .search.start import StartSearch, face_the_same_way, in_place
from .settings import Settings
from .solve.coarse import DENSER, LEVELS, PatchModel, PatchStage
from .solve.matching import Overlap
from .solve.paper import fit_by_paper
from .solve.patch_system import PatchSystem
from .solve.step import Step
from .solve.vertices import PASSES, TRACKING_PASSES, Pass, VertexModel, VertexStage

COINCIDENT = 1e-5  # Of the source's size: the rounding of coordinates stored in single precision.
FINEST = len(LEVELS) - 1
USUAL_ITERATIONS = 1 + sum(level.iterations for level in LEVELS) + len(PASSES)  # A change of pose adds more.
LEAST_OVERLAP = 0.02  # With less of both surfaces on each other, there is nothing to fit.
TRACKING_STIFFNESSES = np.array([1.7e-4, 5e-5])  # Stiff first, so that the patches move along and do not dent.
CARRY_ON = 0.8  # The share of the last frame's motion that the next is expected to repeat.
LOST = 0.01  # A rise in the share astray from one frame to the next, beyond which the fine patches have lost track.
SLIPPED = 0.1  # A fall in the share of either surface that lies on the other, which means the same.

Progress = tuple[Step, Placed] | None  # None while work goes on that has no shape to show.


class Template:
    """All that depends on the source alone, each part worked out when first needed."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source, self.settings, self.output = source, settings, Output(source, settings)
        self._models: dict[int, PatchModel] = {}

    @cached_property
    def vertices(self) -> VertexModel:
        return VertexModel(self.source)

    def patches(self, level: int) -> PatchModel:
        if level not in self._models:
            self._models[level] = PatchModel(self.source, LEVELS[level])
        return self._models[level]

    def getting_ready(self) -> Iterator[object]:
        """Work out the parts that a fit will need, in the order that it will need them."""
        yield self.patches(0)
        yield self.patches(1)
        if self.settings.method == "coarse_to_fine" and not self.settings.align_only:
            yield self.patches(FINEST)
            yield self.patches(FINEST).patches.whole_blend
        yield self.vertices
        yield self.source.rest_creases


@dataclass(frozen=True)
class Track:
    """Where the finest patches ended, for the next frame of a sequence."""

    world_from_source: Similarity
    maps: Array
    system: PatchSystem
    detail: Callable[[], Array]  # What the vertex stage added.
    overlap: Overlap
    motion: Array | float = 0.0  # How the maps have changed since the frame before.

    def renewed(self) -> "Track":
        """Ready for one frame. It needs nothing of that frame's target, so it can run while that is prepared."""
        return replace(self, system=self.system.renewed())

    def followed_by(self, now: Overlap, lenience: float) -> bool:
        """Whether the two surfaces lie on each other about as well as they did."""
        before = self.overlap
        slipped = max(before.source - now.source, before.target - now.target)
        return now.astray <= before.astray + lenience * LOST and slipped <= lenience * SLIPPED


def run_stages(
    template: Template, target: Target, pairs: Pairs, track: Track | None
) -> Generator[Progress, None, Track | None]:
    source, settings = template.source, template.settings
    face_the_same_way(source, target, pairs)
    if track is not None and (track := (yield from _follow(template, target, pairs, track))):
        return track
    if _coincide(source, target, pairs):
        yield _aligned(source, Placed(target, in_place(source, target)), settled=True)
        return None

    search = StartSearch(template.patches, target, pairs, settings)
    trial, _ = side_by_side(search.first, partial(_get_ready, template, target))
    trial = yield from search.improve(trial)
    placed = trial.stage.target
    if max(trial.overlap.source, trial.overlap.target) < LEAST_OVERLAP and settings.method == "coarse_to_fine":
        raise no_match(source, settings)
    yield _aligned(source, placed, settled=settings.align_only)
    if settings.align_only:
        return None
    if settings.method != "coarse_to_fine":
        yield from _shown(fit_by_paper(source, placed, pairs, settings), placed)
        return None
    yield from _shown(trial.steps, placed)
    stage = trial.stage.hand_over(template.patches(FINEST), pairs)
    steps = stage.run()  # The first is mostly a factorisation, which leaves a core free.
    yield side_by_side(partial(next, steps), target.build_trees)[0], placed
    yield from _shown(steps, placed)
    return (yield from _finish(template, stage, PASSES))


def _get_ready(template: Template, target: Target) -> None:
    """Work that the later stages will need, wherever the fit starts."""
    list(template.getting_ready())
    for level in LEVELS[1:]:
        target.samples.thinned(level.samples)
        target.samples.thinned(DENSER * level.samples)


def _shown(steps: Iterable[Step], target: Placed) -> Generator[Progress, None, None]:
    for step in steps:
        yield step, target


def _finish(
    template: Template, stage: PatchStage, passes: tuple[Pass, ...], detail: Array | None = None
) -> Generator[Progress, None, Track]:
    begin = partial(VertexStage, template.vertices, stage.target, template.settings, stage.last, stage.pairs)
    vertices, overlap = side_by_side(begin, stage.overlap)
    for step in vertices.run(passes, detail):
        yield step, stage.target

    def added() -> Array:
        return step.positions() - patches()

    patches = stage.last.positions
    return Track(stage.target.world_from_source, stage.maps, stage.system, added, overlap)


def _follow(template: Template, target: Target, pairs: Pairs, track: Track) -> Generator[Progress, None, Track | None]:
    """Start from the last frame, with coarser patches if need be. None if the target has gone too far."""
    placed = Placed(target, target.world_from_own.inverse() @ track.world_from_source)
    model = template.patches(FINEST)

    def bend() -> tuple[PatchStage, list[Step]]:
        stage = PatchStage(model, placed, pairs, template.settings, track.maps + CARRY_ON * track.motion, track.system)
        steps = []
        for step in stage.run(TRACKING_STIFFNESSES):
            steps.append(step)
            if step.settled:
                break
        return stage, steps

    stage, steps = side_by_side(bend, target.build_trees)[0]
    yield from _shown(steps, placed)
    if track.followed_by(stage.overlap(), 1):
        following = yield from _finish(template, stage, TRACKING_PASSES, track.detail())
        return replace(following, motion=stage.maps - track.maps)
    for level in range(len(LEVELS)):
        stage = stage.hand_over(template.patches(level), pairs)
        yield from _shown(stage.run(), placed)
    if track.followed_by(stage.overlap(), 3):
        return (yield from _finish(template, stage, PASSES))
    return None


def _aligned(source: Source, target: Placed, settled: bool) -> Progress:
    """The source at rest, where the alignment puts it."""
    points = source.samples.thinned(LEVELS[0].samples).points
    theirs = target.thinned(4 * LEVELS[0].samples)
    distance = float(np.median(tree(theirs.points).query(points)[0]))
    unturned = np.broadcast_to(np.eye(3), (len(source.vertices), 3, 3))
    return Step("align", {}, distance, source.vertices.copy, partial(np.take, unturned, axis=0), settled), target


def _coincide(source: Source, target: Target, pairs: Pairs) -> bool:
    """Whether the source already is the target, so that any step could only add the noise of sampling."""
    placement = in_place(source, target)
    if target.offset or abs(placement.scale - 1) + length(placement.shift) > 100 * COINCIDENT:
        return False
    points = placement(source.vertices)
    gaps = length(target.closest(points, candidates=8).points - points)
    return bool(
        np.quantile(gaps, 0.99) < COINCIDENT and (length(placement(pairs.rest) - pairs.goals) < COINCIDENT).all()
    )
