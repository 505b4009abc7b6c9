"""The one definition of each setting of the solver. The panel and the command line are built from it."""

from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from .errors import InputError

METHODS = {
    "coarse_to_fine": ("Coarse to Fine", "Bend large patches first, then small ones, then single vertices"),
    "rigid": ("Rigid", "The paper's rigid registration: move and turn the source as one piece"),
    "arap": ("ARAP", "The paper's as-rigid-as-possible registration, at full resolution. Slow"),
}

SIDES = {
    "auto": ("Automatic", "Tell it from the target's shape"),
    "same": ("As the Source", "Never mirror the source"),
    "opposite": ("Opposite", "Always fit the source's mirror image"),
}


def setting(default: object, label: str, description: str, **limits: object) -> Any:
    """A dataclass field with its words for people, and `low` and `high`, or `choices`."""
    return field(default=default, metadata={"label": label, "description": description, **limits})


def check_settings(settings: Any) -> None:
    """Raise InputError unless each field made by `setting` holds a value of its kind and range."""
    for entry in fields(settings):
        value, about = getattr(settings, entry.name), entry.metadata
        if "choices" in about:
            valid, wanted = (
                isinstance(value, str) and value in about["choices"],
                "one of " + ", ".join(about["choices"]),
            )
        elif "low" in about:
            whole = isinstance(entry.default, int)
            valid = isinstance(value, Integral if whole else Real) and about["low"] <= value <= about["high"]
            wanted = f"a {'whole ' if whole else ''}number from {about['low']:g} to {about['high']:g}"
        elif isinstance(entry.default, bool | None):  # None leaves it to Snugfit. NumPy has a bool of its own.
            valid, wanted = type(value).__name__ in ("bool", "bool_") or value is entry.default, "True or False"
        else:
            valid, wanted = isinstance(value, str), "a name"
        if not valid:
            raise InputError(f"The setting {entry.name} is {value!r}. Make it {wanted}.")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to fit. The defaults are meant to serve every mesh."""

    method: str = setting("coarse_to_fine", "Method", "How to fit", choices=METHODS)
    stiffness: float = setting(0.5, "Stiffness", "How strongly the source keeps its own proportions", low=0.0, high=1.0)
    detail: float = setting(
        0.5, "Detail", "How tightly to hug the target's small bumps. Lower it for a noisy scan", low=0.0, high=1.0
    )
    offset: float = setting(
        0.0, "Offset", "Distance to keep outside the target, in the target's units", low=-1e9, high=1e9
    )
    symmetric: bool = setting(False, "Keep Symmetric", "Keep a mirror-symmetric source symmetric")
    search: bool = setting(
        True,
        "Find Alignment",
        "Search for the target's place, turn and pose. Off: start from the landmarks, or in place",
    )
    scaling: bool = setting(True, "Allow Scaling", "Let the source grow or shrink as a whole")
    align_only: bool = setting(False, "Align Only", "Move, turn and scale the source, but do not bend it")
    allow_mirror: bool = setting(
        True,
        "Allow Mirroring",
        "Fit the source's mirror image where that is clearly better, as a left bone on a right one",
    )
    side: str = setting(
        "auto", "Side", "Which side the target is of, if it is a part that may not show it", choices=SIDES
    )
    match_all: bool = setting(
        False, "Match All", "Follow all of the scan, even where that crushes the source, as a cap or fused fingers do"
    )
    under_cover: bool = setting(
        False, "Under Hair and Clothes", "Fit a human to the scan's skin where it shows, and estimate it elsewhere"
    )
    match_color: bool = setting(
        False, "Match Color", "Slide the source until its texture or vertex colors agree with the target's"
    )
    point_weight: float = setting(
        0.001, "Point (w1)", "Pull towards the closest point. More of it means less sliding", low=0.0, high=1e6
    )
    rigid_weight: float = setting(
        0.02, "Rigid (w2)", "Pull towards one rigid motion of the whole. Rigid and ARAP methods", low=0.0, high=1e6
    )
    arap_weight: float = setting(1.0, "ARAP (w3)", "Resistance to bending and stretching", low=0.0, high=1e6)
    plane_weight: float = setting(
        1.0, "Plane (w4)", "Pull towards the target's tangent plane, along which points may slide", low=0.0, high=1e6
    )
    damping: float = setting(
        1e-6, "Damping", "Tikhonov weight that keeps each step's rotations small", low=0.0, high=1e6
    )
    iterations: int = setting(30, "Iterations", "The most iterations of the Rigid and ARAP methods", low=1, high=1000)

    @property
    def may_mirror(self) -> bool:
        return self.side == "opposite" or (self.allow_mirror and self.side == "auto")

    @property
    def bends(self) -> bool:
        return not self.align_only and self.method != "rigid"

    def __post_init__(self) -> None:
        check_settings(self)
        if self.point_weight == self.plane_weight == 0:
            raise InputError("With point_weight and plane_weight both 0 nothing pulls the source. Raise one of them.")
        if self.method == "rigid" and self.rigid_weight == 0:
            raise InputError("The rigid method cannot work with a rigid_weight of 0. Raise it.")
