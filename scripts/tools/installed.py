"""Installs a zip into a clean profile of the bpy module, and fits with it and all that it bundles."""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

profile = tempfile.mkdtemp(prefix="snugfit-")
os.environ["BLENDER_USER_RESOURCES"] = profile

import bpy  # noqa: E402

ops: Any = bpy.ops
context: Any = bpy.context
ops.wm.read_homefile(use_empty=True)
ops.extensions.package_install_files(
    filepath=str(Path(sys.argv[1]).absolute()), repo="user_default", enable_on_install=True
)
# This Python has a SciPy, and Blender's has not.
sys.path.sort(key=lambda text: not Path(text).is_relative_to(profile))
ops.mesh.primitive_ico_sphere_add(subdivisions=5, scale=(1, 1.3, 0.8), location=(4, 0, 0))
target = context.object
ops.mesh.primitive_uv_sphere_add(scale=(1, 1.2, 0.9))
source = context.object
ops.snugfit.fit(source=source.name, target=target.name)
matched = json.loads(source.data.snugfit.report)["matched_share"]
bundled = Path(str(sys.modules["scipy"].__file__)).is_relative_to(profile)
print(f"The installed zip matched {matched:.0%}, with {'its own' if bundled else 'another'} SciPy.", flush=True)
looked = False
try:
    ops.snugfit.find_features(source=source.name, target=target.name)
except RuntimeError as error:
    looked = "Nothing was found" in str(error)  # A ball has no face.
bundled &= Path(str(sys.modules["ai_edge_litert"].__file__)).is_relative_to(profile)
print(f"Its models {'ran' if looked else 'did not run'}, on {'its own' if bundled else 'another'} LiteRT.", flush=True)
os._exit(0 if matched > 0.99 and bundled and looked else 1)
