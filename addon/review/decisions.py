"""review.json: what the user has decided on the page. Snugfit reads it, and never writes it.

Its names are a stored format: add to them, never rename.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.files.text import read_bytes
from ...core.mesh.arrays import Array

DECISIONS_VERSION = 1
ACCEPTED, REJECTED = "accepted", "rejected"
SAVED_AS = "review*.json"  # A browser adds a number to a name that is taken.


@dataclass(frozen=True)
class Move:
    number: int  # Of the point, from 1.
    name: str
    position: tuple[float, float, float]  # In the scan's coordinates.


@dataclass(frozen=True)
class Decision:
    name: str  # Of the specimen.
    scan: str  # The start of its file's digest.
    verdict: str = ""
    points: tuple[Move, ...] = ()

    def places(self, labels: list[str]) -> tuple[dict[int, Array], list[str]]:
        """By their places among the `labels`; and the names of those that are no longer there."""
        found, lost = {}, []
        for move in self.points:
            if labels[move.number - 1 : move.number] == [move.name]:
                found[move.number - 1] = np.array(move.position)
            elif labels.count(move.name) == 1:
                found[labels.index(move.name)] = np.array(move.position)
            else:
                lost.append(move.name)
        return found, lost


@dataclass(frozen=True)
class Decisions:
    saved: str = ""  # When, as ISO 8601 in UTC.
    specimens: dict[str, Decision] = field(default_factory=dict)  # By name.
    path: Path | None = None

    def as_saved(self) -> dict[str, object]:
        specimens = list(map(asdict, self.specimens.values()))
        return {"format_version": DECISIONS_VERSION, "saved": self.saved, "specimens": specimens}


def read_decisions(folder: Path) -> Decisions:
    """The last that were saved. Each file holds all that came before it."""
    return max(map(_read, sorted(folder.glob(SAVED_AS))), key=lambda found: found.saved, default=Decisions())


def _read(path: Path) -> Decisions:
    try:
        stored = json.loads(read_bytes(path))
        if stored["format_version"] > DECISIONS_VERSION:
            raise InputError(f"{path.name} is from a later Snugfit. Update this one.")
        every = [
            Decision(str(entry["name"]), str(entry["scan"]), entry["verdict"], tuple(map(_move, entry["points"])))
            for entry in stored["specimens"]
        ]
        if any(decision.verdict not in ("", ACCEPTED, REJECTED) for decision in every):
            raise ValueError
        return Decisions(str(stored["saved"]), {decision.name: decision for decision in every}, path)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path} is not as the review page saves it. Save it again, or move it away.") from None


def _move(entry: dict[str, object]) -> Move:
    x, y, z = np.asarray_chkfinite(entry["position"], float).tolist()
    return Move(int(str(entry["number"])), str(entry["name"]), (x, y, z))
