"""The scans among the files and folders that were given, in their order, and what else is there."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from ....core.errors import InputError
from ....core.files.formats import KNOWN, listed
from ....core.files.paths import identity
from ....core.files.timing import numbers_in
from .sidecars import is_sidecar

LITTER = ("thumbs.db", "desktop.ini", "__macosx")


@dataclass(frozen=True)
class Scan:
    path: Path
    frame: int = 0  # Of an animated file, from 1.

    @property
    def stem(self) -> str:
        return f"{self.path.stem}_{self.frame:04}" if self.frame else self.path.stem

    def __str__(self) -> str:
        return f"{self.path}, frame {self.frame}" if self.frame else str(self.path)


def _in_number_order(path: Path) -> list[int | str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", str(path).lower()))]


@dataclass(frozen=True)
class Found:
    scans: list[Path]
    others: list[Path]  # The folders' other files and folders.

    def unaccounted(self, used: Iterable[Path]) -> list[str]:
        """The names of those others that are not among the `used` files, as the scans' textures and points are."""
        known, names = set(map(identity, used)), []
        for path in self.others:
            inside = (
                [file for file in path.rglob("*") if file.is_file() and not _is_hidden(file)]
                if path.is_dir()
                else [path]
            )
            if left := sum(identity(file) not in known for file in inside):
                names.append(f"{path.name}/ ({left} in it)" if path.is_dir() else path.name)
        return names


def _is_hidden(path: Path) -> bool:
    return path.name.startswith(".") or path.name.lower() in LITTER


def find_scans(given: list[Path], is_own: Callable[[Path], bool] = lambda _: False, role: str = "scans") -> Found:
    """What `is_own` says is Snugfit's, or the source, is not taken from a folder."""
    scans, others = set(), []
    for path in given:
        if not path.is_dir():
            scans.add(path.parent.resolve() / path.name)
            continue
        inside = [entry for entry in sorted(path.resolve().iterdir()) if not (_is_hidden(entry) or is_own(entry))]
        meshes = [entry for entry in inside if entry.suffix.lower() in KNOWN and not entry.is_dir()]
        stems = {mesh.stem for mesh in meshes if mesh.suffix.lower() != ".xyz"}
        scans.update(found := {mesh for mesh in meshes if not is_sidecar(mesh, stems)})
        stems |= {scan.stem for scan in found}
        others += [entry for entry in inside if entry not in found and not is_sidecar(entry, stems)]
    if not scans:
        raise InputError(f"There are no {role} in {given[0]}. Give files, or folders of files, that are {listed()}.")
    ordered = sorted(scans, key=lambda path: (_in_number_order(path), str(path)))
    numbers = numbers_in([str(path.with_suffix("")) for path in ordered]) or range(len(ordered))
    return Found([path for _, path in sorted(zip(numbers, ordered, strict=True))], others)
