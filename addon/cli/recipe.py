"""All that decides a result but the target."""

import argparse
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import InputError
from ...core.files.formats import SCENES, format_of
from ...core.settings import Settings
from ..options import BAKE_SIZE, FIELDS, TRANSFERRED, Options, split
from ..problems import check_blender


@dataclass(frozen=True)
class Recipe:
    source: Path
    settings: Settings
    options: Options
    source_object: str = ""
    target_object: str = ""
    bake_size: int = 0  # With 0 nothing is baked.
    bake_displacement: bool = False
    transfer: tuple[str, ...] = ()
    overwrite: bool = False
    points: Path | None = None
    source_landmarks: Path | None = None
    plain: bool = False  # The source's mesh alone is fitted, at rest and whole, as for an atlas.

    @property
    def files(self) -> list[Path]:
        return [self.source, *filter(None, (self.points, self.source_landmarks))]

    @property
    def takes_from_the_target(self) -> bool:
        return bool(self.bake_size or self.transfer)

    def check_output(self, path: Path) -> str:
        """Its extension. Raises InputError unless a result of this recipe can be written so."""
        suffix = format_of(path)
        if suffix in SCENES or self.takes_from_the_target:
            check_blender("--bake" if self.bake_size else "--transfer" if self.transfer else path.name)
        if suffix == ".vrm" and format_of(self.source) != ".vrm":
            raise InputError(f"{path.name} needs a source that is a VRM too. Write a .glb.")
        if suffix in (".vrm", ".abc") and self.takes_from_the_target:
            raise InputError(f"A {suffix} cannot take a bake or a transfer. Write a .glb.")
        return suffix


def check_bake_size(size: int) -> None:
    if not BAKE_SIZE["min"] <= size <= BAKE_SIZE["max"]:
        raise InputError(f"The bake size is {size}. Make it from {BAKE_SIZE['min']} to {BAKE_SIZE['max']}.")


def recipe_of(arguments: argparse.Namespace) -> Recipe:
    settings, options = split({name: getattr(arguments, name) for name in FIELDS})
    if options.shapes_for != "fit" and not options.use_shapes:
        raise InputError("--shapes-for says what --use-shapes is for. Give both.")
    check_bake_size(arguments.bake_size)
    if arguments.fps is not None and not 0.1 <= arguments.fps <= 1000:
        raise InputError(f"--fps is {arguments.fps:g}. Make it from 0.1 to 1000.")
    transfer = {name for word in arguments.transfer or () for name in word.split(",")}
    if unknown := transfer - set(TRANSFERRED):
        raise InputError(f"--transfer does not know {unknown.pop()}. Choose from: {', '.join(TRANSFERRED)}.")
    recipe = Recipe(
        arguments.source.absolute(),
        settings,
        options,
        arguments.source_object,
        arguments.target_object,
        arguments.bake_size if arguments.bake or arguments.bake_displacement else 0,
        arguments.bake_displacement,
        () if arguments.transfer is None else tuple(sorted(transfer or TRANSFERRED)),
        arguments.overwrite,
        arguments.points and arguments.points.absolute(),
        arguments.source_landmarks and arguments.source_landmarks.absolute(),
    )
    if options.shapes_for == "sliders" and recipe.takes_from_the_target:
        raise InputError(
            "With --shapes-for sliders the source is not bent onto the target, so it cannot be baked or take a "
            "--transfer. Drop one."
        )
    return recipe
