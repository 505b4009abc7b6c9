"""Reads USD stages, in their own axes, units and time codes, with Pixar's library."""

import zipfile
from contextlib import suppress
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np
from pxr import Ar, Tf, Usd, UsdGeom, UsdShade, UsdSkel, UsdUtils

from ..errors import InputError
from ..mesh.arrays import Array
from .mesh_file import USD_MAPS, Material, MeshFile, PackedImage, cut_short, joined, turned_over
from .signatures import check_signature
from .text import read_bytes
from .timing import Timing

MOST_FRAMES = 100_000
ONLY_THE_MESH = "Of {}, only the mesh was read, and not its skeleton or blend shapes. To keep those, use glTF or FBX."


class UsdFile:
    """Its visible meshes and point clouds; or if a `name` is given, those at or under the prim of that name."""

    def __init__(self, path: Path, name: str = "") -> None:
        self._path, self._name = path, name
        check_signature(read_bytes(path, 100), path.suffix.lower(), path.name)
        try:
            self._stage = Usd.Stage.Open(str(path))
            self._stage.Reload()  # The library keeps a layer for as long as anything uses it.
        except Tf.ErrorException:
            raise cut_short(path.name) from None

    @property
    def comment(self) -> str:
        return str(self._stage.GetRootLayer().documentation)

    @property
    def axes(self) -> tuple[str, float]:
        """Which is up, and the metres in a unit."""
        return UsdGeom.GetStageUpAxis(self._stage), UsdGeom.GetStageMetersPerUnit(self._stage)

    def referred_files(self) -> list[Path]:
        layers, assets, _ = UsdUtils.ComputeAllDependencies(str(self._path))
        paths = map(Path, [*(layer.realPath for layer in layers), *assets])
        return [path for path in paths if path.is_file() and not path.samefile(self._path)]

    @cached_property
    def _is_skinned(self) -> bool:
        return any(prim.IsA(UsdSkel.Root) for prim in self._stage.Traverse())

    @cached_property
    def _prims(self) -> list[Usd.Prim]:
        if self._is_skinned:  # Into a layer in memory, so that the file stays as it is.
            self._stage.SetEditTarget(self._stage.GetSessionLayer())
            with suppress(Tf.ErrorException):
                UsdSkel.BakeSkinning(self._stage.Traverse())
        prims = [
            prim
            for prim in self._stage.Traverse(Usd.TraverseInstanceProxies())
            if prim.IsA(UsdGeom.Mesh) or prim.IsA(UsdGeom.Points)
        ]
        if self._name:
            prims = [prim for prim in prims if self._name in str(prim.GetPath()).split("/")]
        else:
            prims = [prim for prim in prims if UsdGeom.Imageable(prim).ComputePurpose() in ("default", "render")]
        if not prims:
            wanted = f'object "{self._name}"' if self._name else "mesh or point cloud"
            raise InputError(f"{self._path.name} holds no {wanted}. Check the file, and any name.")
        return prims

    @cached_property
    def _sample_times(self) -> tuple[list[float], bool]:
        """Of all that moves it, and whether any is of its points."""
        shapes = {time for prim in self._prims for time in UsdGeom.PointBased(prim).GetPointsAttr().GetTimeSamples()}
        others: set[float] = set()
        for path in {path for prim in self._prims for path in prim.GetPath().GetPrefixes()}:
            if movable := UsdGeom.Xformable(self._stage.GetPrimAtPath(path)):
                others.update(movable.GetTimeSamples(), movable.GetVisibilityAttr().GetTimeSamples())
        return sorted(shapes | others), len(shapes) > 1

    @cached_property
    def timing(self) -> Timing | None:
        """None if nothing moves. Keyframes that lie apart are filled in with the whole frames between them."""
        (times, is_cache), stage = self._sample_times, self._stage
        if len(times) < 2:
            return None
        if stage.HasAuthoredTimeCodeRange() and stage.GetEndTimeCode() > stage.GetStartTimeCode():
            first, last = max(times[0], stage.GetStartTimeCode()), min(times[-1], stage.GetEndTimeCode())
            times = sorted({first, last, *(time for time in times if first < time < last)}) if first < last else times
        if not is_cache:
            step = max(stage.GetTimeCodesPerSecond() / stage.GetFramesPerSecond(), (times[-1] - times[0]) / MOST_FRAMES)
            times = np.union1d(np.arange(times[0], times[-1], step), times[-1:]).tolist()
        return Timing(tuple(times), stage.GetTimeCodesPerSecond())

    def mesh(self, role: str, look: bool = True, frame: int = 0) -> MeshFile:
        """At a `frame` of its timing, from 1, or else at the first. A "source" must be one mesh."""
        times = self.timing.codes if self.timing else self._sample_times[0][:1]
        time = Usd.TimeCode(times[max(frame, 1) - 1]) if times else Usd.TimeCode.EarliestTime()
        shown = [
            prim for prim in self._prims if self._name or UsdGeom.Imageable(prim).ComputeVisibility(time) != "invisible"
        ]
        if role == "source" and len(shown) > 1:
            names = ", ".join(f'"{prim.GetName()}"' for prim in shown[:6])
            raise InputError(
                f"{self._path.name} holds {len(shown)} meshes ({names}). Name the source with --source-object."
            )
        try:
            meshes = [mesh for prim in shown if len((mesh := self._mesh_of(prim, time, look)).vertices)]
        except (ValueError, LookupError, TypeError, Tf.ErrorException):
            raise cut_short(self._path.name) from None
        mesh = joined(meshes or [MeshFile(np.zeros((0, 3)))]).checked(self._path.name)
        mesh.warnings += [ONLY_THE_MESH.format(self._path.name)] if role == "source" and self._is_skinned else []
        return mesh

    def _mesh_of(self, prim: Usd.Prim, time: Usd.TimeCode, look: bool) -> MeshFile:
        def read(name: str, kind: type) -> Array:
            value = prim.GetAttribute(name).Get(time) if prim.HasAttribute(name) else None
            return np.array(() if value is None else value, kind)

        matrix = np.array(UsdGeom.Imageable(prim).ComputeLocalToWorldTransform(time))  # It takes rows.
        points = read("points", float).reshape(-1, 3) @ matrix[:3, :3] + matrix[3, :3]
        mesh = MeshFile(points, read("faceVertexCounts", np.int32), read("faceVertexIndices", np.int32))
        if mesh.sizes.sum() != len(mesh.corners) or not 0 <= mesh.corners.min(initial=0) <= mesh.corners.max(
            initial=0
        ) <= len(points):
            raise ValueError("faces that do not add up")
        primvars = UsdGeom.PrimvarsAPI(prim)
        given = primvars.GetPrimvar("normals")
        normals = (
            np.array(given.ComputeFlattened(time), float) if given and given.HasValue() else read("normals", float)
        )
        _assign(mesh, "normal", normals.reshape(-1, 3) @ np.linalg.pinv(matrix[:3, :3]).T, "")
        if look:
            self._add_look(mesh, prim, time)
        is_left_handed = UsdGeom.Gprim(prim).GetOrientationAttr().Get() == "leftHanded"
        return turned_over(mesh) if is_left_handed != (np.linalg.det(matrix) < 0) else mesh

    def _add_look(self, mesh: MeshFile, prim: Usd.Prim, time: Usd.TimeCode) -> None:
        primvars = UsdGeom.PrimvarsAPI(prim).GetPrimvarsWithValues()
        for primvar in sorted(primvars, key=lambda primvar: primvar.GetPrimvarName() == "st"):  # The last counts.
            kind, how = str(primvar.GetTypeName()), primvar.GetInterpolation()
            if kind in ("texCoord2f[]", "float2[]") and len(mesh.sizes):
                _assign(mesh, "uv", np.array(primvar.ComputeFlattened(time), float), how)
            elif primvar.GetPrimvarName() == "displayColor" and how != "constant":
                linear = np.array(primvar.ComputeFlattened(time), float).clip(0, 1)
                _assign(
                    mesh,
                    "colour",
                    np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055),
                    how,
                )
        if "uv" in mesh.per_vertex:
            mesh.per_corner["uv"] = mesh.per_vertex.pop("uv")[mesh.corners]
        subsets = UsdShade.MaterialBindingAPI(prim).GetMaterialBindSubsets()
        bound = [
            UsdShade.MaterialBindingAPI(part).ComputeBoundMaterial()[0]
            for part in (prim, *(subset.GetPrim() for subset in subsets))
        ]
        if any(bound):
            mesh.materials = [
                self._material(material, mesh.missing) if material else Material("none") for material in bound
            ]
            mesh.per_face["material"] = np.zeros(len(mesh.sizes), int)
            for slot, subset in enumerate(subsets, 1):
                mesh.per_face["material"][np.array(subset.GetIndicesAttr().Get(time), int)] = slot

    def _material(self, bound: UsdShade.Material, missing: list[str]) -> Material:
        """The colour and the maps of its preview surface."""
        material, shader = Material(bound.GetPrim().GetName()), bound.ComputeSurfaceSource()[0]
        for name, (statement, *_) in USD_MAPS.items():
            for feed in shader.GetInput(name).GetValueProducingAttributes() if shader and shader.GetInput(name) else ():
                file = UsdShade.Shader(feed.GetPrim()).GetInput("file") if UsdShade.Output(feed) else None
                asset = next((value.Get() for value in file.GetValueProducingAttributes()), None) if file else None
                if asset and (image := _image(asset.resolvedPath)):
                    if feed.GetBaseName() in ("rgb", "r"):  # An MTL file's images have no other channels.
                        material.images[statement + " -bm 1" * (name == "normal")] = image
                elif asset:
                    missing.append(PurePosixPath(asset.path).name)
                elif name == "diffuseColor" and (colour := feed.Get()) is not None:
                    material.statements.append("Kd " + " ".join(f"{channel:.4g}" for channel in colour))
        if "map_Ke" in material.images:  # Alone, it is a scan that is shown unlit.
            material.statements.append("Ke 1 1 1")
            material.images.setdefault("map_Kd", material.images["map_Ke"])
        return material


def _assign(mesh: MeshFile, name: str, values: Array, interpolation: str) -> None:
    """To the mesh's corners or vertices, whichever they are for."""
    if interpolation == "uniform" and len(values) == len(mesh.sizes):
        mesh.per_corner[name] = np.repeat(values, mesh.sizes, axis=0)
    elif len(values) == len(mesh.vertices) and interpolation != "faceVarying":
        mesh.per_vertex[name] = values
    elif len(values) == len(mesh.corners) > 0:
        mesh.per_corner[name] = values


def _image(resolved: str) -> Path | PackedImage | None:
    if not Ar.IsPackageRelativePath(resolved):
        return Path(resolved) if resolved and Path(resolved).is_file() else None
    package, inside = Ar.SplitPackageRelativePathOuter(resolved)
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(package) as archive:
        return PackedImage(PurePosixPath(inside).name, archive.read(inside))
    return None
