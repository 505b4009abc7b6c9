from blender_fixtures import *  # noqa: F403
