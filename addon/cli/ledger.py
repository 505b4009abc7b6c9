"""Remembers what each result of a batch was made from, so that a second run redoes only what it must."""

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any

from ...core.files.atomic import STAGING_PREFIX, write_whole

LEDGER_VERSION = 1
FOLDER = ".snugfit"
# Part of the format: the settings that its fingerprints always hold. Any other counts only when it is not at its
# default, so a new setting is never added here.
FINGERPRINTED = (
    *("method", "stiffness", "detail", "offset", "symmetric", "search", "scaling", "align_only", "point_weight"),
    *("rigid_weight", "arap_weight", "plane_weight", "damping", "iterations", "keep", "nth", "pin_group"),
    *("dont_match_group", "stiffness_group", "rigid_group", "ignore_group"),
)


def digest(*parts: Path | str | None) -> str:
    """A fingerprint of texts and of files' contents."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            try:
                with part.open("rb") as file:
                    part = hashlib.file_digest(file, "sha256").hexdigest()
            except OSError:
                part = "unreadable"
        total.update(f"{part}\0".encode(errors="surrogateescape"))
    return total.hexdigest()


class Ledger:
    """One small file per result, in a hidden folder beside the results."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def sweep(self) -> None:
        """Remove what a killed run was in the middle of writing."""
        for place in (self._folder, self._folder / FOLDER):
            for leftover in place.glob(STAGING_PREFIX + "*"):
                shutil.rmtree(leftover, ignore_errors=True)

    def shapes(self, output: Path) -> Path:
        """Where a frame's fit waits for the animated file."""
        return self._folder / FOLDER / f"{output.name}.npz"

    def record_file(self, output: Path, which: str = "review") -> Path:
        """Where a worker keeps what is needed of a fit once all have ended."""
        return self._folder / FOLDER / f"{output.name}.{which}.npz"

    def _entry(self, output: Path) -> dict[str, Any]:
        try:
            entry = json.loads((self._folder / FOLDER / f"{output.name}.json").read_bytes())
        except (OSError, ValueError):
            return {}
        return entry if isinstance(entry, dict) and entry.get("format_version") == LEDGER_VERSION else {}

    def owner(self, output: Path) -> Path | None:
        """The target whose result `output` is, if that target still exists."""
        target = self._entry(output).get("target")
        return Path(target) if isinstance(target, str) and Path(target).exists() else None

    def row(self, output: Path, fingerprint: str) -> dict[str, Any] | None:
        """The summary row of a result that is there and up to date."""
        entry = self._entry(output)
        current = entry.get("fingerprint") == fingerprint and entry.get("result") == digest(output)
        return entry.get("row") if current else None

    def record(self, output: Path, target: Path, fingerprint: str, row: dict[str, Any]) -> None:
        entry = {
            "format_version": LEDGER_VERSION,
            "target": str(target),
            "fingerprint": fingerprint,
            "result": digest(output),
        }
        write_whole(self._folder / FOLDER / f"{output.name}.json", json.dumps(entry | {"row": row}).encode())
