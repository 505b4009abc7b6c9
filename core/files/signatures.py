"""Checks that the files which go to Blender untouched are what their names say, and whole."""

from ..errors import InputError

ZSTANDARD, GZIP = b"\x28\xb5\x2f\xfd", b"\x1f\x8b"
ZSTANDARD_TABLE_END = b"\xb1\xea\x92\x8f"
FBX_END = bytes.fromhex("f85a8c6adef5d97eece90ce3758f290b")


def check_signature(data: bytes, suffix: str, name: str) -> None:
    """`suffix` is .stl, .glb, .gltf, .fbx or .blend."""
    if suffix == ".stl":
        size = 84 + 50 * int.from_bytes(data[80:84], "little")
        is_text = data.lstrip()[:5].lower() == b"solid" and b"\0" not in data[:500]
        labelled = is_text or b"\0" in data[:84]
        whole = b"endsolid" in data[-500:].lower() if is_text else 84 < size == len(data)
    elif suffix == ".glb":
        labelled, whole = data.startswith(b"glTF"), int.from_bytes(data[8:12], "little") == len(data)
    elif suffix == ".gltf":
        labelled, whole = data.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"), data.rstrip().endswith(b"}")
    elif suffix == ".fbx":
        labelled, whole = data.startswith(b"Kaydara FBX Binary"), FBX_END in data[-200:]
    else:
        labelled = data.startswith((b"BLENDER", ZSTANDARD, GZIP))
        whole = data.startswith(GZIP) or data.endswith(ZSTANDARD_TABLE_END) or b"ENDB" in data[-40:]
    if not labelled:
        kind = "binary FBX" if suffix == ".fbx" else suffix
        raise InputError(f"{name} is not a {kind} file. Check that its extension matches its format.")
    if not whole:
        raise InputError(f"{name} is cut short or damaged. Export or copy it again.")
