"""Fits one OBJ to one PLY in a Blender that has Snugfit installed, and saves the animation.

blender --background --python-exit-code 1 --python background_example.py -- source.obj scan.ply result.blend
"""

import json
import sys
from pathlib import Path
from typing import Any

import bpy

ops: Any = bpy.ops
context: Any = bpy.context
source_path, target_path, output_path = (str(Path(word).absolute()) for word in sys.argv[sys.argv.index("--") + 1 :])

ops.wm.read_homefile(use_empty=True)
ops.wm.obj_import(filepath=source_path, forward_axis="Y", up_axis="Z")  # As written, which is how PLY arrives.
source = context.active_object
ops.wm.ply_import(filepath=target_path)
target = context.active_object

ops.snugfit.fit(source=source.name, target=target.name, keep="NTH", nth=2)

report = json.loads(source.data.snugfit.report)
print(f"Mean distance {report['mean_distance']:.3g}, {report['folds']} folds", *report["warnings"], sep="\n")
ops.wm.save_as_mainfile(filepath=output_path)
