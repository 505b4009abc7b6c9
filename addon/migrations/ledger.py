"""Ledgers of version 1, and folders whose ledger is gone. Neither says which files a result came with."""

import csv
import re
from contextlib import suppress
from pathlib import Path

from ...core.files.text import decode, read_bytes
from ...core.files.writing import BESIDE
from ...core.fitting.report import Report


def written_with(folder: Path, output: str, stem: str, until: float) -> list[Path]:
    """The files that are named as that result's are, and that have not changed since."""
    pattern = re.compile(rf"{re.escape(output)}|{re.escape(stem)}(\.points\..*|\.bin|(_fit\d*)?{BESIDE})")
    return [path for path in folder.iterdir() if pattern.fullmatch(path.name) and path.stat().st_mtime <= until]


def from_version_1(stored: Report, path: Path, stem: str) -> tuple[dict[str, str], list[Path]]:
    """For the entry `stored` at `path`: the digest of its result by name, and the further files that it wrote."""
    folder, name = path.parent.parent, path.stem
    result = f"{path.parent.name}/{name}" if name.endswith(".npz") else name
    further = written_with(folder, name, stem, path.stat().st_mtime)
    return {result: stored["result"]}, [written for written in further if written.name != name]


def from_summary(summary: Path) -> dict[str, tuple[str, float]]:
    """For each result that a summary lists: its target, and when the summary was written."""
    with suppress(OSError, ValueError, KeyError, csv.Error):
        rows = csv.DictReader(decode(read_bytes(summary)).splitlines())
        when = summary.stat().st_mtime
        return {
            row["output"]: (re.sub(r", frame \d+$", "", row["target"]), when) for row in rows if row["status"] == "ok"
        }
    return {}
