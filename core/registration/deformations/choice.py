"""Hands a shape over to the deformation that a step asks for."""

from dataclasses import replace

from ...settings import Settings
from ..steps import Step
from .paper import Paper
from .patches.patches import Patches
from .posed import Posed
from .shape import Shape
from .vertices import Vertices


def deformation_for(step: Step, shape: Shape, settings: Settings) -> Shape:
    if isinstance(shape, Posed):
        rest = deformation_for(step, shape.rest, settings)
        return shape if rest is shape.rest else replace(shape, rest=rest)
    if step.deformation == "patches":
        return shape.on_patches(step.patches) if isinstance(shape, Vertices) else Patches.following(shape, step.patches)
    if step.deformation == "vertices" and not isinstance(shape, Vertices):
        return Vertices.following(shape)
    if step.deformation == "paper" and not isinstance(shape, Paper):
        return Paper.following(shape, bends=settings.method == "arap")
    return shape
