"""Where a fit went wrong: kept on the source's faces, one bit for its crossings and one for each warning."""

import json
from typing import Any

import numpy as np
from bpy.types import Object

from ....core.errors import InputError
from ....core.fitting.results import Result
from ....core.mesh.arrays import Array
from ...data import reading
from ...data.access import mesh_of, record_of
from ...editing import keys

CROSSINGS = -1  # In place of a warning's number.
MOST_PLACES = 30


def stored_report(source: Object) -> dict[str, Any]:
    return json.loads(record_of(source).report or "{}")


def is_mirrored(source: Object) -> bool:
    return bool(stored_report(source).get("mirrored"))


def marks(source: Object, result: Result, copies: int) -> tuple[dict[str, Array], list[int]]:
    """The attribute, if there is anything to mark, and the numbers of the warnings that have a place.

    The result is of this many `copies` of the mesh, as under a Mirror, and then of other objects.
    """
    mesh = mesh_of(source)
    places = {n: np.asarray(result.places.get(words, ()), int) for n, words in enumerate(result.warnings[:MOST_PLACES])}
    places = {number: vertices[vertices < copies * len(mesh.vertices)] for number, vertices in places.items()}
    placed = [number for number, vertices in places.items() if len(vertices)]
    if not mesh.polygons or not (placed or result.crossings):
        return {}, []
    triangles, faces = reading.triangles(mesh), reading.array(mesh.loop_triangle_polygons, "value", 1, np.int32)
    bits = np.zeros(len(mesh.polygons), np.int32)
    crossing = np.asarray(result.crossing_faces, int)
    bits[faces[crossing[crossing < copies * len(faces)] % len(faces)]] = 1
    for number in placed:
        bits[faces[np.isin(triangles, places[number] % len(mesh.vertices)).any(axis=1)]] |= 2 << number
    return {keys.PLACES: bits}, placed


def select(source: Object, warning: int) -> Array:
    """Select the faces at a warning's place. Returns which vertices they have."""
    mesh = mesh_of(source)
    attribute: Any = mesh.attributes.get(keys.PLACES)
    faces = np.zeros(0, bool)
    if attribute and CROSSINGS <= warning < MOST_PLACES:
        faces = reading.array(attribute.data, "value", 1, np.int32) >> (warning + 1) & 1 > 0
    if not faces.any():
        raise InputError("The fit has no such place. Check the warning's number, which counts from 0.")
    vertices = np.zeros(len(mesh.vertices), bool)
    sizes = reading.array(mesh.polygons, "loop_total", 1, np.int32)
    vertices[reading.corner_vertices(mesh)[np.repeat(faces, sizes)]] = True
    mesh.vertices.foreach_set("select", vertices)
    mesh.edges.foreach_set("select", np.all(vertices[reading.array(mesh.edges, "vertices", 2, np.int32)], axis=1))
    mesh.polygons.foreach_set("select", faces)
    mesh.update()
    return vertices
