"""A batch's scans, in their order, and the names of their results."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import InputError
from ...core.files.paths import identity
from .arguments import FORMATS
from .ledger import Ledger, digest


@dataclass(frozen=True)
class Scan:
    path: Path
    frame: int = 0  # Of an animated file, from 1.

    @property
    def stem(self) -> str:
        return self.path.stem + f"_{self.frame:04}" * bool(self.frame)

    def __str__(self) -> str:
        return str(self.path) + f", frame {self.frame}" * bool(self.frame)


def _in_number_order(path: Path) -> list[int | str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", str(path).lower()))]


def find_targets(given: list[Path], but: Path | None, role: str = "scans") -> list[Path]:
    """The file `but` is not taken from a folder."""
    found = set()
    for path in given:
        if path.is_dir():
            inside = (
                one for one in path.iterdir() if one.suffix.lower()[1:] in FORMATS and not one.name.startswith(".")
            )
            found |= {
                one.parent.resolve() / one.name
                for one in inside
                if not one.is_dir() and not (but and identity(one) == identity(but))
            }
        else:
            found.add(path.parent.resolve() / path.name)
    if not found:
        raise InputError(
            f"There are no {role} in {given[0]}. Give files, or folders of files, that are {', '.join(FORMATS)}."
        )
    return sorted(found, key=lambda path: (_in_number_order(path), str(path)))


def name_outputs(scans: list[Scan], folder: Path, extension: str, ledger: Ledger) -> dict[Scan, Path]:
    """A scan keeps its stem unless another has it, in this run or an earlier one. Then its path's digest is added."""
    stems, outputs = Counter(scan.stem.casefold() for scan in scans), {}
    for scan in scans:
        plain, marked = (folder / f"{scan.stem}{mark}.{extension}" for mark in ("", f"-{digest(str(scan.path))[:8]}"))
        owner = ledger.owner(plain)
        free = owner is None and stems[scan.stem.casefold()] == 1 and ledger.owner(marked) is None
        outputs[scan] = plain if owner == scan.path or free else marked
    return outputs
