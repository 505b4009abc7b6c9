"""The command line's arguments. The flags for settings are made from their one definition."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from ...core.errors import InputError
from ...core.files.formats import ANIMATED, KNOWN, listed
from ..options import BAKE_SIZE, FIELDS, OF_A_REFIT, RIGS, TRANSFERRED


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def _choice(text: str) -> str:
    return text.lower().replace("-", "_").lstrip(".")


def _add_objects(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--source-object", default="", metavar="NAME", help="the source, in a file with several meshes")
    parser.add_argument("--target-object", default="", metavar="NAME", help="the target, if not all in its file")


def _add_shared(parser: argparse.ArgumentParser) -> None:
    _add_objects(parser)
    parser.add_argument(
        "--bake", action="store_true", help="bake the target's colour and a normal map onto the source's UVs"
    )
    parser.add_argument(
        "--bake-size", type=int, default=BAKE_SIZE["default"], metavar="PIXELS", help="(default: %(default)s)"
    )
    parser.add_argument(
        "--bake-displacement", action="store_true", help="bake, and also how far the target lies above the source"
    )
    parser.add_argument(
        "--transfer",
        nargs="*",
        type=_choice,
        metavar="WHAT",
        help=f"bring these from the target, or all of them: {', '.join(TRANSFERRED)}",
    )
    parser.add_argument("--overwrite", action="store_true", help="let --transfer replace what has the same name")
    parser.add_argument(
        "--fps", type=float, metavar="RATE", help="of an animated result (default: the target's, or 24)"
    )
    parser.add_argument("--points", type=Path, metavar="FILE", help="points on or in the source, to carry along")
    parser.add_argument(
        "--source-landmarks",
        type=Path,
        metavar="FILE",
        help="a list of points on the source; the landmarks are then a list on the target",
    )
    _add_settings(parser)


def _add_workers(parser: argparse.ArgumentParser, landmarks: bool = True) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="scans to fit at once (default: one per core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    if landmarks:
        parser.add_argument("--no-landmarks", action="store_true", help="do not look for landmarks beside the scans")


def _add_for_a_collection(parser: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    """No fitted mesh is written, so nothing that concerns one is offered."""
    _add_workers(parser)
    _add_objects(parser)
    _add_settings(parser, ("keep", "nth", "from_present", "carry", "shapes_for", "open_eyes", *without))
    parser.set_defaults(bake=False, bake_size=BAKE_SIZE["default"], bake_displacement=False, overwrite=False)
    parser.set_defaults(open_eyes=False, transfer=None, fps=None, points=None, source_landmarks=None)


def _add_settings(parser: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    group = parser.add_argument_group("settings")
    for name, entry in FIELDS.items():
        about, default = entry.metadata, entry.default
        if name in without:
            parser.set_defaults(**{name: default})
            continue
        how: dict[str, Any] = {"type": type(default), "metavar": "NAME" if isinstance(default, str) else "NUMBER"}
        if "choices" in about:
            how = {"type": _choice, "choices": list(about["choices"])}
        elif isinstance(default, bool | None):
            how = {"action": argparse.BooleanOptionalAction}
        words = about["description"] + (f" (default: {default})" if default not in ("", None) else "")
        group.add_argument("--" + name.replace("_", "-"), default=default, help=words, **how)


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="snugfit", description="Fit a clean mesh onto a scan, and keep its topology.", allow_abbrev=False
    )
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="{fit,batch,person,refit,compare,landmark,atlas,models}"
    )
    files = listed()

    fit = commands.add_parser("fit", help="fit the source to one target", allow_abbrev=False)
    fit.add_argument("source", type=Path, help=f"the clean mesh ({files})")
    fit.add_argument("target", type=Path, help="the scan or point cloud")
    fit.add_argument("-o", "--output", type=Path, required=True, help="the result; its extension sets the format")
    fit.add_argument("--landmarks", type=Path, metavar="FILE", help="a CSV of vertex,x,y,z in the target's coordinates")
    fit.add_argument("--curves", type=Path, metavar="FILE", help="a CSV of curve,vertex,x,y,z: paths and their lines")
    fit.add_argument(
        "--points-output", type=Path, metavar="FILE", help="the carried points; its extension sets the format"
    )
    fit.add_argument("--report", type=Path, metavar="FILE", help="write how the fit went, as JSON")
    fit.add_argument("--frame", type=int, metavar="N", help="fit only this frame of an animated target, from 1")
    _add_shared(fit)

    batch = commands.add_parser("batch", help="fit the source to many targets", allow_abbrev=False)
    batch.add_argument("source", type=Path, help=f"the clean mesh ({files})")
    batch.add_argument("targets", type=Path, nargs="+", metavar="target", help="scans, or folders of them")
    batch.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the results")
    batch.add_argument(
        "--format",
        type=_choice,
        choices=[suffix[1:] for suffix in KNOWN if suffix != ".abc"],
        default="obj",
        help="of the results (default: obj)",
    )
    batch.add_argument(
        "--sequence", action="store_true", help="the targets are numbered frames; start each from the last"
    )
    batch.add_argument(
        "--animation",
        type=Path,
        metavar="FILE",
        help=f"with --sequence, also one file of all frames ({listed(ANIMATED)})",
    )
    _add_workers(batch)
    _add_shared(batch)

    person = commands.add_parser("person", help="make a rigged person from a scan alone", allow_abbrev=False)
    person.add_argument(
        "targets", type=Path, nargs="+", metavar="scan", help="a body or a head; or several, or folders"
    )
    person.add_argument("-o", "--output", type=Path, required=True, help="a GLB, glTF, FBX or .blend; or a folder")
    person.add_argument(
        "--format", type=_choice, choices=["glb", "gltf", "fbx", "blend"], default="glb", help="for a folder"
    )
    person.add_argument(
        "--rig", type=_choice, choices=list(RIGS), default="game", help="its bones' names (default: game)"
    )
    person.add_argument(
        "--bake-size", type=int, default=BAKE_SIZE["default"], metavar="PIXELS", help="(default: %(default)s)"
    )
    person.add_argument("--report", type=Path, metavar="FILE", help="write how it went, as JSON")
    person.add_argument("--target-object", default="", metavar="NAME", help="the scan, if not all in its file")
    _add_workers(person, landmarks=False)
    _add_settings(person, tuple(name for name in FIELDS if name not in ("ignore_group", "skin_group")))
    person.set_defaults(under_cover=True)

    refit = commands.add_parser("refit", help="take clothes from one body to another", allow_abbrev=False)
    refit.add_argument("source", type=Path, metavar="outfit", help=f"the clothes ({files})")
    refit.add_argument("body", type=Path, metavar="old", help="the body that they were made for")
    refit.add_argument("target", type=Path, metavar="new", help="the body that they go on")
    refit.add_argument("-o", "--output", type=Path, required=True, help="the clothes; its extension sets the format")
    refit.add_argument("--landmarks", type=Path, metavar="FILE", help="a CSV of vertex,x,y,z, from the old to the new")
    refit.add_argument("--report", type=Path, metavar="FILE", help="write how the bodies' fit went, as JSON")
    refit.add_argument("--body-object", default="", metavar="NAME", help="the old body, if not its file's largest mesh")
    _add_objects(refit)
    refit.add_argument(
        "--follow-keys",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="give the clothes the new body's shape keys (default: True)",
    )
    _add_settings(refit, tuple(name for name in FIELDS if name not in OF_A_REFIT))

    compare = commands.add_parser("compare", help="map what has changed, or how two sides differ", allow_abbrev=False)
    compare.add_argument(
        "targets",
        type=Path,
        nargs="+",
        metavar="scan",
        help="before and after; or more, or a folder, each with the first",
    )
    compare.add_argument("-o", "--output", type=Path, required=True, help="a PLY or VTP; or a folder")
    compare.add_argument("--mirror", action="store_true", help="compare each scan with its own mirror image")
    compare.add_argument(
        "--stable",
        default="",
        metavar="GROUP|FILE",
        help="what has not changed: a vertex group, or points on the first",
    )
    compare.add_argument("--range", type=float, metavar="DISTANCE", help="at the ends of the colours' scale")
    compare.add_argument("--landmarks", type=Path, metavar="FILE", help="a CSV of vertex,x,y,z, from first to second")
    compare.add_argument("--report", type=Path, metavar="FILE", help="write the figures and the transform, as JSON")
    compare.add_argument("--format", type=_choice, choices=["ply", "vtp"], default="ply", help="for a folder")
    _add_workers(compare, landmarks=False)
    _add_settings(compare, tuple(name for name in FIELDS if name != "find_features"))

    landmark = commands.add_parser("landmark", help="carry templates' points to many scans", allow_abbrev=False)
    landmark.add_argument(
        "source", type=Path, metavar="templates", help="a mesh or a folder of them, each with points under its own name"
    )
    landmark.add_argument("targets", type=Path, nargs="+", metavar="scans", help="scans, or folders of them")
    landmark.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the results")
    _add_for_a_collection(landmark)

    atlas = commands.add_parser("atlas", help="make the mean shape of many scans", allow_abbrev=False)
    atlas.add_argument("source", type=Path, metavar="template", help=f"the mesh whose topology it gets ({files})")
    atlas.add_argument("targets", type=Path, nargs="+", metavar="specimens", help="scans, or folders of them")
    atlas.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        help="the mean; glTF, FBX and .blend have its components as shape keys",
    )
    atlas.add_argument("--points-output", type=Path, metavar="FILE", help="the mean of the points beside the specimens")
    atlas.add_argument(
        "--meshes", type=Path, metavar="DIR", help="also write each specimen in the template's topology, as PLY"
    )
    _add_for_a_collection(atlas, ("align_only", "subdivided", "solve_pose", "use_shapes"))

    models = commands.add_parser(
        "models", help="fetch the models that find faces, bodies and hands, and the built-in human", allow_abbrev=False
    )
    models.add_argument(
        "--from",
        dest="origin",
        type=Path,
        metavar="PATH",
        help="a wheel of mediapipe 0.10.14 or of anny 0.6.2, or a folder of them",
    )

    commands.add_parser("worker")  # Started by `batch`, and not for people.
    return parser.parse_args(arguments)
