"""What VTK's two formats share: a polygonal data set, to a mesh and back."""

from dataclasses import dataclass, field

import numpy as np

from ..mesh.arrays import Array, ranges
from .mesh_file import MeshFile, strip_triangles, unit_colours

Cells = tuple[Array, Array]  # Their sizes, (F,), and their vertices one after another, (C,).
COLOUR_NAMES = ("rgb", "rgba", "colors", "colours", "color")


@dataclass
class PolyData:
    points: Array = field(default_factory=lambda: np.zeros((0, 3)))
    cells: dict[str, Cells] = field(default_factory=dict)  # "polys", "strips" and "lines".
    arrays: dict[str, Array] = field(default_factory=dict)  # Per point, (N, K), by name.
    roles: dict[str, str] = field(default_factory=dict)  # The names of its "normal", "uv" and "colour" arrays.

    def mesh(self, look: bool) -> MeshFile:
        """Raises ValueError or LookupError if its parts do not agree."""
        none = np.zeros(0, int), np.zeros(0, int)
        (sizes, corners), strips, (lengths, stops) = (
            self.cells.get(kind, none) for kind in ("polys", "strips", "lines")
        )
        if any(sizes.sum() != len(used) or sizes.min(initial=0) < 0 for sizes, used in self.cells.values()):
            raise ValueError("cells of other sizes")
        triangles, steps = strip_triangles(*strips), ranges(np.cumsum(lengths) - lengths, np.maximum(lengths - 1, 0))
        mesh = MeshFile(
            self.points.astype(float),
            np.append(sizes, np.full(len(triangles), 3)),
            np.append(corners, triangles),
            np.column_stack([stops[steps], stops[steps + 1]]),
        )
        for name, values in self.arrays.items():
            if len(values) != len(self.points):
                raise ValueError("an array of another length")
            if values.shape[1] == 3 and (name == self.roles.get("normal") or name.lower() == "normals"):
                mesh.per_vertex["normal"] = np.nan_to_num(values.astype(float))
            elif (
                look
                and values.shape[1] in (3, 4)
                and (name == self.roles.get("colour") or name.lower() in COLOUR_NAMES)
            ):
                mesh.per_vertex["colour"] = (
                    values[:, :3] / 255 if values.dtype == np.uint8 else unit_colours(values[:, :3])
                )
            elif look and name == self.roles.get("uv") and values.shape[1] > 1 and len(values):
                mesh.per_corner["uv"] = values[:, :2].astype(float).take(mesh.corners, axis=0, mode="clip")
            elif look and values.shape[1] == 1 and name not in ("normal", "colour"):
                mesh.per_vertex[name] = values[:, 0]
        return mesh

    @staticmethod
    def of(mesh: MeshFile) -> "PolyData":
        """VTK has UVs for points only, so those with seams are left out."""
        cells = {"polys": (mesh.sizes, mesh.corners), "lines": (np.full(len(mesh.edges), 2), mesh.edges.ravel())}
        if not len(mesh.sizes):  # Or a cloud would not be drawn.
            cells["verts"] = np.ones(len(mesh.vertices), int), np.arange(len(mesh.vertices))
        data = PolyData(mesh.vertices, {kind: some for kind, some in cells.items() if len(some[0])})
        data.arrays = {name: values[:, None].astype(np.float32) for name, values in mesh.scalars.items()}
        for stem in (name[:-2] for name in mesh.scalars if name.endswith("_x")):  # As one vector too, for arrows.
            if {f"{stem}_y", f"{stem}_z"} <= data.arrays.keys() and stem not in data.arrays:
                data.arrays[stem] = np.hstack([data.arrays[f"{stem}_{axis}"] for axis in "xyz"])
        if mesh.smoothing() is not None:
            data.roles["normal"], data.arrays["Normals"] = "Normals", mesh.vertex_normals().astype(np.float32)
        if "colour" in mesh.per_vertex:
            data.roles["colour"], data.arrays["RGB"] = "RGB", np.round(255 * mesh.per_vertex["colour"]).astype(np.uint8)
        if (uvs := mesh.vertex_uvs()) is not None:
            data.roles["uv"], data.arrays["TCoords"] = "TCoords", uvs
        return data
