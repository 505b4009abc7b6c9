"""Checks that the files which only Blender reads are what their names say, and whole."""

from ..errors import InputError
from .mesh_file import cut_short
from .text import as_utf8

ZSTANDARD, GZIP = b"\x28\xb5\x2f\xfd", b"\x1f\x8b"
ZSTANDARD_TABLE_END = b"\xb1\xea\x92\x8f"
FBX_END = bytes.fromhex("f85a8c6adef5d97eece90ce3758f290b")


def check_signature(data: bytes, suffix: str, name: str) -> None:
    """`suffix` is .glb, .gltf, .vrm, .fbx, .blend, .abc or one of USD's."""
    if suffix == ".abc":  # Its sixth byte is set when it is closed.
        labelled, whole = (
            data.startswith(b"Ogawa"),
            data[5:6] == b"\xff" and int.from_bytes(data[8:16], "little") < len(data),
        )
    elif suffix.startswith(".usd"):
        labelled, whole = data.startswith(b"PK" if suffix == ".usdz" else (b"PXR-USDC", b"#usda")), True
    elif suffix in (".glb", ".vrm"):
        labelled, whole = data.startswith(b"glTF"), 12 < int.from_bytes(data[8:12], "little") <= len(data)
    elif suffix == ".gltf":
        labelled, whole = as_utf8(data).lstrip().startswith(b"{"), as_utf8(data).rstrip(b" \t\r\n\0\x1a").endswith(b"}")
    elif suffix == ".fbx":
        labelled, whole = data.startswith(b"Kaydara FBX Binary"), FBX_END in data[-200:]
        if not labelled and any(sign in as_utf8(data[:4000]) for sign in (b"; FBX", b"FBXHeaderExtension")):
            raise InputError(f"{name} is an ASCII FBX, which Blender cannot read. Export it as binary FBX, or as OBJ.")
    else:
        labelled = data.startswith((b"BLENDER", ZSTANDARD, GZIP))
        whole = data.startswith(GZIP) or data.endswith(ZSTANDARD_TABLE_END) or b"ENDB" in data[-40:]
    if not labelled:
        raise InputError(f"{name} is not a {suffix} file. Check that its extension matches its format.")
    if not whole:
        raise cut_short(name)
