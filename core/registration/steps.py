"""The numbers of each iteration. A stage is a row of steps. Lengths are shares of the source's size."""

from dataclasses import dataclass, replace

import numpy as np

from ..settings import Settings

STIFFNESS_RANGE = 900.0  # From the slider's one end to its other.
DETAIL_RANGE = 2500.0  # The same.
CLICK_ERROR = 0.002  # How far off a careful click is.


@dataclass(frozen=True, kw_only=True)
class Matching:
    """How the two surfaces find their correspondences in a step."""

    samples: int = 0  # Matched, and weighted by area. With 0, every vertex is, with a weight of one.
    forward: float = 1.0  # The weight of matches from the source to the target.
    backward: float = 1.0
    point_factor: float = 1.0  # Times w1. Rough matches need more of it, or the surface slides away.
    normal_weight: float = 0.01  # How far to look for a match that faces the same way.
    floor: float = 0.005  # A match this near is never doubted.
    robust_power: int = 2  # With 1, far matches still pull, and can fetch a limb. With 2 they let go. With 0 all count.
    whole: bool = False  # Each surface is taken to show all of the other, so that every sample must find a partner.


@dataclass(frozen=True, kw_only=True)
class Guiding:
    """How landmarks, curves, colour and features pull in a step."""

    level: int | None = None  # Of detail, for terms that work from coarse to fine themselves. 0 is the finest.
    is_close: bool = True  # The source is near enough that a guide's nearest point is the one that is meant.
    slides: bool = True  # And near enough to be left to slide along a guide.
    is_fine: bool = True  # And nearer still, so that the nearest lid or lip is the same one.
    guide_weight: float = 3.0  # The weight of one point that the user placed. On patches, times their stiffness.
    slack: float = 0.0  # Such a point pulls only until it is this near.
    is_tethered: bool = False  # The source is held to the place where the user put it.
    insists: bool = False  # And pulls ever harder while it is missed.


@dataclass(frozen=True)
class Step(Matching, Guiding):
    """With how the source may deform."""

    stage: str
    deformation: str  # "rigid", "patches", "vertices", "bones", "neighbourhood" or "paper".
    stiffness: float = 0.0
    patches: int = 0
    momentum: float = 0.0  # The share of the last step that is taken again before matching.
    inertia: float = 0.0  # Holds bones where they are, as a match of this weight would.
    yielding: float = 1.0  # Times the strain beyond which patches give way.
    creep: float = 0.0  # The share of the vertices' strain so far that is first accepted as their rest shape.
    solver_steps: int = 16  # Of conjugate gradients, for the vertices.
    grows: bool = False  # The source's size may vary smoothly from place to place, at no cost.
    mixes: bool = False  # The weights of the source's shape keys are solved for too.

    def under(self, settings: Settings, stretched: bool = False) -> "Step":
        """With the user's sliders applied. Limbs that were `stretched` would slide back, unless held point to point."""
        if stretched and self.deformation == "patches" and not self.whole:
            held = replace(
                self, whole=True, point_factor=100, robust_power=1, normal_weight=max(self.normal_weight, 0.04)
            )
            return replace(held, stiffness=max(self.stiffness, 1e-4)).under(settings)
        factor = max(settings.arap_weight, 1e-3)
        if self.deformation == "patches":
            stiffness = self.stiffness * factor * STIFFNESS_RANGE ** (settings.stiffness - 0.5)
            return replace(self, stiffness=stiffness, guide_weight=self.guide_weight * stiffness)
        return replace(self, stiffness=self.stiffness * factor * DETAIL_RANGE ** (0.5 - settings.detail))


Stage = tuple[Step, ...]


@dataclass(frozen=True, eq=False)
class Course:
    """The steps by which the search bends a start, round by round."""

    pose: Stage  # First, if anything guides it.
    rounds: tuple[Stage, Stage, Stage]


def softening(first: Step, last_stiffness: float, count: int, momentum: float) -> Stage:
    """A level's first steps mostly close the gap. The later ones slide, slowly and all the same way."""
    stiffnesses = np.geomspace(first.stiffness, last_stiffness, count)
    return tuple(
        replace(first, stiffness=stiffnesse, momentum=momentum * (n > 1)) for n, stiffnesse in enumerate(stiffnesses)
    )


def _growing(stage: Stage, stiffer: float = 1) -> Stage:
    return tuple(replace(step, grows=True, stiffness=stiffer * step.stiffness) for step in stage)


_COARSE = Step(
    "coarse",
    "patches",
    1e-2,
    60,
    samples=800,
    point_factor=5,
    normal_weight=0.1,
    floor=0.02,
    robust_power=1,
    slides=False,
    is_fine=False,
)
_MEDIUM = Step(
    "medium",
    "patches",
    2e-3,
    150,
    samples=2000,
    point_factor=2,
    normal_weight=0.05,
    floor=0.008,
    robust_power=1,
    is_fine=False,
)
_FINE = Step("fine", "patches", 1.7e-4, 500, samples=5000, normal_weight=0.008, floor=0.008, insists=True)
_VERTEX = Step("vertices", "vertices", 0.1, forward=0, backward=10, guide_weight=5, slack=CLICK_ERROR, level=0)

RIGID = (
    replace(
        _COARSE,
        stage="align",
        deformation="rigid",
        samples=300,
        point_factor=30,
        robust_power=2,
        guide_weight=0.2,
        is_close=False,
    ),
) * 4
# Stiff, so that a landmark swings a whole limb and does not dent it; and long enough to turn it through a right angle.
POSE = (replace(_COARSE, stage="pose", stiffness=0.03, forward=0, backward=0, is_close=False),) * 5
COARSE = softening(_COARSE, 1.5e-3, 8, 0.5)
MEDIUM = softening(_MEDIUM, 1.7e-4, 5, 0.8)
FINE = softening(replace(_FINE, stiffness=2.5e-4, point_factor=0.5), 1.7e-5, 4, 0.8)
# A lid that has had to shut needs smaller and softer patches. With few samples each, those would wander.
ALONG_LINES = (replace(FINE[-1], stage="lines", patches=900, samples=12_000, stiffness=6e-6, normal_weight=0.005),) * 3
# A twisted limb or a turned head takes many steps to come round.
SLOW_COARSE = softening(replace(_COARSE, normal_weight=0.2), 1.5e-3, 16, 0.8)
SLOW_MEDIUM = softening(_MEDIUM, 1.7e-4, 12, 0.9)
# Between other proportions, limbs must stretch evenly and far: point to point, whole against whole, tips held hard.
_WHOLE = replace(
    _COARSE,
    stiffness=0.3,
    patches=150,
    yielding=10,
    point_factor=1000,
    normal_weight=0.2,
    robust_power=0,
    whole=True,
    guide_weight=10,
)
_WHOLE_MEDIUM = replace(_WHOLE, stage="medium", stiffness=0.018, slides=True, samples=2000, normal_weight=0.08)
_LIMBS = softening(_WHOLE, 0.03, 8, 0.5)
# Without limbs to keep in shape, the source yields more, and cusps find cusps by the way that they face.
_CUSPS = softening(replace(_WHOLE, stiffness=0.1, normal_weight=0.28), 0.008, 8, 0.5)
BENDING_COURSE = Course(POSE, (COARSE[:3], COARSE[3:], MEDIUM))
TIP_TO_TIP = Course(
    (replace(_WHOLE, stage="pose", stiffness=0.1, forward=0, backward=0, is_close=False),) * 2,
    (_LIMBS[:5], _LIMBS[5:], softening(_WHOLE_MEDIUM, 1.5e-3, 4, 0.5)),
)
# Sizes change far before the skin slides, so the patches are smaller from the start.
_GROWING = replace(_COARSE, patches=150, samples=2000, grows=True, guide_weight=10)
_WARP = (replace(POSE[0], patches=150, grows=True, yielding=10),) * 8
GROWING_COURSE = Course(
    _WARP,
    (softening(_GROWING, 3e-3, 5, 0.5), softening(replace(_GROWING, stiffness=3e-3), 1e-3, 6, 0.7), _growing(MEDIUM)),
)
WHOLE_GROWING = Course(_WARP, (_growing(_LIMBS[:5], 3), _growing(_LIMBS[5:], 3), _growing(TIP_TO_TIP.rounds[2], 3)))
MENDING_COURSE = Course(
    _WARP[:5], (GROWING_COURSE.rounds[0][:3], _growing(SLOW_COARSE[2:]), _growing(softening(_MEDIUM, 1.7e-4, 8, 0.9)))
)
STRETCHED_MENDING = replace(TIP_TO_TIP, pose=POSE)
RIM_TO_RIM = Course(
    TIP_TO_TIP.pose,
    (_CUSPS[:5], _CUSPS[5:], softening(replace(_WHOLE_MEDIUM, stiffness=0.005, normal_weight=0.14), 3e-4, 4, 0.5)),
)
# Few and stiff patches leave to the shape keys all that those can explain.
_MIXING = replace(_MEDIUM, stage="shapes", stiffness=1e-2, patches=60, mixes=True, is_fine=True)
MIXING = softening(_MIXING, 3e-3, 5, 0) + softening(
    replace(_MIXING, stiffness=3e-3, patches=150, samples=5000, normal_weight=0.02), 1e-3, 3, 0
)
# The target's points steer first, since they slide the skin into place. The vertices' own matches have the last word.
VERTICES = (
    _VERTEX,
    replace(_VERTEX, stiffness=0.05, momentum=0.5),
    replace(
        _VERTEX, stiffness=0.13, forward=1, backward=0.2, creep=0.8, solver_steps=12, guide_weight=0.65, floor=0.008
    ),
)
# Stiff first, so that the patches move along and do not dent. Each frame carries on from the last, so few are enough.
TRACKED_FINE = softening(_FINE, 5e-5, 2, 0)
# For a part that is left behind: far matches pull, and what holds it back gives way.
FETCHING = softening(replace(_FINE, yielding=0.1, robust_power=1, normal_weight=0.03, point_factor=3), 5e-5, 6, 0.5)
TRACKED_VERTICES = (replace(_VERTEX, forward=0.6, backward=1.5, solver_steps=10, guide_weight=1),)
# The skeleton is laid on a shape that is known. Turns are free at first, or a small one would never be taken.
POSING = (Step("skeleton", "bones", 0.01, samples=4000), *(Step("skeleton", "bones", 1.0),) * 3)
_BONES = Step(
    "skeleton", "bones", 0.1, samples=8000, point_factor=100, floor=0.004, robust_power=1, inertia=0.02, is_fine=False
)
BONES = (_BONES,) * 8
TRACKED_BONES = (
    replace(_BONES, stiffness=0.003, normal_weight=0.03, floor=0.02, point_factor=30, samples=4000),
) * 5 + (replace(_BONES, stiffness=0.001, point_factor=10),) * 4
LIVE = Step("refine", "neighbourhood", 0.1, solver_steps=5, point_factor=0.1, robust_power=1, guide_weight=10)
PAPER = Step("", "paper", backward=0, robust_power=0, guide_weight=100, is_fine=False)
USUAL_ITERATIONS = 1 + sum(map(len, (COARSE, MEDIUM, FINE, VERTICES)))  # Landmarks and a change of pose add more.
