"""Geometry on arrays. It knows nothing of fits."""
