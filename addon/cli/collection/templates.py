"""The templates of `snugfit landmark`: meshes whose points are put in one order. One that cannot serve fails alone."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....core.errors import InputError
from ....core.files.point_formats import PointList
from ....core.files.points import in_order_of, leading
from ....core.inputs import is_finite
from ....core.mesh.arrays import Array
from ....core.mesh.rotations import best_similarity
from ..folders.sidecars import POINT_ENDINGS, point_files
from ..recipe import Recipe
from ..session import Session


@dataclass(frozen=True)
class Template:
    name: str
    recipe: Recipe
    inputs: list[Path]
    points: PointList
    views: Array
    notes: list[str]

    @property
    def path(self) -> Path:
        return self.recipe.source


def read_templates(paths: list[Path], recipe: Recipe, errors: dict[Path, str]) -> tuple[list[Template], PointList]:
    """And the list whose names and order all follow. Those that cannot be used go into `errors`."""
    templates = []
    stems = Counter(path.stem for path in paths)
    for path in paths:
        try:
            templates.append(_read(path, path.stem if stems[path.stem] == 1 else path.name, recipe))
        except InputError as error:
            errors[path] = str(error)
    if not templates:
        raise InputError(next(iter(errors.values())))
    first = templates[leading([template.points for template in templates])]
    usable = []
    for template in templates:
        try:
            usable.append(_turned_like(first, template, recipe.settings.may_mirror))
        except InputError as error:
            errors[template.path] = f"Its points do not pair with those of {first.name}. {error}"
    return usable, first.points


def _read(path: Path, name: str, recipe: Recipe) -> Template:
    if not (files := point_files(path)):
        raise InputError(
            f"{path.name} has no points. Save them beside it as {path.stem} and one of: {', '.join(POINT_ENDINGS)}."
        )
    session = Session(recipe := replace(recipe, source=path, points=files[0]))
    notes = [f"{path.name} has several point files, and {files[0].name} was taken."] if len(files) > 1 else []
    assert session.points
    return Template(name, recipe, [*session.inputs, *files], session.points, session.views, notes)


def _turned_like(first: Template, template: Template, may_mirror: bool) -> Template:
    """With the same sides in its pictures."""
    ours, theirs = in_order_of(first.points.names, template.points), first.points.positions
    if (both := is_finite(ours) & is_finite(theirs)).sum() < 4:
        return template
    motions = [best_similarity(ours[both], theirs[both], mirrored=flag) for flag in (False, may_mirror)]
    best = min(motions, key=lambda motion: np.square(motion(ours[both]) - theirs[both]).sum())
    return replace(template, views=first.views @ best.rotation)
