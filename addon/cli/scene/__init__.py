"""The part of the command line that needs Blender: scene formats, characters, baking and transfers."""
