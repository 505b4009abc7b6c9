"""Writes meshes, still or moving, as a USD stage."""

import errno
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from pxr import Sdf, Tf, Usd, UsdGeom, UsdShade, UsdUtils, Vt

from ..mesh.arrays import Array
from .mesh_file import USD_MAPS, Material, MeshFile, origin_of
from .paths import seen_from
from .space import Space
from .text import legible
from .timing import Timing


def write_usd(
    path: Path,
    meshes: Mapping[str, MeshFile],
    folder: Path,
    space: Space,
    comment: str = "",
    timing: Timing | None = None,
    frames: Iterable[list[Array]] = (),
) -> None:
    """`folder` is where the file will end up. With a `timing`, each of the `frames` has the vertices of each mesh."""
    is_package = path.suffix.lower() == ".usdz"

    def name_of(image: Path) -> str:
        moved = path.parent / image.name  # One that is written with the file is not yet where it will be.
        return str(moved if moved.is_file() else image) if is_package else "./" + seen_from(folder, image)

    stage = Usd.Stage.CreateInMemory()
    UsdGeom.SetStageUpAxis(stage, space.up)
    UsdGeom.SetStageMetersPerUnit(stage, space.metres)
    stage.GetRootLayer().documentation = f"Snugfit {comment}".strip()
    stage.SetDefaultPrim(UsdGeom.Xform.Define(stage, "/root").GetPrim())
    names = _identifiers(meshes)
    prims = [_define(stage, f"/root/{name}", mesh, name_of) for name, mesh in zip(names, meshes.values(), strict=True)]
    origins, smoothings = (
        [origin_of(mesh.vertices) for mesh in meshes.values()],
        [mesh.smoothing() for mesh in meshes.values()],
    )
    if timing:
        stage.SetTimeCodesPerSecond(timing.rate)
        stage.SetFramesPerSecond(timing.in_frames().rate)
        stage.SetStartTimeCode(timing.codes[0])
        stage.SetEndTimeCode(timing.codes[-1])
    still = [(Usd.TimeCode.Default(), [mesh.vertices for mesh in meshes.values()])]
    for time, shapes in zip(timing.codes, frames, strict=True) if timing else still:
        for prim, mesh, shape, origin, smoothing in zip(
            prims, meshes.values(), shapes, origins, smoothings, strict=True
        ):
            points = (shape - origin).astype(np.float32)
            prim.CreatePointsAttr().Set(Vt.Vec3fArray.FromNumpy(points), time)
            prim.CreateExtentAttr().Set(Vt.Vec3fArray.FromNumpy(np.array([points.min(0), points.max(0)])), time)
            if smoothing is not None:
                normals = UsdGeom.PrimvarsAPI(prim).CreatePrimvar(
                    "normals", Sdf.ValueTypeNames.Normal3fArray, "faceVarying"
                )
                normals.Set(replace(mesh, vertices=shape).normals(smoothing).astype(np.float32), time)
                normals.SetIndices(Vt.IntArray.FromNumpy(smoothing.astype(np.int32)))
    for prim, origin in zip(prims, origins, strict=True):
        if origin.any():  # The points are in single precision, and this is in double.
            prim.AddTranslateOp().Set(tuple(origin.tolist()))
    with tempfile.TemporaryDirectory() as scratch:
        layer = Path(scratch, "fit.usdc") if is_package else path.with_suffix(path.suffix.lower())
        try:
            stage.GetRootLayer().Export(str(layer))
            UsdUtils.CreateNewUsdzPackage(str(layer), str(path)) if is_package else layer.replace(path)
        except Tf.ErrorException:
            raise OSError(errno.EIO, "USD's library could not write it") from None


def _identifiers(names: Iterable[str]) -> list[str]:
    found: list[str] = []
    for name in (Tf.MakeValidIdentifier(legible(name)) for name in names):
        found.append(f"{name}_{len(found)}" if name in found else name)
    return found


def _define(stage: Usd.Stage, path: str, mesh: MeshFile, name_of: Callable[[Path], str]) -> UsdGeom.PointBased:
    prim = (UsdGeom.Mesh if len(mesh.sizes) else UsdGeom.Points).Define(stage, path)
    if (colours := mesh.per_vertex.get("colour")) is not None:
        linear = np.where(colours < 0.04045, colours / 12.92, ((colours + 0.055) / 1.055) ** 2.4)
        prim.CreateDisplayColorPrimvar("vertex").Set(linear.astype(np.float32))
    if not len(mesh.sizes):
        return prim
    prim.CreateSubdivisionSchemeAttr("none")
    prim.CreateFaceVertexCountsAttr(Vt.IntArray.FromNumpy(mesh.sizes.astype(np.int32)))
    prim.CreateFaceVertexIndicesAttr(Vt.IntArray.FromNumpy(mesh.corners.astype(np.int32)))
    if (uvs := mesh.per_corner.get("uv")) is not None:
        primvar = UsdGeom.PrimvarsAPI(prim).CreatePrimvar("st", Sdf.ValueTypeNames.TexCoord2fArray, "faceVarying")
        primvar.Set(uvs.astype(np.float32))
    slots = mesh.per_face.get("material", np.zeros(len(mesh.sizes), int))
    for slot, (name, material) in enumerate(
        zip(_identifiers(material.name for material in mesh.materials), mesh.materials, strict=True)
    ):
        owner, faces = prim.GetPrim(), np.flatnonzero(slots == slot).astype(np.int32)
        if 0 < len(faces) < len(slots):
            subset = UsdShade.MaterialBindingAPI.Apply(owner).CreateMaterialBindSubset(
                name, Vt.IntArray.FromNumpy(faces)
            )
            owner = subset.GetPrim()
        if len(faces):
            UsdShade.MaterialBindingAPI.Apply(owner).Bind(
                _preview(stage, f"{path}_materials/{name}", material, name_of)
            )
    return prim


def _preview(stage: Usd.Stage, path: str, material: Material, name_of: Callable[[Path], str]) -> UsdShade.Material:
    """A preview surface with the material's colour and its maps."""
    kinds = Sdf.ValueTypeNames

    def shader(name: str, kind: str) -> UsdShade.Shader:
        (made := UsdShade.Shader.Define(stage, f"{path}/{name}")).CreateIdAttr(kind)
        return made

    bound, surface = UsdShade.Material.Define(stage, path), shader("surface", "UsdPreviewSurface")
    bound.CreateSurfaceOutput().ConnectToSource(surface.CreateOutput("surface", kinds.Token))
    if colour := material.colour:
        surface.CreateInput("diffuseColor", kinds.Color3f).Set(colour)
    for name, statements in USD_MAPS.items():
        kind = kinds.Normal3f if name == "normal" else kinds.Color3f if name.endswith("Color") else kinds.Float
        if isinstance(image := material.image(*statements), Path):
            uvs, texture = shader("uvs", "UsdPrimvarReader_float2"), shader(name, "UsdUVTexture")
            uvs.CreateInput("varname", kinds.String).Set("st")
            texture.CreateInput("st", kinds.Float2).ConnectToSource(uvs.CreateOutput("result", kinds.Float2))
            texture.CreateInput("file", kinds.Asset).Set(name_of(image))
            texture.CreateInput("sourceColorSpace", kinds.Token).Set("sRGB" if name.endswith("Color") else "raw")
            for word, value in (("scale", (2, 2, 2, 1)), ("bias", (-1, -1, -1, 0))) if name == "normal" else ():
                texture.CreateInput(word, kinds.Float4).Set(value)
            surface.CreateInput(name, kind).ConnectToSource(
                texture.CreateOutput(*(("r", kind) if kind == kinds.Float else ("rgb", kinds.Float3)))
            )
    return bound
