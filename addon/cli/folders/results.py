"""A folder of results, held for one run. Nothing of the user's in it is overwritten."""

import shutil
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from glob import escape as glob_escape
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from ....core.errors import InputError
from ....core.files.atomic import STAGING_PREFIX
from ....core.files.formats import SCENES, format_of
from ....core.files.meshes import read_mesh
from ....core.files.paths import identity
from ....core.files.signatures import check_signature
from ....core.files.text import read_bytes
from ...review.decisions import SAVED_AS
from .ledger import FOLDER, SUMMARY, Ledger, digest, stem_of
from .scans import Scan

REVIEW, ALL_POINTS, ALL_TPS, ALL_WEIGHTS = "review.html", "points.csv", "points.tps", "shape_weights.csv"
PROCRUSTES, SIZES, SCORES, VARIANCES = "procrustes.csv", "centroid_sizes.csv", "pc_scores.csv", "pc_variances.csv"
STATISTICS = (PROCRUSTES, SIZES, SCORES, VARIANCES)
TABLES = (SUMMARY, REVIEW, ALL_POINTS, ALL_TPS, ALL_WEIGHTS, *STATISTICS)
EARLIER = "earlier"  # The folder that tables are moved to, if this run would overwrite or outdate them.


@contextmanager
def holding(folder: Path) -> Iterator["Results"]:
    """No other run can write into the folder meanwhile."""
    hidden, is_new = folder / FOLDER, not folder.exists()
    try:
        hidden.mkdir(parents=True, exist_ok=True)
        (lock := FileLock(hidden / "lock", timeout=0)).acquire()
    except Timeout:
        raise InputError(
            f"Another Snugfit is writing into {folder}, and holds its lock. Wait, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}. Check the folder and the disk's space.") from None
    try:
        for leftover in [*folder.glob(STAGING_PREFIX + "*"), *hidden.glob(STAGING_PREFIX + "*")]:  # Of a killed run.
            shutil.rmtree(leftover, ignore_errors=True)
        yield Results(Ledger(folder))
    finally:
        is_unused = not any(path.name != "lock" for path in hidden.glob("*"))
        lock.release()
        if is_unused:
            shutil.rmtree(hidden, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()


class Results:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.folder, self.notes = ledger, ledger.folder, list[str]()
        self._owners = defaultdict(set)
        for name, entry in ledger.entries.items():
            self._owners[stem_of(name).casefold()].add((entry.target, entry.content))

    def is_own(self, path: Path) -> bool:
        """Whether a file among the scans is a result or a table of this folder."""
        is_known = path.name in (*TABLES, EARLIER) or path.match(SAVED_AS)
        return self.ledger.has_written(path) or (path.parent == self.folder and is_known)

    def users_files(self) -> list[Path]:
        return [path for path in self.folder.iterdir() if path.is_file() and self.ledger.is_users(path)]

    def name(self, scans: list[Scan], ending: str, inputs: Iterable[Path], points: str = "") -> dict[Scan, Path]:
        """For each scan, its result with this `ending`; and beside that it may have one with the ending `points`.

        A scan keeps its stem unless another scan has it, in this run or an earlier one, or a file of the user's does.
        Then its path's digest is added.
        """
        stems, taken, outputs = Counter(scan.stem.casefold() for scan in scans), set(map(identity, inputs)), {}
        for scan in scans:
            mark = f"{scan.stem}-{digest(str(scan.path))[:8]}"
            own = [
                stem for stem in (scan.stem, mark, *(f"{mark}-{n}" for n in range(2, 10))) if self._is_of(stem, scan)
            ]
            first = [scan.stem] if stems[scan.stem.casefold()] == 1 else []
            new = (stem for stems in (first, [mark], (f"{mark}-{n}" for n in count(2))) for stem in stems)
            for stem in (stem for stems in (own[::-1], new) for stem in stems):
                output = self.folder / f"{stem}{ending}"
                if identity(output) in taken or self._is_free(stem, output, points, stem in own):
                    break  # To overwrite an input is refused, since the user surely meant another folder.
            outputs[scan] = output
            if not own and first and stem != scan.stem:
                self.notes.append(f"The name {scan.stem}{ending} is taken, so {scan}'s result is {output.name}.")
            elif own and stem not in own:
                self.notes.append(f"{own[-1]}{ending} was changed by hand and is kept. The result is {output.name}.")
        return outputs

    def _is_of(self, stem: str, scan: Scan) -> bool:
        """Whether the results of this stem are that scan's, which may have moved since."""
        return any(
            target == str(scan.path) or (content and not Path(target).exists() and content == digest(scan.path))
            for target, content in self._owners.get(stem.casefold(), ())
        )

    def _is_free(self, stem: str, output: Path, points: str, is_own: bool) -> bool:
        """A scan's own point file may have been corrected, and then stays as it is."""
        if is_own:
            return output.name.endswith(points or "/") or not self.ledger.is_users(output) or self._is_damaged(output)
        has_others = any(Path(target).exists() for target, _ in self._owners.get(stem.casefold(), ()))
        is_named = stem.casefold() in self._owners and any(self.folder.glob(glob_escape(stem) + ".*"))
        return not (has_others or is_named or output.exists() or (points and output.with_name(stem + points).exists()))

    def _is_damaged(self, output: Path) -> bool:
        try:
            if format_of(output) in SCENES:
                check_signature(read_bytes(output), format_of(output), output.name)
            else:
                read_mesh(output, "target", look=False)
        except InputError:
            return self.ledger.has_written(output)
        return False

    @contextmanager
    def writing_tables(self, names: Iterable[str], inputs: Iterable[Path]) -> Iterator[None]:
        """For the tables of these `names`.

        Any other of an earlier run, and any that was edited, is moved aside first.
        """
        names, taken, had_run = set(names), set(map(identity, inputs)), (self.folder / SUMMARY).exists()
        for path in (self.folder / name for name in TABLES if name in names or had_run):
            if path.is_file() and identity(path) not in taken:
                path.unlink() if path.name in names and not self.ledger.is_users(path) else self._move_aside(path)
        try:
            yield
        finally:
            if written := [path for name in names if (path := self.folder / name).is_file()]:
                self.ledger.record(self.folder / "tables", self.folder, "", {}, written, [])

    def _move_aside(self, path: Path) -> None:
        (aside := self.folder / EARLIER).mkdir(exist_ok=True)
        places = (aside / (f"{path.stem}-{number}{path.suffix}" if number > 1 else path.name) for number in count(1))
        path.replace(place := next(place for place in places if not place.exists()))
        self.notes.append(f"{path.name} is not this run's, and was moved to {EARLIER}/{place.name}.")
