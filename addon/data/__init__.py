"""Reads and changes Blender's own data, and knows nothing of a fit."""
