"""Reads and writes OBJ files. Every vertex keeps its number, whether or not a face uses it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..mesh.arrays import Array, ranges
from . import numbers
from .mesh_file import Material, MeshFile, cut_short, unit_colours
from .mtl import find_libraries, read_library
from .text import encode, legible, plain_text, verbatim

POSITION = re.compile(rb"^v +\S+ +\S+ +\S+", re.MULTILINE)
ELEMENT = re.compile(rb"^[fl] .*", re.MULTILINE)
DECLARED = {
    "vertices": re.compile(rb"^# *(?:Vertices: *(\d+)|(\d+) vertices, \d+ faces) *$", re.MULTILINE),
    "faces": re.compile(rb"^# *(?:Faces: *(\d+)|\d+ vertices, (\d+) faces) *$", re.MULTILINE),
}
HEADER_BYTES = 2000  # Where a comment may count the vertices and faces.
MOST_PADDING = 512  # NUL bytes at the end. More are room that a download never filled.


def declared_count(start: bytes, what: str) -> int:
    """How many "vertices" or "faces" a comment at the top says that the file has, or 0."""
    found = DECLARED[what].findall(plain_text(start[:HEADER_BYTES]))
    return int(b"".join(found[0])) if len(found) == 1 else 0


class _Lines:
    """The lines of a text, by their keyword."""

    def __init__(self, text: bytes) -> None:
        self._data = np.frombuffer(text + b"\n" * 8, np.uint8)
        self._starts = numbers.line_starts(self._data[: len(text) + 1])
        self._firsts = self._data[self._starts[:-1]]

    def find(self, keyword: bytes) -> Array:
        found = np.flatnonzero(self._firsts == keyword[0])
        for offset, letter in enumerate(keyword[1:], 1):
            found = found[self._data[self._starts[found] + offset] == letter]
        return found[self._data[self._starts[found] + len(keyword)] <= ord(" ")]

    def after(self, keyword: bytes) -> tuple[Array, bytes]:
        """The numbers of the lines with this keyword, and the rest of each."""
        found = self.find(keyword)
        if not len(found):
            return found, b""
        bounds = np.column_stack([self._starts[found] + len(keyword), self._starts[found + 1]]).ravel()
        wanted = np.repeat(np.arange(len(bounds) - 1) % 2 == 0, np.diff(bounds))
        return found, self._data[bounds[0] : bounds[-1]][wanted].tobytes()

    def names(self, keyword: bytes, at: Array) -> tuple[list[str], Array]:
        """The distinct names after this keyword, and for each of the lines `at` the one in force, or -1."""
        found, text = self.after(keyword)
        known: dict[str, int] = {}
        indices = [known.setdefault(name.strip(), len(known)) for name in verbatim(text).split("\n")[: len(found)]]
        return list(known), np.array([-1, *indices], np.int32)[np.searchsorted(found, at)]

    def elements(self, keyword: bytes) -> tuple[Array, Array, list[Array]]:
        """For faces or polylines: their lines, their sizes, and each corner's v, vt and vn, from 0, or -1."""
        found, text = self.after(keyword)
        if b"#" in text:
            text = numbers.COMMENT.sub(b"", text)
        if b"/" in text:
            text = text.replace(b"//", b"/0/").replace(b"/ ", b"/0 ").replace(b"/\n", b"/0\n")
        data = np.frombuffer(text, np.uint8)
        words = numbers.word_starts(data)
        sizes = np.diff(np.searchsorted(words, numbers.line_starts(data)))
        parts = 1 + np.diff(np.searchsorted(np.flatnonzero(data == ord("/")), np.append(words, len(data))))
        values = numbers.parse(text.replace(b"/", b" "), int(parts.sum()), np.int64)
        indices = []
        for column, kind in zip(numbers.columns(values, parts, 0, 3).T, (b"v", b"vt", b"vn"), strict=True):
            if (column < 0).any():  # These count back from their own line.
                column = column + (column < 0) * np.repeat(np.searchsorted(self.find(kind), found) + 1, sizes)
            indices.append(column - 1)
        return found, sizes, indices


def read_obj(data: bytes, path: Path, look: bool = True) -> MeshFile:
    """Without `look`, UVs, colours, materials and a mesh's normals are passed over."""
    text = plain_text(data)
    if b"\\\n" in text:  # It joins two lines, unless it ends a comment.
        text = re.sub(rb"(?m)^(?:([^#\n]*)\\\n|(.*#.*?)\\+$)", lambda line: line[2] or line[1] + b" ", text)
    text = text.replace(b"\t", b" ").lstrip(b" ")
    if b"\n " in text:
        text = re.sub(rb"\n +", b"\n", text)
    lines = _Lines(text)
    found, positions = lines.after(b"v")
    if not len(found) or b"\0" in positions:
        raise InputError(f"{path.name} holds no OBJ vertices. Check that its extension matches its format.")
    try:
        values, counts = numbers.numbers_by_line(positions)
        at, sizes, (corners, uvs, normals) = lines.elements(b"f")
        _, lengths, (stops, _, _) = lines.elements(b"l")
        steps = ranges(np.cumsum(lengths) - lengths, np.maximum(lengths - 1, 0))
        edges = np.column_stack([stops[steps], stops[steps + 1]])
        mesh = MeshFile(numbers.columns(values, counts, 0, 3), sizes, corners, edges, text=text)
        mesh.groups, mesh.per_face["group"] = lines.names(b"g", at)
        mesh.groups = [legible(name) for name in mesh.groups]
        if not len(at) and len(given := _table(lines, b"vn", 3)) == len(found):
            mesh.per_vertex["normal"] = given
        if look:
            _add_colours(mesh, lines, values, counts)
            _add_corners(mesh, lines, uvs, normals)
            _add_materials(mesh, lines, at, path)
    except InputError:
        raise
    except ValueError:
        raise cut_short(path.name) from None
    fewer = len(at) < declared_count(text, "faces") or len(found) < declared_count(text, "vertices")
    if counts.min() < 3 or fewer or data.endswith(bytes(MOST_PADDING)):
        raise cut_short(path.name)
    if not text.rstrip(b" ").endswith(b"\n"):
        _check_last_line(mesh, path.name)
    return mesh.checked(path.name)


def _table(lines: _Lines, keyword: bytes, width: int) -> Array:
    return np.nan_to_num(numbers.columns(*numbers.numbers_by_line(lines.after(keyword)[1]), 0, width))


def _add_colours(mesh: MeshFile, lines: _Lines, values: Array, counts: Array) -> None:
    painted = bytes.fromhex(lines.after(b"#MRGB")[1].decode("latin-1"))  # ZBrush's polypaint.
    if counts.max() >= 6:
        mesh.per_vertex["colour"] = unit_colours(numbers.columns(values, counts, 3, 3))
    elif len(painted) == 4 * len(counts):
        mesh.per_vertex["colour"] = np.frombuffer(painted, np.uint8).reshape(-1, 4)[:, 1:] / 255


def _add_corners(mesh: MeshFile, lines: _Lines, uvs: Array, normals: Array) -> None:
    for name, keyword, width, indices in (("uv", b"vt", 2, uvs), ("normal", b"vn", 3, normals)):
        if (indices >= 0).any() and len(table := _table(lines, keyword, width)):
            known = (indices >= 0) & (indices < len(table))
            mesh.per_corner[name] = table[indices * known] * known[:, None]


def _add_materials(mesh: MeshFile, lines: _Lines, faces: Array, path: Path) -> None:
    smoothing, chosen = lines.names(b"s", faces)
    mesh.per_face["smooth"] = np.array([name not in ("0", "off", "null") for name in smoothing] + [False])[chosen]
    libraries, mesh.missing = find_libraries(lines.names(b"mtllib", faces)[0], path)
    known: dict[str, Material] = {}
    for library in libraries:
        materials, missing = read_library(library, path.parent)
        known, mesh.missing = materials | known, mesh.missing + missing
    names, chosen = lines.names(b"usemtl", faces)
    if not names and len(known) == 1:
        names = list(known)
    mesh.materials = [
        replace(known.get(name) or known.get(_uncommented(name)) or Material(""), name=name) for name in names
    ]
    mesh.per_face["material"] = np.maximum(chosen, 0)
    mesh.missing += [
        f"The material {name}" for name in names if known and not known.keys() & {name, _uncommented(name)}
    ]


def _uncommented(name: str) -> str:
    """A `#` may be part of a name, so it is taken for a comment only where the whole name is unknown."""
    return name.partition(" #")[0].strip()


def _check_last_line(mesh: MeshFile, name: str) -> None:
    """OBJ has no end mark. A last line that is not ended was cut if it is plainly unlike those before it."""
    *earlier, last = (line.split() for line in mesh.text[-HEADER_BYTES:].rstrip().split(b"\n")[-20:])
    earlier = [line for line in earlier[1:] if line[:1] == last[:1]]
    unused = len(mesh.vertices) - len(np.unique(mesh.corners))
    cut = False
    if last[0] == b"f":
        cut = len(last) < (4 if unused else 2) or last[1].count(b"/") != last[-1].count(b"/")
        cut = cut or (last[-1].endswith(b"/") and not last[1].endswith(b"/"))
        if unused and len(earlier) > 8:
            digits = min(len(word) for line in earlier for word in line[1:])
            cut = cut or len(last) < min(map(len, earlier)) or len(last[-1]) < digits
    elif last[0] in (b"v", b"vt", b"vn") and len(earlier) > 8:
        decimals = {len(line[-1].partition(b".")[2]) for line in earlier}
        cut = len(last) < min(map(len, earlier))
        cut = cut or (len(decimals) == 1 and len(last[-1].partition(b".")[2]) < min(decimals))
    if cut or (last[0] == b"vt" and not len(mesh.sizes)):
        raise cut_short(name)
    if len(mesh.sizes) and unused > 0.01 * len(mesh.vertices) + 100:
        mesh.warnings.append(
            f"{name} does not end its last line, and {unused:,} of its vertices have no face. "
            "If it was cut short, copy it again."
        )


def obj_bytes(mesh: MeshFile, library: str = "") -> bytes:
    """At full precision and with fresh normals if it had any. It names no material library but `library`."""
    lines: Iterator[bytes] = (f"v {x!r} {y!r} {z!r}".encode() for x, y, z in mesh.vertices.tolist())
    text = POSITION.sub(lambda _: next(lines), mesh.text) if mesh.text else b"\n".join([*lines, *_faces(mesh)])
    if b"\nvn " in text or text.startswith(b"vn "):
        text = re.sub(rb"(?m)^vn .*\n?", b"", text)
        text = ELEMENT.sub(lambda match: re.sub(rb"//\S*|(/[^/\s]+)/\S*", rb"\1", match[0]), text)
    if (smoothing := mesh.smoothing()) is not None:
        text = _with_normals(text, mesh.normals(smoothing), smoothing)
    text = encode(f"mtllib {library}\n" if library else "") + re.sub(rb"(?m)^mtllib .*\n?", b"", text)
    return text.strip(b"\n") + b"\n"


def _with_normals(text: bytes, normals: Array, smoothing: Array) -> bytes:
    """They go before the first face. `smoothing`, (C,), numbers the normal of each corner."""
    table, indices = [b"vn %.5f %.5f %.5f" % tuple(row) for row in normals.tolist()], iter((smoothing + 1).tolist())
    lines: list[bytes] = []
    for line in text.split(b"\n"):
        if line.startswith(b"f ") and len(words := line.partition(b"#")[0].split()[1:]) > 2:
            words = [word.rstrip(b"/") for word in words]
            corners = (b"%s%s%d" % (word, b"/" if b"/" in word else b"//", next(indices)) for word in words)
            lines, table, line = lines + table if table else lines, [], b" ".join([b"f", *corners])
        lines.append(line)
    return b"\n".join(lines)


def with_own_materials(text: bytes, mesh: MeshFile) -> bytes:
    """The result of `obj_bytes`, with each face in the material that `mesh` now gives it."""
    if not mesh.materials:
        return text
    wanted, lines, last = iter(mesh.per_face["material"].tolist()), [], -1
    for line in re.sub(rb"(?m)^usemtl .*\n", b"", text).split(b"\n"):
        is_face = line.startswith(b"f ") and len(line.partition(b"#")[0].split()) > 3
        if is_face and (material := next(wanted, last)) != last:
            lines.append(encode(f"usemtl {mesh.materials[last := material].name}"))
        lines.append(line)
    return b"\n".join(lines)


def _faces(mesh: MeshFile) -> list[bytes]:
    lines, words = [], list(map(str, (mesh.corners + 1).tolist()))
    if "uv" in mesh.per_corner:
        uvs, which = np.unique(mesh.per_corner["uv"], axis=0, return_inverse=True)
        lines = [f"vt {u:.7g} {v:.7g}" for u, v in uvs.tolist()]
        words = [f"{word}/{index}" for word, index in zip(words, (which.ravel() + 1).tolist(), strict=True)]
    faces = ["f " + " ".join(words[start : start + size]) for start, size in zip(mesh.starts, mesh.sizes, strict=True)]
    if "smooth" in mesh.per_face:
        for first in np.flatnonzero(np.diff(smooth := mesh.per_face["smooth"] * 1, prepend=0)):
            faces[first] = f"s {smooth[first]}\n{faces[first]}"
    for first in np.flatnonzero(np.diff(mesh.per_face["group"], prepend=-1)) if mesh.groups else ():
        faces[first] = f"g {mesh.groups[mesh.per_face['group'][first]]}\n{faces[first]}"
    lines += faces
    return [encode(line) for line in lines + [f"l {first} {second}" for first, second in (mesh.edges + 1).tolist()]]
