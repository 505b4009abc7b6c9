"""Remembers what each result in a folder was made from, and which files are Snugfit's own."""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from pathlib import Path

from ....core.files.atomic import write_whole
from ....core.fitting.report import Report
from ...migrations import ledger as migrations

LEDGER_VERSION = 2
FOLDER = ".snugfit"
SUMMARY = "summary.csv"


def digest(*parts: Path | str | None) -> str:
    """A fingerprint of texts and of files' contents."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            try:
                part = _contents(part, (found := part.stat()).st_mtime_ns, found.st_ctime_ns, found.st_size)
            except OSError:
                part = "unreadable"
        total.update(f"{part}\0".encode(errors="surrogateescape"))
    return total.hexdigest()


@lru_cache(maxsize=100_000)
def _contents(path: Path, *_when_and_size: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stem_of(output: str) -> str:
    """What the names of all of one scan's files start with."""
    return re.sub(r"(\.(points|fit)(\.mrk)?\.\w+(\.\w+\.npz)?|\.fit\.\d+\.npz|\.\w+)$", "", output)


def announce(output: Path, target: Path, files: Mapping[Path, Path]) -> None:
    """Leave word of the `files` of a result, by where they will be, so that a killed run's are still known as ours."""
    digests = {place.name: digest(file) for place, file in files.items()}
    with _announcements(output).open("a") as log:
        print(json.dumps({"target": str(target), "written": digests}), file=log)


def _announcements(output: Path) -> Path:
    return output.parent / FOLDER / f"{output.name}.pending"


@dataclass
class Entry:
    target: str
    fingerprint: str = ""  # Of all that decides the result, and that is known before the fit.
    content: str = ""  # The target's digest, by which it is known again after a move.
    read: dict[str, str] = field(default_factory=dict)  # The digests of further files that the fit turned out to read.
    written: dict[str, str] = field(default_factory=dict)  # The digests of all that was ever written for it, by name.
    needed: list[str] = field(default_factory=list)  # Those that belong to the present result.
    row: Report = field(default_factory=dict)


class Ledger:
    """One small file per result, in a hidden folder beside the results."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        loaded = {path.stem: self._load(path) for path in (folder / FOLDER).glob("*.json")}
        self.entries = {name: entry for name, entry in loaded.items() if entry} or self._from_summary()
        self._digests = {pair for entry in self.entries.values() for pair in entry.written.items()}
        for path in (folder / FOLDER).glob("*.pending"):
            with suppress(OSError, ValueError):  # A line that was cut short announced nothing that happened.
                for word in map(json.loads, path.read_bytes().splitlines()):
                    self.entries.setdefault(path.stem, Entry(word["target"])).fingerprint = ""
                    self._digests.update(word["written"].items())
        self._names = {name for name, _ in self._digests}

    def _load(self, path: Path) -> Entry | None:
        try:
            stored = json.loads(path.read_bytes())
            if (version := stored.pop("format_version")) == 1:
                written, further = migrations.from_version_1(stored, path, stem_of(path.stem))
                needed, written = list(written), written | {file.name: digest(file) for file in further}
                return Entry(stored["target"], stored["fingerprint"], written=written, needed=needed, row=stored["row"])
            return Entry(**stored) if version == LEDGER_VERSION else None
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None

    def _from_summary(self) -> dict[str, Entry]:
        return {
            output: Entry(
                target,
                written={
                    file.name: digest(file)
                    for file in migrations.written_with(self.folder, output, stem_of(output), when)
                },
            )
            for output, (target, when) in migrations.from_summary(self.folder / SUMMARY).items()
        }

    def _name_of(self, path: Path) -> str:
        return f"{FOLDER}/{path.name}" if path.parent.name == FOLDER else path.name

    def shapes(self, output: Path) -> Path:
        """Where a frame's fit waits for the animated file."""
        return self.folder / FOLDER / f"{output.name}.npz"

    def record_file(self, output: Path, which: str = "review") -> Path:
        """Where a worker keeps what is needed of a fit once all have ended."""
        return self.folder / FOLDER / f"{output.name}.{which}.npz"

    def has_written(self, path: Path) -> bool:
        """Whether Snugfit wrote a file of this name into this folder, though it may have been edited since."""
        return path.parent == self.folder and path.name in self._names

    def is_users(self, path: Path) -> bool:
        """Whether there is something that Snugfit did not write so."""
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            return False
        return self._name_of(path) not in self._names or (self._name_of(path), digest(path)) not in self._digests

    def row(self, output: Path, fingerprint: str) -> Report | None:
        """The summary row of a result that is up to date, and has all its files."""
        if (entry := self.entries.get(output.name)) is None or entry.fingerprint != fingerprint:
            return None
        files = (self.folder / name for name in entry.needed)
        is_whole = all(path.is_file() and path.stat().st_size for path in files) and not self.is_users(output)
        return entry.row if is_whole and all(digest(Path(name)) == was for name, was in entry.read.items()) else None

    def record(
        self, output: Path, target: Path, fingerprint: str, row: Report, written: list[Path], read: list[Path]
    ) -> None:
        """For the result `output`, which came with the files `written`."""
        digests = {self._name_of(path): digest(path) for path in written}
        earlier = self.entries[output.name].written if output.name in self.entries else {}
        content, inputs = digest(target), {str(path): digest(path) for path in read}
        entry = Entry(str(target), fingerprint, content, inputs, earlier | digests, list(digests), row)
        self.entries[output.name] = entry
        self._digests.update(digests.items())
        self._names.update(digests)
        text = json.dumps({"format_version": LEDGER_VERSION, **asdict(entry)})
        write_whole(self.folder / FOLDER / f"{output.name}.json", text.encode())
        _announcements(self.folder / output.name).unlink(missing_ok=True)
