"""Brings what a target has to a source that lies on it: values of vertices, UVs, and shape keys."""
